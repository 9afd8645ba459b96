"""Newcomers by the entry page, source and device of their first known session."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct, structs

from stream_retention.compiled.arrays import Bools, Floats, Ints
from stream_retention.core.units import DAY
from stream_retention.events.origins import (
    CAMPAIGN,
    CAMPAIGN_SHIFT,
    CLASS_BITS,
    DEVICE_BITS,
    SOURCE_SHIFT,
)
from stream_retention.sketch.store.first_click import ENTRY_SHIFT
from stream_retention.web.arrivals import DEVICES, SOURCES

DIMENSIONS = ("entry", "source", "device")
# COMPARED are those who have had the same time to come back, and CAME_BACK those of them who did.
VISITORS, REPEATERS, RETURNED, COMPARED, CAME_BACK = range(5)
OTHERS = "(other)"
MOST_ROWS = 1000
_LONGEST_NAME, _LONGEST_WAIT = 500, 14 * DAY


class Groups(Struct, frozen=True):
    """One dimension. The largest come first, and all past `MOST_ROWS` are one."""

    names: list[str]
    counts: Floats  # by row and kind, scaled up


class Arrivals(Struct, frozen=True):
    """One period's newcomers."""

    groups: list[Groups]  # by `DIMENSIONS`
    wait: int  # the time that the compared have had
    has_returned: bool  # Whether the next period is over.
    weight: float  # the visitors that a counted one stands for


class Newcomers(NamedTuple):
    """A row for each visitor whose first session is known."""

    first: Ints
    second: Ints  # the start of their second session
    arrival: Ints  # as `sketch.store.people` draws it
    entries: Sequence[str]
    campaigns: Sequence[str]
    weight: float

    def tabulated(self, start: int, end: int, known_until: int, returned: Bools | None) -> Arrivals:
        """Those of the last days have had too little time, so as many earlier days stand in."""
        wait = min((end - start) // 2, _LONGEST_WAIT)
        last = min(end, known_until - wait)
        rows = np.flatnonzero((self.first >= min(start, last - (end - start))) & (self.first < end))
        first, second, arrival = self.first[rows], self.second[rows], self.arrival[rows]
        is_new, is_compared = first >= start, first < last
        if end - start >= 4 * wait and not (self.first < start).any():
            is_compared &= first >= start + wait  # The data's first days are full of regulars.
        kinds = (
            is_new,
            is_new & (second < end),
            is_new & (False if returned is None else returned[rows]),
            is_compared,
            is_compared & (second <= first + wait),
        )
        origins = arrival & (1 << ENTRY_SHIFT) - 1
        sources = ((origins & CLASS_BITS) >> SOURCE_SHIFT) + (origins >> CAMPAIGN_SHIFT)
        dimensions = (
            (arrival >> ENTRY_SHIFT, self.entries),
            (sources, [*SOURCES[:CAMPAIGN], *self.campaigns]),
            (origins & DEVICE_BITS, DEVICES),
        )
        groups = []
        for codes, names in dimensions:
            counts = np.column_stack([np.bincount(codes[x], minlength=len(names)) for x in kinds])
            used = np.flatnonzero(counts[:, VISITORS] + counts[:, COMPARED])
            groups.append(
                _bounded(
                    list(map(names.__getitem__, used.tolist())),
                    counts[used].astype(float) * self.weight,
                )
            )
        return Arrivals(groups, wait, returned is not None, self.weight)


def _bounded(names: list[str], counts: Floats) -> Groups:
    sizes = (counts[:, VISITORS] + counts[:, COMPARED] / (counts[:, COMPARED].sum() + 1)).tolist()
    named = (x for x, name in enumerate(names) if name != OTHERS and 0 < len(name) <= _LONGEST_NAME)
    rows = sorted(named, key=lambda row: (-sizes[row], names[row]))[:MOST_ROWS]
    kept, rest = list(map(names.__getitem__, rows)), counts.sum(axis=0) - counts[rows].sum(axis=0)
    if len(rows) == len(names):
        return Groups(kept, counts[rows].astype(float))
    return Groups([*kept, OTHERS], np.vstack([counts[rows], rest]).astype(float))


def pool_arrivals(parts: Sequence[Arrivals | None]) -> Arrivals | None:
    if not (known := [part for part in parts if part]):
        return None
    groups = []
    for dimension in zip(*(part.groups for part in known), strict=True):
        names = sorted({name for each in dimension for name in each.names})
        rows, counts = {name: row for row, name in enumerate(names)}, np.zeros((len(names), 5))
        for each in dimension:
            counts[[rows[name] for name in each.names]] += each.counts
        groups.append(_bounded(names, counts))
    return structs.replace(
        known[0],
        groups=groups,
        has_returned=any(part.has_returned for part in known),
        weight=max(part.weight for part in known),
    )
