"""The sketch as its one writer sees it: clicks in, readings out. Not thread-safe."""

from collections.abc import Callable, Iterable
from copy import copy, deepcopy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from stream_retention.compiled.arrays import Bools, Ints
from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.rows import Rows
from stream_retention.core.units import LONG_AGO
from stream_retention.events.clicks import Clicks, Reason, Tally
from stream_retention.events.middleware import MiddlewareRules
from stream_retention.signals.latches import Latches
from stream_retention.sketch.limits import memory
from stream_retention.sketch.limits.limits import Limits
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.store.counts import Counts
from stream_retention.sketch.store.date_check import Admitted, DateCheck
from stream_retention.sketch.store.keys import SITE, State
from stream_retention.sketch.store.robots import CAUGHT, Catches
from stream_retention.sketch.store.timeline import Segment
from stream_retention.sketch.store.window import LEVEL, VISITORS, Window
from stream_retention.sketch.views.comparison import Comparison, Scanned, compare, span_before
from stream_retention.sketch.views.coverage import Coverage
from stream_retention.sketch.views.gaps import count_sessions, find_gaps
from stream_retention.sketch.views.history import History
from stream_retention.sketch.views.newcomers import PeopleView
from stream_retention.sketch.views.readings import (
    Footprint,
    Reading,
    WindowReading,
    has_two_windows,
)
from stream_retention.sketch.views.spoiled import Spoiled

# A site with more has clicks enough to bear out a leap in time within moments.
_MOST_COPIED_BYTES = 128 << 20


class Sketch:
    """Counts clicks into sliding windows, within limits, and can be saved and restored."""

    def __init__(self, settings: Settings, key: HashKey) -> None:
        self.settings = settings
        self.key = key
        self.tally = Tally()
        self.dates = DateCheck(settings)
        self._shown: Self | None = None
        self.counts = Counts(settings)
        self.limits = Limits(self.counts, settings, key)
        self.coverage = Coverage(min(settings.windows), settings.max_silence)
        self.latches = Latches()
        self.spoiled = Spoiled()
        self.middleware = MiddlewareRules()
        self.history = History(settings.watched, settings.is_live)
        self._watched = self.counts.windows[list(settings.windows).index(settings.watched)]
        self._comparison: Comparison | None = None
        self._compared: tuple[int, int] | None = None  # its end, and the tests for robots then

    def add(self, clicks: Clicks) -> None:
        self._shown = None
        self.tally.add(clicks.reasons)
        self._count(self.dates.admit(clicks) if self.settings.is_live else Admitted(clicks, 0))

    def shown(self) -> Self:
        """The sketch to read: this one, or a copy that has also counted what its check of dates
        holds back. So a quiet site sees its last clicks at once, and they can still be refuted.
        """
        if self._shown:
            return self._shown
        totals = self.counts.longest.totals
        waiting = self.dates.preview(int(totals[SITE, VISITORS]) << int(totals[SITE, LEVEL]))
        most_bytes = min(self.settings.max_memory // 2, _MOST_COPIED_BYTES)
        if not len(waiting.clicks) or memory.total_bytes(self.counts) > most_bytes:
            return self
        unchanging = [self.settings, *self.history.windows]
        unchanging += [each for timeline in self.counts.timelines for each in timeline.segments]
        self._shown = deepcopy(self, {id(each): each for each in unchanging})
        self._shown._count(waiting)
        return self._shown

    def _count(self, admitted: Admitted) -> None:
        clicks = admitted.clicks
        self.tally.take_back(admitted.misdated, Reason.FUTURE)
        has_signs, events, noted = clicks.signs.any(), clicks, 0
        ends = np.flatnonzero(clicks.reasons == 0) + 1 if has_signs else None
        clicks = clicks.kept()
        while len(clicks):
            count = self.limits.events_before_review(clicks.times)
            newest_before = self.counts.reorderer.newest
            if not (count := self.history.events_before_edge(newest_before, clicks.times[:count])):
                self._keep_history(int(clicks.times[0]))
                count = 1
            if ends is not None:  # Signs keep their place among the clicks, whatever the batches.
                self.counts.browsers.note(events.select(slice(noted, noted := ends[count - 1])))
                ends = ends[count:]
            self._add_step(clicks.select(slice(count)))
            self.limits.note_events(count, newest_before)
            clicks = clicks.select(slice(count, None))
        if has_signs:
            self.counts.browsers.note(events.select(slice(noted, None)))

    def are_robots(self, visitors: Ints) -> Bools:
        """As far as that is known now, though their first clicks passed the rules."""
        counts = self.counts
        return counts.browsers.are_set_aside(visitors) | np.isin(visitors, counts.robots.caught())

    def _add_step(self, clicks: Clicks) -> None:
        counts = self.counts
        clicks, catches = self._leave_out_robots(clicks)
        released, late, delays = self._hold(clicks)
        if catches:  # Tallies never fall, so these clicks stay among the counted.
            counts.reorderer.held.rewrite(catches.remove_from)
            released, late = map(catches.remove_from, (released, late))
            counts.people.forget_unvisited(catches.visitors)
        counts.count(released)
        if late.size:
            counts.delays.note(delays, counts.count_late(late), counts.reorderer.newest)
            self.coverage.note_late(late.times)
        self.coverage.forget_before(counts.longest.previous_start)

    def _leave_out_robots(self, clicks: Clicks) -> tuple[Clicks, Catches | None]:
        verdicts = self.counts.robots.judge(clicks)
        if not verdicts.any():
            return clicks, None
        is_robot, is_new = verdicts != 0, verdicts == CAUGHT
        self.tally.take_back(int(is_robot.sum()), Reason.TOO_FAST)
        newest, held_from = self.counts.reorderer.judge(np.where(is_robot, LONG_AGO, clicks.times))
        catches = Catches(clicks.visitors[is_new], held_from[is_new], newest[is_new])
        return clicks.select(~is_robot), catches if is_new.any() else None

    def _hold(self, clicks: Clicks) -> tuple[Rows, Rows, Ints]:
        """Returns the clicks whose turn has come, the late ones, and how late they are."""
        counts, delays = self.counts, clicks.times[:0]
        if not len(clicks):
            return Rows.blank(0), Rows.blank(0), delays
        newest, watermarks = counts.reorderer.judge(clicks.times)
        is_late = clicks.times < watermarks
        earliest_on_time = int(clicks.times.min(where=~is_late, initial=-LONG_AGO))
        self.coverage.note_events(counts.reorderer.newest, newest, earliest_on_time)
        if late := int(np.count_nonzero(is_late)):
            in_window = ~is_late | (clicks.times > newest - counts.longest.length)
            delays = (newest - clicks.times)[is_late & in_window]
            clicks, watermarks = clicks.select(in_window), watermarks[in_window]
            expired = len(in_window) - len(clicks)
            self.tally.take_back(expired, Reason.EXPIRED)
            self.tally.late += late - expired
        counts.browsers.add_counted(clicks.visitors)
        items = counts.items.numbers(clicks.items, clicks.names)
        counts.make_room()
        rows, level = Rows(clicks.times, clicks.visitors, items), int(counts.sampling.levels[SITE])
        counts.people.note_clicks(rows, clicks.origins, clicks.names, level)
        return *counts.reorderer.push(rows, watermarks), delays

    def _parts(self) -> dict[str, Any]:
        counts = self.counts
        return {
            "dates": self.dates,
            "items": counts.items,
            "sampling": counts.sampling,
            "sessions": counts.sessions,
            "robots": counts.robots,
            "browsers": counts.browsers,
            "people": counts.people,
            "delays": counts.delays,
            "spoiled": self.spoiled,
            "history": self.history,
            "alerts": self.latches,
            "coverage": self.coverage,
            "limits": self.limits,
            "candidates": self.limits.eviction,
        }

    def state(self) -> State:
        """All but the timelines, as a copy that later events leave alone."""
        reorderer = self.counts.reorderer
        by_reason = zip(Reason, self.tally.by_reason.tolist(), strict=True)
        return {
            "events": {reason.label: count for reason, count in by_reason},
            "late": self.tally.late,
            "current_middleware": self.middleware.are_current,
            "newest": reorderer.newest,
            "watermark": reorderer.watermark,
            **{name: part.state() for name, part in self._parts().items()},
        }

    def restore(self, state: State, *timelines: Iterable[Segment]) -> None:
        """The timelines are those of `Counts.timelines`."""
        counts = self.counts
        self.tally.by_reason[:] = [state["events"].get(reason.label, 0) for reason in Reason]
        self.tally.late, self.middleware.are_current = state["late"], state["current_middleware"]
        counts.reorderer.newest, counts.reorderer.watermark = state["newest"], state["watermark"]
        for name, part in self._parts().items():
            part.restore(state[name])
        counts.rebuild(*timelines)
        if not state["people"]:
            for visits in counts.visits:
                counts.people.know(visits)
            counts.people.close_cohorts()

    def footprint(self) -> Footprint:
        counts = self.counts
        sampled = SITE + 1 + np.flatnonzero(counts.longest.totals[SITE + 1 :, LEVEL])
        return Footprint(
            items=len(counts.items),
            sampled_items=int(np.count_nonzero(~counts.items.are_sections[sampled])),
            pairs=counts.longest.pairs.used,
            memory_bytes=memory.total_bytes(counts),
            evicted_items=self.limits.evicted,
            released_early=self.limits.released_early,
        )

    def read(self) -> Reading:
        return self.begin_reading()()

    def begin_reading(self) -> Callable[[], Reading]:
        """Takes copies. The slow rest may run on another thread while clicks are added, but only
        one reading at a time.

        Held clicks are counted provisionally and then taken back: reading changes no result.
        """
        return self.shown()._begin_reading()

    def _begin_reading(self) -> Callable[[], Reading]:
        self.counts.judge_browsers()
        counts, footprint, coverage = self.counts, self.footprint(), copy(self.coverage)
        provisional, posing = counts.provisional(), counts.browsers.posing
        windows = [self._read_window(window, provisional) for window in counts.windows]
        end = counts.end if counts.reorderer.newest != LONG_AGO else None
        people = None if end is None else PeopleView(counts, provisional, end)
        events, compared = self.tally.events(posing.clicks), self._begin_comparing()
        so_far = Reading(
            end,
            events,
            footprint,
            [],
            self.history.windows,
            posing,
            None,
            coverage.began,
            counts.delay,
        )

        def finished(window: WindowReading) -> WindowReading:
            window = replace(window, arrivals=people.arrivals(window.length) if people else None)
            is_watched = window.length == self.settings.watched
            return window.watched(coverage, compared()) if is_watched else window

        def finish() -> Reading:
            cohorts = people.cohorts() if people and self.settings.is_live else None
            return replace(so_far, windows=list(map(finished, windows)), cohorts=cohorts)

        return finish

    def _keep_history(self, before: int) -> None:
        """An event at `before` is about to take the watched window over an edge."""
        self.counts.judge_browsers()
        provisional, edge = self.counts.provisional(), self.history.edge_after(self.counts.end - 1)
        people = PeopleView(self.counts, provisional, edge)
        self.history.keep(self._read_window(self._watched, provisional), people)

    def _read_window(self, window: Window, provisional: Rows) -> WindowReading:
        window.add(provisional)
        try:
            names, counted = self.counts.listed(window)
        finally:
            window.add(provisional, -1)
        end = window.start + window.length
        return WindowReading.of(window.length, end, names, counted, self.coverage)

    def _begin_comparing(self) -> Callable[[], Comparison | None]:
        counts, window = self.counts, self._watched
        span = span_before(counts.end, window.length, max(self.settings.lateness, counts.delay))
        if not span or not has_two_windows(self.coverage, counts.end, window.length):
            return lambda: None
        if self._compared == (key := (span.end, counts.browsers.tests)):
            return lambda: self._comparison
        scanned, known = Scanned.of(counts.visits, counts, window), self.coverage.certain_gaps()

        def scan() -> Comparison:
            gaps = find_gaps(count_sessions(scanned.visits, span), known, span)
            self._comparison, self._compared = (
                self.spoiled.marked(compare(scanned, span, gaps)),
                key,
            )
            return self._comparison

        return scan
