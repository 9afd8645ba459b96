"""Per-item visit histograms over one sliding window, and who returned from the one before.

Each visit that enters or leaves moves one visitor between two cells, so reading the histograms
never scans visitors.
"""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Codes, Floats, Ints
from stream_retention.compiled.intrinsics import prefetch_row
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.rows import Rows
from stream_retention.compiled.table import PREFETCH_DISTANCE, Table, locate, prefetch, remove
from stream_retention.core.units import LONG_AGO
from stream_retention.events.visitor_hash import is_sampled
from stream_retention.model.histograms import Histograms
from stream_retention.sketch.store.keys import pair_key
from stream_retention.sketch.store.timeline import Timeline

# An item's totals fill one cache line:
#     | level | return level | pairs | visitors | previous | returned | f₁ | f₂ | ... | f₁₀ |
# The histogram counts the visitors that LEVEL keeps; PREVIOUS and RETURNED count those that
# RETURN_LEVEL keeps; PAIRS counts all that are stored.
LEVEL, RETURN_LEVEL, PAIRS, VISITORS, PREVIOUS, RETURNED, _F1 = range(7)
_COLUMNS = 16
# Cells for more visits than this are rare, and are rows of the table `tail`:
#     | item (bits 32-63), visits (bits 0-31) | visitors |
_DENSE = _COLUMNS - _F1
# A row of `pairs`:
#     | key | visits in the previous window (bits 32-63), and in this one (bits 0-31) |
_IN_PREVIOUS = 1 << 32


class Weights(NamedTuple):
    """A sample's weights: by row, the mean number of visitors that a sampled one stands for."""

    current: Floats
    previous: Floats
    variance: Floats  # what each sampled visitor adds to that of the scaled number of visitors


class WindowCounts(NamedTuple):
    """A copy of one window's counts, as sampled, with a row for each listed item."""

    histograms: Histograms
    totals: Codes
    pooled: Weights | None = None  # Samples of several levels have no one level.

    @property
    def weights(self) -> Weights:
        if self.pooled:
            return self.pooled
        current = np.ldexp(1.0, self.totals[:, LEVEL])
        return Weights(
            current, np.ldexp(1.0, self.totals[:, RETURN_LEVEL]), current * (current - 1)
        )

    def select(self, rows: Ints) -> "WindowCounts":
        weights = Weights(*(column[rows] for column in self.weights))
        return WindowCounts(self.histograms.select(rows), self.totals[rows], weights)

    def visitors(self, row: int) -> float:
        return float(self.totals[row, VISITORS] * self.weights.current[row])

    def visits(self, row: int) -> float:
        """Scaled up from the sample."""
        offsets, r, f = self.histograms
        cells = slice(offsets[row], offsets[row + 1])
        return float((r[cells] * f[cells]).sum() * self.weights.current[row])


class Window:
    """One window's counts: visits by visitor and item, and each item's totals."""

    def __init__(self, length: int) -> None:
        self.length = length
        self.start = LONG_AGO
        self.pairs = Table(1)
        self.tail = Table(1)
        self.totals: Codes = np.zeros((1, _COLUMNS), np.int32)

    @property
    def previous_start(self) -> int:
        return self.start - self.length

    def make_room(self, items: int) -> None:
        if items > len(self.totals):
            self.totals = np.pad(self.totals, ((0, items - len(self.totals)), (0, 0)))

    def move(self, end: int, visits: Timeline) -> None:
        """Makes it end at `end`. `visits` has all that it holds, and those that it moves back to.

        Visits from `end` on stay in the window.
        """
        start = end - self.length
        if start >= self.start:
            for rows in visits.between(self.start, start):
                self._change(rows, _IN_PREVIOUS - 1)
            for rows in visits.between(self.previous_start, start - self.length):
                self._change(rows, -_IN_PREVIOUS)
        else:
            for rows in visits.between(start - self.length, self.previous_start):
                self._change(rows, _IN_PREVIOUS)
            for rows in visits.between(start, self.start):
                self._change(rows, 1 - _IN_PREVIOUS)
        self.start = start

    def exchange(self, removed: Rows, added: Rows) -> None:
        self.add(added)
        self.add(removed, -1)

    def add(self, visits: Rows, sign: int = 1) -> None:
        """Count visits, which are in time order. With `sign` −1, take them back."""
        if not visits.size:
            return
        previous, current = visits.times.searchsorted((self.previous_start, self.start))
        self._change(visits.select(slice(previous, current)), sign * _IN_PREVIOUS)
        self._change(visits.select(slice(current, None)), sign)

    def _change(self, visits: Rows, change: int) -> None:
        if not visits.size:
            return
        self.pairs.reserve(visits.size)
        self.tail.reserve(visits.size)
        new_pairs, new_cells = _change(visits, change, self.pairs.rows, self.tail.rows, self.totals)
        self.pairs.used += new_pairs
        self.tail.used += new_cells

    def read(self, items: Ints) -> WindowCounts:
        """`items` are in rising order, and take in every item with a visitor."""
        totals = self.totals[items]
        owners, columns = np.nonzero(totals[:, _F1:])
        tail = self.tail.entries()
        r = np.concatenate([columns + 1, tail[:, 0] & 0xFFFFFFFF])
        f = np.concatenate([totals[owners, _F1 + columns], tail[:, 1]])
        owners = np.concatenate([owners, items.searchsorted(tail[:, 0] >> 32)])
        return WindowCounts(Histograms.of_cells(len(items), owners, r, f), totals)


@kernel
def _change_cell(tail: Ints, totals: Codes, item: int, r: int, change: int) -> int:
    """Returns the change in the tail's rows."""
    if r == 0:
        totals[item, VISITORS] -= change
    elif r <= _DENSE:
        totals[item, _F1 + r - 1] += change
    else:
        slot = locate(tail, item << 32 | r)
        is_new = tail[slot, 0] == 0
        tail[slot, 0] = item << 32 | r
        tail[slot, 1] += change
        if tail[slot, 1] == 0:
            remove(tail, slot)
            return -1
        return int(is_new)
    return 0


@kernel
def _change(visits: Rows, change: int, pairs: Ints, tail: Ints, totals: Codes) -> tuple[int, int]:
    new_pairs = new_cells = 0
    for row in range(len(visits.times)):
        ahead = row + PREFETCH_DISTANCE
        if ahead < len(visits.times):
            prefetch(pairs, pair_key(visits.visitors[ahead], visits.items[ahead]))
            prefetch_row(totals, visits.items[ahead])
        visitor, item = visits.visitors[row], int(visits.items[row])
        key = pair_key(visitor, item)
        slot = locate(pairs, key)
        old = pairs[slot, 1]
        new = old + change
        if new == 0:
            remove(pairs, slot)
        else:
            pairs[slot, 0], pairs[slot, 1] = key, new
        stored = int(new != 0) - int(old != 0)
        new_pairs += stored
        totals[item, PAIRS] += stored

        old_r, new_r = old & (_IN_PREVIOUS - 1), new & (_IN_PREVIOUS - 1)
        if old_r != new_r and is_sampled(visitor, totals[item, LEVEL]):
            new_cells += _change_cell(tail, totals, item, old_r, -1)
            new_cells += _change_cell(tail, totals, item, new_r, 1)
        if is_sampled(visitor, totals[item, RETURN_LEVEL]):
            was_before, is_before = old >= _IN_PREVIOUS, new >= _IN_PREVIOUS
            totals[item, PREVIOUS] += int(is_before) - int(was_before)
            totals[item, RETURNED] += int(is_before and new_r > 0) - int(was_before and old_r > 0)
    return new_pairs, new_cells
