"""How many visitors a day should have, going by the weeks before it."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream_retention.compiled.arrays import Floats, Ints

WEEKS = 8
_DAYS = 7 * WEEKS
_LEFT_OUT = 3  # the last days. A loss that has not been noticed yet must not set the level.
_LASTING_DAYS = 21
_AGES = np.arange(_DAYS, 0, -1)
_LEVEL_WEIGHTS = np.where(_AGES > _LEFT_OUT, 0.5 ** (_AGES / 7), 0)
# A swing is a variance of √(observed / expected), beyond counting noise. 0.06² is 12% a day.
_ASSUMED_SWING, _ASSUMED_FOR_DAYS = 0.06**2, 5
_LEAST_SWING = 0.015**2
_WILDEST = 0.4**2  # One day adds no more than this to the swing, beside three errors of counting.
# Squares are cut off at so many standard errors, which keeps that share of a normal variance.
_ORDINARY_ERRORS, _SHARE_KEPT, _ROUNDS = 1.0, 0.516, 3
_Z = 1.96


class Expectation(NamedTuple):
    """What each day should bring, by day and kind. NaN without an earlier day of its weekday."""

    counts: Floats
    settled: Floats  # the same at the level that has lasted for weeks, which a peak does not move
    noise: Floats  # the variance of a count's root, from counting alone
    swings: Floats  # of ordinary days, which the alarm goes by
    overall_swings: Floats

    def range_of(self, kind: int) -> tuple[Floats, Floats]:
        """What 19 in 20 days stay within."""
        expected = self.counts[:, kind]
        return usual_range(expected, self.noise[:, kind] + self.overall_swings[:, kind] * expected)

    def frozen_at(self, day: int) -> "Expectation":
        """With the week that begins on that day in place of all later ones."""
        days = np.arange(len(self.counts))
        same = np.where(days < day, days, day + (days - day) % 7)
        return Expectation(*(column[same] for column in self))


def usual_range(expected: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """`variance` is that of the count's root."""
    margin = _Z * np.sqrt(variance)
    return np.maximum(np.sqrt(expected) - margin, 0) ** 2, (root(expected) + margin) ** 2


def root(counts: Floats) -> Floats:
    """Anscombe's. On this scale, counting noise is the same for large counts and small."""
    return np.sqrt(counts + 3 / 8)


def expect(history: Floats, weights: Floats) -> Expectation:
    """`history` goes by day and kind, with NaN for the days that are nothing to go by."""
    # A week more, so that each day finds what is typical of all seven weekdays as of then.
    typical, weeks = typical_of_weekday(np.pad(history, ((0, 7), (0, 0)), constant_values=np.nan))
    recent, lasting = _levels(history, typical)
    counts, settled = typical[:-7] * recent, typical[:-7] * np.maximum(lasting, 1)
    noise = weights[:, None] / 4 * (1 + 1 / np.maximum(weeks[:-7], 1))
    swings, overall = swings_of(history, counts, noise, np.arange(len(counts)), len(counts))
    return Expectation(
        counts=counts, settled=settled, noise=noise, swings=swings, overall_swings=overall
    )


def typical_of_weekday(history: Floats) -> tuple[Floats, Ints]:
    """For each day, the mean of the middle half of its weekday's last weeks. And their number."""
    earlier = np.sort(_days_before(history)[..., ::7], axis=-1)  # NaN comes last.
    known = np.isfinite(earlier).sum(axis=-1, keepdims=True)
    trimmed, ranks = (known + 1) // 4, np.arange(WEEKS)
    is_middle = (ranks >= trimmed) & (ranks < known - trimmed)
    means = np.where(is_middle, earlier, 0).sum(axis=-1) / np.maximum(is_middle.sum(axis=-1), 1)
    return np.where(known[..., 0] > 0, means, np.nan), known[..., 0]


def _days_before(values: Floats) -> Floats:
    """Adds an axis with each day's earlier ones, the oldest first."""
    padding = np.full((_DAYS, *values.shape[1:]), np.nan)
    return sliding_window_view(np.concatenate([padding, values[:-1]]), _DAYS, axis=0)


def _levels(history: Floats, typical: Floats) -> tuple[Floats, Floats]:
    """For each day, how the days before it stood to what is typical of their weekdays.

    The first goes most by the latest days. The second is the median of the last weeks' days.
    """
    observed = _days_before(history)
    coming_week = sliding_window_view(typical[:-1], 7, axis=0)
    usual = np.tile(coming_week, WEEKS)
    is_known = np.isfinite(observed + usual)
    had = np.where(is_known, observed, 0) @ _LEVEL_WEIGHTS
    due = np.where(is_known, usual, 0) @ _LEVEL_WEIGHTS
    recent = np.where(due > 0, (had + 1e-3) / (due + 1e-3), 1)

    last_weeks = slice(-_LASTING_DAYS - _LEFT_OUT, -_LEFT_OUT)
    ratios = (observed[..., last_weeks] + 1) / (usual[..., last_weeks] + 1)
    return recent, np.median(np.nan_to_num(ratios, nan=1), axis=-1)


def swings_of(
    observed: Floats, expected: Floats, noise: Floats, days: Ints, length: int
) -> tuple[Floats, Floats]:
    """By day and kind, how far earlier counts have been from the expected, beyond their noise.

    The first is of ordinary days, as Huber's scale gives it. The second has the odd days too.
    The counts go by step and kind, and `days` has each step's day.
    """
    squares = (root(observed) - root(expected)) ** 2
    is_known = np.isfinite(squares)
    first_steps = days.searchsorted(np.arange(length))

    def earlier(values: Floats) -> Floats:
        by_day = np.add.reduceat(np.where(is_known, values, 0), first_steps)
        totals = np.pad(by_day, ((_DAYS + 1, 0), (0, 0))).cumsum(axis=0)
        sums: Floats = totals[_DAYS - _LEFT_OUT :][:length] - totals[:length]
        return sums

    known_days = earlier(1 / np.bincount(days)[days, None])
    assumed = _ASSUMED_FOR_DAYS / (_ASSUMED_FOR_DAYS + known_days)
    due = np.maximum(earlier(expected), 1)

    def swings_from(squares: Floats) -> Floats:
        seen = np.maximum(earlier(squares - noise), 0) / due
        swings: Floats = assumed * _ASSUMED_SWING + (1 - assumed) * seen
        return np.maximum(swings, _LEAST_SWING)

    ordinary = overall = swings_from(np.minimum(squares, 9 * noise + _WILDEST * expected))
    for _ in range(_ROUNDS):
        most = _ORDINARY_ERRORS**2 * (noise + ordinary[days] * expected)
        ordinary = swings_from(np.minimum(squares, most) / _SHARE_KEPT)
    return ordinary, overall
