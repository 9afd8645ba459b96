"""Lines of pairs, like `method=GET path="/a b"`."""

import re

from stream_retention.formats.spec.format import Event
from stream_retention.formats.spec.log_format import unescape

_PAIR = re.compile(r'([\w.@-]++)=(?:"((?:[^"\\]++|\\.)*+)"|([^\s"]*+))(?:\s++|$)')


def pairs_in(line: str, start: int = 0) -> Event | None:
    """None unless all from `start` on is pairs."""
    event = {}
    while match := _PAIR.match(line, start):
        event[match[1]] = unescape(match[2]) if match[2] else match[3]
        start = match.end()
    return event if event and start == len(line) else None
