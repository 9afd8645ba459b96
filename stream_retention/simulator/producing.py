"""Sends simulated records to a Kafka topic."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

from kafka import KafkaProducer
from kafka.errors import KafkaError

from stream_retention.errors import RunError
from stream_retention.sources.kafka_connection import Connection

_IN_FLIGHT = 10_000  # The producer's own buffer has no limit.
_TIMEOUT_SECONDS = 30


def produce(connection: Connection, records: Iterable[tuple[str, str]]) -> None:
    remaining, producer = iter(records), None
    try:
        producer = KafkaProducer(**connection.client_settings(), linger_ms=20, max_block_ms=10_000)
        while batch := list(islice(remaining, _IN_FLIGHT)):
            sent = [
                producer.send(connection.topic, text.encode(), key.encode()) for key, text in batch
            ]
            producer.flush(_TIMEOUT_SECONDS)
            for future in sent:  # Failures show only here.
                future.get(_TIMEOUT_SECONDS)
    except KafkaError as error:
        servers = ",".join(connection.servers)
        raise RunError(f"cannot send to topic {connection.topic!r} at {servers}: {error}") from None
    finally:
        with suppress(KafkaError):
            if producer:
                producer.close(5)
