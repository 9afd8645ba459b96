"""Robots that pose as browsers, known by what they never do.

Each visitor's signs are kept for as long as their visits. A verdict follows from the signs alone,
whatever their order, and changes when they do: nobody is dropped for good, only set aside.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_retention.compiled.arrays import Bools, Ints
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.table import PREFETCH_DISTANCE, Table, as_key, locate, prefetch
from stream_retention.core.units import DAY, LONG_AGO, MINUTE
from stream_retention.events import signs as layout
from stream_retention.events.clicks import Clicks
from stream_retention.events.signs import Sign
from stream_retention.sketch.settings import UNLIMITED
from stream_retention.sketch.store import census
from stream_retention.sketch.store.census import Posing, Test
from stream_retention.sketch.store.keys import State

# A visitor's row. `pages` and `referrers` have a bit for each mark.
#     | visitor | signs | pages | referrers | first time | last time | time of the first asset |
# signs:  | counted clicks (bits 17-63) | is set aside (bit 16) | Sign (bits 0-15) |
_SIGNS, _PAGES, _REFERRERS, _FIRST, _LAST, _FIRST_ASSET = range(1, 7)
_SET_ASIDE, _CLICKS_SHIFT = 1 << 16, 17
_NEVER = -LONG_AGO
_MOST_DAYS = 4096  # Older visitors count for the oldest of these.

_PAGE, _ASSET, _METADATA, _MODERN, _CACHED, _POST, _CRAWLS, _SEARCHED = (
    int(Sign[name])
    for name in "PAGE ASSET FETCH_METADATA MODERN CACHED POST CRAWLS SEARCHED".split()
)
_PROOFS = int(Sign.ASSET | Sign.FETCH_METADATA | Sign.BROWSER)
_HAS_PAGE_MARK, _HAS_REFERRER_MARK = int(Sign.HAS_PAGE_MARK), int(Sign.HAS_REFERRER_MARK)
_BY_ASSETS, _BY_METADATA = int(Test.ASSETS), int(Test.FETCH_METADATA)
_PAGE_MARK, _REFERRER_MARK = layout.PAGE_MARK_SHIFT, layout.REFERRER_MARK_SHIFT
_MARK_BITS, _SIGN_BITS = layout.MARK_BITS, layout.SIGN_BITS
_EVERYONE, _FOLLOWERS, _SEARCHERS = census.EVERYONE, census.FOLLOWERS, census.SEARCHERS


class Changes(NamedTuple):
    """The earliest click of anyone whose verdict has changed, each way."""

    cleared_since: int
    set_aside_since: int


class Browsers:
    """Each visitor's signs, and who is set aside for having none."""

    def __init__(self, most_visitors: int = UNLIMITED) -> None:
        self.table = Table(_FIRST_ASSET)
        self.tests = 0
        self.is_told = False  # by a group, which sees all partitions
        self.posing = Posing()  # as of the last verdicts
        self._most_visitors = most_visitors
        self._exceeded = 0  # a limit that proved too low
        self._forgotten_clicks = 0

    def note(self, clicks: Clicks) -> None:
        if self._exceeded >= self._most_visitors or not clicks.signs.any():
            return
        self.table.reserve(len(clicks), self.table.used // 2 * (self._most_visitors == UNLIMITED))
        self.table.used += _note(clicks.times, clicks.visitors, clicks.signs, self.table.rows)
        if self.table.used > self._most_visitors:
            # To forget only some would make robots of the regulars among them.
            self.table, self._exceeded = Table(_FIRST_ASSET), self._most_visitors

    def add_counted(self, visitors: Ints) -> None:
        if self.table.used:
            _add_counted(visitors, self.table.rows)

    def census(self) -> Ints:
        days = np.zeros((_MOST_DAYS if self.table.used else 0, census.COLUMNS), np.int64)
        if len(days):
            _take_census(self.table.rows, days)
        return days[days[:, census.EVERYONE] > 0]

    def judge(self) -> Changes:
        if not self.is_told:
            self.tests = census.fair_tests(self.census(), self.tests) if self.table.used else 0
        cleared, set_aside, *counts, clicks = _judge(self.table.rows, self.tests)
        is_over_limit = self._exceeded >= self._most_visitors
        judged, unproven, visitors = counts
        clicks += self._forgotten_clicks
        self.posing = Posing(self.tests, judged, unproven, visitors, clicks, is_over_limit)
        return Changes(LONG_AGO if is_over_limit else cleared, set_aside)

    def are_set_aside(self, visitors: Ints) -> Bools:
        result = np.zeros(len(visitors), np.bool_)
        if self.posing.visitors:
            _are_set_aside(visitors, self.table.rows, result)
        return result

    def forget_before(self, time: int) -> None:
        if not self.table.used:
            return
        rows = self.table.entries()
        is_gone = rows[:, _LAST] < time
        signs = rows[is_gone, _SIGNS]
        self._forgotten_clicks += int((signs[signs & _SET_ASIDE != 0] >> _CLICKS_SHIFT).sum())
        self.table.refill(rows[~is_gone])

    def state(self) -> State:
        return {
            "visitors": self.table.entries(),
            "tests": self.tests,
            "exceeded": self._exceeded,
            "forgotten_clicks": self._forgotten_clicks,
        }

    def restore(self, state: State) -> None:
        if state:
            self.table.refill(state["visitors"])
            self.tests, self._exceeded = state["tests"], state["exceeded"]
            self._forgotten_clicks = state["forgotten_clicks"]
            set_aside = np.count_nonzero(state["visitors"][:, _SIGNS] & _SET_ASIDE)
            self.posing = Posing(self.tests, visitors=int(set_aside))


@kernel
def _note(times: Ints, visitors: Ints, all_signs: NDArray[Any], rows: Ints) -> int:
    added = 0
    for row in range(len(times)):
        prefetch(rows, as_key(visitors[min(row + PREFETCH_DISTANCE, len(times) - 1)]))
        signs, time = int(all_signs[row]), times[row]
        if signs == 0:
            continue
        own = rows[locate(rows, as_key(visitors[row]))]
        if own[0] == 0:
            own[0], own[_FIRST], own[_LAST], own[_FIRST_ASSET] = (
                as_key(visitors[row]),
                time,
                time,
                _NEVER,
            )
            added += 1
        own[_SIGNS] |= signs & _SIGN_BITS
        own[_PAGES] |= int(signs & _HAS_PAGE_MARK != 0) << (signs >> _PAGE_MARK & _MARK_BITS)
        own[_REFERRERS] |= int(signs & _HAS_REFERRER_MARK != 0) << (
            signs >> _REFERRER_MARK & _MARK_BITS
        )
        own[_FIRST], own[_LAST] = min(own[_FIRST], time), max(own[_LAST], time)
        own[_FIRST_ASSET] = min(own[_FIRST_ASSET], time if signs & _ASSET else _NEVER)
    return added


@kernel
def _add_counted(visitors: Ints, rows: Ints) -> None:
    for row in range(len(visitors)):
        prefetch(rows, as_key(visitors[min(row + PREFETCH_DISTANCE, len(visitors) - 1)]))
        slot = locate(rows, as_key(visitors[row]))
        rows[slot, _SIGNS] += int(rows[slot, 0] != 0) << _CLICKS_SHIFT


@kernel
def _has_followed_a_link(own: Ints) -> bool:
    """To name as its referrer a page that it really had. One link to a form that is then sent is
    all that a spammer does too, and a crawler follows many.
    """
    links = own[_PAGES] & own[_REFERRERS]
    links = links & links - 1 if own[_SIGNS] & _POST else links
    return bool(links != 0 and own[_SIGNS] & _CRAWLS == 0)


@kernel
def _is_unproven(own: Ints) -> bool:
    signs = own[_SIGNS]
    has_a_cache = signs & (_CACHED | _CRAWLS) == _CACHED
    return bool(
        signs & (_PAGE | _PROOFS) == _PAGE and not (has_a_cache or _has_followed_a_link(own))
    )


@kernel
def _take_census(rows: Ints, days: Ints) -> None:
    newest = LONG_AGO
    for slot in range(len(rows)):
        newest = max(newest, rows[slot, _FIRST] if rows[slot, 0] != 0 else LONG_AGO)
    for slot in range(len(rows)):
        own, signs = rows[slot], rows[slot, _SIGNS]
        if signs & _PAGE == 0:
            continue
        age = min(newest // DAY - own[_FIRST] // DAY, len(days) - 1)
        days[age, 0] = newest // DAY - age
        # A CDN's origin sees an asset now and then. A browser asks at its very first page.
        is_prompt = own[_FIRST_ASSET] - own[_FIRST] <= MINUTE
        groups = (
            (_EVERYONE, True, is_prompt),
            (_FOLLOWERS, _has_followed_a_link(own), signs & _ASSET != 0),
            (_SEARCHERS, signs & _SEARCHED != 0, is_prompt),
        )
        for group, is_member, has_assets in groups:
            days[age, group] += is_member
            days[age, group + _BY_ASSETS] += is_member and has_assets
            days[age, group + _BY_METADATA] += is_member and signs & _METADATA != 0


@kernel
def _judge(rows: Ints, tests: int) -> tuple[int, int, int, int, int, int]:
    cleared_since = set_aside_since = _NEVER
    judged = unproven = visitors = clicks = 0
    for slot in range(len(rows)):
        own, signs = rows[slot], rows[slot, _SIGNS]
        if signs & _PAGE == 0:
            continue
        is_unproven = _is_unproven(own)
        is_tested = tests & _BY_ASSETS != 0 or (tests & _BY_METADATA != 0 and signs & _MODERN != 0)
        is_robot = is_unproven and is_tested
        judged, unproven, visitors = judged + 1, unproven + is_unproven, visitors + is_robot
        clicks += is_robot * (signs >> _CLICKS_SHIFT)
        if is_robot != (signs & _SET_ASIDE != 0):
            own[_SIGNS] ^= _SET_ASIDE
            if is_robot:
                set_aside_since = min(set_aside_since, own[_FIRST])
            else:
                cleared_since = min(cleared_since, own[_FIRST])
    return cleared_since, set_aside_since, judged, unproven, visitors, clicks


@kernel
def _are_set_aside(visitors: Ints, rows: Ints, result: Bools) -> None:
    for row in range(len(visitors)):
        prefetch(rows, as_key(visitors[min(row + PREFETCH_DISTANCE, len(visitors) - 1)]))
        result[row] = rows[locate(rows, as_key(visitors[row])), _SIGNS] & _SET_ASIDE != 0
