"""All use of kafka-python's private parts. Where one has changed, reading goes on without it.

The main one is a hook that takes record batches as they were fetched.
"""

import logging
from contextlib import suppress
from functools import cache
from typing import Any

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition

from stream_retention.sources.kafka.batches import has_batch, read_batches
from stream_retention.sources.kafka.records import NO_EPOCH, Place, Records

log = logging.getLogger(__name__)

_MOST_OBJECTS, _MOST_PARTS = 8192, 4


@cache
def _hook() -> Any:
    """The class that replaces the client's, or None if this version of it works otherwise."""
    try:
        from kafka.consumer.fetcher import Fetcher

        hook = _subclass(Fetcher.PartitionRecords)
        _try_out(hook)
        if "PartitionRecords" not in Fetcher._parse_fetched_data.__code__.co_names:
            raise ValueError("the class is no longer looked up")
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
            place = self.topic_partition.topic, self.topic_partition.partition
            try:
                if self._is_plain:
                    return self._take_batches(place)
            except Exception:
                self._is_plain, self.fetch_offset = False, self.next_fetch_offset
            records = super().take(_MOST_OBJECTS)
            return [Records.of(place, records)] if records else []

        def _take_batches(self, place: Place) -> list[Records]:
            read = read_batches(place, self._fetched, self._at, self.fetch_offset)
            self._at, self.leader_epoch = read.end, read.records.epoch
            self.next_fetch_offset = max(read.next_offset, self.fetch_offset)
            if not has_batch(self._fetched, self._at):
                self.drain()
            return [read.records] if len(read.records.offsets) else []

    return RawRecords


def _try_out(hook: Any) -> None:
    from kafka.record import MemoryRecords, MemoryRecordsBuilder

    builder = MemoryRecordsBuilder(magic=2, compression_type=0, batch_size=1024)
    for value in (b"skipped", b"taken"):
        builder.append(1, None, value)
    builder.close()
    part = hook(1, TopicPartition("", 0), MemoryRecords(builder.buffer()))
    (records,) = part.take(1)
    if part or not part._is_plain or records.values.values() != [b"taken"]:
        raise ValueError("a known batch was misread")


def can_take_raw_batches() -> bool:
    return _hook() is not None


def _fetcher_of(consumer: KafkaConsumer) -> Any:
    return getattr(consumer, "_fetcher", None)


def take_raw_batches(consumer: KafkaConsumer) -> None:
    if (hook := _hook()) and (fetcher := _fetcher_of(consumer)):
        fetcher.PartitionRecords = hook


def poll(consumer: KafkaConsumer, timeout_ms: int) -> list[Records]:
    """With the hook or without."""
    is_raw = can_take_raw_batches() and bool(_fetcher_of(consumer))
    fetched = consumer.poll(timeout_ms, _MOST_PARTS if is_raw else _MOST_OBJECTS)
    if is_raw:
        return [records for parts in fetched.values() for records in parts]
    return [Records.of((at.topic, at.partition), objects) for at, objects in fetched.items()]


def has_pending_error(consumer: KafkaConsumer) -> bool:
    return bool(getattr(_fetcher_of(consumer), "_next_in_line_exception_metadata", None))


def topic_id(consumer: KafkaConsumer, topic: str) -> str | None:
    """None from brokers before 2.8."""
    try:
        found = consumer._cluster.topic_id(topic)
    except (AttributeError, TypeError):
        _warn_once("a topic that is made anew is noticed only if it is shorter")
        return None
    return str(found) if found else None


def seek(consumer: KafkaConsumer, handle: TopicPartition, offset: int, epoch: int) -> None:
    """Given the epoch of the last record read, a leader says if its log has been cut back since."""
    consumer.seek(handle, offset)
    try:
        if epoch != NO_EPOCH:
            consumer._subscription.seek(handle, OffsetAndMetadata(offset, "", epoch))
    except (AttributeError, TypeError):
        _warn_once("a log that is cut back between two connections may go unnoticed")


def stop_network_thread(client: Any) -> None:
    """A client that fails to start leaves it running."""
    for name in ("_client", "_manager", "_net"):
        with suppress(Exception):
            getattr(client, name).close()


@cache
def _warn_once(consequence: str) -> None:
    log.warning("this kafka-python has changed, so %s", consequence)
