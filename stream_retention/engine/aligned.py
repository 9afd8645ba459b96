"""The sketch of one partition. It is read at a time that all partitions have agreed on."""

from collections.abc import Iterator
from contextlib import contextmanager

from stream_retention.compiled.arrays import Ints
from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.rows import Rows
from stream_retention.core.units import HOUR, LONG_AGO
from stream_retention.engine.sketch import Sketch
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.store.keys import SITE, State
from stream_retention.sketch.store.timeline import Timeline
from stream_retention.sketch.store.window import Window
from stream_retention.sketch.views.comparison import Comparison, compare
from stream_retention.sketch.views.gaps import GapMask, Span, count_sessions
from stream_retention.sketch.views.newcomers import PeopleView
from stream_retention.sketch.views.pooling import Listed
from stream_retention.sketch.views.readings import WindowReading

REACH = HOUR  # how far before its newest event a partition can be read


class AlignedSketch(Sketch):
    """A sketch whose windows can be read as of another time, up to `REACH` ago."""

    def __init__(self, settings: Settings, key: HashKey) -> None:
        super().__init__(settings, key)
        self.counts.slack = REACH
        self._idle_edges: tuple[int, int] | None = None

    def judge_by(self, tests: int) -> None:
        """One partition may be too small to tell which tests for robots are fair."""
        self.counts.browsers.tests, self.counts.browsers.is_told = tests, True
        self.counts.judge_browsers()

    def can_read_at(self, end: int) -> bool:
        return end >= self.counts.end - self.counts.slack

    def listed_at(self, end: int) -> dict[int, Listed]:
        """By length, the windows as they would be if they ended at `end`."""
        provisional, listed = self.counts.provisional(), {}
        for window in self.counts.windows:
            with self._ending_at(window, end, provisional):
                listed[window.length] = self.counts.listed(window)
        return listed

    def people_at(self, end: int) -> PeopleView:
        return PeopleView(self.counts, self.counts.provisional(), end)

    def past_at(self, end: int) -> list[WindowReading]:
        """A quiet partition keeps its past windows when the others' events pass the edge."""
        edges = (self.tally.events().counted, self.history.edge_after(end))
        if edges != self._idle_edges:
            self._keep_history(end)
            self._idle_edges = edges
        return self.history.windows

    def coverage_state(self) -> State:
        return self.coverage.state() | {"newest": self.counts.reorderer.newest}

    def sessions_in(self, span: Span) -> Ints:
        return count_sessions(self._all_visits(), span)

    def comparison_of(self, span: Span, gaps: GapMask) -> Comparison:
        """Every item has its own row, as it may be large in all partitions together."""
        window, provisional = self._watched, self.counts.provisional()
        with self._ending_at(window, self.counts.end, provisional):
            return self.spoiled.marked(
                compare(self._all_visits(), self.counts, window, span, gaps, 1)
            )

    def _all_visits(self) -> Timeline:
        visits = self.counts.visits.copy()
        visits.insert(self.counts.provisional())
        return visits

    def _keep_history(self, before: int) -> None:
        """Past windows end on their edges. Whether they were filled is for the merger to tell."""
        window, newest = self._watched, self.counts.reorderer.newest
        if newest == LONG_AGO or not self.history.is_kept:
            return
        self.counts.judge_browsers()
        first = self.history.edge_after(newest)
        for edge in range(first, min(before, first + window.length) + 1, window.length):
            with self._ending_at(window, edge, self.counts.provisional()):
                names, counted = self.counts.listed(window)
            ratio = self.coverage.ratio(edge - window.length, edge, counted.visits(SITE))
            reading = WindowReading(window.length, edge, names, counted, ratio, True)
            self.history.keep(reading, self.people_at(edge))

    @contextmanager
    def _ending_at(self, window: Window, end: int, provisional: Rows) -> Iterator[None]:
        visits, own_end = self.counts.visits, window.start + window.length
        there, back = (window.move, window.move_back)[:: 1 if end >= own_end else -1]
        later = Rows.join(list(visits.between(end, -LONG_AGO)))
        provisional = provisional.select(slice(int(provisional.times.searchsorted(end))))
        there(end, visits)
        window.add(provisional)
        window.add(later, -1)
        try:
            yield
        finally:
            window.add(later)
            window.add(provisional, -1)
            back(own_end, visits)
