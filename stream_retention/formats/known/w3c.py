"""The W3C extended log, which IIS and CloudFront write. A `#Fields:` line names its columns."""

import re
from dataclasses import replace
from functools import partial
from urllib.parse import unquote

from stream_retention.formats.spec.format import (
    SPACES_AS_PLUS,
    Decoding,
    Event,
    Format,
    Slot,
    Template,
)

HEADER = "#Fields:"
DIRECTIVE = r"#(?:Software|Version|Date|Fields|Start-Date|End-Date|Remark):"


def _custom(*headers: str) -> str:
    """IIS logs a header under the name that it is given."""
    return " ".join(f"{header} cs({header})" for header in headers)


_ROLES = {
    "item": "cs-uri-stem cs-uri",
    "time": "time timestamp",
    "date": "date",
    "address": "c-ip",
    "agent": "cs(user-agent) cs(User-Agent)",
    "forwarded": "x-forwarded-for cs(x-forwarded-for) originalip",
    "method": "cs-method",
    "status": "sc-status",
    "host": "x-host-header cs-host cs(host) cs(Host)",
    "query": "cs-uri-query",
    "real_ip": _custom("cf-connecting-ip", "true-client-ip", "x-real-ip"),
    "fetch_dest": _custom("sec-fetch-dest"),
    "fetch_mode": _custom("sec-fetch-mode"),
    "purpose": _custom("sec-purpose", "purpose"),
}
_QUOTED_CELL = re.compile(r'"((?:[^"]++|"")*+)"(?!\S)|(\S++)')
_START = re.compile(r"\d{4}-\d\d-\d\d[ \t]\d\d:")
_SHAPES = {"cs-method": re.compile("[A-Z]+"), "sc-status": re.compile(r"\d{3}")}

# Shippers leave the header out. Then a line is read if it fits a stock layout.
_REQUEST = "s-ip cs-method cs-uri-stem cs-uri-query s-port cs-username c-ip"
_OUTCOME = "sc-status sc-substatus sc-win32-status"
_IIS_7 = f"date time {_REQUEST} cs(user-agent) {_OUTCOME} time-taken"
_IIS = f"date time {_REQUEST} cs(user-agent) cs(referer) {_OUTCOME} time-taken"
_IIS_ALL = (
    f"date time s-sitename s-computername {_REQUEST} cs-version cs(user-agent) cs(cookie) "
    f"cs(referer) cs-host {_OUTCOME} sc-bytes cs-bytes time-taken"
)
_IIS_LAYOUTS = {
    len(layout.split()): layout.split()
    for layout in (_IIS_7, _IIS, _IIS_ALL, f"{_IIS} x-forwarded-for", f"{_IIS_ALL} x-forwarded-for")
}
_CLOUDFRONT = (
    "date time x-edge-location sc-bytes c-ip cs-method cs(host) cs-uri-stem sc-status cs(referer) "
    "cs(user-agent) cs-uri-query cs(cookie) x-edge-result-type x-edge-request-id x-host-header "
    "cs-protocol cs-bytes time-taken x-forwarded-for ssl-protocol ssl-cipher "
    "x-edge-response-result-type cs-protocol-version fle-status fle-encrypted-fields c-port "
    "time-to-first-byte x-edge-detailed-result-type sc-content-type"
).split()

_WITH_SPACES = dict.fromkeys(["agent", "forwarded"], SPACES_AS_PLUS)
# Old logs of CloudFront encode twice what a browser had not encoded at all.
_TWICE_QUOTED = Decoding(b"%", lambda value: unquote(unquote(value)))
_WITH_TABS = dict.fromkeys(["agent", "forwarded"], _TWICE_QUOTED)
# It encodes the "%" of a URL's own escapes too.
_ESCAPES = Decoding(b"%", partial(re.compile(r"%25(?=[0-9A-Fa-f]{2})").sub, "%"))
_OF_CLOUDFRONT = _WITH_TABS | dict.fromkeys(["item", "query", "referrer"], _ESCAPES)
_EITHER = Decoding(
    b"%+", lambda value: (SPACES_AS_PLUS if " " in value else _TWICE_QUOTED).undo(value)
)
_W3C = Format("w3c", _ROLES, is_utc=True)  # The format prescribes UTC.


def _under_header(names: list[str], has_tabs: bool, line: str) -> Event | None:
    if ("\t" in line) != has_tabs:
        return None
    cells = line.strip(" ").split("\t") if has_tabs else line.split()
    if len(cells) != len(names) and '"' in line:
        cells = [quoted.replace('""', '"') or bare for quoted, bare in _QUOTED_CELL.findall(line)]
    if len(cells) != len(names):  # as where logs were joined
        return _iis(line)
    return dict(zip(names, cells, strict=True))


def _template(names: list[str], has_tabs: bool) -> Template:
    shape, between = ("tab_cell", "\t") if has_tabs else ("word", " ")
    *slots, last = (  # Of a name that is there twice, the last counts.
        Slot("" if name in names[number + 1 :] else name, shape, between)
        for number, name in enumerate(names)
    )
    return Template("", (*slots, last._replace(behind="")), is_open=False, has_escapes=False)


def formats_of(header: str) -> tuple[Format, ...]:
    """For lines with spaces between their cells, and for those with tabs."""
    names = header.removeprefix(HEADER).lower().split()
    is_cloudfronts = any(name.startswith(("x-edge-", "x-host-header")) for name in names)
    with_tabs = _OF_CLOUDFRONT if is_cloudfronts else _WITH_TABS
    return tuple(
        replace(
            _W3C,
            from_text=partial(_under_header, names, has_tabs),
            templates=(_template(names, has_tabs),),
            decodings=with_tabs if has_tabs else _WITH_SPACES,
            ignores_case=not is_cloudfronts,
        )
        for has_tabs in (False, True)
    )


def _if_in_shape(names: list[str], cells: list[str]) -> Event | None:
    event = dict(zip(names, cells, strict=False))
    fits = all(shape.fullmatch(event.get(name, "")) for name, shape in _SHAPES.items())
    return event if fits else None


def _iis(line: str) -> Event | None:
    if re.match(DIRECTIVE, line):
        return {}
    if not _START.match(line) or "\t" in line:
        return None
    cells = line.split()
    names = _IIS_LAYOUTS.get(len(cells), [])
    has_port = bool(names) and cells[names.index("s-port")].isdecimal()
    return _if_in_shape(names, cells) if has_port else None


def _cloudfront(line: str) -> Event | None:
    cells = line.split("\t") if _START.match(line) else []
    return _if_in_shape(_CLOUDFRONT, cells) if len(cells) >= 19 else None


FORMATS = (
    replace(
        _W3C,
        name="iis",
        from_text=_iis,
        view_mark="date",
        decodings=_WITH_SPACES,
        ignores_case=True,
    ),
    replace(_W3C, name="cloudfront", from_text=_cloudfront, sign="\t", decodings=_OF_CLOUDFRONT),
    # As JSON or a table.
    replace(
        _W3C,
        name="iis",
        marks=("cs-uri-stem s-port|s-ip|s-sitename|sc-substatus",),
        decodings=_WITH_SPACES,
        ignores_case=True,
        variant="named",
    ),
    replace(
        _W3C,
        name="cloudfront",
        marks=("cs-uri-stem",),
        decodings=_OF_CLOUDFRONT | dict.fromkeys(_WITH_TABS, _EITHER),
    ),
)
