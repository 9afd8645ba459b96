"""Adds the partitions' answers to one barrier. The sum reads as one sketch of all visitors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stream_retention.cluster.protocol.messages import Answer, Compared
from stream_retention.events.clicks import EventTotals
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.store.window import PAIRS
from stream_retention.sketch.views import history
from stream_retention.sketch.views.comparison import LEAST_PAIRS
from stream_retention.sketch.views.pooling import add_comparisons, with_own_rows_for
from stream_retention.sketch.views.readings import FILLED, Reading, WindowReading, counts_of
from stream_retention.sketch.views.summary import SiteSummary, add_site_summaries, add_summaries
from stream_retention.state import container


class Merge:
    """The adder of answers. Comparisons and past windows change seldom, so it keeps their sums."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._comparison_frames: list[bytes] = []
        self._comparison: Compared = None
        self._past_frames: list[bytes] = []
        self._past: list[WindowReading] = []

    def reading(
        self,
        answers: Sequence[Answer],
        frames: Sequence[list[bytes]],
        events: EventTotals,
        share: float,
    ) -> Reading:
        """`frames` are each answer's, and `share` that of the partitions which are up to date."""
        total = add_site_summaries([answer.summary(self._settings) for answer in answers])
        _, comparison_frames, past_frames = map(list, zip(*frames, strict=True))
        if comparison_frames != self._comparison_frames:
            self._comparison = _add_comparisons(comparison_frames, total)
            self._comparison_frames = comparison_frames
        if past_frames != self._past_frames:
            self._past = _add_past_windows(past_frames, self._settings.watched)
            self._past_frames = past_frames
        past = [
            window
            for window in self._past
            if window.end <= total.end and total.coverage.filled(window.start, window.end) >= FILLED
        ]
        total = replace(total, comparison=self._comparison)
        return Reading.of(total, events, past).in_part(share)


def _add_comparisons(frames: Sequence[bytes], total: SiteSummary) -> Compared:
    """With a row for each item that is large in all partitions together, as one sketch has it."""
    comparison = add_comparisons([container.decode(frame, Compared) for frame in frames])
    if not comparison:
        return None
    watched = next(window for window in total.windows if window.length == total.watched)
    large = np.flatnonzero(watched.counted.totals[:, PAIRS] >= LEAST_PAIRS)
    return with_own_rows_for({watched.names[row] for row in large.tolist()}, comparison)


def _add_past_windows(frames: Sequence[bytes], length: int) -> list[WindowReading]:
    by_end: dict[int, list[WindowReading]] = {}
    for frame in frames:
        for window in container.decode(frame, list[WindowReading]):
            if not window.arrivals:  # Format 2 has none, and does not say whether it is cut.
                window = replace(window, is_cut=window.is_cut or len(window.names) > history.ITEMS)
            if window.length == length:
                by_end.setdefault(window.end, []).append(window)
    return [
        WindowReading(
            **counts_of(add_summaries(by_end[end])),
            coverage=max(part.coverage for part in by_end[end]),
            is_complete=True,
            has_previous=by_end[end][0].has_previous,
        )
        for end in sorted(by_end)[-history.WINDOWS :]
    ]
