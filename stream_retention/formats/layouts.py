"""A layout is text that describes lines: a header, or a server's own format setting."""

import re
from collections.abc import Iterator
from functools import lru_cache

from stream_retention.formats.known import w3c
from stream_retention.formats.spec import log_format, table_header
from stream_retention.formats.spec.format import Format
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.formats.spec.roles import find_roles

_VARIABLE = re.compile(r"\$\{?[a-z]{3}|%[>{]")
_W3C_HEADER = w3c.HEADER.encode()
_DIRECTIVES = re.compile(rb"(?m)^(?:\xef\xbb\xbf)?[ \t]*" + w3c.DIRECTIVE.encode() + rb".*")


def format_of(layout: str, options: ReadOptions) -> Format:
    """A saved header that lacks what the settings now ask for reads nothing."""
    try:
        return _format_of(layout, tuple(options.fields.items()))
    except ValueError:
        return Format("none")


def require_usable(layout: str, options: ReadOptions) -> None:
    """Raises ValueError with the cause."""
    _format_of(layout, tuple(options.fields.items()))


@lru_cache(maxsize=64)
def _format_of(layout: str, fields: tuple[tuple[str, str], ...]) -> Format:
    chosen = dict(fields)
    header = table_header.find_header([layout], ReadOptions(fields=chosen))
    if header and not header.missing and not _VARIABLE.search(layout):
        return table_header.format_of(header)
    is_w3c = layout.lstrip().startswith(w3c.HEADER)
    names = layout.split() if is_w3c else log_format.names_in(layout)
    roles = set(find_roles(names, chosen))
    has = {
        "the client ($remote_addr or %h)": {"visitor", "address"} & roles,
        "the request ($request or %r)": {"item", "request"} & roles,
        "the time ($time_local or %t)": {"time"} & roles,
        **{repr(name): {role} & roles for role, name in fields if not is_w3c},
    }
    if missing := [what for what, found in has.items() if not found]:
        raise ValueError(f"does not hold {', nor '.join(missing)}")
    return w3c.format_of(layout.strip()) if is_w3c else log_format.format_of(layout)


def split_at_headers(
    block: bytearray, layout: str | None
) -> Iterator[tuple[bytearray, str | None]]:
    """Pieces that each have one layout. W3C directives become blank, and keep their length."""
    start = 0
    # The first search is the faster by far.
    if b"#" in block and (layout or _W3C_HEADER in block or block.startswith(b"#")):
        for match in list(_DIRECTIVES.finditer(block)):
            line = match[0].decode("utf-8", "replace").lstrip("\ufeff").strip()
            block[match.start() : match.end()] = b" " * (match.end() - match.start())
            if line.startswith(w3c.HEADER) and line != layout:
                if match.start() > start:
                    yield block[start : match.start()], layout
                start, layout = match.start(), line
    yield (block[start:] if start else block), layout
