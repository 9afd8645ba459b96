"""Writes that commit all together, and only while their writer is still in its group."""

import logging
from collections.abc import Iterable, Mapping
from contextlib import suppress
from time import monotonic
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition

from stream_retention.cluster.transport.changelog import Write
from stream_retention.cluster.transport.clients import Clients, raise_if_refused
from stream_retention.cluster.transport.topic_reader import Place

log = logging.getLogger(__name__)

_GROUP_MOVED = (
    KafkaError.ILLEGAL_GENERATION,
    KafkaError.UNKNOWN_MEMBER_ID,
    KafkaError.REBALANCE_IN_PROGRESS,
)


class Transactions:
    """A transactional producer, made anew whenever it cannot abort."""

    def __init__(self, clients: Clients, name: str, timeout_ms: int, value_bytes: int) -> None:
        self._clients, self._seconds = clients, timeout_ms / 1000
        self._settings = {
            "transactional.id": name,
            "transaction.timeout.ms": timeout_ms,
            "batch.size": value_bytes,
            "queue.buffering.max.kbytes": 32 << 10,
            "delivery.report.only.error": True,
            "retry.backoff.ms": 20,
        }
        self._producer: Producer | None = None

    def start(self) -> Producer:
        """Ends whatever an earlier producer of this name has left open."""
        if self._producer is None:
            producer = self._clients.producer(self._settings)
            producer.list_topics(timeout=self._seconds)  # Else it tries only after half a second.
            producer.init_transactions(self._seconds)
            self._producer = producer
        return self._producer

    def write(
        self, writes: Iterable[Write], offsets: Mapping[Place, int], group_metadata: Any
    ) -> bool:
        """Returns whether they are known to have committed.

        The group metadata is checked last, when the records are in their topics. So whoever is
        given the partition later finds the transaction there, ended or open, and waits for it.
        """
        try:
            producer, deadline = self.start(), monotonic() + self._seconds
            producer.begin_transaction()
            for write in writes:
                _produce(producer, write, deadline)
            if producer.flush(self._seconds):
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
            handles = [TopicPartition(*place, offset) for place, offset in offsets.items()]
            producer.send_offsets_to_transaction(handles, group_metadata, self._seconds)
            producer.commit_transaction(self._seconds)
        except KafkaException as error:
            cause = error.args[0]
            raise_if_refused(cause)
            level = logging.INFO if cause.code() in _GROUP_MOVED else logging.WARNING
            log.log(level, "a write to Kafka did not land: %s", cause.str())
            self._abort()
            return False
        return True

    def _abort(self) -> None:
        producer, self._producer = self._producer, None
        with suppress(KafkaException):
            if producer is not None:
                producer.abort_transaction(min(self._seconds, 5))
                self._producer = producer


def _produce(producer: Producer, write: Write, deadline: float) -> None:
    (topic, partition), key, value = write
    while monotonic() < deadline:
        try:
            return producer.produce(topic, value, key, partition)
        except BufferError:
            producer.poll(0.01)
    raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
