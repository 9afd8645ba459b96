"""From what was noted of a request to the event that leaves the process."""

from functools import lru_cache
from hashlib import blake2b, sha256
from urllib.parse import quote

from msgspec import Struct

from stream_retention.web.bots import is_bot
from stream_retention.web.networks import Networks, client_of
from stream_retention.web.paths import is_static

_LONGEST = 8193  # one more than the service takes for an item
_CACHED = 1024
_SENT_AS_IS = "/!$&'()*+,;=:@[]|"  # by browsers, so that a path is named as in an access log


class Facts(Struct, gc=False):
    """What a request says of itself. A header that it lacks is empty."""

    path: str | bytes  # decoded
    peer: str
    forwarded: str
    agent: str
    host: str
    cookie: str


class Click(Struct, gc=False):
    """What is noted inside a request, for the outbox's thread to encode."""

    time: float
    visitor: str | bytes | None
    item: str | None  # None: the path
    method: str
    status: int
    facts: Facts


class SentEvent(Struct, gc=False):
    """The JSON that leaves the process."""

    visitor: str
    item: str
    time: float
    host: str
    method: str
    status: int


def _utf8(text: str | bytes) -> bytes:
    return text if isinstance(text, bytes) else text.encode("utf-8", "backslashreplace")


@lru_cache(_CACHED)
def _page(path: str | bytes) -> tuple[str, bool]:
    name = quote(_utf8(path), _SENT_AS_IS).rstrip("/") or "/"
    return name[:_LONGEST], is_static(name)


@lru_cache(_CACHED)
def _is_bot(agent: str) -> bool:
    return is_bot(_utf8(agent))


class Encoder:
    """Filters clicks and hashes their visitors, on the outbox's thread."""

    def __init__(self, secret: str | bytes, trusted: Networks, filter: bool) -> None:
        key = sha256(b"stream-retention visitor\0" + _utf8(secret)).digest()
        self._keyed = blake2b(key=key, digest_size=16)
        self._trusts, self._filter = lru_cache(_CACHED)(trusted.trusts), filter

    def event(self, click: Click) -> SentEvent | None:
        """None for a static asset or a listed robot. The service never sees the agent."""
        visitor, item, facts = click.visitor, click.item, click.facts
        peer, forwarded, agent = facts.peer, facts.forwarded, facts.agent
        page, is_asset = _page(facts.path[:_LONGEST])
        if self._filter and (is_asset or _is_bot(agent[:_LONGEST])):
            return None
        hashed = self._keyed.copy()
        if visitor and visitor != "-":
            hashed.update(b"id\0" + _utf8(visitor))
        else:
            client = client_of(peer, forwarded, self._trusts) if forwarded else peer
            hashed.update(f"address\0{client}\0{agent}".encode("utf-8", "backslashreplace"))
        if item is not None:
            page = _utf8(item.rstrip("/") or item if item[:1] == "/" else item).decode()[:_LONGEST]
        host = facts.host[:300] if facts.host.isascii() else ""
        return SentEvent(hashed.hexdigest(), page, click.time, host, click.method, click.status)
