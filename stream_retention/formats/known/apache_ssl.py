"""Apache's ssl_request_log, which has neither a status nor an agent."""

import re

from stream_retention.formats.spec.format import Event, Format
from stream_retention.formats.spec.log_format import unescape

_LINE = re.compile(
    r"\[(?P<time>[^\]]++)\] (?P<remote_addr>\S++) (?:TLS|SSL)\S++ \S++ "
    r'"(?P<request>(?:[^"\\]++|\\.)*+)" [-\d]'
)


def _parse(line: str) -> Event | None:
    match = _LINE.match(line)
    return match.groupdict() | {"request": unescape(match["request"])} if match else None


FORMATS = (Format("apache-ssl", from_text=_parse, sign="] ", has_usual_names=True),)
