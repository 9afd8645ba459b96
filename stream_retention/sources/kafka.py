"""A Kafka topic as a source: reads what the fetcher sends, and keeps the positions."""

import logging
import queue
from time import monotonic
from typing import Any

import numpy as np

from stream_retention.compiled.text import Text
from stream_retention.errors import RunError
from stream_retention.formats.events import Envelopes
from stream_retention.formats.options import MAX_RECORD_BYTES
from stream_retention.formats.records import RecordReader
from stream_retention.formats.times import BAD_TIME
from stream_retention.sources.kafka_connection import Connection
from stream_retention.sources.kafka_fetcher import Fetcher, Jump, Records, Survey
from stream_retention.sources.partitions import Partition, merge
from stream_retention.sources.source import Delivery, SourceStatus
from stream_retention.units import LONG_AGO

log = logging.getLogger(__name__)

_MAX_WAITING_BYTES = 64 << 20  # over all partitions
_ROW_BYTES = 40


class KafkaSource:
    def __init__(
        self, connection: Connection, group: str, reader: RecordReader, saved: Any
    ) -> None:
        self._topic, self._reader = connection.topic, reader
        saved = {"topic_id": None, "partitions": {}} | saved
        self._topic_id = saved["topic_id"]
        self._partitions = {
            number: Partition(**each) for number, each in saved["partitions"].items()
        }
        self._first_ends: dict[int, int] | None = None
        self._is_up = self._is_caught_up = False
        self._last_progress = monotonic()
        self._gaps: list[tuple[int, int]] = []
        self._gap_count = self._lost_records = 0
        self._fetcher = Fetcher(connection, group, _offsets(saved), self._topic_id)
        self._fetcher.start()

    def poll(self) -> Delivery:
        try:
            message = self._fetcher.messages.get(timeout=0.1)
        except queue.Empty:
            if not self._fetcher.is_alive():
                raise RunError("the Kafka client stopped unexpectedly") from None
            return Delivery()
        if isinstance(message, Records):
            self._on_records(message)
        elif isinstance(message, Survey):
            self._on_survey(message)
        elif isinstance(message, Jump):
            self._on_jump(message)
        else:
            self._is_up = False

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
        gaps, self._gaps = tuple(self._gaps), []
        return Delivery(clicks, gaps)

    def _on_records(self, message: Records) -> None:
        records = message.records
        values = [(record.value or b"")[: MAX_RECORD_BYTES + 1] for record in records]
        stamps = np.array([record.timestamp or -1 for record in records], np.int64)
        times = np.where(stamps < 0, BAD_TIME, stamps.clip(0, 2**47) * 1000)
        envelopes = Envelopes([record.key for record in records], times)
        clicks = self._reader.read(Text.of_bytes(values), envelopes)
        offsets = np.array([record.offset for record in records], np.int64)
        row_bytes = _ROW_BYTES + sum(map(len, values)) // len(values)
        if gap := self._partitions[message.partition].append(clicks, offsets, row_bytes):
            self._gaps.append(gap)
        self._last_progress = monotonic()

    def _on_survey(self, survey: Survey) -> None:
        self._is_up = True
        if survey.topic_id != self._topic_id:  # A new topic may have fewer partitions.
            self._partitions = {n: p for n, p in self._partitions.items() if n in survey.ends}
            self._topic_id = survey.topic_id
        for number, end in survey.ends.items():
            partition = self._partitions[number]
            if survey.positions[number] > partition.fetched:
                self._last_progress = monotonic()
            partition.note_survey(survey.positions[number], end)
        if survey.ends and self._first_ends is None:
            self._first_ends = survey.ends
            log.info("reading topic %r, partitions: %d", self._topic, len(survey.ends))
        if not survey.ends or all(each.is_drained for each in self._partitions.values()):
            self._last_progress = monotonic()
            self._close_quiet_gaps()

    def _close_quiet_gaps(self) -> None:
        """With no later record in its own partition, a gap reaches to the newest of any."""
        newest = max((each.newest_fetched for each in self._partitions.values()), default=LONG_AGO)
        for partition in self._partitions.values():
            if partition.gap_from is not None and partition.gap_from < newest:
                if partition.gap_from != LONG_AGO:  # Else it has simply been quiet for long.
                    self._gaps.append((partition.gap_from, newest))
                partition.gap_from = None

    def _on_jump(self, jump: Jump) -> None:
        partition = self._partitions.setdefault(jump.partition, Partition())
        where = f"partition {jump.partition} of {self._topic!r}"
        if jump.cause == "replaced":
            log.error(
                "%s was replaced or cut back, so offset %d means nothing now. Reading it again "
                "from %d, without the events older than those counted",
                *(where, partition.fetched, jump.offset),
            )
            partition.restart()
        elif jump.cause != "start":
            what = (
                "were deleted before they were read" if jump.cause == "aged_out" else "are corrupt"
            )
            log.error(
                "gap in %s: offsets %d to %d %s", where, partition.fetched, jump.offset - 1, what
            )
            self._lost_records += jump.offset - partition.fetched
        # At a first start too, what was deleted before leaves the window partly observed.
        if jump.cause != "start" or jump.offset > 0:
            self._gap_count += jump.cause != "start" and partition.gap_from is None
            partition.open_gap()
        partition.fetched = jump.offset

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

    def close(self) -> None:
        self._fetcher.stopping.set()
        self._fetcher.join(3)


def _offsets(positions: Any) -> dict[int, int]:
    return {number: each["offset"] for number, each in positions["partitions"].items()}
