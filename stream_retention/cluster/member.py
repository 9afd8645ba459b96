"""The counting role: a sketch for each partition that the group gives to this process."""

import logging
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import replace
from time import monotonic

from stream_retention.cluster.assigned import AssignedSource
from stream_retention.cluster.clock import Clock
from stream_retention.cluster.compact import decode_compact
from stream_retention.cluster.cuts import next_cut
from stream_retention.cluster.group import Group, Plan
from stream_retention.cluster.keeper import Keeper
from stream_retention.cluster.membership import Membership, Partitions
from stream_retention.cluster.share import Share
from stream_retention.cluster.worker import Worker, WorkerStatus, heartbeat_seconds
from stream_retention.formats.options import ReadOptions
from stream_retention.formats.records import RecordReader
from stream_retention.formats.rules import Rules
from stream_retention.sketch import memory
from stream_retention.sources.kafka_records import event_decoder
from stream_retention.sources.source import SourceStatus
from stream_retention.units import SECOND

log = logging.getLogger(__name__)

_CHORES_SECONDS = 0.05
_CUT_ECHO_SECONDS = 2.0  # A cut that has not come back by then is written again.


class Member(Worker):
    def __init__(self, plan: Plan, options: ReadOptions) -> None:
        super().__init__(plan)
        self._options = options
        self._shares: dict[int, Share] = {}
        self._restoring: dict[int, Future[dict[int, Share | Exception]]] = {}
        self._source: AssignedSource | None = None
        self._events = 0
        self._next_heartbeat = self._next_cut = 0.0
        self._next_save = monotonic() + plan.timing.checkpoint_interval / SECOND
        self._caught_up: set[int] = set()
        self._cuts_heard = -1
        self._has_just_saved = False  # Saves and answers take turns when both are due.

    def _start(self, group: Group, stack: ExitStack) -> None:
        self._group, plan = group, group.plan
        reader = RecordReader(Rules(group.key, self._options), self._options)
        self._decode = decode_compact if plan.repartition else event_decoder(reader)
        self._keeper, self._clock = Keeper(group), Clock(group)
        stack.callback(self._clock.close)
        self._membership = Membership(
            group.clients,
            (plan.name, group.topics.clicks.name),
            plan.member_timeout_ms,
            self._on_assigned,
            self._on_ended,
        )
        stack.callback(self._membership.close)  # That hands the partitions over.
        stack.push(self._drop_after_error)

    def _drop_after_error(self, kind: type[BaseException] | None, *_: object) -> None:
        """A sketch may be ahead of its position then, and must not be saved."""
        if kind:
            self._shares.clear()

    def _on_assigned(self, numbers: Partitions) -> None:
        numbers = [number for number in numbers if number < self._group.topics.partitions]
        if numbers:
            log.info("restoring partitions %s", _listed(numbers))
            self._restoring |= dict.fromkeys(numbers, self._keeper.restore(numbers))

    def _on_ended(self, numbers: Partitions, may_write: bool) -> None:
        """The next owner goes on from the last save that landed. This one only spares it work."""
        shares = [self._shares.pop(number) for number in numbers if number in self._shares]
        self._restoring = {n: job for n, job in self._restoring.items() if n not in numbers}
        if may_write and shares:
            self._keeper.wait()
            if proof := self._membership.proof():
                self._keeper.save(shares, proof)
                self._keeper.wait()
        if may_write:
            log.info("handed over partitions %s", _listed(numbers))
        else:
            log.warning(
                "lost partitions %s: the group went on without this member", _listed(numbers)
            )
        if shares:
            self._open_source()

    def _open_source(self) -> None:
        if self._source:
            self._source.abandon()
        topics, self._source = self._group.topics, None
        if self._shares and not self._group.clients.stop.is_set():
            connection = replace(self._plan.connection, topic=topics.clicks.name)
            saved = {number: share.positions for number, share in self._shares.items()}
            self._source = AssignedSource(connection, self._decode, saved, topics.partitions)
            self._source.losses = {number: share.losses for number, share in self._shares.items()}

    def _step(self) -> WorkerStatus:
        self._membership.poll(0 if self._source else _CHORES_SECONDS)
        self._adopt_restored()
        until = monotonic() + _CHORES_SECONDS
        while self._source and monotonic() < until:
            self._count(self._source)
        status = self._source.status() if self._source else SourceStatus()
        self._clock.poll()
        self._report_progress(status)
        self._cut()
        self._answer()
        return self._status(status)

    def _adopt_restored(self) -> None:
        numbers = [number for number, job in self._restoring.items() if job.done()]
        for number in numbers:
            share = self._restoring.pop(number).result()[number]
            if isinstance(share, Exception):
                raise share
            self._shares[number] = share
        if numbers:
            log.info("counting partitions %s", _listed(sorted(self._shares)))
            self._open_source()

    def _count(self, source: AssignedSource) -> None:
        for number, delivery in source.deliveries():
            self._shares[number].take(delivery)
            self._events += len(delivery.clicks or ())
        for number, share in self._shares.items():
            share.positions, share.losses = source.positions_of(number), source.losses[number]
            share.drained_at = source.drained_at.get(number, share.drained_at)

    def _report_progress(self, status: SourceStatus) -> None:
        clock = self._clock
        caught_up = {number for number, share in self._shares.items() if share.is_caught_up(clock)}
        if monotonic() >= self._next_heartbeat or caught_up != self._caught_up:
            for number, share in self._shares.items():
                clock.say(f"progress {number}", share.progress(clock, status))
            self._next_heartbeat = monotonic() + heartbeat_seconds(self._plan)
            self._caught_up = caught_up

    def _cut(self) -> None:
        """The owner of the lowest partition cuts. Others step in when it is overdue."""
        clock, interval = self._clock, self._plan.timing.refit_interval / SECOND
        if clock.cuts and clock.cuts[-1].cut.number != self._cuts_heard:
            self._cuts_heard, self._next_cut = clock.cuts[-1].cut.number, 0
        is_first = min(clock.ready(), default=None) in self._shares
        is_overdue = bool(self._shares) and clock.silence("cut") > interval + _CUT_ECHO_SECONDS
        is_free = (is_first or is_overdue) and monotonic() >= self._next_cut
        if is_free and (cut := next_cut(clock, self._plan.settings, interval)):
            clock.say("cut", cut)
            self._next_cut = monotonic() + _CUT_ECHO_SECONDS

    def _answer(self) -> None:
        clock, shares = self._clock, list(self._shares.values())
        for share in shares:
            if (cut := share.due_cut(clock, is_settled=False)) and cut.span:
                clock.say(f"sessions {share.number}", share.sessions(cut.number, cut.span))
        if self._keeper.is_busy:
            return
        due = [(share, cut) for share in shares if (cut := share.due_cut(clock, True))]
        is_save_due = monotonic() >= self._next_save
        if not (due or is_save_due) or not (proof := self._membership.proof()):
            return
        if is_save_due and not (due and self._has_just_saved):
            self._keeper.save(shares, proof)
            self._next_save = monotonic() + self._plan.timing.checkpoint_interval / SECOND
            self._has_just_saved = True
        else:
            answers = [(share, cut.number, share.summary_frames(cut)) for share, cut in due]
            self._keeper.publish(answers, proof)
            self._has_just_saved = False

    def _status(self, source: SourceStatus) -> WorkerStatus:
        caught_up = len(self._caught_up)
        behind = {"restoring": len(self._restoring), "catching_up": len(self._shares) - caught_up}
        return WorkerStatus(
            self._membership.has_joined and not any(behind.values()),
            source.stalled_seconds,
            behind | {"counting": caught_up},
            self._events,
            sum(memory.total_bytes(share.sketch.counts) for share in self._shares.values()),
        )


def _listed(numbers: Partitions) -> str:
    return ", ".join(map(str, numbers))
