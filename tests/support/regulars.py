"""A made-up site of regulars and passers-by, which does not follow the model."""

from typing import NamedTuple

import numpy as np

from stream_retention import Tracker
from stream_retention.core.units import DAY, HOUR, to_datetime

START = 20_003 * DAY  # Monday, 7 October 2024
PAGES = np.array([f"/{section}/{page}" for section in "abcd" for page in range(3)], object)


class Visits(NamedTuple):
    who: np.ndarray  # Regulars have the numbers below a million.
    what: np.ndarray
    times: np.ndarray

    def where(self, is_kept):
        return Visits(*(column[is_kept] for column in self))

    def within(self, first, end=np.inf):
        return (self.times >= START + first * DAY) & (self.times < START + end * DAY)

    def thinned(self, share, first, end=np.inf, of=True):
        """Each of those visitors loses each of those days with that chance."""
        draws = np.random.default_rng(1).random(100_003)
        is_lost = draws[(self.who * 977 + self.times // DAY * 7919) % len(draws)] < share
        return self.where(~(is_lost & self.within(first, end) & of))

    def with_loss(self, first, end=np.inf, of=True, share=0.5):
        return self.thinned(share, first, end, (self.who < 10**6) & of)

    def with_new_ids(self, first):
        return self._replace(who=self.who + 10**9 * self.within(first))


def site(days, regulars=500, passers_by=5, seed=0):
    """A regular comes on two in five weekdays, and on half as many at weekends."""
    random, parts = np.random.default_rng(seed), []
    for day in range(days):
        busy = np.exp(random.normal(0, 0.05)) * (0.5 if day % 7 > 4 else 1)
        strangers = 10**6 * (day + 1) + np.arange(random.poisson(passers_by * busy))
        who = np.append(np.flatnonzero(random.random(regulars) < 0.4 * busy), strangers)
        times = START + day * DAY + random.triangular(0, 14, 24, len(who)) * HOUR
        parts.append((who, random.choice(PAGES, len(who)), times.astype(np.int64)))
    visits = Visits(*map(np.concatenate, zip(*parts, strict=True)))
    return visits.where(np.argsort(visits.times, kind="stable"))


def tracked(visits, **settings):
    tracker = Tracker(**settings)
    tracker.observe_many(*visits)
    return tracker


def day_of(moment):
    return (moment - to_datetime(START)).total_seconds() / 86_400
