"""AWS load balancers. The Classic one writes the same without the leading type."""

import re

from stream_retention.formats.spec.format import Event, Format, Slot, Template

_LINE = re.compile(
    r"(?:[a-z0-9]{2,5} )?(?P<time>\d{4}-\S++) \S++ (?P<client_ip>\S+):(?P<client_port>\d++) \S++ "
    r"(?:[-\d.]++ ){3}(?P<status>\d{3}|-) \S++ \d++ \d++ "
    r'"(?P<request>(?:[^"]++|"(?! "))*+)" "(?P<user_agent>(?:[^"]++|"(?! |$))*+)"'
)

_SLOTS = (
    Slot("time", "stamp", " "),
    Slot("", "word", " "),
    Slot("client_ip", "address", ":"),
    Slot("client_port", "number", " "),
    Slot("", "word", " "),
    *[Slot("", "decimal", " ")] * 3,
    Slot("status", "number", " "),
    Slot("", "word", " "),
    Slot("", "number", " "),
    Slot("", "number", ' "'),
    Slot("request", "any", '" "'),
    Slot("user_agent", "any", '" '),
    Slot("", "rest", ""),
)
_TEMPLATES = tuple(
    Template(start, _SLOTS, has_escapes=False) for start in ("h2 ", "https ", "http ", "")
)


def _parse(line: str) -> Event | None:
    if not (match := _LINE.match(line)):
        return None
    return match.groupdict() | {"status": match["status"].replace("-", "000")}


FORMATS = (
    Format(
        "alb",
        from_text=_parse,
        sign='" "',
        templates=_TEMPLATES,
        has_usual_names=True,
    ),
)
