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

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition, errors
from kafka.net.compat import KafkaNetClient

from stream_retention.sources.kafka import hook
from stream_retention.sources.kafka.connection import Connection
from stream_retention.sources.kafka.records import Records

log = logging.getLogger(__name__)

_ASK_SECONDS = 0.5
_REQUEST_MS = 10_000
_RETRY_SECONDS = 1.0
_REBUILD_AFTER_SECONDS = 20.0
_UNDECODABLE_TRIES = 3


class EndOffsets(NamedTuple):
    """By partition: the end of what is committed, and how far fetching has got."""

    ends: dict[int, int]
    positions: dict[int, int]
    topic_id: str | None
    partition_count: int
    began: float


class OffsetReset(NamedTuple):
    """Fetching goes on at `offset`, and not where it was."""

    partition: int
    offset: int
    cause: str  # "start", "aged_out", "corrupt" or "replaced"


class Down(NamedTuple):
    """The brokers cannot be reached."""


Message = Records | EndOffsets | OffsetReset | Down


class Fetcher(threading.Thread):
    """Fetches records, asks for end offsets and commits, all through one client."""

    def __init__(
        self,
        connection: Connection,
        group: str | None,
        offsets: Mapping[int, int],
        topic_ids: Mapping[int, str | None],
        only: Collection[int] | None,
    ) -> None:
        """`group` receives the offsets to commit, and is not joined."""
        super().__init__(name="kafka", daemon=True)
        self.messages: queue.Queue[Message] = queue.Queue(2)
        # Set by other threads, each as a whole.
        self.paused: frozenset[int] = frozenset()
        self.to_commit: Mapping[int, int] = {}
        self.stopping = threading.Event()

        self._connection, self._group, self._only = connection, group, only
        self._offsets, self._topic_ids = dict(offsets), topic_ids
        self._ends: dict[int, int] = {}
        self._committed: Mapping[int, int] = {}
        self._suspects: list[int] = []  # After a decoding error, these are read one at a time.
        self._failures = 0
        self._consumer: Any = None
        self._client: Any = None

    def run(self) -> None:
        while not self.stopping.is_set():
            try:
                self._connect()
                self._consume()
            except errors.OffsetOutOfRangeError:
                log.info("an offset is no longer in the topic")  # The next consumer finds out why.
                self.stopping.wait(0.1)
            except Exception as error:
                log.warning("Kafka at %s: %r. Retrying", ",".join(self._connection.servers), error)
                self._send(Down())
                self.stopping.wait(_RETRY_SECONDS)
            finally:
                self._disconnect()

    def _connect(self) -> None:
        def make_client(**settings: Any) -> Any:
            self._client = KafkaNetClient(**settings)
            return self._client

        self._consumer = KafkaConsumer(
            **self._connection.client_settings(),
            kafka_client=make_client,
            group_id=self._group,
            enable_auto_commit=False,
            auto_offset_reset="none",  # Any other choice skips lost records silently.
            isolation_level="read_committed",
            allow_auto_create_topics=False,
            metadata_max_age_ms=5000,
            fetch_max_wait_ms=250,  # Requests for end offsets queue behind a waiting fetch.
            fetch_max_bytes=8 << 20,
        )
        hook.take_raw_batches(self._consumer)

    def _disconnect(self) -> None:
        with suppress(Exception):
            if self._consumer:
                self._consumer.close(autocommit=False, timeout_ms=1000)
            elif self._client:  # A consumer that fails to start leaves its client's thread running.
                self._client.close()
        self._consumer = self._client = None

    def _send(self, message: Message) -> None:
        while not self.stopping.is_set():
            with suppress(queue.Full):
                return self.messages.put(message, timeout=0.1)
        return None

    def _handle(self, partition: int) -> Any:
        return TopicPartition(self._connection.topic, partition)

    def _consume(self) -> None:
        """Returns when stopped, or when the consumer must be rebuilt."""
        next_ask, last_progress = 0.0, monotonic()
        while not self.stopping.is_set():
            if monotonic() >= next_ask:
                self._ask_end_offsets()
                self._commit(wait=False)
                next_ask = monotonic() + _ASK_SECONDS
            if not self._consumer.assignment():
                log.warning("waiting for topic %r, which does not exist", self._connection.topic)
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
                self._offsets[records.partition] = int(records.offsets[-1]) + 1
                self._send(records)
            if self._suspects and (fetched or not awaited):
                self._suspects.pop()
                self._failures = 0
            if fetched or not awaited:
                last_progress = monotonic()
            elif monotonic() - last_progress > _REBUILD_AFTER_SECONDS:
                raise errors.KafkaTimeoutError("records are waiting, but none arrive")
        return self._commit(wait=True)

    def _set_pauses(self) -> bool:
        """Returns whether a partition that is not paused has records waiting."""
        consumer = self._consumer
        handles = consumer.assignment()
        active = set(self._suspects[-1:]) or {h.partition for h in handles} - self.paused
        # The client keeps a decoding error for the next poll. If its partition were paused by
        # then, the error would be lost, and the poll after resuming would never return.
        if not getattr(consumer._fetcher, "_next_in_line_exception_metadata", None):
            consumer.pause(*(h for h in handles - consumer.paused() if h.partition not in active))
        consumer.resume(*(h for h in consumer.paused() if h.partition in active))
        return any(self._offsets[p] < self._ends.get(p, 0) for p in active)

    def _note_undecodable(self, error: Exception) -> None:
        """Find the partition at fault, and if it keeps failing, step over one offset at a time."""
        log.error("cannot decode a batch of records: %r", error)
        if not self._suspects:
            self._suspects = sorted(self._ends)
            return
        self._failures += 1
        if self._failures >= _UNDECODABLE_TRIES:
            self._reset_offset(self._suspects[-1], self._offsets[self._suspects[-1]] + 1, "corrupt")

    def _reset_offset(self, partition: int, offset: int, cause: str) -> None:
        self._offsets[partition] = offset
        self._send(OffsetReset(partition, offset, cause))

    def _ask_end_offsets(self) -> None:
        consumer, topic = self._consumer, self._connection.topic
        began, partitions = monotonic(), consumer.partitions_for_topic(topic)
        handles = {self._handle(p) for p in partitions if self._only is None or p in self._only}
        if not handles:
            consumer.assign([])
            return self._send(EndOffsets({}, {}, None, len(partitions), began))
        found_id = self._client.cluster.topic_id(topic)
        topic_id = str(found_id) if found_id else None
        ids = self._topic_ids.items() if topic_id else ()
        replaced = {partition for partition, known in ids if known not in (None, topic_id)}
        ends = consumer.end_offsets(handles, _REQUEST_MS)
        self._ends = {handle.partition: end for handle, end in ends.items()}
        if replaced or handles != consumer.assignment():
            self._assign(handles, replaced)
        if topic_id:
            self._topic_ids = dict.fromkeys(self._ends, topic_id)
        for handle in handles:  # Transactions' markers move a position without giving a record.
            self._offsets[handle.partition] = consumer.position(handle, _REQUEST_MS)
        positions = {p: self._offsets[p] for p in self._ends}
        return self._send(EndOffsets(self._ends, positions, topic_id, len(partitions), began))

    def _assign(self, handles: set[Any], replaced: set[int]) -> None:
        beginnings = self._consumer.beginning_offsets(handles, _REQUEST_MS)
        self._consumer.assign(list(handles))
        for handle, beginning in beginnings.items():
            partition = handle.partition
            offset = self._offsets.get(partition)
            if offset is None:
                self._reset_offset(partition, beginning, "start")
            elif partition in replaced or offset > self._ends[partition]:
                self._reset_offset(partition, beginning, "replaced")
            elif offset < beginning:
                self._reset_offset(partition, beginning, "aged_out")
            self._consumer.seek(handle, self._offsets[partition])
        for gone in replaced - self._ends.keys():
            self._offsets.pop(gone, None)

    def _commit(self, wait: bool) -> None:
        offsets = self.to_commit
        if not offsets or (offsets == self._committed and not wait):  # One may be under way.
            return
        self._committed = offsets
        request = {self._handle(p): OffsetAndMetadata(at, "", -1) for p, at in offsets.items()}
        try:
            if wait:
                self._consumer.commit(request, timeout_ms=2000)
            else:
                self._consumer.commit_async(request, lambda _, result: self._note_commit(result))
        except errors.KafkaError as error:
            self._note_commit(error)

    def _note_commit(self, result: Any) -> None:
        if isinstance(result, Exception):
            self._committed = {}
            if not isinstance(result, errors.RetriableError):
                log.warning("group %r refused the offsets: %r", self._group, result)


def _is_undecodable(error: Exception) -> bool:
    """Codecs raise their own exceptions, and the record parser builtin ones."""
    if isinstance(error, errors.CorruptRecordError | errors.UnsupportedCodecError):
        return True
    return not isinstance(error, errors.KafkaError | OSError)
