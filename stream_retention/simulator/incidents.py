"""Things that go wrong, staged in simulated traffic."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.rows import Rows
from stream_retention.core.units import DAY, MINUTE
from stream_retention.simulator.rhythm import exposure, moments
from stream_retention.simulator.site import Item

_OUTLYING_PI, _OUTLYING_Q = 0.97, 0.85
_FLOOD = 10
_ROBOT_PAUSE = 30 * MINUTE
_VISITORS_TO_A_ROBOT = 200
_FIRST_ROBOT, _FIRST_EXTRA = 2**27 + 1, 2**28 + 1  # Odd numbers that one-timers never reach.


class Incident(NamedTuple):
    """Something that goes wrong from `start` on."""

    kind: str
    item: int | None  # its place in the site, or None for all
    start: int


def with_outliers(site: Sequence[Item], incidents: Sequence[Incident]) -> list[Item]:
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
    """Changes each day's visits. Regular visitors have even numbers, in the order of arrival."""

    def __init__(
        self, site: Sequence[Item], incidents: Sequence[Incident], random: np.random.Generator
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
        for kind, item, since in (each for each in self._incidents if each.start < stop):
            places = range(len(self._site)) if item is None else [item]
            if kind == "retention_drop":
                is_hit = is_return & (visits.times >= since) & np.isin(visits.items, places)
                is_lost |= is_hit & (self._random.random(visits.size) < 0.5)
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
        item, span = self._site[place], exposure(start, stop)
        count = self._random.poisson((_FLOOD - 1) * item.visitors * item.pi * span)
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
