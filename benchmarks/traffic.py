"""Seeded clicks over 14 days, in sessions, with a long tail of visitors and of items."""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Ints

_START, _SPAN = 1_772_532_000, 14 * 86400


class Traffic(NamedTuple):
    times: Ints  # in seconds
    visitors: Ints
    items: Ints
    kinds: Ints  # from 0 to 99

    def select(self, rows: Ints | slice) -> "Traffic":
        return Traffic(*(column[rows] for column in self))

    def in_time_order(self) -> "Traffic":
        return self.select(np.argsort(self.times, kind="stable"))


def _skewed(random: np.random.Generator, values: int, count: int, skew: float) -> Ints:
    weights = 1 / np.arange(10, values + 10) ** skew
    return random.choice(values, count, p=weights / weights.sum())


def draw(clicks: int = 5_000_000, visitors: int = 600_000, items: int = 20_000) -> Traffic:
    random, sessions = np.random.default_rng(0), clicks * 3 // 10
    returns = _skewed(random, visitors, sessions - visitors, 0.5)
    owners = np.concatenate([np.arange(visitors), returns])
    session = np.concatenate([np.arange(sessions), random.integers(0, sessions, clicks - sessions)])
    times = _START + random.integers(0, _SPAN, sessions)[session] + random.integers(0, 600, clicks)
    who = owners[session]
    favourites = _skewed(random, items, visitors, 1.0)[who]
    what = np.where(random.random(clicks) < 0.4, favourites, _skewed(random, items, clicks, 1.0))
    # A server logs a request when it ends, so lines are a little out of order.
    order = np.argsort(times + random.exponential(0.3, clicks))
    return Traffic(times[order], who[order], what[order], random.integers(0, 100, clicks))


def visitor_name(number: int) -> str:
    """Never all zeros, which is taken for a missing id."""
    return f"{(number + 1) * 0x9E3779B97F4A7C15 % 2**64:016x}"


def item_name(number: int) -> str:
    return f"/articles/topic-{number}"
