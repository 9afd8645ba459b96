"""Writes a single service's offsets to its group, for lag tools.

It has a thread and a client of its own. A consumer with a group needs that group's coordinator at
every poll, and reading must not depend on it.
"""

import logging
import threading
from collections.abc import Mapping
from typing import Any

from kafka import OffsetAndMetadata, TopicPartition

from stream_retention.sources.kafka.clients import consumer_of
from stream_retention.sources.kafka.connection import Connection
from stream_retention.sources.kafka.records import Place

log = logging.getLogger(__name__)

_COMMIT_MS = 2000
_RETRY_SECONDS = 5.0


class Committer(threading.Thread):
    """The committer of a group's offsets. It commits the newest that it was given."""

    def __init__(self, connection: Connection, group: str) -> None:
        super().__init__(name="kafka-offsets", daemon=True)
        self._connection, self._group = connection, group
        self._offsets: Mapping[Place, int] = {}
        self._committed: Mapping[Place, int] = {}
        self._news, self._stopping = threading.Event(), threading.Event()

    def commit(self, offsets: Mapping[Place, int]) -> None:
        self._offsets = offsets
        self._news.set()

    def stop(self) -> None:
        """It ends after one more try."""
        self._stopping.set()
        self._news.set()

    def run(self) -> None:
        is_last_try = False
        while not is_last_try and self._wait_for_news():
            is_last_try = self._stopping.is_set()
            try:
                with consumer_of(self._connection, group_id=self._group) as consumer:
                    while self._wait_for_news():
                        self._write(consumer, self._offsets)
            except Exception as error:
                log.warning(
                    "cannot write the offsets of group %r, which only lag tools read: %r",
                    *(self._group, error),
                )
                self._stopping.wait(_RETRY_SECONDS)

    def _wait_for_news(self) -> bool:
        """False once it is stopped and has nothing left to write."""
        while not self._stopping.is_set() and self._offsets == self._committed:
            self._news.wait()
            self._news.clear()
        return self._offsets != self._committed

    def _write(self, consumer: Any, offsets: Mapping[Place, int]) -> None:
        request = {TopicPartition(*p): OffsetAndMetadata(at, "", -1) for p, at in offsets.items()}
        consumer.commit(request, timeout_ms=_COMMIT_MS)
        self._committed = offsets
