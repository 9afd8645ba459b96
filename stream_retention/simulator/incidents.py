"""Things that go wrong, and everyday events that look like them, staged in simulated traffic."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.rows import Rows
from stream_retention.core.units import DAY, HOUR, MINUTE, WEEK
from stream_retention.simulator.origins import are_on_phones
from stream_retention.simulator.rhythm import exposure, moments
from stream_retention.simulator.site import Item

_OUTLYING_PI, _OUTLYING_Q = 0.97, 0.85
_FLOOD = 10
_ROBOT_PAUSE = 30 * MINUTE
_VISITORS_TO_A_ROBOT = 200
_FIRST_ROBOT, _FIRST_EXTRA = 2**27 + 1, 2**28 + 1  # Odd numbers that one-timers never reach.
# How long it lasts, and the share of all visits that it takes.
_DIPS = {"holiday": (WEEK, 0.3), "day_off": (DAY, 0.5)}
# How long before the incident it begins, its size beside the item's own visitors, the time in which
# that halves, and the share who come twice.
_CROWDS = {"campaign_end": (2 * WEEK, 4.0, 0, 0.15), "fading": (WEEK, 25.0, 3 * DAY // 2, 0.3)}
_TURNOVER, _REPLACED = 3 * DAY, 2**29
_GOLDEN = (5**0.5 - 1) / 2


class StagedEvent(NamedTuple):
    """A change in the traffic, from `start` on. A crowd has come before, and is then going."""

    kind: str
    item: int | None  # its place in the site, or None for all
    start: int


def with_outliers(site: Sequence[Item], incidents: Sequence[StagedEvent]) -> list[Item]:
    """An outlier is a state and no change. It keeps its regular visitors, and always was so."""
    places = {each.item for each in incidents if each.kind == "one_time_outlier"}
    return [
        replace(
            item,
            visitors=max(item.visitors * (1 - item.pi), 1) / (1 - _OUTLYING_PI),
            q=max(item.q, _OUTLYING_Q),
            pi=_OUTLYING_PI,
        )
        if place in places
        else item
        for place, item in enumerate(site)
    ]


class Staging:
    """The maker of incidents, which changes each day's visits.

    Regular visitors have even numbers, in the order of arrival.
    """

    def __init__(
        self, site: Sequence[Item], incidents: Sequence[StagedEvent], random: np.random.Generator
    ) -> None:
        self._site, self._incidents, self._random = site, incidents, random
        self._newest_regular, self._next_extra = -1, _FIRST_EXTRA

    def __call__(self, visits: Rows, start: int, stop: int) -> Rows:
        visits = visits.in_time_order()
        is_regular = visits.visitors % 2 == 0
        is_return = is_regular.copy()
        firsts = np.unique(visits.visitors, return_index=True)[1]
        is_return[firsts[visits.visitors[firsts] > self._newest_regular]] = False
        self._newest_regular = int(visits.visitors[is_regular].max(initial=self._newest_regular))
        is_lost, added = np.zeros(visits.size, np.bool_), []
        for kind, item, since in self._incidents:
            places = range(len(self._site)) if item is None else [item]
            is_hit = (visits.times >= since) & np.isin(visits.items, places)
            if kind in _CROWDS:
                added += [self._crowd(kind, place, since, start, stop) for place in places]
            elif since >= stop:
                continue
            elif kind == "retention_drop":
                is_lost |= is_hit & is_return & (self._random.random(visits.size) < 0.5)
            elif kind == "phones_leave":
                is_lost |= is_hit & is_return & are_on_phones(visits.visitors)
            elif kind in _DIPS:
                length, share = _DIPS[kind]
                is_hit &= visits.times < since + length
                is_lost |= is_hit & (self._random.random(visits.size) < share)
            elif kind == "audience_turnover":
                turns = since + (visits.visitors * _GOLDEN % 1 * _TURNOVER).astype(np.int64)
                visits.visitors[is_hit & (visits.times >= turns)] += _REPLACED
            elif kind == "one_time_surge":
                added += [self._flood(place, max(start, since), stop) for place in places]
            elif kind == "model_misfit":
                added += [self._robots(place, max(start, since), stop) for place in places]
        visits = Rows.join([visits.select(~is_lost), *added])
        for kind, _, since in self._incidents:
            if kind == "outage":
                visits = visits.select((visits.times < since) | (visits.times >= since + DAY))
            elif kind == "one_visitor":
                visits.visitors[visits.times >= since] = 0
        return visits

    def _flood(self, place: int, start: int, stop: int) -> Rows:
        item = self._site[place]
        return self._extras(place, (_FLOOD - 1) * item.visitors * item.pi, start, stop)

    def _crowd(self, kind: str, place: int, over_at: int, start: int, stop: int) -> Rows:
        """People who come for a while, some of them twice within a day or so."""
        length, size, half_life, twice = _CROWDS[kind]
        begin = over_at - length
        start, stop = max(start, begin), stop if half_life else min(stop, over_at)
        if start >= stop:
            return Rows.blank(0)
        size *= 0.5 ** ((start - begin) / half_life) if half_life else 1
        crowd = self._extras(place, size * self._site[place].visitors, start, stop)
        again = crowd.select(self._random.random(crowd.size) < twice)
        again.times[:] += HOUR + self._random.exponential(DAY, again.size).astype(np.int64)
        return Rows.join([crowd, again])

    def _extras(self, place: int, weekly: float, start: int, stop: int) -> Rows:
        span = exposure(start, stop)
        count = self._random.poisson(weekly * span)
        visitors = self._next_extra + 2 * np.arange(count)
        self._next_extra += 2 * count
        times = moments(start, self._random.uniform(0, span, count))
        return Rows(times, visitors, np.full(count, place, np.int32))

    def _robots(self, place: int, start: int, stop: int) -> Rows:
        """Slow enough to pass for browsers, and with a new session each time."""
        times = np.arange(-(-start // _ROBOT_PAUSE) * _ROBOT_PAUSE, stop, _ROBOT_PAUSE)
        count = min(int(self._site[place].visitors / _VISITORS_TO_A_ROBOT) + 1, 100)
        robots = _FIRST_ROBOT + 2 * (100 * place + np.arange(count))
        return Rows(
            np.tile(times, count),
            robots.repeat(len(times)),
            np.full(count * len(times), place, np.int32),
        )
