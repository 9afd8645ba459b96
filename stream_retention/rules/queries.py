"""Cuts the queries off a column of request targets."""

from stream_retention.compiled.arrays import Bytes, Ints
from stream_retention.compiled.intrinsics import find_byte
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text

_HTTP, _HTTPS = int.from_bytes(b"http"), int.from_bytes(b"https")


def without_queries(targets: Text) -> Text:
    """A first cut, so that queries do not make every row a distinct value."""
    result = targets._replace(ends=targets.ends.copy())
    _cut_queries(*result)
    return result


@kernel
def _is_url(data: Bytes, start: int, end: int) -> bool:
    scheme, at = 0, start
    while at < min(end, start + 5) and data[at] != ord(":"):
        scheme = scheme << 8 | int(data[at]) | 0x20
        at += 1
    is_http = scheme in (_HTTP, _HTTPS)
    return bool(
        is_http
        and at + 2 < end
        and data[at] == ord(":")
        and data[at + 1] == data[at + 2] == ord("/")
    )


@kernel
def query_start(data: Bytes, start: int, end: int) -> int:
    if start < end and (data[start] == ord("/") or _is_url(data, start, end)):
        return find_byte(data, ord("?"), start, end)
    return end


@kernel
def _cut_queries(data: Bytes, starts: Ints, ends: Ints) -> None:
    for row in range(len(starts)):
        ends[row] = query_start(data, starts[row], ends[row])
