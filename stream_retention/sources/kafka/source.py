"""A Kafka topic as a source: reads what the fetcher sends, and keeps the positions."""

import logging
import queue
from collections.abc import Collection, Mapping
from time import monotonic
from typing import Any

from stream_retention.core.errors import RunError
from stream_retention.core.units import LONG_AGO
from stream_retention.sources.kafka.connection import Connection
from stream_retention.sources.kafka.fetcher import EndOffsets, Fetcher, OffsetReset
from stream_retention.sources.kafka.partitions import Partition, merge
from stream_retention.sources.kafka.records import Decoder, Records
from stream_retention.sources.source import Delivery, SourceStatus

log = logging.getLogger(__name__)

_MAX_WAITING_BYTES = 64 << 20  # over all partitions


class KafkaSource:
    """Delivers a topic's clicks, merged over its partitions by event time."""

    def __init__(
        self,
        connection: Connection,
        group: str | None,
        decode: Decoder,
        saved: Any,
        only: Collection[int] | None = None,
    ) -> None:
        self._topic, self._decode = connection.topic, decode
        saved = {"topic_id": None, "partitions": {}} | saved
        self._topic_id = saved["topic_id"]
        self._partitions = {
            number: Partition(**each) for number, each in saved["partitions"].items()
        }
        self._first_ends: dict[int, int] | None = None
        self._is_up = self._is_caught_up = False
        self._last_progress = monotonic()
        self._gaps: list[tuple[int, tuple[int, int]]] = []  # each with its partition
        self._gap_count = self._lost_records = 0
        self._fetcher = Fetcher(connection, group, _offsets(saved), self._topic_ids(), only)
        self._fetcher.start()

    def _topic_ids(self) -> Mapping[int, str | None]:
        return dict.fromkeys(self._partitions, self._topic_id)

    def _receive(self) -> bool:
        """Waits briefly for one message."""
        try:
            message = self._fetcher.messages.get(timeout=0.1)
        except queue.Empty:
            if not self._fetcher.is_alive():
                raise RunError("the Kafka client stopped unexpectedly") from None
            return False
        if isinstance(message, Records):
            self._on_records(message)
        elif isinstance(message, EndOffsets):
            self._on_end_offsets(message)
        elif isinstance(message, OffsetReset):
            self._on_offset_reset(message)
        else:
            self._is_up = False
        return True

    def poll(self) -> Delivery:
        if not self._receive():
            return Delivery()
        clicks = merge(self._partitions.values())
        most = _MAX_WAITING_BYTES / max(len(self._partitions), 1)
        self._fetcher.paused = frozenset(
            n for n, p in self._partitions.items() if p.waiting_bytes > most
        )
        if self._first_ends is not None and not self._is_caught_up:
            self._is_caught_up = all(
                each.position >= min(self._first_ends.get(number, 0), each.end)
                for number, each in self._partitions.items()
            )
        gaps, self._gaps = tuple(gap for _, gap in self._gaps), []
        return Delivery(clicks, gaps)

    def _on_records(self, records: Records) -> None:
        clicks, offsets, row_bytes, gaps = self._decode(records)
        partition = self._partitions[records.partition]
        closed = partition.append(clicks, offsets, row_bytes) if len(clicks) else None
        partition.fetched = int(records.offsets[-1]) + 1
        self._gaps += [(records.partition, gap) for gap in (*gaps, closed) if gap]
        self._last_progress = monotonic()

    def _on_end_offsets(self, seen: EndOffsets) -> None:
        self._is_up = True
        if seen.topic_id not in (
            None,
            self._topic_id,
        ):  # A new topic may have fewer partitions.
            self._partitions = {n: p for n, p in self._partitions.items() if n in seen.ends}
            self._topic_id = seen.topic_id
        for number, end in seen.ends.items():
            partition = self._partitions[number]
            if seen.positions[number] > partition.fetched:
                self._last_progress = monotonic()
            partition.note_end_offset(seen.positions[number], end)
        if seen.ends and self._first_ends is None:
            self._first_ends = seen.ends
            log.info("reading topic %r, partitions: %d", self._topic, len(seen.ends))
        if not seen.ends or all(each.is_drained for each in self._partitions.values()):
            self._last_progress = monotonic()
            self._close_quiet_gaps()

    def _close_quiet_gaps(self) -> None:
        """With no later record in its own partition, a gap reaches to the newest of any."""
        newest = max((each.newest_fetched for each in self._partitions.values()), default=LONG_AGO)
        for number, partition in self._partitions.items():
            if partition.gap_from is not None and partition.gap_from < newest:
                if partition.gap_from != LONG_AGO:  # Else it has simply been quiet for long.
                    self._gaps.append((number, (partition.gap_from, newest)))
                partition.gap_from = None

    def _on_offset_reset(self, reset: OffsetReset) -> None:
        partition = self._partitions.setdefault(reset.partition, Partition())
        where = f"partition {reset.partition} of {self._topic!r}"
        if reset.cause == "replaced":
            log.error(
                "%s was replaced or cut back, so offset %d means nothing now. Reading it again "
                "from %d, without the events older than those counted",
                *(where, partition.fetched, reset.offset),
            )
            partition.restart()
        elif reset.cause != "start":
            what = (
                "were deleted before they were read" if reset.cause == "aged_out" else "are corrupt"
            )
            log.error(
                "gap in %s: offsets %d to %d %s", where, partition.fetched, reset.offset - 1, what
            )
            self._lost_records += reset.offset - partition.fetched
        # At a first start too, what was deleted before leaves the window partly observed.
        if reset.cause != "start" or reset.offset > 0:
            self._gap_count += reset.cause != "start" and partition.gap_from is None
            partition.open_gap()
        partition.fetched = reset.offset

    def status(self) -> SourceStatus:
        lag = {(self._topic, n): p.lag for n, p in self._partitions.items() if p.lag is not None}
        stalled = monotonic() - self._last_progress
        losses = (self._gap_count, self._lost_records)
        is_absent = self._is_up and self._first_ends is None
        return SourceStatus(self._is_up, self._is_caught_up, stalled, lag, *losses, None, is_absent)

    def positions(self) -> Any:
        partitions = {number: each.state() for number, each in self._partitions.items()}
        return {"topic_id": self._topic_id, "partitions": partitions}

    def commit(self, positions: Any) -> None:
        self._fetcher.to_commit = _offsets(positions)

    def finish(self) -> list[Delivery]:
        return []

    def abandon(self) -> None:
        """Close without waiting."""
        self._fetcher.stopping.set()

    def close(self) -> None:
        self.abandon()
        self._fetcher.join(3)


def _offsets(positions: Any) -> dict[int, int]:
    return {number: each["offset"] for number, each in positions["partitions"].items()}
