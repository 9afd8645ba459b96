"""Some partitions of a topic, each delivered by itself."""

from collections.abc import Iterator, Mapping
from typing import Any

from stream_retention.cluster.protocol.group import require_same_partitions
from stream_retention.core.units import LONG_AGO
from stream_retention.events.clicks import Clicks
from stream_retention.sources.kafka.connection import Connection
from stream_retention.sources.kafka.fetcher import EndOffsets, OffsetReset
from stream_retention.sources.kafka.records import Decoder
from stream_retention.sources.kafka.source import KafkaSource
from stream_retention.sources.source import Delivery


class AssignedSource(KafkaSource):
    """Reads a member's partitions, and does not merge them: each has its own sketch."""

    def __init__(
        self, connection: Connection, decode: Decoder, saved: Mapping[int, Any], partitions: int
    ) -> None:
        """`saved` has the positions of each partition to read, or None for its beginning."""
        known = {number: each for number, each in saved.items() if each}
        states = {number: each["partitions"][number] for number, each in known.items()}
        self._ids = {number: each["topic_id"] for number, each in known.items()}
        self._expected = partitions
        self._targets: dict[int, tuple[int, float]] = {}
        self.drained_at: dict[int, float] = {}  # All that was there at this time is delivered.
        self.losses = dict.fromkeys(saved, (0, 0))
        super().__init__(connection, None, decode, {"partitions": states}, frozenset(saved))

    def _topic_ids(self) -> Mapping[int, str | None]:
        """Partitions were saved at different times, and the topic may have been made anew."""
        return self._ids

    def deliveries(self) -> Iterator[tuple[int, Delivery]]:
        if not self._receive():
            return
        gaps, self._gaps = self._gaps, []
        for number, partition in self._partitions.items():
            taken = [part.clicks for part in partition.take(-LONG_AGO)]
            own_gaps = tuple(gap for owner, gap in gaps if owner == number)
            if taken or own_gaps:
                yield number, Delivery(Clicks.join(taken) if taken else None, own_gaps)
            if number in self._targets and partition.fetched >= self._targets[number][0]:
                self.drained_at[number] = self._targets.pop(number)[1]

    def _on_end_offsets(self, seen: EndOffsets) -> None:
        if seen.partition_count:
            require_same_partitions(self._topic, self._expected, seen.partition_count)
        super()._on_end_offsets(seen)
        for number, end in seen.ends.items():
            self._targets.setdefault(number, (end, seen.began))

    def _on_offset_reset(self, reset: OffsetReset) -> None:
        gaps, records = self._gap_count, self._lost_records
        super()._on_offset_reset(reset)
        self._targets.pop(reset.partition, None)
        own_gaps, own_records = self.losses[reset.partition]
        self.losses[reset.partition] = (
            own_gaps + self._gap_count - gaps,
            own_records + self._lost_records - records,
        )

    def positions_of(self, number: int) -> Any:
        """None until it is known where the partition begins."""
        if number not in self._partitions:
            return None
        topic_id = self._topic_id or self._ids.get(number)
        return {"topic_id": topic_id, "partitions": {number: self._partitions[number].state()}}
