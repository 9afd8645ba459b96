"""Ranges of addresses, and the client behind trusted proxies.

Every address is a 128-bit number, with IPv4 mapped into ::ffff:0:0/96.
"""

import ipaddress
import re
from collections.abc import Callable, Iterable
from socket import AF_INET, AF_INET6, inet_pton
from typing import NamedTuple

MAX_HOPS = 32  # A forged chain must not cost more than that.
MAPPED_IPV4 = 0xFFFF << 32
TEREDO = 0x20010000  # Its /64 is a relay's. So is the first /64 of any provider's /32.
_PRIVATE = "10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 127.0.0.0/8 ::1 fc00::/7 fe80::/10"
# What servers give for a peer on a Unix socket.
_LOCAL_PEERS = ("", "-", "unix:")
_OCTET = "(?:25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])"
_PLAIN_IPV4 = re.compile(rf"{_OCTET}\.{_OCTET}\.{_OCTET}\.{_OCTET}").fullmatch


class Networks(NamedTuple):
    """Ranges of addresses, and the names that they were given by."""

    ranges: tuple[tuple[int, int], ...] = ()  # first address and mask
    names: tuple[str, ...] = ()

    @classmethod
    def parse(cls, values: Iterable[str]) -> "Networks":
        """Each value is addresses or CIDR ranges with commas between, "private" or "none"."""
        names = sorted({name for value in values for name in re.findall(r"[^\s,]+", value)})
        words = {"private": _PRIVATE.split(), "none": []}
        ranges = (_range(each) for name in names for each in words.get(name, [name]))
        return cls(tuple(ranges), tuple(names))

    def trusts(self, peer: str) -> bool:
        return peer in _LOCAL_PEERS or self.holds(peer)

    def holds(self, address: str) -> bool:
        number = as_number(address)
        return number is not None and any(number & mask == first for first, mask in self.ranges)


def _range(text: str) -> tuple[int, int]:
    try:
        network = ipaddress.ip_network(text, strict=False)
    except ValueError:
        raise ValueError(
            f"{text!r} is no address or range: write it like 192.0.2.7, 10.0.0.0/8 or private"
        ) from None
    first = int(network.network_address) | (MAPPED_IPV4 if network.version == 4 else 0)
    return first, (1 << 128) - network.num_addresses


PRIVATE = Networks.parse(["private"])


def as_number(address: str) -> int | None:
    try:
        if ":" in address:
            return int.from_bytes(inet_pton(AF_INET6, address.partition("%")[0]))
        return int.from_bytes(inet_pton(AF_INET, address)) | MAPPED_IPV4
    except (OSError, ValueError):
        return None


def _without_port(hop: str) -> str:
    hop = hop.strip(' "')
    if hop[:1] == "[":
        return hop[1:].partition("]")[0]
    return hop.partition(":")[0] if hop.count(":") == 1 and hop != "unix:" else hop


def client_of(peer: str, forwarded: str, trusts: Callable[[str], bool]) -> str:
    """Each proxy adds its own peer at the right. So go left for as long as a trusted one speaks."""
    if _PLAIN_IPV4(forwarded) and trusts(peer):  # the usual case, at less cost
        return forwarded
    hops = f"{forwarded},{peer}".rsplit(",", MAX_HOPS + 1)[-MAX_HOPS - 1 :]
    client = _without_port(hops.pop())
    while hops and trusts(client) and as_number(hop := _without_port(hops.pop())) is not None:
        client = hop
    return client


def subscriber_of(address: str) -> str:
    """An IPv6 device takes a new address within its /64 each day. `rules.visitors` is the twin."""
    if ":" not in address or (number := as_number(address)) is None:
        return address
    high = number >> 64
    if number >> 32 == MAPPED_IPV4 >> 32:
        return str(ipaddress.IPv4Address(number & 0xFFFFFFFF))
    is_subscribers = high >> 61 == 1 and high & 0xFFFFFFFF and high >> 32 != TEREDO
    return f"{high:x}/64" if is_subscribers else f"{number:x}"
