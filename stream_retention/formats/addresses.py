"""Client addresses as text."""

import numpy as np

from stream_retention.compiled.arrays import Bytes, Ints
from stream_retention.compiled.intrinsics import find_byte
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text

_PRIVATE = ["10.", "127.", "192.168.", *(f"172.{block}." for block in range(16, 32)), "fe80:"]
_PRIVATE_PREFIXES = np.array(_PRIVATE, "S8").view(np.uint8).reshape(-1, 8)


def without_ports(addresses: Text) -> Text:
    result = Text(addresses.data, addresses.starts.copy(), addresses.ends.copy())
    _cut_ports(*result)
    return result


@kernel
def _cut_ports(data: Bytes, starts: Ints, ends: Ints) -> None:
    for row in range(len(starts)):
        start, end = starts[row], ends[row]
        if start < end and data[start] == ord("["):
            starts[row], ends[row] = start + 1, find_byte(data, ord("]"), start, end)
            continue
        colon = find_byte(data, ord(":"), start, end)
        if colon < end and find_byte(data, ord(":"), colon + 1, end) == end:  # More are IPv6.
            ends[row] = colon


@kernel
def is_private(data: Bytes, start: int, end: int) -> bool:
    """Loopback, link-local IPv6 and the private ranges of RFC 1918 and RFC 4193."""
    for prefix in range(len(_PRIVATE_PREFIXES)):
        at = 0
        while at < min(8, end - start) and data[start + at] == _PRIVATE_PREFIXES[prefix, at]:
            at += 1
        if at == 8 or _PRIVATE_PREFIXES[prefix, at] == 0:
            return True
    if end - start == 3:
        return bool(data[start] == data[start + 1] == ord(":") and data[start + 2] == ord("1"))
    is_ipv6 = end - start > 4 and data[start + 4] == ord(":")
    return bool(is_ipv6 and data[start] == ord("f") and ord("c") <= data[start + 1] <= ord("d"))
