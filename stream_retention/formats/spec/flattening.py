"""Decodes JSON, and names each value of an event by its dotted path."""

import json
from collections.abc import Callable, Container
from typing import Any

import msgspec

from stream_retention.formats.spec.format import Event

LONGEST_PATH = 300
MOST_PATHS = 100_000  # Only a record of many events has room for more.
_PAIR_KEYS = {"key", "value"}, {"name", "value"}
_decode = msgspec.json.Decoder().decode


def decode_json(text: bytes | str) -> Any:
    """None if it is no JSON."""
    try:
        return _decode(text)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        pass
    try:  # Servers do log stray bytes and lone surrogates, which the strict decoder refuses.
        text = text if isinstance(text, str) else text.decode("utf-8", "surrogateescape")
        return json.loads(text, strict=False)
    except (ValueError, RecursionError):
        return None


def decode_object(text: bytes | str) -> Event | None:
    event = decode_json(text)
    return event if isinstance(event, dict) else None


def encode_json(value: Any) -> bytes:
    try:
        return msgspec.json.encode(value)
    except UnicodeError:
        return json.dumps(value).encode()


def is_missing(value: Any) -> bool:
    return value is None or value == "" or value == "-"


def is_list_of_pairs(value: list[Any]) -> bool:
    """Like [{"key": "page", "value": {"stringValue": "/"}}], which stands for an object."""
    first = value[0] if value else None
    return type(first) is dict and first.keys() in _PAIR_KEYS


def flatten(event: Event, closed: Container[str], is_opened: Callable[[str], bool]) -> Event:
    """An object is there too, under its path with a last dot.

    Paths lead into JSON inside a string, unless its key is `closed`. Those that are opened lead
    into any such string, and into an array by number.
    """
    values: Event = {}

    def add(prefix: str, inner: Event) -> None:
        for key, value in inner.items():
            path, kind = prefix + key, type(value)
            if len(path) >= LONGEST_PATH or len(values) >= MOST_PATHS:
                continue
            if kind is not dict:
                if path not in values or is_missing(values[path]):
                    values[path] = value
                if kind is str:
                    is_json = value.startswith(("{", "[{"))
                    if not is_json or (key in closed and not is_opened(path)):
                        continue
                    value = decode_json(value)
                if type(value) is list:
                    value = _as_object(value, is_opened(path))
                if type(value) is not dict:
                    continue
            path += "."
            values[path] = value
            add(path, value)

    add("", event)
    return values


def _as_object(values: list[Any], by_number: bool) -> Event | None:
    numbered = {str(n): value for n, value in enumerate(values)} if by_number else None
    if not is_list_of_pairs(values):
        return numbered
    pairs = (each for each in values if type(each) is dict)
    named = {str(each.get("key", each.get("name"))): _untyped(each.get("value")) for each in pairs}
    return named | (numbered or {})


def _untyped(value: Any) -> Any:
    """Of {"string_value": null, "int_value": 7}, the one that is there."""
    if type(value) is not dict or not all(key.endswith(("_value", "Value")) for key in value):
        return value
    found = next((each for each in value.values() if each is not None), None)
    if type(found) is dict:  # an array, or a list of pairs
        return list(map(_untyped, found["values"])) if type(found.get("values")) is list else None
    return found
