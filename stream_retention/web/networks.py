"""Ranges of addresses, and the client behind trusted proxies.

Every address is a 128-bit number, with IPv4 mapped into ::ffff:0:0/96.
"""

import ipaddress
import re
from collections.abc import Iterable
from socket import AF_INET, AF_INET6, inet_pton
from typing import NamedTuple

MAPPED_IPV4 = 0xFFFF << 32
_PRIVATE = "10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 127.0.0.0/8 ::1 fc00::/7 fe80::/10"
# What servers give for a peer on a Unix socket.
_LOCAL_PEERS = ("", "-", "unix:")


class Networks(NamedTuple):
    ranges: tuple[tuple[int, int], ...] = ()  # first address and mask
    names: tuple[str, ...] = ()

    @classmethod
    def parse(cls, values: Iterable[str]) -> "Networks":
        """Each value is addresses or CIDR ranges with commas between, "private" or "none"."""
        names = sorted({name for value in values for name in re.findall(r"[^\s,]+", value)})
        words = {"private": _PRIVATE.split(), "none": []}
        ranges = (_range(each) for name in names for each in words.get(name, [name]))
        return cls(tuple(ranges), tuple(names))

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
    if hop.startswith("["):
        return hop[1:].partition("]")[0]
    return hop.partition(":")[0] if hop.count(":") == 1 and hop != "unix:" else hop


def client_of(peer: str, forwarded: str, trusted: Networks) -> str:
    """Each proxy adds its own peer at the right. So go left for as long as a trusted one speaks."""
    *hops, client = map(_without_port, f"{forwarded},{peer}".split(","))
    for hop in reversed(hops):
        if as_number(hop) is None or not (client in _LOCAL_PEERS or trusted.holds(client)):
            break
        client = hop
    return client
