"""Whether a log shows enough of its browsers for the lack of a sign to mean a robot.

It may not: assets can be on a CDN, and headers unlogged. So the test is tried on visitors who are
likely people for another reason. If nearly all of those pass it, it is fair.
"""

from collections.abc import Iterable
from enum import IntFlag
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Ints

# A census has a row for each day, which counts the visitors first seen on it:
#     | day | everyone | those who followed a link | those who came from a search |
# Each of the three groups has three columns:
#     | visitors | who loaded an asset | who sent fetch metadata |
EVERYONE, FOLLOWERS, SEARCHERS = 1, 4, 7
COLUMNS = 10
LEAST_VISITORS = 10
# The share of a group that must pass a test, for the test to come into use and to stay in use.
_OF_PEOPLE, _OF_EVERYONE = (0.75, 0.65), (0.25, 0.15)
# A stretch of days on which under this share pass is one where the log lacked the sign.
_BLIND_PEOPLE, _BLIND_EVERYONE = 0.35, 0.02
_STRETCH_PEOPLE, _STRETCH_EVERYONE, _MOST_BLIND = 20, 100, 0.03


class Test(IntFlag):
    """A thing that a browser does and a robot does not. The value is the column in a group."""

    ASSETS = 1
    FETCH_METADATA = 2


class BrowserCheck(NamedTuple):
    """The outcome of the check for robots that pose as browsers: its tests, and who failed."""

    tests: int = 0  # those in use
    judged: int = 0  # visitors who asked for a page
    unproven: int = 0  # those of them with no sign of a browser
    visitors: int = 0  # those of them who are left out
    clicks: int = 0  # theirs, and those of robots that are forgotten
    is_over_limit: bool = False

    @classmethod
    def total(cls, parts: Iterable["BrowserCheck"]) -> "BrowserCheck":
        tests, judged, unproven, visitors, clicks, over = zip(cls(), *parts, strict=True)
        return cls(max(tests), sum(judged), sum(unproven), sum(visitors), sum(clicks), any(over))

    @property
    def status(self) -> str:
        if self.is_over_limit:
            return "over_limit"
        if self.tests:
            return "told_apart"
        if not self.unproven:
            return "not_needed"
        return "no_evidence" if self.judged >= 3 * LEAST_VISITORS else "too_few"


STATUSES = ("told_apart", "not_needed", "too_few", "no_evidence", "over_limit")


class SettledTests(NamedTuple):
    """The tests that were in use when a day began.

    A test takes more to come into use than to stay. So that it does not matter when anyone looks,
    only the census of whole days decides whether it was in use.
    """

    tests: int = 0
    day: int = -(2**31)


def fair_tests(census: Ints, settled: SettledTests) -> int:
    """The tests to use now. The census's rows may come from several partitions, in any order."""
    by_day = _by_day(census)
    strictly = _fair_tests(by_day, 0)
    if strictly == _fair_tests(by_day, sum(Test)):
        return strictly
    return _fair_tests(by_day, settle_tests(by_day, settled).tests)


def settle_tests(census: Ints, settled: SettledTests) -> SettledTests:
    """Goes on from `settled`, day by day, to the beginning of the census's last day."""
    by_day = _by_day(census)
    days = by_day[:, 0].tolist()
    for count, (day, next_day) in enumerate(pairwise(days), 1):
        if day >= settled.day:
            settled = SettledTests(_fair_tests(by_day[:count], settled.tests), next_day)
    return settled


def _by_day(census: Ints) -> Ints:
    days, places = np.unique(census[:, 0], return_inverse=True)
    by_day = np.zeros((len(days), COLUMNS), np.int64)
    np.add.at(by_day, places, census)
    by_day[:, 0] = days
    return by_day


def _fair_tests(by_day: Ints, in_use: int) -> int:
    return sum(test for test in Test if _is_fair(by_day, test, bool(in_use & test)))


def _is_fair(by_day: Ints, test: int, is_in_use: bool) -> bool:
    def passes(group: int, share: float, blind_share: float, stretch: int) -> bool:
        visitors, passed = by_day[:, group], by_day[:, group + test]
        is_enough = passed.sum() >= max(LEAST_VISITORS, share * visitors.sum())
        return (
            is_enough and _in_blind_stretches(visitors, passed, blind_share, stretch) <= _MOST_BLIND
        )

    for_people = _OF_PEOPLE[is_in_use], _BLIND_PEOPLE, _STRETCH_PEOPLE
    if any(passes(group, *for_people) for group in (FOLLOWERS, SEARCHERS, EVERYONE)):
        return True
    # Robots forge a search engine's referrer, so only followers of links can speak against it.
    has_followers = by_day[:, FOLLOWERS].sum() >= 2 * LEAST_VISITORS
    for_everyone = _OF_EVERYONE[is_in_use], _BLIND_EVERYONE, _STRETCH_EVERYONE
    return not has_followers and passes(EVERYONE, *for_everyone)


def _in_blind_stretches(visitors: Ints, passed: Ints, blind_share: float, stretch: int) -> float:
    """The share of the visitors. Days are joined, the newest first, until they have `stretch`."""
    blind = size = passing = 0
    for own_size, own_passing in zip(visitors[::-1].tolist(), passed[::-1].tolist(), strict=True):
        size, passing = size + own_size, passing + own_passing
        if size >= stretch:
            blind += size * (passing < blind_share * size)
            size = passing = 0
    return blind / int(visitors.sum())
