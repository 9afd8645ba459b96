"""Finds values in events by name or dotted path, a column at a time."""

import json
from collections.abc import Sequence
from typing import Any

import msgspec

from stream_retention.formats.spec.format import Event

_NOTHING: Event = {}
_decode = msgspec.json.Decoder(dict[str, Any]).decode


def decode_object(text: bytes | str) -> Event | None:
    try:
        return _decode(text)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        pass
    try:  # Servers do log stray bytes and lone surrogates, which the strict decoder refuses.
        text = text if isinstance(text, str) else text.decode("utf-8", "surrogateescape")
        event = json.loads(text, strict=False)
    except (ValueError, RecursionError):
        return None
    return event if isinstance(event, dict) else None


def as_object(value: Any) -> Event:
    """A path also leads into arrays, by number, and into JSON inside a string."""
    if isinstance(value, dict):
        return value
    if isinstance(value, list):
        return {str(index): each for index, each in enumerate(value)}
    return (isinstance(value, str) and value.startswith("{") and decode_object(value)) or _NOTHING


def _is_missing(value: Any) -> bool:
    return value is None or value == "" or value == "-" or type(value) is dict


def _filled(values: list[Any], others: list[Any]) -> list[Any]:
    return [
        other if other is not None and _is_missing(value) else value
        for value, other in zip(values, others, strict=True)
    ]


def _values_at(events: Sequence[Event], path: str) -> list[Any]:
    """A dot may lead into an object or be part of a key."""
    values = [event.get(path) for event in events]
    dot = path.find(".")
    while dot >= 0 and None in values:
        head = path[:dot]
        inner = [event.get(head) for event in events]
        if any(inner):
            values = _filled(values, _values_at(list(map(as_object, inner)), path[dot + 1 :]))
        dot = path.find(".", dot + 1)
    return values


def column(events: Sequence[Event], paths: Sequence[str]) -> list[Any]:
    """For each event, the first value that one of `paths` leads to."""
    values = _values_at(events, paths[0])
    for path in paths[1:]:
        if not any(map(_is_missing, values)):
            break
        values = _filled(values, _values_at(events, path))
    return values
