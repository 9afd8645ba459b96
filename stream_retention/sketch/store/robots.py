"""Robots that pose as browsers, known by their speed.

A visitor who moves to more than `rate` pages within a minute is a robot for a day from then.
Asking for the same page again does not count: polling and reloading add no visits.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_retention.compiled.arrays import Bools, Bytes, Ints
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.rows import Rows
from stream_retention.compiled.table import Table, as_key, locate
from stream_retention.core.units import DAY, MINUTE
from stream_retention.events.clicks import Clicks
from stream_retention.events.visitor_hash import slots_of
from stream_retention.sketch.settings import UNLIMITED
from stream_retention.sketch.store.keys import State
from stream_retention.sketch.store.tables import Charge, Horizon, VisitorFilter, VisitorTable

# A visitor's minute begins at a click. Their row:
#     | visitor | start of the minute | pages in it | last page | when last too fast, or 0 |
_START, _PAGES, _LAST_PAGE, _CAUGHT_AT = range(1, 5)
KNOWN, CAUGHT = 1, 2
_SLICE = 1 << 15
ROW_BYTES = 200
_SHARE_OF_MEMORY = 0.03


class SpeedCheck(VisitorTable):
    """Each visitor's pages in their current minute, and who was too fast lately."""

    name = "robots"

    def __init__(self, rate: int, max_memory: int = UNLIMITED) -> None:
        self._most_visitors = int(max_memory * _SHARE_OF_MEMORY) // ROW_BYTES
        self._rate = rate
        self.table = Table(4)

    def judge_speed(self, clicks: Clicks) -> Bytes:
        """For each click: 0, or KNOWN for a robot's, or CAUGHT where it shows the robot."""
        verdicts = np.zeros(len(clicks), np.uint8)
        if self._rate and clicks.pages.any():
            self.table.reserve(len(clicks))
            self.table.used += _judge_pace(
                clicks.times, clicks.visitors, clicks.pages, self._rate, self.table.rows, verdicts
            )
        return verdicts

    def caught(self) -> Ints:
        rows = self.table.entries()
        return rows[:, 0].compress(rows[:, _CAUGHT_AT] != 0)

    def prune(self, now: int, spare: int) -> None:
        """Forgets minutes that are over, and the slowest visitors where memory is short."""
        if not self.table.used:
            return
        most = self._most_visitors
        rows = self.table.entries()
        is_robot = (rows[:, _CAUGHT_AT] != 0) & (rows[:, _CAUGHT_AT] > now - DAY)
        is_needed = is_robot | (rows[:, _START] > now - 2 * MINUTE)
        rows, is_robot = rows[is_needed], is_robot[is_needed]
        if len(rows) > most:
            rows = rows[np.lexsort((rows[:, 0], rows[:, _PAGES], is_robot))[len(rows) - most :]]
        self.table.refill(rows, spare)

    def expire(self, horizon: Horizon) -> None:
        self.prune(horizon.newest, horizon.spare_rows)

    def keep_visitors(self, chooses: VisitorFilter) -> None:
        self.table.keep(chooses)

    def charge(self) -> Charge:
        return Charge(fixed=self.table.used * ROW_BYTES)

    def state(self) -> State:
        return {"visitors": self.table.entries()}

    def restore(self, state: State) -> None:
        self.table.refill(state["visitors"])


class Catches(NamedTuple):
    """Robots, each with the span of time whose clicks were still held when it was caught."""

    visitors: Ints
    first: Ints
    last: Ints

    def remove_from(self, clicks: Rows) -> Rows:
        rows = np.flatnonzero(np.isin(clicks.visitors, self.visitors))
        if not len(rows):
            return clicks
        theirs, is_kept = clicks.select(rows), np.ones(clicks.size, np.bool_)
        for visitor, first, last in zip(*self, strict=True):
            was_held = (theirs.times >= first) & (theirs.times <= last)
            is_kept[rows[was_held & (theirs.visitors == visitor)]] = False
        return clicks.select(is_kept)


def find_robots(clicks: Clicks, rate: int) -> Bools:
    """Where all clicks are known and sorted: every click of a visitor who was ever too fast."""
    robots, caught = SpeedCheck(rate), [np.zeros(0, np.int64)]
    if not rate or not clicks.pages.any():
        return np.zeros(len(clicks), np.bool_)
    # Few have that many clicks at all, even with those who share their slot.
    slots = slots_of(clicks.visitors, 1 << (len(clicks) // 32).bit_length())
    suspects = np.flatnonzero((np.bincount(slots) > rate)[slots])
    for start in range(0, len(suspects), _SLICE):
        part = clicks.select(suspects[start : start + _SLICE])
        caught.append(part.visitors[robots.judge_speed(part) == CAUGHT])
        if robots.table.used > 2 * _SLICE:
            robots.prune(int(part.times[-1]), 3 * _SLICE)
    return np.isin(clicks.visitors, np.concatenate(caught))


@kernel
def _judge_pace(
    times: Ints, visitors: Ints, pages: NDArray[Any], rate: int, rows: Ints, verdicts: Bytes
) -> int:
    added = 0
    for row in range(len(times)):
        if pages[row] == 0:
            continue
        time, key = times[row], as_key(visitors[row])
        slot = locate(rows, key)
        if rows[slot, 0] == 0 or abs(time - rows[slot, _START]) >= MINUTE:
            added += rows[slot, 0] == 0
            rows[slot, 0], rows[slot, _START] = key, time
            rows[slot, _PAGES] = rows[slot, _LAST_PAGE] = 0
        rows[slot, _PAGES] += rows[slot, _LAST_PAGE] != pages[row]
        rows[slot, _LAST_PAGE] = pages[row]
        if rows[slot, _CAUGHT_AT] != 0 and abs(time - rows[slot, _CAUGHT_AT]) < DAY:
            verdicts[row] = KNOWN
        if rows[slot, _PAGES] > rate:
            rows[slot, _CAUGHT_AT], verdicts[row] = time, verdicts[row] or CAUGHT
    return added
