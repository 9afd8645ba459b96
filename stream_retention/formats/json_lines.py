"""One JSON object a record."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from stream_retention.clicks import Reason, drop
from stream_retention.compiled.arrays import Bools, Bytes, Ints
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text
from stream_retention.formats.fields import Fields, find_roles
from stream_retention.formats.options import MAX_JSON_DEPTH, ReadOptions
from stream_retention.formats.times import TimeReader

_UNREADABLE: dict[str, Any] = {}
_decode = msgspec.json.Decoder(dict[str, Any]).decode


class Envelopes(NamedTuple):
    """What a broker knows of each record. It stands in for fields that the record lacks."""

    keys: Sequence[bytes | None]
    times: Ints

    def select(self, rows: Ints) -> "Envelopes":
        return Envelopes([self.keys[row] for row in rows.tolist()], self.times[rows])


def read_json_lines(
    lines: Text, options: ReadOptions, times: TimeReader, envelopes: Envelopes | None
) -> Fields:
    is_too_deep = np.zeros(len(lines.starts), np.bool_)
    _mark_too_deep(*lines, is_too_deep)
    events = [_event(line) for line in lines.only(~is_too_deep).values()]
    roles = find_roles(set().union(*events), options)
    columns = {role: _column(events, names) for role, names in roles.items()}

    stated = columns.get("time", [None] * len(events))
    moments = times.read(stated)
    if envelopes:
        if None in stated:
            moments = np.where([value is None for value in stated], envelopes.times, moments)
        if not options.visitor_field:
            columns["visitor"] = _with_keys(events, roles, columns.get("visitor"), envelopes.keys)

    fields = Fields.of_columns(columns, moments, options.filter)
    drop(fields.reasons, np.array([event is _UNREADABLE for event in events]), Reason.MALFORMED)
    drop(fields.reasons, is_too_deep, Reason.TOO_DEEP)
    return fields


def _event(line: bytes) -> dict[str, Any]:
    try:
        return _decode(line)
    except (msgspec.DecodeError, UnicodeDecodeError):
        pass
    try:  # Servers do log stray bytes and lone surrogates, which the strict decoder refuses.
        event = json.loads(line.decode("utf-8", "surrogateescape"), strict=False)
    except ValueError:
        return _UNREADABLE
    return event if isinstance(event, dict) else _UNREADABLE


def _column(events: list[dict[str, Any]], names: list[str]) -> list[Any]:
    values = [event.get(names[0]) for event in events]
    for name in names[1:]:
        values = [e.get(name) if v is None else v for v, e in zip(values, events, strict=True)]
    return values


def _with_keys(
    events: list[dict[str, Any]],
    roles: dict[str, list[str]],
    visitors: list[Any] | None,
    keys: Sequence[bytes | None],
) -> list[Any]:
    """The key names the visitor of an event that has no field for one, nor for an address."""
    visitors = visitors or [None] * len(events)
    if None not in visitors:
        return visitors
    names = {*roles.get("visitor", ()), *roles.get("address", ())}
    rows = zip(events, visitors, keys, strict=True)
    return [key if names.isdisjoint(event) else visitor for event, visitor, key in rows]


@kernel
def _mark_too_deep(data: Bytes, starts: Ints, ends: Ints, is_too_deep: Bools) -> None:
    for row in range(len(starts)):
        opened = 0
        for at in range(starts[row], ends[row]):
            opened += data[at] | 0x20 == ord("{")  # "[" too
        if opened <= MAX_JSON_DEPTH:
            continue
        depth, in_string, at = 0, False, starts[row]
        while at < ends[row] and depth <= MAX_JSON_DEPTH:
            if data[at] == ord('"'):
                in_string = not in_string
            elif in_string:
                at += data[at] == ord("\\")
            else:
                depth += int(data[at] | 0x20 == ord("{")) - int(data[at] | 0x20 == ord("}"))
            at += 1
        is_too_deep[row] = depth > MAX_JSON_DEPTH
