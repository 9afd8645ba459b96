"""One partition while a member owns it: its sketch, and what it has saved and answered."""

import secrets
from dataclasses import replace
from time import time
from typing import Any

from stream_retention.cluster.clock import Clock
from stream_retention.cluster.group import Group
from stream_retention.cluster.messages import Compared, Cut, Progress, Sessions, Summary
from stream_retention.cluster.shelf import ShelfReader, ShelfWriter
from stream_retention.cluster.witnesses import NO_WITNESSES, with_clicks
from stream_retention.identity import RecentClicks
from stream_retention.sketch.aligned import AlignedSketch
from stream_retention.sketch.holes import Span
from stream_retention.sketch.settings import MIN_VISITORS
from stream_retention.sources.source import Delivery, SourceStatus
from stream_retention.state import container
from stream_retention.state.checkpoint import Checkpoint, capture


class Share:
    def __init__(self, group: Group, number: int, state: ShelfReader, summary: ShelfReader) -> None:
        """Restores it from what the two shelves hold."""
        topics, settings = group.topics, group.plan.settings
        cap = max(settings.max_visitors // topics.partitions, MIN_VISITORS)
        self.number, self._reading = number, group.plan.reading
        self.sketch = AlignedSketch(replace(settings, max_visitors=cap), group.key)
        self.positions: Any = None
        self.saved_at: float | None = None
        self._witnesses = NO_WITNESSES
        if frames := state.frames():
            checkpoint = Checkpoint(state.name, map(container.decode, frames))
            checkpoint.restore_into(self.sketch)
            self.positions, self.saved_at = checkpoint.positions, checkpoint.saved_at / 1e6
            self._witnesses = self.positions.pop("witnesses")
        self.saved_positions = self.positions
        self.state_shelf = ShelfWriter((topics.state.name, number), topics.state[1], state)
        self.summary_shelf = ShelfWriter(
            (topics.summaries.name, number), topics.summaries[1], summary
        )
        self.tenure = secrets.randbits(62)
        self.drained_at = -1.0
        self.losses = (0, 0)
        self.answered = -1
        self.is_save_failing, self.save_failures = False, 0
        self._recent = RecentClicks()
        self._announced = -1
        self._comparison: Compared = None

    @property
    def offset(self) -> int:
        return int(self.positions["partitions"][self.number]["offset"]) if self.positions else 0

    def take(self, delivery: Delivery) -> None:
        for start, end in delivery.gaps:
            self.sketch.coverage.note_gap(start, end)
        if clicks := delivery.clicks:
            self._recent.add(clicks)
            self.sketch.add(clicks)
            self._witnesses = with_clicks(self._witnesses, clicks, self.sketch.counts.longest.start)

    def state_frames(self) -> list[Any]:
        return capture(self.sketch, self.positions | {"witnesses": self._witnesses}, self._reading)

    def note_save(self, positions: Any, has_landed: bool) -> None:
        self.is_save_failing = not has_landed
        self.save_failures += not has_landed
        if has_landed:
            self.saved_positions, self.saved_at = positions, time()

    def progress(self, clock: Clock, source: SourceStatus) -> Progress:
        return Progress(
            self.tenure,
            self.offset,
            self.sketch.counts.reorderer.newest,
            self.sketch.tally.by_reason.tolist(),
            self.sketch.tally.late,
            self.is_caught_up(clock),
            source.is_up,
            source.stalled_seconds,
            next((lag for (_, number), lag in source.lag.items() if number == self.number), None),
            self.losses,
            self.saved_at,
            self.is_save_failing,
            self.save_failures,
        )

    def is_caught_up(self, clock: Clock) -> bool:
        return self.drained_at >= clock.upstream_ready_at

    def due_cut(self, clock: Clock, is_settled: bool) -> Cut | None:
        """The newest cut that asks for this tenure, and whose events have all been counted."""
        done = self.answered if is_settled else self._announced
        for cut, heard_at in reversed(clock.cuts):
            if cut.number <= done:
                break
            is_asked = cut.tenures.get(self.number) == self.tenure and cut.is_settled == is_settled
            is_reached = self.drained_at >= heard_at or self.sketch.counts.end > cut.end
            if is_asked and is_reached and self.sketch.can_read_at(cut.end):
                return cut
        return None

    def sessions(self, number: int, span: Span) -> Sessions:
        self._announced = number
        return Sessions(number, self.sketch.sessions_in(span), self.sketch.coverage_state())

    def summary_frames(self, cut: Cut) -> list[Any]:
        sketch = self.sketch
        summary = Summary(
            cut.number,
            cut.end,
            cut.by_reason,
            cut.late,
            sketch.listed_at(cut.end),
            sketch.coverage_state(),
            sketch.footprint(),
            (self._recent.identity(), self._recent.rate(cut.end)),
            self._witnesses,
        )
        return [summary, self._compared(cut), sketch.past_at(cut.end)]

    def _compared(self, cut: Cut) -> Compared:
        if not (cut.span and cut.holes):
            return None
        known = self._comparison
        if not known or container.encode([known.end, known.holes]) != container.encode(
            [cut.span.end, cut.holes]
        ):
            self._comparison = self.sketch.comparison_of(cut.span, cut.holes)
        return self._comparison
