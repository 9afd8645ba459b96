"""The queries in a column of request targets: cuts them off, and finds those that are no page."""

from stream_retention.compiled.arrays import Bytes, Ints
from stream_retention.compiled.intrinsics import find_byte
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text, load_short, look_ahead
from stream_retention.web import pages

_HTTP, _HTTPS = int.from_bytes(b"http"), int.from_bytes(b"https")
_PAGE, _FOR_SCRIPTS, _FOR_PROGRAMS = map(
    int, (pages.Kind.PAGE, pages.Kind.FOR_SCRIPTS, pages.Kind.FOR_PROGRAMS)
)
_SCHEME_BYTES = len("https://")


def _words(names: tuple[str, ...]) -> tuple[int, ...]:
    """As `_word` gives them."""
    return tuple(int.from_bytes(name[:7].encode(), "little") | len(name) << 56 for name in names)


_SCRIPT_PARAMETERS, _PROGRAM_PARAMETERS, _FORMAT_PARAMETERS, _PROGRAM_FORMATS = map(
    _words,
    (
        pages.SCRIPT_PARAMETERS,
        pages.PROGRAM_PARAMETERS,
        pages.FORMAT_PARAMETERS,
        pages.PROGRAM_FORMATS,
    ),
)


def without_queries(targets: Text) -> Text:
    """A first cut, so that queries do not make every row a distinct value."""
    result = targets._replace(ends=targets.ends.copy())
    _cut_queries(*result)
    return result


def without_paths(urls: Text) -> Text:
    """Likewise, where only the host matters."""
    result = urls._replace(ends=urls.ends.copy())
    _cut_paths(*result)
    return result


@kernel
def _cut_paths(data: Bytes, starts: Ints, ends: Ints) -> None:
    for row in range(len(starts)):
        look_ahead(data, starts, row)
        start, end = starts[row], ends[row]
        if is_url(data, start, end):
            ends[row] = find_byte(data, ord("/"), min(start + _SCHEME_BYTES, end), end)
        elif end - start > 1 and data[start] == ord("/") != data[start + 1]:
            ends[row] = start + 1


@kernel
def is_url(data: Bytes, start: int, end: int) -> bool:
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
    if start < end and (data[start] == ord("/") or is_url(data, start, end)):
        return find_byte(data, ord("?"), start, end)
    return end


@kernel
def _cut_queries(data: Bytes, starts: Ints, ends: Ints) -> None:
    for row in range(len(starts)):
        look_ahead(data, starts, row)
        ends[row] = query_start(data, starts[row], ends[row])


@kernel
def _word(data: Bytes, start: int, end: int) -> int:
    """A text's first seven bytes, under its length."""
    return load_short(data, start, min(end, start + 7)) | min(end - start, 127) << 56


@kernel
def kind_of_query(data: Bytes, start: int, end: int) -> int:
    """`web.pages` does the same for one request."""
    while start < end:
        stop = find_byte(data, ord("&"), start, end)
        equals = find_byte(data, ord("="), start, stop)
        name = _word(data, start, equals)
        if name in _SCRIPT_PARAMETERS:
            return _FOR_SCRIPTS
        is_format = name in _FORMAT_PARAMETERS and equals < stop
        if name in _PROGRAM_PARAMETERS or (
            is_format and _word(data, equals + 1, stop) in _PROGRAM_FORMATS
        ):
            return _FOR_PROGRAMS
        start = stop + 1
    return _PAGE
