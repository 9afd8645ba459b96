"""Draws clicks from the model's own process, a day at a time and without end.

LSD users visit as Poisson processes whose rates are mixed by a gamma process: the limit of the
NBD as k goes to 0. The rates are integrated out. A user with c visits so far makes a negative
binomial number more, and users seen for the first time make a logarithmic number. That gives
exactly the LSD in every span of time. One-timers arrive as a Poisson process of their own.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.compiled.rows import Rows
from stream_retention.core.units import DAY, LONG_AGO, MINUTE, now
from stream_retention.simulator.rhythm import exposure, moments
from stream_retention.simulator.site import Item

_MORE_CLICKS = 1.5  # a session's mean, beyond the first
_SESSION_LENGTH = 3 * MINUTE
# A visit that follows sooner waits, or the default timeout would join the two and bias q.
_VISIT_SPACING = _SESSION_LENGTH + 21 * MINUTE

Change = Callable[[Rows, int, int], Rows]  # of the visits between two times


class _Population:
    """The LSD users seen so far. Their number grows with the logarithm of time."""

    def __init__(self, site: Sequence[Item], random: np.random.Generator) -> None:
        self._random = random
        self._odds = np.array([item.odds for item in site])
        self._diversity = np.array([item.diversity for item in site])
        self._one_timers = np.array([item.visitors * item.pi for item in site])
        self._all_items = np.arange(len(site), dtype=np.int32)
        self._exposure = 0.0
        self._one_timers_seen = 0
        self._items = np.zeros(0, np.int32)
        self._visits = np.zeros(0, np.int64)
        self._free_at = np.zeros(0, np.int64)

    def visits(self, start: int, end: int) -> Rows:
        """Users have even numbers and one-timers odd ones."""
        random, span = self._random, exposure(start, end)
        self._exposure += span
        new_q = self._odds * span / (1 + self._odds * self._exposure)
        known = random.negative_binomial(self._visits, 1 - new_q[self._items])
        arrived = self._all_items.repeat(random.poisson(-self._diversity * np.log1p(-new_q)))
        counts = np.concatenate([known, random.logseries(new_q[arrived])])
        self._items = np.concatenate([self._items, arrived])
        self._visits = np.pad(self._visits, (0, len(arrived))) + counts
        self._free_at = np.pad(self._free_at, (0, len(arrived)), constant_values=LONG_AGO)
        users = np.arange(len(counts)).repeat(counts)
        times = self._spaced(users, moments(start, random.uniform(0, span, len(users))))

        once = self._all_items.repeat(random.poisson(self._one_timers * span))
        numbers = self._one_timers_seen + np.arange(len(once))
        self._one_timers_seen += len(once)
        arrivals = moments(start, random.uniform(0, span, len(once)))
        regulars = Rows(times, 2 * users, self._items[users])
        return Rows.join([regulars, Rows(arrivals, 2 * numbers + 1, once)])

    def _spaced(self, users: Ints, times: Ints) -> Ints:
        """`users` are sorted. Each round settles every user's next visit."""
        times = times[np.lexsort((times, users))]
        rows = np.flatnonzero(np.diff(users, prepend=-1))
        is_followed = np.append(users[1:] == users[:-1], False)
        while len(rows):
            times[rows] = np.maximum(times[rows], self._free_at[users[rows]])
            self._free_at[users[rows]] = times[rows] + _VISIT_SPACING
            rows = rows[is_followed[rows]] + 1
        return times


def traffic(
    site: Sequence[Item],
    random: np.random.Generator,
    start: int,
    end: int | None = None,
    changes: Sequence[Change] = (),
) -> Iterator[Rows]:
    """Clicks in time order, from `start` until `end`. Each day's visits go through `changes`."""
    population = _Population(site, random)
    carried = Rows.blank(0)
    while end is None or start < end:
        stop = start + DAY if end is None else min(start + DAY, end)
        visits = population.visits(start, stop)
        for change in changes:
            visits = change(visits, start, stop)
        owners = np.arange(len(visits.times))
        more = visits.select(owners.repeat(random.poisson(_MORE_CLICKS, len(owners))))
        more.times[:] += random.integers(1, _SESSION_LENGTH, len(more.times))
        clicks = Rows.join([carried, visits, more]).in_time_order()
        cut = int(clicks.times.searchsorted(stop))
        yield clicks.select(slice(cut))
        carried, start = clicks.select(slice(cut, None)), stop


def in_real_time(days: Iterable[Rows]) -> Iterator[Rows]:
    """The past at once, and the rest as the clock reaches it."""
    for clicks in days:
        while clicks.size:
            cut = int(clicks.times.searchsorted(now()))
            yield clicks.select(slice(cut))
            clicks = clicks.select(slice(cut, None))
            time.sleep(0.5 if clicks.size else 0)
