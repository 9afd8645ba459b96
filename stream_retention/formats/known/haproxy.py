"""HAProxy's `option httplog`. Its times are in the proxy's own zone, and do not name it."""

import re

from stream_retention.formats.spec.format import Event, Format

_LINE = re.compile(
    r"(?P<client_ip>\S+):\d++ \[(?P<time>\d\d/[^\]]++)\] \S++ \S++ [-+\d/]++ (?P<status>-1|\d{3}) "
    r"\S++ \S++ \S++ \S{4} [+\d/]++ [\d/]++ (?:\{(?P<headers>[^}]*+)\} )?(?:\{[^}]*+\} )?"
    r'"(?P<request>[^"]*+)"'
)
_ESCAPE = re.compile(rb"#([0-9A-F]{2})")
# A line does not say which headers were captured, so each is known by its look.
_LOOKS = {
    "user_agent": re.compile(r"[A-Za-z][\w .!-]*+/v?\d.*"),
    "x_forwarded_for": re.compile(
        r"(?:(?:\d++\.){3}\d++|[0-9a-f]*+:[0-9a-f]*+:[0-9a-f:.]*+)(?:,.*)?"
    ),
    "referrer": re.compile(r"https?://.*"),
    "host": re.compile(r"(?:[\w-]++\.)++[A-Za-z]++(?::\d++)?"),
}


def _unescape(text: str) -> str:
    if "#" not in text:
        return text
    data = _ESCAPE.sub(lambda m: bytes([int(m[1], 16)]), text.encode("utf-8", "surrogateescape"))
    return data.decode("utf-8", "surrogateescape")


def _parse(line: str) -> Event | None:
    if not (match := _LINE.match(line)):
        return None
    event: Event = match.groupdict()
    event["status"] = match["status"].replace("-1", "000")
    event["request"] = _unescape(match["request"])
    event["headers"] = headers = list(map(_unescape, (match["headers"] or "").split("|")))
    for name, look in _LOOKS.items():
        event[name] = next(filter(look.fullmatch, headers), None)
    return event


FORMATS = (Format("haproxy", from_text=_parse, sign=" [", has_usual_names=True),)
