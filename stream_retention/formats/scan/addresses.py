"""Client addresses as text, in kernels. `web.networks` does the same for one request."""

import numpy as np

from stream_retention.compiled.arrays import Bools, Bytes, Ints
from stream_retention.compiled.intrinsics import find_byte
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text
from stream_retention.events.clicks import Trait
from stream_retention.formats.scan.time_scanner import hex_digit, is_digit
from stream_retention.web.networks import MAX_HOPS, PRIVATE, Networks

_COLON, _COMMA, _DOT = b":,."
_UNIX = int.from_bytes(b"unix:")
_PRIVATE_LEADS = tuple(map(int.from_bytes, (b"10.", b"127", b"172", b"192")))
_IS_PRIVATE, _FORWARD_IGNORED = int(Trait.PRIVATE_ADDRESS), int(Trait.FORWARD_IGNORED)


def as_rows(networks: Networks) -> Ints:
    """For each range, the high and low words of its first address and of its mask."""
    words = b"".join(number.to_bytes(16) for each in networks.ranges for number in each)
    return np.frombuffer(words, ">i8").astype(np.int64).reshape(-1, 4)


_PRIVATE = as_rows(PRIVATE)


def choose_clients(peers: Text, forwarded: Text, trusted: Ints) -> tuple[Text, Bytes]:
    """Each row's client, without a port, and its traits. A peer may be a chain itself."""
    peers, forwarded = peers.beside(forwarded)
    clients = Text(peers.data, peers.starts.copy(), peers.ends.copy())
    traits = np.zeros(len(peers.starts), np.uint8)
    _choose(clients, forwarded, trusted, traits)
    return clients, traits


def lie_in(addresses: Text, networks: Ints) -> Bools:
    result = np.zeros(len(addresses.starts), np.bool_)
    _lie_in(*addresses, networks, result)
    return result


@kernel
def _ipv4(data: Bytes, start: int, end: int) -> int:
    """Its value, or −1."""
    value = part = digits = dots = 0
    for at in range(start, end):
        if is_digit(data[at]) and (digits == 0 or part > 0):
            part = 10 * part + int(data[at]) - ord("0")
            digits += 1
        elif data[at] == _DOT and digits > 0 and dots < 3:
            value, part, digits, dots = value << 8 | part, 0, 0, dots + 1
        else:
            return -1
        if part > 255:
            return -1
    return value << 8 | part if dots == 3 and digits > 0 else -1


@kernel
def _shifted(high: int, low: int, group: int) -> tuple[int, int]:
    return high << 16 | (low >> 48) & 0xFFFF, low << 16 | group


@kernel
def _ipv6(data: Bytes, start: int, end: int) -> tuple[bool, int, int]:
    high = low = head_high = head_low = groups = 0
    head_groups, at = -1, start  # The head stands before "::".
    if end - start >= 2 and data[start] == _COLON and data[start + 1] == _COLON:
        head_groups, at = 0, start + 2
    while at < end and groups <= 8:
        stop = find_byte(data, _COLON, at, end)
        embedded = _ipv4(data, at, end) if stop == end else -1
        if embedded >= 0:
            high, low = _shifted(high, low, embedded >> 16)
            group, groups = embedded & 0xFFFF, groups + 1
        elif not 0 < stop - at <= 4 or stop == end - 1:
            return False, 0, 0
        else:
            group = 0
            for index in range(at, stop):
                group = group << 4 | hex_digit(data[index])
            if group < 0:
                return False, 0, 0
        high, low = _shifted(high, low, group)
        groups, at = groups + 1, stop + 1
        if at < end and data[at] == _COLON and head_groups < 0:
            head_high, head_low, head_groups, high, low, at = high, low, groups, 0, 0, at + 1
    for _ in range(8 - head_groups):
        head_high, head_low = _shifted(head_high, head_low, 0)
    is_whole = at >= end and (groups == 8 if head_groups < 0 else groups < 8)
    return is_whole, head_high | high, head_low | low


@kernel
def parse_address(data: Bytes, start: int, end: int) -> tuple[bool, int, int]:
    """Whether it is an IP address, and its two words."""
    value = _ipv4(data, start, end)
    if value >= 0:
        return True, 0, 0xFFFF << 32 | value
    return _ipv6(data, start, find_byte(data, ord("%"), start, end))


@kernel
def _holds(networks: Ints, address: tuple[bool, int, int]) -> bool:
    is_address, high, low = address
    for row in range(len(networks) if is_address else 0):
        if (
            high & networks[row, 2] == networks[row, 0]
            and low & networks[row, 3] == networks[row, 1]
        ):
            return True
    return False


@kernel
def is_private(data: Bytes, start: int, end: int) -> bool:
    if end - start > 2 and is_digit(data[start]):
        lead = int(data[start]) << 16 | int(data[start + 1]) << 8 | int(data[start + 2])
        if lead not in _PRIVATE_LEADS and data[start] != ord("0"):  # Most need no parsing.
            return False
    return _holds(_PRIVATE, parse_address(data, start, end))


@kernel
def _is_local(data: Bytes, start: int, end: int) -> bool:
    """What servers log for a peer on a Unix socket."""
    word = 0
    for at in range(start, end if end - start <= 5 else start):
        word = word << 8 | int(data[at])
    return start == end or word == ord("-") or word == _UNIX


@kernel
def last_hop(data: Bytes, start: int, end: int) -> tuple[int, int, int]:
    """The last address of a chain, without its port, and where the rest of the chain ends."""
    first = rest = start
    comma = find_byte(data, _COMMA, start, end)
    while comma < end:
        first, rest, comma = comma + 1, comma, find_byte(data, _COMMA, comma + 1, end)
    while first < end and (data[first] == ord(" ") or data[first] == ord('"')):
        first += 1
    while first < end and (data[end - 1] == ord(" ") or data[end - 1] == ord('"')):
        end -= 1
    if first < end and data[first] == ord("["):
        return first + 1, find_byte(data, ord("]"), first, end), rest
    colon = find_byte(data, _COLON, first, end)
    has_port = colon < end and find_byte(data, _COLON, colon + 1, end) == end  # More are IPv6.
    return first, colon if has_port and not _is_local(data, first, end) else end, rest


@kernel
def client_of(
    data: Bytes, peer: tuple[int, int], forwarded: tuple[int, int], trusted: Ints
) -> tuple[int, int, int]:
    """The client's span and its traits."""
    chain, has_more, traits = peer[0], True, 0
    start, end, rest = last_hop(data, chain, peer[1])
    if rest == chain and forwarded[0] == forwarded[1]:
        is_inside = is_private(data, start, end) or _is_local(data, start, end)
        return start, end, _IS_PRIVATE * is_inside
    client = parse_address(data, start, end)
    for _ in range(MAX_HOPS):
        if rest == chain and not has_more:
            break
        if rest == chain:
            chain, rest, has_more = forwarded[0], forwarded[1], False
        first, last, rest = last_hop(data, chain, rest)
        hop = parse_address(data, first, last)
        if not hop[0]:
            break
        if not (_holds(trusted, client) or _is_local(data, start, end)):
            traits = _FORWARD_IGNORED
            break
        start, end, client = first, last, hop
    is_inside = _holds(_PRIVATE, client) or _is_local(data, start, end)
    return start, end, traits | _IS_PRIVATE * is_inside


@kernel
def _choose(peers: Text, forwarded: Text, trusted: Ints, traits: Bytes) -> None:
    data, starts, ends = peers
    for row in range(len(starts)):
        peer, chain = (starts[row], ends[row]), (forwarded.starts[row], forwarded.ends[row])
        starts[row], ends[row], traits[row] = client_of(data, peer, chain, trusted)


@kernel
def _lie_in(data: Bytes, starts: Ints, ends: Ints, networks: Ints, result: Bools) -> None:
    for row in range(len(starts)):
        result[row] = _holds(networks, parse_address(data, starts[row], ends[row]))
