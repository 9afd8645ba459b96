"""What containers, syslog and shippers put around a record."""

import json
import re

from stream_retention.formats.spec.format import Event
from stream_retention.formats.spec.lookup import as_object

_STAMP = r"\d{4}-\d\d-\d\dT[\d:.]++(?:Z|[-+][\d:]++)"
_HOST_AND_TAG = r"(?:[\w.:-]++ )??[\w./\[\]-]++"
_COLOUR = re.compile(r"\x1b\[[\d;]*+m")
_PREFIX = re.compile(
    "|".join(
        [
            rf"{_STAMP} std(?:out|err) F ",  # CRI. A "P" there marks a part of a line.
            # syslog, by RFC 5424 and as of old
            r"(?:\d++ )?<\d++>1 (?:\S++ ){5}(?:-|(?:\[(?:[^\]\\]++|\\.)*+\])++) \ufeff?",
            rf"(?:<\d++>)?(?:[A-Z][a-z]{{2}} [ \d]\d [\d:.]++|{_STAMP}) {_HOST_AND_TAG}: ",
            rf"{_STAMP} ",  # docker logs -t
            r"[\w.@-]++ ++\| ",  # docker compose
            r"\[pod/[^\]]++\] ",  # kubectl logs --prefix
        ]
    )
)
_CONTENT_KEYS = ("payload", "message", "log", "MESSAGE", "textPayload", "jsonPayload", "json")


def without_prefix(line: str) -> str | None:
    """The line without its outermost prefix, or None if it has none."""
    plain = _COLOUR.sub("", line) if "\x1b" in line else line
    if match := _PREFIX.match(plain):
        return plain[match.end() :]
    return plain if plain != line else None


def content_of(event: Event) -> str | None:
    """The record that an envelope carries. The time beside it is that of reading, and no use."""
    for key in _CONTENT_KEYS:
        content = event.get(key)
        if isinstance(content, dict) and key != "log":  # Filebeat's `log` describes the file.
            return json.dumps(content)
        if isinstance(content, str) and content:
            return content
    original = as_object(event.get("event")).get("original")
    return original if isinstance(original, str) else None
