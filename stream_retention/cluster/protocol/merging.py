"""Adds the partitions' answers to one barrier. The sum reads as one sketch of all visitors."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from stream_retention.cluster.protocol.messages import Answer, Compared
from stream_retention.events.clicks import EventTotals
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.store.window import PAIRS
from stream_retention.sketch.views import history
from stream_retention.sketch.views.comparison import LEAST_PAIRS
from stream_retention.sketch.views.day_record import DayRecord, add_records
from stream_retention.sketch.views.pooling import add_comparisons, with_own_rows_for
from stream_retention.sketch.views.readings import FILLED, Reading, WindowReading, counts_of
from stream_retention.sketch.views.summary import SiteSummary, add_site_summaries, add_summaries
from stream_retention.state import container

Total = TypeVar("Total")


class _KeptSum(Generic[Total]):
    """The sum of one frame of each partition, which is worked out again only if one changes."""

    def __init__(self, total: Total) -> None:
        self._frames: list[bytes] = []
        self._total = total

    def of(self, frames: list[bytes], add: Callable[[list[bytes]], Total]) -> Total:
        if frames != self._frames:
            self._total = add(frames)
            self._frames = frames
        return self._total


class Merge:
    """The adder of answers. The frames behind them change seldom, so it keeps their sums."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._comparison = _KeptSum[Compared](None)
        self._past = _KeptSum[list[WindowReading]]([])
        self._closed_days = _KeptSum[DayRecord | None](None)

    def reading(
        self,
        answers: Sequence[Answer],
        frames: Sequence[list[bytes]],
        events: EventTotals,
        share: float,
    ) -> Reading:
        """`frames` are each answer's, and `share` that of the partitions which are up to date."""
        total = add_site_summaries([answer.summary(self._settings) for answer in answers])

        def frames_at(place: int) -> list[bytes]:
            return [each[place] for each in frames if place < len(each)]  # Older ones have fewer.

        comparison = self._comparison.of(frames_at(1), partial(_add_comparisons, total=total))
        past = self._past.of(frames_at(2), partial(_add_past_windows, length=total.watched))
        closed_days = self._closed_days.of(frames_at(3), _add_closed_days)
        past = [
            window
            for window in past
            if window.end <= total.end and total.coverage.filled(window.start, window.end) >= FILLED
        ]
        total = replace(total, comparison=comparison, days=add_records([closed_days, total.days]))
        return Reading.of(total, events, past).in_part(share)


def _add_closed_days(frames: Sequence[bytes]) -> DayRecord | None:
    return add_records([container.decode(frame, DayRecord | None) for frame in frames])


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
