"""A sketch of a share of the visitors. It is read at a time that all shares have agreed on."""

from collections.abc import Iterator
from contextlib import contextmanager

from stream_retention.compiled.arrays import Ints
from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.rows import Rows
from stream_retention.sketch.comparison import Comparison, compare
from stream_retention.sketch.holes import Holes, Span, count_sessions
from stream_retention.sketch.pooling import Listed
from stream_retention.sketch.readings import WindowReading
from stream_retention.sketch.rows import SITE, State
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.sketch import Sketch
from stream_retention.sketch.timeline import Timeline
from stream_retention.sketch.window import Window
from stream_retention.units import HOUR, LONG_AGO

REACH = HOUR  # how far before its newest event a share can be read


class AlignedSketch(Sketch):
    def __init__(self, settings: Settings, key: HashKey) -> None:
        super().__init__(settings, key)
        self.counts.slack = REACH
        self._idle_edges: tuple[int, int] | None = None

    def can_read_at(self, end: int) -> bool:
        return end >= self.counts.end - self.counts.slack

    def listed_at(self, end: int) -> dict[int, Listed]:
        """By length, the windows as they would be if they ended at `end`."""
        on_trial, listed = self.counts.on_trial(), {}
        for window in self.counts.windows:
            with self._ending_at(window, end, on_trial):
                listed[window.length] = self.counts.listed(window)
        return listed

    def past_at(self, end: int) -> list[WindowReading]:
        """A quiet share keeps its past windows when the others' events pass the edge."""
        edges = (self.tally.events().counted, self.history.edge_after(end))
        if edges != self._idle_edges:
            self._keep_history(end)
            self._idle_edges = edges
        return self.history.windows

    def coverage_state(self) -> State:
        return self.coverage.state() | {"newest": self.counts.reorderer.newest}

    def sessions_in(self, span: Span) -> Ints:
        return count_sessions(self._all_visits(), span)

    def comparison_of(self, span: Span, holes: Holes) -> Comparison:
        """Every item has its own row, as it may be large in all shares together."""
        window, on_trial = self._watched, self.counts.on_trial()
        with self._ending_at(window, self.counts.end, on_trial):
            return compare(self._all_visits(), self.counts.items.names, window, span, holes, 1)

    def _all_visits(self) -> Timeline:
        visits = self.counts.visits.copy()
        visits.insert(self.counts.on_trial())
        return visits

    def _keep_history(self, before: int) -> None:
        """Past windows end on their edges. Whether they were filled is for all shares to tell."""
        window, newest = self._watched, self.counts.reorderer.newest
        if newest == LONG_AGO or not self.history.is_kept:
            return
        first = self.history.edge_after(newest)
        for edge in range(first, min(before, first + window.length) + 1, window.length):
            with self._ending_at(window, edge, self.counts.on_trial()):
                names, counted = self.counts.listed(window)
            ratio = self.coverage.ratio(edge - window.length, edge, counted.visits(SITE))
            self.history.keep(WindowReading(window.length, edge, names, counted, ratio, True))

    @contextmanager
    def _ending_at(self, window: Window, end: int, on_trial: Rows) -> Iterator[None]:
        visits, own_end = self.counts.visits, window.start + window.length
        there, back = (window.move, window.move_back)[:: 1 if end >= own_end else -1]
        later = Rows.join(list(visits.between(end, -LONG_AGO)))
        on_trial = on_trial.select(slice(int(on_trial.times.searchsorted(end))))
        there(end, visits)
        window.add(on_trial)
        window.add(later, -1)
        try:
            yield
        finally:
            window.add(later)
            window.add(on_trial, -1)
            back(own_end, visits)
