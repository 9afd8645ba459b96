"""The W3C extended log, which IIS and CloudFront write. A `#Fields:` line names its columns."""

import re
from functools import partial
from urllib.parse import unquote

from stream_retention.formats.spec.format import Event, Format

HEADER = "#Fields:"
DIRECTIVE = r"#(?:Software|Version|Date|Fields|Start-Date|End-Date|Remark):"


def _custom(*headers: str) -> str:
    """IIS logs a header under the name that it is given."""
    return " ".join(f"{header} cs({header})" for header in headers)


_ROLES = {
    "item": "cs-uri-stem cs-uri",
    "time": "moment timestamp",
    "address": "c-ip",
    "agent": "cs(user-agent)",
    "forwarded": "x-forwarded-for cs(x-forwarded-for) originalip",
    "method": "cs-method",
    "status": "sc-status",
    "host": "x-host-header cs-host cs(host)",
    "query": "cs-uri-query",
    "referrer": "cs(referer) cs(referrer)",
    "real_ip": _custom("cf-connecting-ip", "true-client-ip", "x-real-ip"),
    "fetch_dest": _custom("sec-fetch-dest"),
    "fetch_mode": _custom("sec-fetch-mode"),
    "purpose": _custom("sec-purpose", "purpose"),
    "content_type": "sc-content-type sc(content-type) content-type",
}
_ENCODED = ("cs(user-agent)", *_ROLES["forwarded"].split())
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
    "cs-protocol cs-bytes time-taken x-forwarded-for"
).split()


def _finish(event: Event, is_percent_encoded: bool) -> Event:
    for name in _ENCODED:
        if isinstance(value := event.get(name), str):
            # CloudFront encodes twice what a browser had not encoded at all.
            event[name] = unquote(unquote(value)) if is_percent_encoded else value.replace("+", " ")
    if "date" in event and "time" in event:
        event["moment"] = f"{event['date']} {event['time']}Z"  # The format prescribes UTC.
    return event


def _under_header(names: list[str], line: str) -> Event | None:
    has_tabs = "\t" in line
    cells = line.strip(" ").split("\t") if has_tabs else line.split()
    if len(cells) != len(names) and '"' in line:
        cells = [quoted.replace('""', '"') or bare for quoted, bare in _QUOTED_CELL.findall(line)]
    if len(cells) != len(names):  # as where logs were joined
        return _iis(line)
    return _finish(dict(zip(names, cells, strict=True)), has_tabs)


def format_of(header: str) -> Format:
    names = header.removeprefix(HEADER).lower().split()
    is_cloudfronts = any(name.startswith(("x-edge-", "x-host-header")) for name in names)
    return Format("w3c", _ROLES, partial(_under_header, names), ignores_case=not is_cloudfronts)


def _if_in_shape(names: list[str], cells: list[str], is_percent_encoded: bool) -> Event | None:
    event = dict(zip(names, cells, strict=False))
    fits = all(shape.fullmatch(event.get(name, "")) for name, shape in _SHAPES.items())
    return _finish(event, is_percent_encoded) if fits else None


def _iis(line: str) -> Event | None:
    if re.match(DIRECTIVE, line):
        return {}
    if not _START.match(line) or "\t" in line:
        return None
    cells = line.split()
    names = _IIS_LAYOUTS.get(len(cells), [])
    has_port = bool(names) and cells[names.index("s-port")].isdecimal()
    return _if_in_shape(names, cells, False) if has_port else None


def _cloudfront(line: str) -> Event | None:
    cells = line.split("\t") if _START.match(line) else []
    return _if_in_shape(_CLOUDFRONT, cells, True) if len(cells) >= 19 else None


def _from_json(event: Event) -> Event:
    lowered = {name.lower(): value for name, value in event.items()}
    return _finish(lowered, " " not in str(lowered.get("cs(user-agent)")))


FORMATS = (
    Format("iis", _ROLES, _iis, is_view=bool, ignores_case=True),
    Format("cloudfront", _ROLES, _cloudfront, _from_json, frozenset(["cs-uri-stem"]), True),
)
