"""From events of one format to fields."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Ints
from stream_retention.compiled.text import Text
from stream_retention.events.clicks import Reason, drop
from stream_retention.events.fields import OPTIONAL_ROLES, Fields
from stream_retention.formats.scan.times import TimeReader
from stream_retention.formats.spec.format import Event, Format
from stream_retention.formats.spec.lookup import column
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.formats.spec.roles import find_roles

_HEADERS = ("address", "agent", "forwarded", "host", *OPTIONAL_ROLES)


class Envelopes(NamedTuple):
    """What a broker knows of each record. It stands in for fields that the record lacks."""

    keys: Text
    times: Ints

    def select(self, rows: Ints) -> "Envelopes":
        return Envelopes(self.keys.select(rows), self.times[rows])


def read_events(
    format: Format,
    events: Sequence[Event],
    options: ReadOptions,
    times: TimeReader,
    envelopes: Envelopes | None,
) -> tuple[Fields, Bools]:
    """The fields, and which events name no item or no visitor of their own."""
    roles = _roles(format, events, options)
    columns = {role: column(events, paths) for role, paths in roles.items()}
    for role in _HEADERS:
        if list in map(type, columns.get(role, ())):
            columns[role] = [_joined(value) for value in columns[role]]

    stated = columns.get("time", [None] * len(events))
    moments = times.read(stated)
    if envelopes and None in stated:
        moments = np.where([value is None for value in stated], envelopes.times, moments)
    fields = Fields.of_columns(format.name, columns, moments)
    has_visitor = (fields.visitor.lengths > 0) | (fields.address.lengths > 0)
    is_lacking = ~has_visitor | (fields.item.lengths == 0)

    may_use_keys = format.roles is None and "visitor" not in options.fields
    if envelopes and may_use_keys and not has_visitor.all():
        # The key names the visitor of an event that has no field for one, nor for an address.
        names = {*roles.get("visitor", ()), *roles.get("address", ())}
        visitors = columns.get("visitor", [None] * len(events))
        rows = zip(events, visitors, envelopes.keys.values(), strict=True)
        columns["visitor"] = [key if names.isdisjoint(e) else visitor for e, visitor, key in rows]
        fields = Fields.of_columns(format.name, columns, moments)
    are_views = format.is_from_script and "item" not in options.fields
    fields = fields._replace(ignores_case=format.ignores_case, are_views=are_views)
    # Whoever names the item's field chooses the events by it, such as all that have a product.
    if format.is_view and "item" not in options.fields:
        is_view = np.fromiter(map(format.is_view, events), np.bool_, len(events))
        drop(fields.reasons, ~is_view, Reason.NOT_A_VIEW)
    return fields, is_lacking


def _roles(format: Format, events: Sequence[Event], options: ReadOptions) -> dict[str, list[str]]:
    found = {}
    if format.roles is None or options.fields:
        found = find_roles(set().union(*events), options.fields)
    roles = found if format.roles is None else {r: p.split() for r, p in format.roles.items()}
    chosen = {role: found.get(role, [name]) for role, name in options.fields.items()}
    return {role: paths for role, paths in (roles | chosen).items() if options.needs(role)}


def _joined(value: Any) -> Any:
    """A header that was sent twice means its values with commas between."""
    return ", ".join(map(str, value)) if isinstance(value, list) else value
