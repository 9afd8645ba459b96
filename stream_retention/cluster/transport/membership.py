"""A place in a consumer group: which partitions are this process's, and whether it still is in."""

import logging
from collections.abc import Callable
from typing import Any

from confluent_kafka import TopicPartition

from stream_retention.cluster.transport.clients import Clients, raise_if_refused

log = logging.getLogger(__name__)

PartitionNumbers = list[int]


class Membership:
    """A process's place in a consumer group.

    Its client reads no records. Callbacks run within `poll` and `close`.
    """

    def __init__(
        self,
        clients: Clients,
        place: tuple[str, str],
        timeout_ms: int,
        on_assigned: Callable[[PartitionNumbers], None],
        on_ended: Callable[[PartitionNumbers, bool], None],
    ) -> None:
        """`place` is the group and the topic. `on_ended` is told whether it may still write."""
        group, topic = place
        self._consumer = clients.consumer(
            {
                "group.id": group,
                "partition.assignment.strategy": "cooperative-sticky",
                "session.timeout.ms": timeout_ms,
                "max.poll.interval.ms": max(300_000, 4 * timeout_ms),
                "heartbeat.interval.ms": min(timeout_ms // 6, 1000),
                "topic.metadata.refresh.interval.ms": 30_000,
            }
        )
        self._member_id: str | None = None
        self._is_leaving = False

        def assigned(consumer: Any, handles: list[TopicPartition]) -> None:
            if self._is_leaving:  # They would only be given back.
                return
            consumer.incremental_assign(handles)
            consumer.pause(handles)
            self._member_id = consumer.memberid()
            if handles:
                on_assigned(_numbers(handles))

        self._consumer.subscribe(
            [topic],
            on_assign=assigned,
            on_revoke=lambda _, handles: on_ended(_numbers(handles), True),
            on_lost=lambda _, handles: on_ended(_numbers(handles), False),
        )

    @property
    def has_joined(self) -> bool:
        return bool(self._member_id)

    def poll(self, seconds: float = 0) -> None:
        while (message := self._consumer.poll(seconds)) is not None:
            if error := message.error():
                raise_if_refused(error)
                log.warning("the group: %s", error.str())

    def group_metadata(self) -> Any:
        """Kafka refuses a transaction with this in it once the group has moved on.

        None if the client knows that already. It has then blanked its id, and Kafka would let
        metadata without an id pass unchecked.
        """
        try:
            metadata = self._consumer.consumer_group_metadata()
            is_member = self.has_joined and self._consumer.memberid() == self._member_id
        except RuntimeError:  # A closing client may have left the group already.
            return None
        return metadata if is_member else None

    def close(self) -> None:
        """Nothing is lost if this fails: the next owner goes on from the last save."""
        self._is_leaving = True
        try:
            self._consumer.close()
        except SystemError as error:  # how the client reports some errors in a callback
            log.warning("did not leave the group cleanly: %s", error)


def _numbers(handles: list[TopicPartition]) -> PartitionNumbers:
    return sorted(handle.partition for handle in handles)
