"""One partition while a member owns it: its sketch, and what it has saved and answered."""

import secrets
from dataclasses import replace
from time import time
from typing import Any

from stream_retention.cluster.protocol.clock import ClockTopic
from stream_retention.cluster.protocol.group import Group
from stream_retention.cluster.protocol.key_check import EMPTY_SAMPLE, with_clicks
from stream_retention.cluster.protocol.messages import (
    Barrier,
    Compared,
    Progress,
    SessionCounts,
    Summary,
)
from stream_retention.cluster.transport.changelog import ChangelogReader, ChangelogWriter
from stream_retention.core.units import LONG_AGO
from stream_retention.engine.aligned import AlignedSketch
from stream_retention.events.identity import RecentClicks
from stream_retention.sketch.settings import MIN_VISITORS
from stream_retention.sketch.views.gaps import Span
from stream_retention.sources.source import Delivery, SourceStatus
from stream_retention.state import container
from stream_retention.state.checkpoint import Checkpoint, capture


class PartitionState:
    """A partition's sketch and position, and the changelogs that they are saved to."""

    def __init__(
        self, group: Group, number: int, state: ChangelogReader, summary: ChangelogReader
    ) -> None:
        """Restores it from what the two changelogs hold."""
        topics, settings = group.topics, group.plan.settings
        cap = max(settings.max_visitors // topics.partitions, MIN_VISITORS)
        self.number, self._reading = number, group.plan.reading
        self.sketch = AlignedSketch(replace(settings, max_visitors=cap), group.key)
        self.positions: Any = None
        self.saved_at: float | None = None
        self._visitor_sample = EMPTY_SAMPLE
        if frames := state.frames():
            checkpoint = Checkpoint(state.name, map(container.decode, frames))
            checkpoint.restore_into(self.sketch, self._reading)
            self.positions, self.saved_at = checkpoint.positions, checkpoint.saved_at / 1e6
            self._visitor_sample = self.positions.pop("witnesses")
        elif seed := group.seed():
            seed.keep_partition(number, topics.partitions)
            seed.restore_into(self.sketch, self._reading)
        self.saved_positions = self.positions
        self.state_changelog = ChangelogWriter((topics.state.name, number), topics.state[1], state)
        self.summary_changelog = ChangelogWriter(
            (topics.summaries.name, number), topics.summaries[1], summary
        )
        self.assignment_id = secrets.randbits(62)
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
            self._visitor_sample = with_clicks(
                self._visitor_sample, clicks, self.sketch.counts.longest.start
            )

    def state_frames(self) -> list[Any]:
        return capture(
            self.sketch, self.positions | {"witnesses": self._visitor_sample}, self._reading
        )

    def note_save(self, positions: Any, is_committed: bool) -> None:
        self.is_save_failing = not is_committed
        self.save_failures += not is_committed
        if is_committed:
            self.saved_positions, self.saved_at = positions, time()

    def progress(self, clock: ClockTopic, source: SourceStatus) -> Progress:
        sketch = self.sketch.shown()
        return Progress(
            self.assignment_id,
            self.offset,
            sketch.counts.reorderer.newest,
            sketch.tally.by_reason.tolist(),
            sketch.tally.late,
            self.is_caught_up(clock),
            source.is_up,
            source.stalled_seconds,
            next((lag for (_, number), lag in source.lag.items() if number == self.number), None),
            self.losses,
            self.saved_at,
            self.is_save_failing,
            self.save_failures,
            sketch.counts.browsers.census(),
            sketch.counts.delay,
        )

    def is_caught_up(self, clock: ClockTopic) -> bool:
        return self.drained_at >= clock.upstream_ready_at

    def due_barrier(self, clock: ClockTopic, is_settled: bool) -> Barrier | None:
        """The newest barrier that asks for this assignment, and whose events are all counted."""
        done = self.answered if is_settled else self._announced
        for barrier, heard_at in reversed(clock.barriers):
            if barrier.number <= done:
                break
            is_asked = (
                barrier.assignment_ids.get(self.number) == self.assignment_id
                and barrier.is_settled == is_settled
            )
            is_reached = self.drained_at >= heard_at or self.sketch.counts.end > barrier.end
            if is_asked and is_reached and self.sketch.shown().can_read_at(barrier.end):
                return barrier
        return None

    def sessions(self, number: int, span: Span) -> SessionCounts:
        self._announced = number
        sketch = self.sketch.shown()
        return SessionCounts(number, sketch.sessions_in(span), sketch.coverage_state())

    def summary_frames(self, barrier: Barrier) -> list[Any]:
        if barrier.tests != self.sketch.counts.browsers.tests:
            self._comparison = None
        self.sketch.judge_by(barrier.tests)
        sketch = self.sketch.shown()
        sketch.judge_by(barrier.tests)
        people = sketch.people_at(barrier.end) if barrier.end > LONG_AGO + 1 else None
        summary = Summary(
            barrier.number,
            barrier.end,
            barrier.by_reason,
            barrier.late,
            sketch.listed_at(barrier.end),
            sketch.coverage_state(),
            sketch.footprint(),
            (self._recent.identity(sketch.are_robots), self._recent.rate(barrier.end)),
            self._visitor_sample,
            sketch.counts.browsers.posing,
            {length: people.arrivals(length) for length in sketch.settings.windows}
            if people
            else {},
            people.cohorts() if people else None,
            sketch.counts.delay,
        )
        return [summary, self._compared(barrier), sketch.past_at(barrier.end)]

    def _compared(self, barrier: Barrier) -> Compared:
        if not (barrier.span and barrier.gaps):
            return None
        known = self._comparison
        if not known or container.encode([known.end, known.gaps]) != container.encode(
            [barrier.span.end, barrier.gaps]
        ):
            self._comparison = self.sketch.shown().comparison_of(barrier.span, barrier.gaps)
        return self._comparison
