"""Finds the agent and the referrer in an access line that has them in other places than Combined.

They may lack their quotes, stand in the other order, or have other fields before and between them.
So they are known by their look. A field that only might be an agent is left alone: a cache's
status or a request's id would split each person into many visitors.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from stream_retention.web.agents import LONGEST_AGENT, names_a_crawler

Bounds = tuple[int, int]  # a start and an end in the tail

_FIELD = re.compile(
    # Some servers do not escape the quotes that an agent has around itself or around a word.
    rb'"(?P<quoted>(?:[^"\\]++|\\.|(?<=[ "])"(?![\s,;|]|$)[^"]*+")*+)(?P<closing>")?'
    rb"|[a-z][a-z-]*+://[^\s\"'|]*+"
    rb"|[^\s\"'|,=\\]++"
)
_REFERRER = re.compile(rb"[a-z][a-z-]*+://\S*+|/\S*+|-|")
# Like Googlebot/2.1. A protocol looks the same.
_PRODUCT = rb"(?!HTTP/|SPDY/|TLS|SSL)[A-Za-z][\w.!+-]*+/v?\d++\.\d"
_STARTS_WITH_PRODUCT = re.compile(_PRODUCT)
_HAS_PRODUCT = re.compile(rb'(?<![^\s("])' + _PRODUCT)
_NAME = re.compile(rb"[A-Za-z][A-Za-z_-]++(?![^\s/;(])")  # no host, URL or id

# An agent without quotes is products, comments in brackets, and words like "Mobile" or "Gecko".
# It ends before any other field, such as a host, a duration or HIT.
_COMMENT = rb"\((?:[^()]++|\([^()]*+\))*+\)"
_REST_OF_WORD = rb"(?:[^\s\"'|\\(]++|" + _COMMENT + rb")*+"
_SURE_PART = rb"(?:(?!HTTP/|TLS)[A-Za-z][\w.!+-]*+/v?\d|\+http|\w*+(?=\())" + _REST_OF_WORD
_DOUBTFUL_WORD = rb"(?:[\d.]++|\w++(?:/[\w.-]++)?) "  # It belongs only if a sure part follows.
_PLAIN_WORD = rb"(?:\d*+[A-Z]++[a-z][A-Za-z-]*+|like|compatible);?(?![^\s\"'|\\])"
_UNQUOTED_AGENT = re.compile(
    rb"%s(?: ++(?:(?:%s){0,3}?%s|%s))*+" % (_REST_OF_WORD, _DOUBTFUL_WORD, _SURE_PART, _PLAIN_WORD)
)
_OPEN_COMMENT = re.compile(rb" ?\(")
_NEXT_REQUEST = re.compile(rb':\d\d [-+]\d{4}\] "[A-Z]++ ')


class TailHeaders(NamedTuple):
    """The headers that were found in a line's tail."""

    agent: Bounds | None = None
    referrer: Bounds = (0, 0)
    is_cut: bool = False  # The line broke off, so what named a robot may be missing.


_CUT = TailHeaders(is_cut=True)


def headers_in(tail: bytes) -> TailHeaders:
    """`tail` is all that follows the status."""
    if _NEXT_REQUEST.search(tail):  # A line was cut, and the next one written behind it.
        return _CUT
    if tail.count(b'"') == tail.count(rb"\""):  # The server's setting has escaped its own quotes.
        tail = tail.replace(rb"\"", b"  ")
    fields = list(_FIELD.finditer(tail))
    place = _place_of_agent(fields)
    if place is None:
        return _CUT if fields and _is_open(fields[-1]) else TailHeaders()
    field = fields[place]
    if _is_open(field):
        return _CUT
    agent = _bounds(field)
    if field["quoted"] is None and (words := _UNQUOTED_AGENT.match(tail, field.start())):
        if _OPEN_COMMENT.match(tail, words.end()):
            return _CUT
        agent = words.span()
    return TailHeaders(agent, _referrer_beside(fields, place))


def _place_of_agent(fields: list[re.Match[bytes]]) -> int | None:
    """The first field with a product in it. Else a crawler's bare name where an agent would be."""
    for place, field in enumerate(fields):
        text = _text(field)
        if field["quoted"] is None:
            if _STARTS_WITH_PRODUCT.match(text):
                return place
        elif not _REFERRER.fullmatch(text) and _HAS_PRODUCT.search(text, 0, LONGEST_AGENT):
            return place
    for place, field in enumerate(fields[1:], 1):  # The first is the size.
        is_first_quoted = place == 1 and field["quoted"] is not None
        follows_referrer = place > 1 and _REFERRER.fullmatch(_text(fields[place - 1]))
        if (is_first_quoted or follows_referrer) and _is_crawlers_name(_text(field)[:200]):
            return place
    return 3 if _has_referrer_second(fields) else None


def _has_referrer_second(fields: list[re.Match[bytes]]) -> bool:
    """As in "host" "referrer" "agent", where the referrer would pass for a robot's agent."""
    quoted = [field["quoted"] for field in fields[1:4]]
    if len(quoted) < 3 or None in quoted:
        return False
    return not _REFERRER.fullmatch(quoted[0]) and _is_url(quoted[1])


def _is_url(text: bytes) -> bool:
    return b"://" in text and bool(_REFERRER.fullmatch(text))


@lru_cache(1024)
def _is_crawlers_name(text: bytes) -> bool:
    return bool(_NAME.match(text)) and names_a_crawler(text.decode("utf-8", "replace"))


def _referrer_beside(fields: list[re.Match[bytes]], agent: int) -> Bounds:
    """The nearest URL before the agent, or right behind an agent that comes first."""
    candidates = fields[:agent][::-1]
    if agent == 1:
        candidates += fields[2:3]
    for field in candidates:
        if _is_url(_text(field)):
            return _bounds(field)
    return 0, 0


def _is_open(field: re.Match[bytes]) -> bool:
    return field["quoted"] is not None and field["closing"] is None


def _bounds(field: re.Match[bytes]) -> Bounds:
    return field.span() if field["quoted"] is None else field.span("quoted")


def _text(field: re.Match[bytes]) -> bytes:
    return field[0] if field["quoted"] is None else field["quoted"].strip()
