"""The sketch of one partition. It is read at a time that all partitions have agreed on."""

from dataclasses import replace

from stream_retention.compiled.hashing import HashKey
from stream_retention.core.units import HOUR, LONG_AGO
from stream_retention.engine.sketch import Sketch
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.views.comparison import Comparison, compare
from stream_retention.sketch.views.gaps import GapMask, Span
from stream_retention.sketch.views.readings import WindowReading
from stream_retention.sketch.views.store_view import StoreView
from stream_retention.sketch.views.summary import summarize

REACH = HOUR  # how far before its newest event a partition can be read


class AlignedSketch(Sketch):
    """A sketch whose windows can be read as of another time, up to `REACH` ago."""

    def __init__(self, settings: Settings, key: HashKey) -> None:
        super().__init__(settings, key)
        self.counts.slack = REACH
        self._kept_for: tuple[int, int] | None = None  # the clicks counted, and the next edge

    def can_read_at(self, end: int) -> bool:
        return end >= self.counts.end - self.counts.slack

    def compare_at(self, view: StoreView, span: Span, gaps: GapMask) -> Comparison:
        """Every item has its own row, as it may be large in all partitions together."""
        comparison = compare(view.scan_input(self.settings.watched), span, gaps, least_pairs=1)
        return self.incomparable.marked(comparison)

    def past_at(self, end: int) -> list[WindowReading]:
        """The past windows. A quiet partition keeps its own when the others pass the edge.

        It keeps them again when its own next click does, so they end up the same either way.
        """
        occasion = (self.tally.events().counted, self.history.edge_after(end))
        if occasion != self._kept_for:
            self._keep_history(end)
            self._kept_for = occasion
        return self.history.windows

    def _keep_history(self, next_time: int) -> None:
        """Past windows end on their edges. Whether they were filled is for the merger to tell."""
        length, newest = self.settings.watched, self.counts.reorderer.newest
        if newest == LONG_AGO or not self.history.is_kept:
            return
        first_edge = self.history.edge_after(newest)
        if next_time < first_edge:
            return
        view = StoreView(self.counts)
        # The window after the next edge is empty, but still shows who has not returned.
        for edge in range(first_edge, min(next_time, first_edge + length) + 1, length):
            summary = summarize(view.listed(length, edge), None, edge - length, edge)
            window = WindowReading.of(summary, self.coverage, edge)
            window = replace(window, is_complete=True, has_previous=False)
            self.history.keep(window, view.newcomers(edge))
