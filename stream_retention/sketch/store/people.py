"""How each visitor first came, and in which periods they have been since.

A row follows from a visitor's clicks in any order. One who stays away for the settings'
`memory_span` is forgotten, and is a newcomer again.
"""

from collections.abc import Callable, Sequence

import numpy as np

from stream_retention.compiled.arrays import Bools, Codes, Ints
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.rows import Rows
from stream_retention.compiled.table import (
    PREFETCH_DISTANCE,
    Table,
    as_key,
    locate,
    locate_all,
    prefetch,
    remove,
)
from stream_retention.core.units import DAY, LONG_AGO
from stream_retention.events.origins import CAMPAIGN_SHIFT, CLASS_BITS, campaigns_in, with_campaigns
from stream_retention.events.visitor_hash import MAX_SAMPLING_LEVEL, is_sampled
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.store.first_click import ENTRY_SHIFT, checksum_of, precedence
from stream_retention.sketch.store.items import Items
from stream_retention.sketch.store.keys import SITE, State, grown
from stream_retention.sketch.store.sections import shown

# A visitor's row. Bit k of `periods` stands for a session k periods after the first.
#     | visitor | first click | second session | last click | arrival | periods |
# Once the first click is too old to remember, its time is LONG_AGO. Only source and device stay.
FIRST, SECOND, _LAST, ARRIVAL, PERIODS = range(1, 6)
NEVER = -LONG_AGO
A_MONDAY = 4 * DAY  # Periods lie side by side from here.
_MOST_CAMPAIGNS, _BYTES_FOR_A_CAMPAIGN = 2000, 1 << 14  # of the memory limit
_BITS = 63

SessionsOf = Callable[[Ints, int], Rows]  # gives these visitors' visits from that time on


class People:
    """A row for each visitor of the site's sample, and the names of their campaigns."""

    def __init__(self, settings: Settings, items: Items) -> None:
        self._items = items
        self._checksums: Ints = np.zeros(1, np.int64)  # of the campaigns
        self.table, self.campaigns = Table(PERIODS), [""]  # The first stands for all the others.
        self._numbers: dict[str, int] = {}
        self.period, self.span = settings.watched, settings.memory_span
        self._timeout = settings.session_timeout
        by_memory = min(settings.max_memory // _BYTES_FOR_A_CAMPAIGN, _MOST_CAMPAIGNS)
        self._most_campaigns = by_memory if settings.is_live else 1 << 26
        # By sampling level, when it was last in force.
        self._in_force_at = np.full(MAX_SAMPLING_LEVEL + 1, LONG_AGO)
        self._level = 0

    def note_clicks(self, clicks: Rows, origins: Codes, names: Sequence[str], level: int) -> None:
        if len(codes := campaigns_in(origins)):
            used, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
            numbers = np.zeros(len(used), np.int32)
            for at in np.argsort(firsts).tolist():
                numbers[at] = self._number(shown(names[used[at]]))
            origins = with_campaigns(origins, numbers[places])
        self.table.reserve(clicks.size)
        setting = (level, self.span, self.period)
        checksums = (self._items.checksums, self._checksums)
        self.table.used += _note_clicks(clicks, origins, setting, checksums, self.table.rows)

    def _number(self, campaign: str) -> int:
        if campaign not in self._numbers and len(self.campaigns) <= self._most_campaigns:
            self._numbers[campaign] = len(self.campaigns)
            self.campaigns.append(campaign)
            self._checksums = grown(self._checksums, len(self.campaigns))
            self._checksums[self._numbers[campaign]] = checksum_of(campaign)
        return self._numbers.get(campaign, 0)

    def note_visits(self, visits: Rows) -> None:
        _note_sessions(visits, self.period, self._timeout, self.table.rows)

    def note_gone(self, gone: Rows, late: Rows, sessions_of: SessionsOf) -> None:
        """Takes back what followed from session starts that late clicks have undone.

        Each of those sessions now begins earlier, or is a part of the one before it.
        """
        rows = self.table.rows
        # Of several late clicks before a first session, each has passed for a session's start.
        is_first = rows[self._slots(late.visitors), FIRST] == late.times
        were_first = late.select(np.isin(late.visitors, late.visitors[is_first]))
        gone = Rows.join([gone.select(gone.items == SITE), were_first])
        slots = self._slots(gone.visitors)
        first = rows[slots, FIRST]
        is_known = (rows[slots, 0] != 0) & (first != LONG_AGO) & (first <= gone.times)
        gone, slots, first = gone.select(is_known), slots[is_known], first[is_known]
        later = self._period_of(gone.times) - self._period_of(first)
        was_second = rows[slots, SECOND] == gone.times
        rows[slots[was_second], SECOND] = NEVER
        is_bit = (later > 0) & (later < _BITS)
        np.bitwise_and.at(rows[:, PERIODS], slots[is_bit], ~(1 << later[is_bit]))
        # Their other sessions set again what still holds.
        if (is_changed := was_second | is_bit).any():
            since = int(self._period_of(gone.times[is_changed]).min()) * self.period + A_MONDAY
            self.note_visits(sessions_of(gone.visitors[is_changed], since))

    def _slots(self, visitors: Ints) -> Ints:
        slots = np.empty(len(visitors), np.int64)
        locate_all(visitors, self.table.rows, slots)
        return slots

    def _period_of(self, times: Ints) -> Ints:
        return (times - A_MONDAY) // self.period

    def rows_with(self, provisional: Rows) -> Ints:
        """A copy of the newcomers' rows, as they would be with these visits."""
        rows, slots = self.table.rows, self._slots(provisional.visitors)
        before = rows[slots]
        self.note_visits(provisional)
        try:
            return rows.compress(rows[:, PERIODS] & 1, axis=0)
        finally:
            rows[slots] = before

    def origins(self) -> Ints:
        """A copy of the table with the arrival as its one value."""
        return np.ascontiguousarray(self.table.rows[:, ::ARRIVAL])

    def level_from(self, time: int) -> int:
        """The level at which every visitor since `time` has been followed."""
        return int(np.flatnonzero(self._in_force_at >= time).max(initial=self._level))

    def set_level(self, level: int, now: int) -> None:
        if level < self._level:
            self._in_force_at[self._level] = now
        elif level > self._level:
            rows = self.table.entries()
            self.table.refill(rows[rows[:, 0] & (1 << level) - 1 == 0])
        self._level = level

    def forget_unvisited(self, visitors: Ints) -> None:
        """For robots whose clicks were taken back before any became a visit."""
        self.table.used -= _remove_unvisited(visitors, self.table.rows)

    def forget_entries(self, is_evicted: Bools) -> None:
        arrivals = self.table.rows[:, ARRIVAL]
        arrivals[is_evicted[arrivals >> ENTRY_SHIFT]] &= (1 << ENTRY_SHIFT) - 1

    def forget(self, end: int, are_robots: Bools, robots_before: int) -> None:
        """`are_robots` goes by `table.entries()`. Their signs are forgotten sooner than they."""
        rows = self.table.entries()
        rows = rows[rows[:, _LAST] >= np.where(are_robots, robots_before, end - self.span)]
        _make_old(rows, rows[:, FIRST] < end - self.span)
        self.table.refill(rows)
        self.thin_campaigns(even_if_few=True)

    def thin_campaigns(self, even_if_few: bool = False) -> None:
        """Keeps those that brought most visitors, so that there is room for new ones."""
        if len(self.campaigns) <= (1 if even_if_few else self._most_campaigns):
            return
        arrivals = self.table.rows[:, ARRIVAL]
        campaigns = (arrivals & (1 << ENTRY_SHIFT) - 1) >> CAMPAIGN_SHIFT
        visitors = np.bincount(campaigns, minlength=len(self.campaigns))
        visitors[0], is_full = 0, len(self.campaigns) > self._most_campaigns
        kept = np.argsort(-visitors, kind="stable")[
            : self._most_campaigns // 2 if is_full else None
        ]
        kept, numbers = np.sort(kept[visitors[kept] > 0]), np.zeros(len(visitors), np.int64)
        numbers[kept] = np.arange(len(kept)) + 1
        arrivals += numbers[campaigns] - campaigns << CAMPAIGN_SHIFT
        self._name(["", *map(self.campaigns.__getitem__, kept.tolist())])

    def _name(self, campaigns: list[str]) -> None:
        self.campaigns = campaigns
        self._checksums = np.fromiter(map(checksum_of, campaigns), np.int64)
        self._numbers = {name: number for number, name in enumerate(campaigns) if number}

    def know(self, visits: Rows) -> None:
        """For a state from before this table: its visitors are no newcomers."""
        sessions = visits.select(visits.items == SITE)
        self.note_clicks(sessions, np.zeros(sessions.size, np.int32), (), 0)

    def close_cohorts(self) -> None:
        _make_old(self.table.rows, self.table.rows[:, 0] != 0)

    def state(self) -> State:
        return {
            "visitors": self.table.entries(),
            "campaigns": list(self.campaigns),
            "period": self.period,
            "level": self._level,
            "in_force_at": self._in_force_at.copy(),
        }

    def restore(self, state: State) -> None:
        if state:
            self.table.refill(state["visitors"])
            self._name(state["campaigns"])
            self._level, self._in_force_at = state["level"], state["in_force_at"]
            if state["period"] != self.period:
                self.close_cohorts()


def _make_old(rows: Ints, is_old: Bools) -> None:
    rows[is_old, FIRST], rows[is_old, SECOND], rows[is_old, PERIODS] = LONG_AGO, NEVER, 0
    rows[is_old, ARRIVAL] &= CLASS_BITS


@kernel
def _note_clicks(
    clicks: Rows,
    origins: Codes,
    setting: tuple[int, int, int],
    checksums: tuple[Ints, Ints],
    rows: Ints,
) -> int:
    level, span, period = setting
    added = 0
    for row in range(clicks.times.size):
        prefetch(rows, as_key(clicks.visitors[min(row + PREFETCH_DISTANCE, len(origins) - 1)]))
        time, visitor = clicks.times[row], clicks.visitors[row]
        if not is_sampled(visitor, level):
            continue
        own = rows[locate(rows, as_key(visitor))]
        if own[0] == 0 or time - own[_LAST] > span:
            added += own[0] == 0
            own[0], own[FIRST], own[SECOND] = as_key(visitor), NEVER, NEVER
            own[_LAST], own[PERIODS] = time, 0
        own[_LAST] = max(own[_LAST], time)
        arrival = int(clicks.items[row]) << ENTRY_SHIFT | origins[row]
        if time == own[FIRST]:
            if precedence(arrival, time, *checksums) < precedence(own[ARRIVAL], time, *checksums):
                own[ARRIVAL] = arrival
        elif time < own[FIRST]:
            if own[PERIODS] != 0:
                # It is late. `note_gone` takes this back if it only lengthens the first session.
                earlier = (own[FIRST] - A_MONDAY) // period - (time - A_MONDAY) // period
                own[SECOND] = own[FIRST]
                own[PERIODS] = (own[PERIODS] << min(earlier, _BITS)) | 1
            own[FIRST], own[ARRIVAL] = time, arrival
    return added


@kernel
def _note_sessions(visits: Rows, period: int, timeout: int, rows: Ints) -> None:
    for row in range(len(visits.times)):
        ahead = min(row + PREFETCH_DISTANCE, len(visits.times) - 1)
        if visits.items[ahead] == SITE:
            prefetch(rows, as_key(visits.visitors[ahead]))
        if visits.items[row] != SITE:
            continue
        own, time = rows[locate(rows, as_key(visits.visitors[row]))], visits.times[row]
        if own[0] == 0 or own[FIRST] == LONG_AGO or time < own[FIRST]:
            continue
        later = (time - A_MONDAY) // period - (own[FIRST] - A_MONDAY) // period
        own[PERIODS] |= 1 << later if later < _BITS else 0
        if time - own[FIRST] > timeout:
            own[SECOND] = min(own[SECOND], time)


@kernel
def _remove_unvisited(visitors: Ints, rows: Ints) -> int:
    removed = 0
    for row in range(len(visitors)):
        slot = locate(rows, as_key(visitors[row]))
        if rows[slot, 0] != 0 and rows[slot, PERIODS] == 0 and rows[slot, FIRST] != LONG_AGO:
            remove(rows, slot)
            removed += 1
    return removed
