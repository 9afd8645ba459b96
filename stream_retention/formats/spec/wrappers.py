"""What containers, syslog and shippers put around a record."""

import re

STAMP = r"\d{4}-\d\d-\d\dT[\d:.]++(?:Z|[-+][\d:]++)"
_DAY_AND_TIME = r"[A-Z][a-z]{2} [ \d]\d [\d:.]++"
_SYSLOG_TIME = rf"(?:{_DAY_AND_TIME}|{STAMP})"
_HOST = r"[\w.:-]++"
_COLOUR = re.compile(r"\x1b\[[\d;]*+m")
_CRI = rf"{STAMP} std(?:out|err) F "  # A "P" there marks a part of a line.
_RFC_5424 = r"(?:\d++ )?<\d++>1 (?:\S++ ){5}(?:-|(?:\[(?:[^\]\\]++|\\.)*+\])++) \ufeff?"
# What Heroku puts before the lines of an application and of its platform.
_DRAIN_TOKEN = r"d\.[0-9a-f-]{36}"
_HEROKU_SOURCE = r"(?:app|heroku(?:-\w++)?)"
_HEROKU = [
    rf"(?:\d++ )?(?:<\d++>1 )?{STAMP} {_HEROKU_SOURCE}\[[\w.-]++\]:",  # heroku logs
    # A drain. Over HTTPS it has one "-" less than RFC 5424 asks for.
    rf"(?:\d++ )?(?:<\d++>1 )?{STAMP} (?:host|{_DRAIN_TOKEN}) {_HEROKU_SOURCE} \S++ -(?: -(?!\S))?",
    # A drain, as a syslog server has written it down.
    rf"(?:<\d++>)?{_SYSLOG_TIME} {_DRAIN_TOKEN} {_HEROKU_SOURCE}[\[/][\w.-]++\]?:?",
]
HEROKU_PREFIX = re.compile(rf"(?:{'|'.join(_HEROKU)})(?: |$)")
_TOOLS = [
    rf"{STAMP} ",  # docker logs -t
    r"[\w.@-]++ ++\| ",  # docker compose
    r"\[pod/[^\]]++\] ",  # kubectl logs --prefix
]
_BASIC_SYSLOG = rf"(?:<\d++>)?{_SYSLOG_TIME} (?:{_HOST} )??[\w./\[\]-]++: "
_PRIORITY = r"(?:\d++ )?<\d{1,3}+>"
_TAG = r"[A-Za-z_/(][^\s\"{=]*+"
_TAG_AND_COLON = rf"(?:{_TAG}(?<=:) ++|[\w./@\[\]-]++:(?: |(?=\{{)))"
_SYSLOG = [
    rf"(?:{_PRIORITY})?{_SYSLOG_TIME} (?:{_HOST} )??{_TAG_AND_COLON}",
    # Only here is a tag without its colon known from a line's own first words.
    rf"(?:{_PRIORITY}{_SYSLOG_TIME}|{_DAY_AND_TIME}) {_HOST} (?:{_TAG} )?",
    rf"{STAMP} {_HOST} (?:{_TAG} )?(?=\{{\s*+\")",
    rf"{_PRIORITY}(?:{_TAG}(?<=:) )?",  # as Python's SysLogHandler sends it
]
ANY_PREFIX = re.compile(
    "|".join([_CRI, HEROKU_PREFIX.pattern, _RFC_5424, *_SYSLOG, *_TOOLS, "@cee: ?"])
)
BASIC_PREFIX = re.compile("|".join([_CRI, _RFC_5424, _BASIC_SYSLOG, *_TOOLS]))

# Where an envelope carries its record. The time beside it is that of reading.
BASIC_CONTENTS = (
    *("payload", "message", "log", "MESSAGE", "textPayload", "jsonPayload", "json"),
    "event.original",
)
CONTENTS = (
    *BASIC_CONTENTS,
    "body.stringValue",
    "body",
    "Body",
    "_source",
    "_raw",
    "@message",
    "line",
)
CONTENT_KEYS = frozenset(path.rpartition(".")[2] for path in CONTENTS)


def without_prefix(line: str, prefix: re.Pattern[str]) -> str | None:
    """The line without its outermost prefix, or None if it has none."""
    plain = _COLOUR.sub("", line) if "\x1b" in line else line
    if match := prefix.match(plain):
        return plain[match.end() :]
    return plain if plain != line else None
