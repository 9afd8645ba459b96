"""One row of the record as the detector takes it: only the days and hours that can be trusted."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Floats, Ints
from stream_retention.core.calendar import edges_of
from stream_retention.core.units import HOUR
from stream_retention.signals.daily.expectation import typical_of_weekday
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.views.day_record import HOURS, NEW, RETURNING, SITE_ROW, DayRecord
from stream_retention.sketch.views.incomparable import EVERYTHING

_VISITORS_MISSED = 16  # A silence in which so many were due is an outage, or a day of closing.
_MOST_MISSING = 0.1  # of a day's visitors
LONGEST_PAUSE = 28  # days. After a longer one, the earlier ones are nothing to go by.
WARM_UP = 7  # days. In its first ones, a record takes most regulars for newcomers.


class Series(NamedTuple):
    """A row's counts over a run of days. NaN stands for what is missing or not yet over."""

    days: slice  # its places in the record
    edges: Ints
    counts: Floats  # by day and kind
    hours: Floats | None  # by day, hour and hourly kind
    weights: Floats

    def history(self) -> Floats:
        """A copy of the counts, without the first days."""
        has_visitors = self.counts[:, NEW] + self.counts[:, RETURNING] > 0
        is_early = has_visitors.cumsum() - has_visitors < WARM_UP
        return np.where(is_early[:, None], np.nan, self.counts)


class TrustedRecord:
    """A record, with which of its hours and days are over and were observed."""

    def __init__(self, record: DayRecord, end: int, delay: int, settings: Settings) -> None:
        """It has the clicks before `end`, but for `delay` back more are still to be expected."""
        self.record = record
        self.counted_until = end
        self.known_until = end - max(delay, settings.lateness)
        self.edges: Ints = np.array(edges_of(record.first, record.length, settings.zone))
        starts, ends = hour_edges(self.edges)
        site = record.hours.row(SITE_ROW)
        assert site is not None
        visitors = site.sum(axis=2)
        is_over = ends <= self.known_until
        usual, _ = typical_of_weekday(np.where(is_over, visitors, np.nan))
        usual = np.nan_to_num(usual)

        due = usual / record.weights[:, None]
        is_missing = _outages((visitors == 0) & is_over, due, settings.max_silence)
        for start, end in record.gaps.tolist():
            is_missing |= (starts < end) & (ends > start)
        self.is_hour_known: Bools = is_over & ~is_missing
        shares = (usual + 1e-6) / (usual + 1e-6).sum(axis=1, keepdims=True)
        is_whole = (shares * is_missing).sum(axis=1) <= _MOST_MISSING
        self.is_day_known: Bools = is_over[:, -1] & is_whole

    def series_of(self, name: str) -> Iterator[Series]:
        """One for each run of days that can be compared with each other."""
        counts = self.record.days.row(name)
        assert counts is not None
        hours = self.record.hours.row(name)
        if hours is not None:
            hours[~self.is_hour_known] = np.nan
        firsts = self._first_days(name, counts[:, NEW] + counts[:, RETURNING] > 0)
        counts[~self.is_day_known] = np.nan
        for first, end in pairwise([*firsts, len(counts)]):
            days = slice(first, end)
            yield Series(
                days=days,
                edges=self.edges[first : end + 1],
                counts=counts[days],
                hours=None if hours is None else hours[days],
                weights=self.record.weights[days],
            )

    def _first_days(self, name: str, has_visitors: Bools) -> list[int]:
        active = np.flatnonzero(has_visitors)
        after_pauses = active[np.diff(active, prepend=-2 * LONGEST_PAUSE) > LONGEST_PAUSE]
        times = [time for whose, time in self.record.restarts if whose in (name, EVERYTHING)]
        restarts = self.edges.searchsorted(times, "right") - 1
        days = {*after_pauses.tolist(), *restarts.tolist()}
        return sorted(day for day in days if 0 <= day < len(has_visitors))


def hour_edges(edges: Ints) -> tuple[Ints, Ints]:
    """By day and hour, its start and its end."""
    starts = np.minimum(edges[:-1, None] + HOUR * np.arange(HOURS), edges[1:, None])
    return starts, np.column_stack([starts[:, 1:], edges[1:]])


def _outages(is_silent: Bools, due: Floats, max_silence: int | None) -> Bools:
    """The silent hours that are no quiet time, and those in which such a silence began or ended."""
    silent = is_silent.ravel()
    silences = np.cumsum(~silent)  # The hours of one silence share a number.
    is_outage = np.bincount(silences, due.ravel() * silent) >= _VISITORS_MISSED
    if max_silence:
        is_outage |= np.bincount(silences, silent) * HOUR > max_silence
    hours = silent & is_outage[silences]
    with_neighbours = np.convolve(hours, np.ones(3), "same") > 0
    return with_neighbours.reshape(is_silent.shape)
