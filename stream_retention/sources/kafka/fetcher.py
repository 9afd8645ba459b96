"""The thread that owns the Kafka client, and the messages that it sends to the source.

The client blocks without limit in places. Here that cannot hold up refits or a shutdown.
Partitions are assigned by hand: all of them, or those that a member of a group has restored.
"""

import logging
import queue
import threading
from collections.abc import Collection, Mapping
from contextlib import suppress
from time import monotonic
from typing import Any, NamedTuple

from kafka import TopicPartition, errors

from stream_retention.core.errors import RunError
from stream_retention.sources.kafka import hook
from stream_retention.sources.kafka.allocator import keep_freed_buffers
from stream_retention.sources.kafka.clients import admin_of, consumer_of
from stream_retention.sources.kafka.connection import Connection
from stream_retention.sources.kafka.endpoint import EndpointError
from stream_retention.sources.kafka.records import NO_EPOCH, Place, Records
from stream_retention.sources.kafka.schema_registry import SchemaRegistry

log = logging.getLogger(__name__)

_ASK_SECONDS = 0.5
_REQUEST_MS = 10_000
_RETRY_SECONDS = 1.0
_METADATA_SECONDS = 5
_REBUILD_AFTER_SECONDS = 20.0
_UNDECODABLE_TRIES = 3
_PAST_ANY_END = 1 << 62  # The next consumer then takes the partition for a replaced one.
_SETTINGS = {
    "auto_offset_reset": "none",  # Any other choice skips lost records silently.
    "isolation_level": "read_committed",
    "metadata_max_age_ms": _METADATA_SECONDS * 1000,
    "fetch_max_wait_ms": 250,  # Requests for end offsets queue behind a waiting fetch.
    "fetch_max_bytes": 8 << 20,
    "max_partition_fetch_bytes": 8 << 20,  # Much of the cost is per request and per batch.
}


class Start(NamedTuple):
    """The place to go on from in a partition, and what shows if its offset still means the same."""

    offset: int
    epoch: int
    topic_id: str | None


class EndOffsets(NamedTuple):
    """Two offsets by partition: the end of what is committed, and how far fetching has got."""

    ends: dict[Place, int]
    positions: dict[Place, int]
    topic_ids: dict[str, str]
    partition_counts: dict[str, int]  # of the topics that exist
    began: float


class OffsetReset(NamedTuple):
    """A notice that fetching goes on at `offset`, and not where it was."""

    place: Place
    offset: int
    cause: str  # "start", "aged_out", "corrupt", "truncated" or "replaced"


class Down(NamedTuple):
    """A notice that the brokers or the Schema Registry cannot be reached, or refuse."""


Message = Records | EndOffsets | OffsetReset | Down | RunError


class Fetcher(threading.Thread):
    """The fetcher of records and end offsets, through one client."""

    def __init__(
        self, connection: Connection, starts: Mapping[Place, Start], only: Collection[int] | None
    ) -> None:
        super().__init__(name="kafka", daemon=True)
        self.messages: queue.Queue[Message] = queue.Queue(2)
        # Set by other threads, each as a whole.
        self.paused: frozenset[Place] = frozenset()
        self.stopping = threading.Event()

        self._connection, self._only = connection, only
        self._registry = SchemaRegistry(connection.registry) if connection.registry else None
        self._offsets = {place: start.offset for place, start in starts.items()}
        self._epochs = {place: start.epoch for place, start in starts.items()}
        self._topic_ids = {place: start.topic_id for place, start in starts.items()}
        self._ends: dict[Place, int] = {}
        self._suspects: list[Place] = []  # After a decoding error, these are read one at a time.
        self._failures = 0
        self._missing_until: dict[str, float] = {}
        self._consumer: Any = None

    def run(self) -> None:
        keep_freed_buffers()
        while not self.stopping.is_set():
            try:
                with consumer_of(self._connection, **_SETTINGS) as self._consumer:
                    hook.take_raw_batches(self._consumer)
                    self._consume()
            except RunError as error:
                return self._send(error)
            except errors.OffsetOutOfRangeError:
                log.info("an offset is no longer in the topic")  # The next consumer finds out why.
                self.stopping.wait(0.1)
            except errors.LogTruncationError as error:
                self._note_truncation(error.divergent_offsets)
            except errors.TopicAuthorizationFailedError as error:
                self._retry_after(f"this login needs the rights Describe and Read: {error!r}")
            except Exception as error:
                self._retry_after(repr(error))
        return None

    def _retry_after(self, problem: str) -> None:
        log.warning("Kafka at %s: %s. Retrying", ",".join(self._connection.servers), problem)
        self._send(Down())
        self.stopping.wait(_RETRY_SECONDS)

    def _send(self, message: Message) -> None:
        while not self.stopping.is_set():
            with suppress(queue.Full):
                return self.messages.put(message, timeout=0.1)
        return None

    def _consume(self) -> None:
        """Returns when stopped, or when the consumer must be rebuilt."""
        next_ask, last_progress = 0.0, monotonic()
        while not self.stopping.is_set():
            if monotonic() >= next_ask:
                self._ask_end_offsets()
                next_ask = monotonic() + _ASK_SECONDS
            if not self._consumer.assignment():
                self.stopping.wait(_RETRY_SECONDS)
                continue
            awaited = self._set_pauses()
            try:
                fetched = hook.poll(self._consumer, timeout_ms=100)
            except Exception as error:
                if not _is_undecodable(error):
                    raise
                return self._note_undecodable(error)
            for records in fetched:
                self._pass_on(records)
            if self._suspects and (fetched or not awaited):
                self._suspects.pop()
                self._failures = 0
            if fetched or not awaited:
                last_progress = monotonic()
            elif monotonic() - last_progress > _REBUILD_AFTER_SECONDS:
                raise errors.KafkaTimeoutError("records are waiting, but none arrive")
        return None

    def _pass_on(self, records: Records) -> None:
        """No offset moves past a record until its schema is known."""
        while self._registry and not self.stopping.is_set():
            try:
                values = self._registry.as_json(records.values, topic=records.place[0])
                records = records._replace(values=values)
                break
            except EndpointError as error:
                self._retry_after(f"waiting for the Schema Registry: {error}")
        self._offsets[records.place] = int(records.offsets[-1]) + 1
        self._epochs[records.place] = records.epoch
        self._send(records)

    def _set_pauses(self) -> bool:
        """Returns whether a partition that is not paused has records waiting."""
        consumer = self._consumer
        handles = consumer.assignment()
        active = set(self._suspects[-1:]) or handles - self.paused
        # The client keeps a decoding error for the next poll. If its partition were paused by
        # then, the error would be lost, and the poll after resuming would never return.
        if not hook.has_pending_error(consumer):
            consumer.pause(*(handles - consumer.paused() - active))
        consumer.resume(*(handle for handle in consumer.paused() if handle in active))
        return any(self._offsets.get(place, 0) < self._ends.get(place, 0) for place in active)

    def _note_undecodable(self, error: Exception) -> None:
        """Find the partition at fault, and if it keeps failing, step over one offset at a time."""
        log.error("cannot decode a batch of records: %r", error)
        if not self._suspects:
            self._suspects = sorted(self._ends)
            return
        self._failures += 1
        if self._failures >= _UNDECODABLE_TRIES:
            self._reset_offset(self._suspects[-1], self._offsets[self._suspects[-1]] + 1, "corrupt")

    def _note_truncation(self, divergences: Mapping[Place, Any]) -> None:
        """A leader with a shorter log took over. It may not know where the two logs part."""
        for (topic, number), divergence in divergences.items():
            if divergence:
                self._reset_offset((topic, number), divergence.offset, "truncated")
            else:
                self._offsets[topic, number] = _PAST_ANY_END

    def _reset_offset(self, place: Place, offset: int, cause: str) -> None:
        self._offsets[place], self._epochs[place] = offset, NO_EPOCH
        self._send(OffsetReset(place, offset, cause))

    def _partitions_of(self, topic: str) -> set[int]:
        if monotonic() < self._missing_until.get(topic, 0):
            return set()
        partitions: set[int] = self._consumer.partitions_for_topic(topic)
        if not partitions:
            # That answer also leaves out the topics that this login may not see.
            with admin_of(self._connection) as admin:
                (described,) = admin.describe_topics([topic])
            if described["error_code"] == errors.TopicAuthorizationFailedError.errno:
                raise errors.TopicAuthorizationFailedError(topic)
            log.warning("waiting for topic %r, which does not exist", topic)
            if self._ends:  # Asking is slow, and other topics are being read.
                self._missing_until[topic] = monotonic() + _METADATA_SECONDS
        return partitions

    def _ask_end_offsets(self) -> None:
        consumer, began = self._consumer, monotonic()
        topics = {t: own for t in self._connection.topics if (own := self._partitions_of(t))}
        counts = {topic: len(numbers) for topic, numbers in topics.items()}
        handles = {
            TopicPartition(topic, number)
            for topic, numbers in topics.items()
            for number in numbers
            if self._only is None or number in self._only
        }
        if not handles:
            consumer.assign([])
            self._ends = {}
            return self._send(EndOffsets({}, {}, {}, counts, began))
        ids = {topic: found for topic in topics if (found := hook.topic_id(consumer, topic))}
        replaced = {
            place
            for place, known in self._topic_ids.items()
            if known and ids.get(place[0], known) != known
        }
        ends = consumer.end_offsets(handles, _REQUEST_MS)
        self._ends = {(topic, number): end for (topic, number), end in ends.items()}
        if replaced or handles != consumer.assignment():
            self._assign(handles, replaced)
        self._topic_ids |= {place: ids[place[0]] for place in self._ends if place[0] in ids}
        for place in self._ends:  # Transactions' markers move a position without giving a record.
            self._offsets[place] = consumer.position(TopicPartition(*place), _REQUEST_MS)
        positions = {place: self._offsets[place] for place in self._ends}
        return self._send(EndOffsets(self._ends, positions, ids, counts, began))

    def _assign(self, handles: set[Any], replaced: set[Place]) -> None:
        beginnings = self._consumer.beginning_offsets(handles, _REQUEST_MS)
        self._consumer.assign(list(handles))
        for handle, beginning in beginnings.items():
            place = handle.topic, handle.partition
            offset = self._offsets.get(place)
            if offset is None:
                self._reset_offset(place, beginning, "start")
            elif place in replaced or offset > self._ends[place]:
                self._reset_offset(place, beginning, "replaced")
            elif offset < beginning:
                self._reset_offset(place, beginning, "aged_out")
            hook.seek(self._consumer, handle, self._offsets[place], self._epochs[place])
        for place in replaced:
            del self._topic_ids[place]
            if place not in self._ends:
                self._offsets.pop(place, None)


def _is_undecodable(error: Exception) -> bool:
    """Codecs raise their own exceptions, and the record parser builtin ones."""
    if isinstance(error, errors.CorruptRecordError | errors.UnsupportedCodecError):
        return True
    return not isinstance(error, errors.KafkaError | OSError)
