"""Takes record batches from kafka-python as they were fetched. Its hook for that is private."""

import logging
from functools import cache
from typing import Any

from kafka import KafkaConsumer, TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.record import MemoryRecords, MemoryRecordsBuilder

from stream_retention.sources.kafka.batches import has_batch, read_batches
from stream_retention.sources.kafka.records import Records

log = logging.getLogger(__name__)

_MOST_OBJECTS, _MOST_PARTS = 8192, 4


@cache
def _hook() -> Any:
    """The class that replaces the client's, or None if this version of it works otherwise."""
    try:
        hook = _subclass(Fetcher.PartitionRecords)
        _try_out(hook)
    except Exception as error:
        log.warning("reading Kafka slowly, as this kafka-python has changed: %r", error)
        return None
    return hook


def _subclass(base: Any) -> Any:
    class RawRecords(base):  # type: ignore[misc]
        """One partition's part of a fetch. The client reads whatever is in doubt."""

        next_fetch_offset: int

        def __init__(self, offset: int, handle: Any, records: Any, **options: Any) -> None:
            super().__init__(offset, handle, records, **options)
            self._fetched, self._at = records._buffer, 0
            self._is_plain = not self.aborted_transactions

        def take(self, _: int) -> list[Records]:
            partition = self.topic_partition.partition
            try:
                if self._is_plain:
                    return self._take_batches(partition)
            except Exception:
                self._is_plain, self.fetch_offset = False, self.next_fetch_offset
            records = super().take(_MOST_OBJECTS)
            return [Records.of(partition, records)] if records else []

        def _take_batches(self, partition: int) -> list[Records]:
            read = read_batches(partition, self._fetched, self._at, self.fetch_offset)
            self._at, self.leader_epoch = read.end, read.leader_epoch
            self.next_fetch_offset = max(read.next_offset, self.fetch_offset)
            if not has_batch(self._fetched, self._at):
                self.drain()
            return [read.records] if len(read.records.offsets) else []

    return RawRecords


def _try_out(hook: Any) -> None:
    builder = MemoryRecordsBuilder(magic=2, compression_type=0, batch_size=1024)
    for value in (b"skipped", b"taken"):
        builder.append(1, None, value)
    builder.close()
    part = hook(1, TopicPartition("", 0), MemoryRecords(builder.buffer()))
    (records,) = part.take(1)
    if part or not part._is_plain or records.values.values() != [b"taken"]:
        raise ValueError("a known batch was misread")
    if "PartitionRecords" not in Fetcher._parse_fetched_data.__code__.co_names:
        raise ValueError("the class is no longer looked up")


def take_raw_batches(consumer: KafkaConsumer) -> None:
    if hook := _hook():
        consumer._fetcher.PartitionRecords = hook


def poll(consumer: KafkaConsumer, timeout_ms: int) -> list[Records]:
    """With the hook or without."""
    is_raw = "PartitionRecords" in vars(consumer._fetcher)
    fetched = consumer.poll(timeout_ms, _MOST_PARTS if is_raw else _MOST_OBJECTS)
    if is_raw:
        return [records for parts in fetched.values() for records in parts]
    return [Records.of(handle.partition, objects) for handle, objects in fetched.items()]
