"""A group's health, in the terms of a single service, from what the clock has heard."""

from stream_retention.app.checkpointer import CheckpointStatus
from stream_retention.cluster.protocol.clock import ClockTopic
from stream_retention.cluster.protocol.group import Group
from stream_retention.sources.source import SourceStatus


class GroupHealth:
    """Adds up the partitions' progress."""

    def __init__(self, group: Group, clock: ClockTopic) -> None:
        self._group, self._clock = group, clock
        # By partition and assignment, so that the sums never fall. −1 is the repartition step.
        self._counters: dict[tuple[int, int], tuple[int, int, int]] = {}

    def _totals(self) -> list[int]:
        for number, each in self._clock.progress.items():
            self._counters[number, each.assignment_id] = (*each.losses, each.save_failures)
        if upstream := self._clock.upstream:
            self._counters[-1, upstream.assignment_id] = (*upstream.losses, 0)
        return [sum(column) for column in zip((0, 0, 0), *self._counters.values(), strict=True)]

    def source(self, waited_seconds: float) -> SourceStatus:
        """The group stalls when all its members do. One that is missing lowers the coverage."""
        clock, topic = self._clock, self._group.topics.clicks.name
        progress = clock.progress.items()
        lag = {(topic, number): each.lag for number, each in progress if each.lag is not None}
        stalls = (each.stalled_seconds + clock.silence(f"progress {n}") for n, each in progress)
        stalled, is_up = (
            min(stalls, default=waited_seconds),
            any(
                clock.silence(f"progress {number}") < clock.patience and each.is_up
                for number, each in progress
            ),
        )
        if self._group.plan.repartition:
            upstream, silence = clock.upstream, min(clock.silence("upstream"), waited_seconds)
            stalled = max(stalled, silence + (upstream.stalled_seconds if upstream else 0))
            is_up &= bool(upstream and upstream.is_up and silence < clock.patience)
            lag |= {(name, n): count for name, n, count in (upstream.lags if upstream else ())}
        gaps, lost_records, _ = self._totals()
        return SourceStatus(is_up, True, stalled, lag, gaps, lost_records)

    def checkpoints(self) -> CheckpointStatus:
        progress = self._clock.progress.values()
        oldest = min((each.saved_at for each in progress if each.saved_at), default=None)
        is_failing = any(each.is_save_failing for each in progress)
        return CheckpointStatus(oldest, is_failing, self._totals()[2])
