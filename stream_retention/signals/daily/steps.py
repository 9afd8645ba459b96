"""The steps in which a row is judged: days, or parts of a day where the counts allow."""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Floats, Ints
from stream_retention.signals.daily.expectation import typical_of_weekday
from stream_retention.signals.daily.series import Series, hour_edges
from stream_retention.sketch.views.day_record import HOURLY_KINDS, HOURS, RETURNING

_LEAST_IN_A_STEP = 150  # returning visitors, as sampled


class Steps(NamedTuple):
    """Stretches of time in a row, each of whole hours within one day."""

    days: Ints
    starts: Ints
    ends: Ints
    observed: Floats  # by step and kind
    shares: Floats  # of its day's visitors, by step and kind
    # How much larger or smaller its share would be if the site's day moved by an hour, as it does
    # when clocks change in a zone that is not ours.
    slopes: Floats
    first_hours: Ints | None = None  # among all hours of the series. None for whole days.

    @classmethod
    def by_day(cls, series: Series) -> "Steps":
        return cls(
            days=np.arange(len(series.counts)),
            starts=series.edges[:-1],
            ends=series.edges[1:],
            observed=series.counts,
            shares=np.ones_like(series.counts) * series.shares[:, None],
            slopes=np.zeros(len(series.counts)),
        )

    @classmethod
    def shortest(cls, series: Series) -> "Steps":
        if series.hours is None or not may_step_by_hour(series):
            return cls.by_day(series)
        typical, _ = typical_of_weekday(series.hours)
        first_hours = _first_hours(np.nan_to_num(typical[..., RETURNING]) / series.weights[:, None])
        starts, ends = hour_edges(series.edges)
        shares = _as_shares(typical)
        returning = shares[..., RETURNING]
        moved = (np.roll(returning, 1, axis=1) - np.roll(returning, -1, axis=1)) / 2
        step_shares = _sums(shares, first_hours)
        days = first_hours // HOURS
        # A day of one step goes by its own counts, which are known also where its hours are not.
        is_whole_day = _are_whole_days(days)[:, None]
        by_day = series.counts[days, :HOURLY_KINDS]
        return cls(
            days=days,
            starts=starts.ravel()[first_hours],
            ends=ends.ravel()[np.append(first_hours[1:], ends.size) - 1],
            observed=np.where(is_whole_day, by_day, _sums(series.hours, first_hours)),
            shares=np.where(is_whole_day, series.shares[days, None], step_shares),
            slopes=_sums(moved, first_hours) / step_shares[:, RETURNING],
            first_hours=first_hours,
        )

    def totals(self, by_day: Floats, by_hour: Floats) -> Floats:
        """By step, from the same counts of another row by day and by hour."""
        if self.first_hours is None:
            return by_day
        of_hours = _sums(by_hour, self.first_hours)
        return np.where(_are_whole_days(self.days), by_day[self.days], of_hours)


def _are_whole_days(days: Ints) -> Bools:
    is_alone: Bools = np.bincount(days)[days] == 1
    return is_alone


def may_step_by_hour(series: Series) -> bool:
    is_large = series.counts[:, RETURNING] >= 2 * _LEAST_IN_A_STEP * series.weights
    return series.hours is not None and bool(is_large.any())


def hourly_shares(hours: Floats) -> Floats:
    """By day and hour, the usual share of the day's count."""
    typical, _ = typical_of_weekday(hours)
    return _as_shares(typical)


def _as_shares(typical: Floats) -> Floats:
    counts = np.nan_to_num(typical) + 0.01
    shares: Floats = counts / counts.sum(axis=1, keepdims=True)
    return shares


def _first_hours(typical: Floats) -> Ints:
    """A step begins where the day's typical count has passed another multiple of the least."""
    before = typical.cumsum(axis=1) - typical
    passed = before // _LEAST_IN_A_STEP
    is_first = np.diff(passed, axis=1, prepend=-1) > 0
    is_first &= typical.sum(axis=1, keepdims=True) - before >= _LEAST_IN_A_STEP
    is_first[:, 0] = True
    return np.flatnonzero(is_first)


def _sums(by_hour: Floats, first_hours: Ints) -> Floats:
    return np.add.reduceat(by_hour.reshape(-1, *by_hour.shape[2:]), first_hours)
