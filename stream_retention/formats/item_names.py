"""From a request's target to an item's name."""

import re

from stream_retention.compiled.arrays import Bytes, Ints
from stream_retention.compiled.intrinsics import find_byte
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text

# What a browser fetches by itself to show a page. PDFs, archives and media are items.
_STATIC = frozenset(
    [
        "css",
        "js",
        "mjs",
        "map",
        "wasm",
        "webmanifest",
        "ico",
        "png",
        "jpg",
        "jpeg",
        "gif",
        "svg",
        "webp",
        "avif",
        "bmp",
        "apng",
        "xbm",
        "woff",
        "woff2",
        "ttf",
        "otf",
        "eot",
    ]
)
_ORIGIN = re.compile(r"(?i)https?://[^/?#]*")
_HTTP, _HTTPS = int.from_bytes(b"http"), int.from_bytes(b"https")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile("[\x00-\x1f\x7f]")


def _percent(match: re.Match[str]) -> str:
    return f"%{ord(match[0]) & 0xFF:02X}"


def decode(value: bytes) -> str:
    """Valid text from any bytes: those that are no UTF-8 are percent-encoded, as in a URL."""
    try:
        return value.decode()
    except UnicodeDecodeError:
        return _STRAY_BYTE.sub(_percent, value.decode("utf-8", "surrogateescape"))


def path_of(target: str) -> str | None:
    """Without origin, query, fragment and trailing slash. None if it is neither path nor URL."""
    if not target.startswith("/"):
        if not (origin := _ORIGIN.match(target)):
            return None
        target = target[origin.end() :]
    path = target.partition("?")[0].partition("#")[0].rstrip("/") or "/"
    return path if path.isprintable() else _CONTROL.sub(_percent, path)


def is_static(path: str) -> bool:
    return path.rpartition(".")[2].lower() in _STATIC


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
def _cut_queries(data: Bytes, starts: Ints, ends: Ints) -> None:
    for row in range(len(starts)):
        start, end = starts[row], ends[row]
        if start < end and (data[start] == ord("/") or _is_url(data, start, end)):
            ends[row] = find_byte(data, ord("?"), start, end)
