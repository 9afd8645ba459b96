"""Turns clicks into visits: the first click on an item in a session, and so for its section
and the site.
"""

import numpy as np

from stream_retention.compiled.arrays import Bools, Codes, Ints
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.rows import Rows
from stream_retention.compiled.table import (
    PREFETCH_DISTANCE,
    Table,
    as_key,
    copy_row,
    locate,
    prefetch,
)
from stream_retention.events.visitor_hash import EARLIER_SESSION, is_sampled
from stream_retention.sketch.store.keys import NO_ITEM, SITE, State, pair_key

# A row of `sessions`. The serial number of its first click names the session.
#     | visitor | start time | last time | first click | last click |
# Late clicks from before a visitor's current session have a second row, under EARLIER_SESSION.
_START, _LAST, _FIRST_CLICK, _LAST_CLICK = range(1, 5)
# A row of `uses`, which names the session that last had the item.
#     | key of the pair | session | visitor | item |
_SESSION, _VISITOR, _ITEM = range(1, 4)


class Sessions:
    """Each visitor's latest session, and the items that it has had."""

    def __init__(self, timeout: int, room: int = 0) -> None:
        self.timeout = timeout
        self.sessions = Table(4, room)
        self.uses = Table(3, room)
        self.clicks = 0

    @property
    def size(self) -> int:
        return self.sessions.used + self.uses.used

    def visits(self, clicks: Rows, levels: Ints, sections: Codes) -> Rows:
        """The visits in `clicks` of the visitors whom each item's level keeps."""
        self.sessions.reserve(clicks.size)
        self.uses.reserve(2 * clicks.size)
        visits, tables = Rows.blank(3 * clicks.size), (self.sessions.rows, self.uses.rows)
        count, new_sessions, new_uses = _sessionise(
            clicks, (levels, sections), self.timeout, self.clicks, tables, visits
        )
        self.clicks += clicks.size
        self.sessions.used += new_sessions
        self.uses.used += new_uses
        return visits.select(slice(count)).in_time_order()

    def preview(self, clicks: Rows, levels: Ints, sections: Codes) -> Rows:
        """What `visits` would give for clicks that are not late, with nothing changed."""
        scratch = Sessions(self.timeout, 4 * clicks.size)
        scratch.clicks = self.clicks
        tables = self.sessions.rows, self.uses.rows, scratch.sessions.rows, scratch.uses.rows
        for items in (clicks.items, sections[clicks.items]):
            _copy_known(clicks._replace(items=items), *tables)
        return scratch.visits(clicks, levels, sections)

    def prune(
        self, watermark: int, recent: tuple[int, int], levels: Ints, tracked: Bools, spare: int
    ) -> None:
        """Forget what no visit depends on. Ended sessions stay for late clicks if they are
        `recent`: within so many clicks, and not before that time.
        """
        rows, uses = self.sessions.rows, self.uses.rows
        needed, kept_uses = np.empty(len(rows), np.bool_), np.empty(len(uses), np.bool_)
        limits = watermark - self.timeout, self.clicks - recent[0], recent[1]
        _mark_needed(rows, uses, limits, levels, tracked, needed, kept_uses)
        self.sessions.refill(rows.compress(needed, axis=0), spare)
        self.uses.refill(uses.compress(kept_uses, axis=0), spare)

    def state(self) -> State:
        uses = self.uses.entries()[:, 1:]  # Their keys follow from the rest.
        return {"clicks": self.clicks, "sessions": self.sessions.entries(), "uses": uses}

    def restore(self, state: State) -> None:
        self.clicks = state["clicks"]
        self.sessions.refill(state["sessions"])
        uses = np.insert(state["uses"], 0, 0, axis=1)
        _key_uses(uses)
        self.uses.refill(uses)


@kernel
def _emit(visits: Rows, row: int, time: int, visitor: int, item: int) -> int:
    visits.times[row], visits.visitors[row], visits.items[row] = time, visitor, item
    return row + 1


@kernel
def _sessionise(
    clicks: Rows,
    by_item: tuple[Ints, Codes],
    timeout: int,
    serial: int,
    tables: tuple[Ints, Ints],
    visits: Rows,
) -> tuple[int, int, int]:
    (levels, sections), (sessions, uses) = by_item, tables
    count = new_sessions = new_uses = 0
    for row in range(len(clicks.times)):
        ahead = row + PREFETCH_DISTANCE
        if ahead < len(clicks.times):
            coming = as_key(clicks.visitors[ahead])
            prefetch(sessions, coming)
            prefetch(uses, pair_key(coming, clicks.items[ahead]))
            prefetch(uses, pair_key(coming, sections[max(clicks.items[ahead], SITE)]))
        time, visitor, item = clicks.times[row], clicks.visitors[row], clicks.items[row]
        serial += 1
        for_item = item != NO_ITEM and is_sampled(visitor, levels[item])
        for_site, section = is_sampled(visitor, levels[SITE]), sections[max(item, SITE)]
        for_section = section != SITE and is_sampled(visitor, levels[section])

        key = as_key(visitor)
        slot = locate(sessions, key)
        if sessions[slot, 0] != 0 and time < sessions[slot, _START] - timeout:
            key = as_key(visitor ^ EARLIER_SESSION)
            slot = locate(sessions, key)
        is_unknown = sessions[slot, 0] == 0
        if is_unknown and not (for_item or for_section or for_site):
            continue  # Until a session has a visit in a sample, its start decides nothing.
        start, last = sessions[slot, _START], sessions[slot, _LAST]
        if is_unknown or not start - timeout <= time <= last + timeout:
            new_sessions += is_unknown
            start = last = time
            sessions[slot, 0], sessions[slot, _FIRST_CLICK] = key, serial
            if for_site:
                count = _emit(visits, count, time, visitor, SITE)
        sessions[slot, _START], sessions[slot, _LAST] = min(start, time), max(last, time)
        sessions[slot, _LAST_CLICK] = serial

        for number, is_wanted in ((item, for_item), (section, for_section)):
            if not is_wanted:
                continue
            use, session = locate(uses, pair_key(key, number)), sessions[slot, _FIRST_CLICK]
            if uses[use, _SESSION] != session:
                new_uses += uses[use, 0] == 0
                uses[use, 0], uses[use, _SESSION] = pair_key(key, number), session
                uses[use, _VISITOR], uses[use, _ITEM] = key, number
                count = _emit(visits, count, time, visitor, number)
    return count, new_sessions, new_uses


@kernel
def _copy_known(clicks: Rows, sessions: Ints, uses: Ints, to_sessions: Ints, to_uses: Ints) -> None:
    for row in range(len(clicks.times)):
        key = as_key(clicks.visitors[row])
        copy_row(sessions, locate(sessions, key), to_sessions, locate(to_sessions, key))
        key = pair_key(key, clicks.items[row])
        copy_row(uses, locate(uses, key), to_uses, locate(to_uses, key))


@kernel
def _is_wanted(sessions: Ints, slot: int, limits: tuple[int, int, int]) -> bool:
    """With no branches, which the processor could not foresee."""
    open_from, recent_after, oldest = limits
    last = sessions[slot, _LAST]
    is_recent = (sessions[slot, _LAST_CLICK] > recent_after) & (last >= oldest)
    return bool((sessions[slot, 0] != 0) & ((last >= open_from) | is_recent))


@kernel
def _mark_needed(
    sessions: Ints,
    uses: Ints,
    limits: tuple[int, int, int],
    levels: Ints,
    tracked: Bools,
    needed: Bools,
    kept_uses: Bools,
) -> None:
    """An empty row of `uses` finds an empty row of `sessions`, which is never wanted."""
    for slot in range(len(sessions)):
        for_site = is_sampled(sessions[slot, 0], levels[SITE])
        needed[slot] = for_site & _is_wanted(sessions, slot, limits)
    for use in range(len(uses)):
        prefetch(sessions, uses[min(use + PREFETCH_DISTANCE, len(uses) - 1), _VISITOR])
        key, item = uses[use, _VISITOR], uses[use, _ITEM]
        slot = locate(sessions, key)
        is_current = sessions[slot, _FIRST_CLICK] == uses[use, _SESSION]
        for_item = tracked[item] & is_sampled(key, levels[item])
        kept_uses[use] = for_item & is_current & _is_wanted(sessions, slot, limits)
        needed[slot] |= kept_uses[use]


@kernel
def _key_uses(uses: Ints) -> None:
    for use in range(len(uses)):
        uses[use, 0] = pair_key(uses[use, _VISITOR], uses[use, _ITEM])
