"""Takes apart a record that holds many events: an array, lines, or an object with an array."""

from typing import Any

import msgspec

from stream_retention.formats.plans import Planner
from stream_retention.formats.spec.flattening import (
    decode_json,
    encode_json,
    is_list_of_pairs,
)
from stream_retention.formats.spec.format import Event
from stream_retention.formats.spec.limits import MAX_BATCH_BYTES, MAX_RECORD_BYTES

_DEEPEST, _LONGEST_INHERITED = 8, 500
_TRIED = 50  # elements of an array, to see whether it holds events
_split_array = msgspec.json.Decoder(list[msgspec.Raw]).decode

# What a record costs goes by the number of things in it, however short their text.
_MOST_OBJECTS, _MOST_VALUES = 700_000, 2_000_000
_SHORTEST_EVENT, _FEW = len('{"url":"/"},'), 8
LIMITS = (
    f"The limit is {MAX_RECORD_BYTES >> 10} KiB for an event. For a record with many events it is "
    f"{MAX_BATCH_BYTES >> 20} MiB, {_MOST_OBJECTS:,} objects and {_MOST_VALUES:,} values, and "
    f"they must have {_SHORTEST_EVENT} bytes each on average"
)


def split_record(record: bytes, planner: Planner) -> list[bytes]:
    """The records inside, which may hold many again. Empty if it is no such record."""
    if len(record) > _MOST_OBJECTS and _holds_too_much(record):
        return []
    inner = _inside(record, planner)
    return [] if _are_scraps(inner) else inner


def _holds_too_much(record: bytes) -> bool:
    """Signs within strings count too, as JSON in a string is decoded as well."""
    objects = record.count(b"{")
    values = objects + sum(map(record.count, (b"[", b",", b"\n")))
    return objects > _MOST_OBJECTS or values > _MOST_VALUES


def _are_scraps(inner: list[bytes]) -> bool:
    """Whether there are many, and they are on average too short to be events."""
    return len(inner) > _FEW and sum(map(len, inner)) + len(inner) < _SHORTEST_EVENT * len(inner)


def _inside(record: bytes, planner: Planner) -> list[bytes]:
    value = decode_json(record) if record.lstrip()[:1] in (b"[", b"{") else None
    if type(value) is dict:
        return split_object(value, planner)
    if type(value) is list:
        if not any(type(each) is dict for each in value):
            return [each.encode("utf-8", "replace") for each in value if type(each) is str]
        try:
            return list(map(bytes, _split_array(record)))
        except (msgspec.DecodeError, UnicodeError):
            return list(map(encode_json, value))
    lines = [line for line in record.split(b"\n") if line.strip()]
    return lines if len(lines) > 1 else []


def split_object(batch: Event, planner: Planner) -> list[bytes]:
    """Like {"records": [...]}, at any depth and under any name.

    If the object names a visitor, as a visit with its actions does, so do its events.
    """
    values = planner.flatten(batch)
    if list not in map(type, values.values()) or _is_event(batch, planner, may_wrap=False):
        return []
    roles = planner.of_event(values).roles
    paths = (path for role in ("visitor", "address", "agent") for path in roles.get(role, ()))
    who = {path: values[path] for path in paths if len(str(values[path])) < _LONGEST_INHERITED}

    def completed(event: Any) -> Any:
        is_object = who and type(event) is dict
        is_nobodys = is_object and "visitor" in planner.of_event(planner.flatten(event)).missing
        return who | event if is_nobodys else event

    events = _events_in(batch, planner, _DEEPEST)
    inner = list(map(encode_json, events))
    if _are_scraps(inner) or len(inner) * len(encode_json(who)) > MAX_BATCH_BYTES:
        return []
    return [encode_json(completed(each)) for each in events] if who else inner


def _is_event(value: Any, planner: Planner, may_wrap: bool = True) -> bool:
    if type(value) is not dict:
        return False
    plan = planner.of_event(planner.flatten(value))
    is_known = not plan.format.has_usual_names or "item" not in plan.missing
    return is_known or (may_wrap and bool(plan.content))


def _events_in(value: Any, planner: Planner, depth: int) -> list[Any]:
    """All the elements of each array that has an event among them."""
    if type(value) is list and not is_list_of_pairs(value):
        if any(_is_event(each, planner) for each in value[:_TRIED]):
            return value
    elif type(value) is not dict:
        return []
    inner = value.values() if type(value) is dict else value
    return [each for one in inner if depth for each in _events_in(one, planner, depth - 1)]
