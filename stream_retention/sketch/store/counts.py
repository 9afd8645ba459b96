"""The sketch's parts, and the operations that keep them consistent with each other.

The timeline of visits is the truth. Windows are an index over it and can be rebuilt from it.
The visits of those who may be robots wait in a second timeline, which no window counts.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from stream_retention.compiled.arrays import Bools, Codes, Ints
from stream_retention.compiled.rows import Rows
from stream_retention.compiled.table import set_of
from stream_retention.events.visitor_hash import are_sampled
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.store import late
from stream_retention.sketch.store.browsers import Browsers
from stream_retention.sketch.store.delays import Delays
from stream_retention.sketch.store.items import Items
from stream_retention.sketch.store.keys import NO_ITEM, SITE
from stream_retention.sketch.store.people import People
from stream_retention.sketch.store.reorder import Reorderer
from stream_retention.sketch.store.robots import Robots
from stream_retention.sketch.store.sampling import Sampling
from stream_retention.sketch.store.sections import sections_by
from stream_retention.sketch.store.sessions import Sessions, Spans
from stream_retention.sketch.store.timeline import Segment, Timeline
from stream_retention.sketch.store.window import (
    LEVEL,
    PREVIOUS,
    RETURN_LEVEL,
    VISITORS,
    Window,
    WindowCounts,
)

_FOR_BROWSERS = 0.15  # of the memory limit
BROWSER_ROW_BYTES = 175  # while its table is being resized


class Counts:
    """The store: the way from held clicks through sessions to the timeline and the windows."""

    def __init__(self, settings: Settings) -> None:
        self.items = Items(sections_by(settings.sections))
        self.people = People(settings, self.items)
        self.sampling = Sampling()
        self.reorderer = Reorderer(settings.lateness)
        self.sessions = Sessions(settings.session_timeout)
        self.robots = Robots(settings.robot_rate)
        self.browsers = Browsers(int(settings.max_memory * _FOR_BROWSERS) // BROWSER_ROW_BYTES)
        self.delays = Delays(settings.watched)
        self.visits = Timeline()
        self.set_aside = Timeline()
        self.slack = 0  # Visits are kept this much longer, so that windows can move back.
        self.windows = [Window(length) for length in settings.windows]
        self.longest = max(self.windows, key=lambda window: window.length)

    @property
    def end(self) -> int:
        """Windows end just after the newest event, so that they include it."""
        return self.reorderer.newest + 1

    @property
    def oldest(self) -> int:
        """The time from which visits are kept."""
        return self.longest.previous_start - self.slack

    @property
    def timelines(self) -> tuple[Timeline, ...]:
        """In the order of a checkpoint."""
        return self.reorderer.held, self.set_aside, self.sessions.ended, self.visits

    @property
    def delay(self) -> int:
        """For how long back late clicks are still to be expected."""
        return self.delays.delay(self.reorderer.newest, self.visits.size // 2)

    def provisional(self) -> Rows:
        """The visits that the held clicks would make."""
        held = self.reorderer.held.joined()
        visits = self.sessions.preview(held, self.sampling.levels, self.items.sections)
        return visits.select(~self.browsers.are_set_aside(visits.visitors))

    def judge_browsers(self) -> None:
        """Brings the verdicts up to date, and moves the visits of those whose verdict changed."""
        browsers = self.browsers
        cleared_since, set_aside_since = browsers.judge()
        robots = self.visits.take(set_aside_since, lambda x: browsers.are_set_aside(x.visitors))
        people = self.set_aside.take(cleared_since, lambda x: ~browsers.are_set_aside(x.visitors))
        for window in self.windows:
            window.add(robots, -1)
        self.set_aside.insert(robots)
        self._add(people)

    def forget_visitors(self) -> None:
        self.judge_browsers()
        are_robots = self.browsers.are_set_aside(self.people.table.entries()[:, 0].copy())
        self.people.forget(self.end - self.slack, are_robots, self.oldest)
        self.browsers.forget_before(self.oldest)

    def listed(self, window: Window) -> tuple[list[str], WindowCounts]:
        """The site, and the items with a visitor in this window or the previous one."""
        is_listed = (window.totals[:, VISITORS] > 0) | (window.totals[:, PREVIOUS] > 0)
        is_listed[SITE] = True
        rows = np.flatnonzero(is_listed)
        return list(map(self.items.names.__getitem__, rows.tolist())), window.read(rows)

    def make_room(self) -> None:
        self.sampling.make_room(len(self.items.names))
        for window in self.windows:
            window.make_room(len(self.sampling.levels))

    def rebuild(self, *timelines: Iterable[Segment]) -> None:
        """Fill the empty `timelines` and windows, once the other parts are restored."""
        self.make_room()
        self._set_window_levels()
        *others, visits = timelines
        for timeline, segments in zip(self.timelines, others, strict=False):
            for segment in segments:
                timeline.append(segment)
        for window in self.windows:
            window.move(self.end, self.visits)
        for segment in visits:
            rows = segment.unpack()
            for window in self.windows:
                window.add(rows)
            self.visits.append(segment)

    def count(self, clicks: Rows) -> None:
        """Move the windows to the newest event, and add released clicks."""
        for window in self.windows:
            window.move(self.end, self.visits)
        visits = self.sessions.visits(clicks, self.sampling.levels, self.items.sections)
        self._add_or_set_aside(visits)
        for timeline in self.timelines[1:]:
            timeline.drop_before(self.oldest)

    def count_late(self, clicks: Rows) -> int:
        """Returns by how many the visits have grown."""
        sessions, reach = self.sessions, late.reach_of(self.sessions.timeout)
        keys = np.unique(clicks.visitors)
        wanted = set_of(keys)
        around = int(clicks.times.min()) - reach, int(clicks.times.max()) + reach, wanted
        aside, ended, counted = (each.of_visitors(*around) for each in self.timelines[1:])
        visits, latest = Rows.join(aside.parts + counted.parts), sessions.latest(keys)
        known = Spans.join([Spans.of_rows(Rows.join(ended.parts)), latest])
        candidates = late.candidates_of(clicks, self.sampling.levels, self.items.sections)
        repair = late.Repair.of(clicks, candidates, visits, known, sessions.timeout)

        of_aside, of_counted = np.split(repair.is_gone, [sum(part.size for part in aside.parts)])
        aside.remove(of_aside)
        counted.remove(of_counted)
        gone = Rows.join(counted.parts).select(of_counted)
        for window in self.windows:
            window.add(gone, -1)
        self._add_or_set_aside(repair.added)
        self.people.note_gone(visits.select(repair.is_gone), clicks, self._visits_of)
        repair.renew(sessions, ended, latest, self.reorderer.watermark)
        return repair.added.size - int(repair.is_gone.sum())

    def _visits_of(self, visitors: Ints, since: int) -> Rows:
        wanted = set_of(np.unique(visitors))
        found = (
            each.of_visitors(since, self.end, wanted) for each in (self.set_aside, self.visits)
        )
        return Rows.join([part for each in found for part in each.parts])

    def _add_or_set_aside(self, visits: Rows) -> None:
        self.people.note_visits(visits)
        if (are_robots := self.browsers.are_set_aside(visits.visitors)).any():
            self.set_aside.insert(visits.select(are_robots))
            visits = visits.select(~are_robots)
        self._add(visits)

    def _add(self, visits: Rows) -> None:
        for window in self.windows:
            window.add(visits)
        self.visits.insert(visits)

    def _window_levels(self) -> Iterator[tuple[Codes, Ints]]:
        """Each column of levels that a window counts at, beside what it should hold."""
        for window in self.windows:
            for column, windows_back in ((LEVEL, 1), (RETURN_LEVEL, 2)):
                start = self.sampling.judged_at - windows_back * window.length
                yield window.totals[:, column], self.sampling.valid_from(start)

    def _set_window_levels(self) -> None:
        for levels, valid in self._window_levels():
            levels[:] = valid

    def resample(self, levels: Ints, evicted: Ints) -> bool:
        """Raise items to `levels`, bring windows to the levels now valid, and forget `evicted`.

        Returns whether anything changed.
        """
        changed = levels > self.sampling.levels
        self.sampling.raise_to(levels)
        self.people.set_level(int(self.sampling.levels[SITE]), self.end)
        self.sampling.judged_at = self.end
        for counted_at, valid in self._window_levels():
            changed |= counted_at != valid
        if not changed.any() and not len(evicted):
            return False
        self._recount(changed, evicted)
        return True

    def _recount(self, changed: Bools, evicted: Ints) -> None:
        is_evicted = np.zeros(len(changed) + 1, np.bool_)  # The last place answers for NO_ITEM.
        is_evicted[evicted] = True
        affected = changed | is_evicted[:-1]

        def still_stored(visits: Rows) -> Rows:
            left_out = ~are_sampled(visits.visitors, self.sampling.levels[visits.items])
            return visits.select(~(left_out | is_evicted[visits.items]))

        def take_back(visits: Rows) -> Rows:
            is_affected = affected[visits.items]
            if not is_affected.any():
                return visits
            for window in self.windows:
                window.add(visits.select(is_affected), -1)
            return still_stored(visits)

        def without_evicted(clicks: Rows) -> Rows:
            """A click on an evicted page still counts for its section."""
            sections = self.items.sections[np.maximum(clicks.items, SITE)]
            instead = np.where((sections == SITE) | is_evicted[sections], NO_ITEM, sections)
            return clicks._replace(items=np.where(is_evicted[clicks.items], instead, clicks.items))

        self.visits.rewrite(take_back)
        self.set_aside.rewrite(still_stored)
        # Or sampling could not shrink them. A small item's late clicks may then add visits.
        site_level = self.sampling.levels[SITE]
        self.sessions.ended.rewrite(lambda x: x.select(are_sampled(x.visitors, site_level)))
        if len(evicted):
            self.reorderer.held.rewrite(without_evicted)
            self.people.forget_entries(is_evicted)
            self.items.free(evicted)
            self.sampling.reset(evicted)
        self._set_window_levels()
        for visits in self.visits if changed.any() else ():
            kept = visits.select(changed[visits.items])
            for window in self.windows:
                window.add(kept)
