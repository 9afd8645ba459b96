"""Sends simulated records to a Kafka topic."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice

from kafka import KafkaProducer
from kafka.errors import KafkaError

from stream_retention.core.errors import RunError
from stream_retention.sources.kafka.connection import Connection

_IN_FLIGHT = 10_000  # The producer's own buffer has no limit.
_TIMEOUT_SECONDS = 30


def _batches(records: Iterable[tuple[str, str]]) -> Iterator[list[tuple[str, str]]]:
    remaining = iter(records)
    while batch := list(islice(remaining, _IN_FLIGHT)):
        yield batch


def produce(connection: Connection, groups: Iterable[Iterable[tuple[str, str]]]) -> None:
    """Each group of records is delivered before the next one is asked for."""
    producer = None
    try:
        producer = KafkaProducer(**connection.client_settings(), linger_ms=20, max_block_ms=10_000)
        for batch in chain.from_iterable(map(_batches, groups)):
            sent = [
                producer.send(connection.topic, text.encode(), key.encode()) for key, text in batch
            ]
            producer.flush(_TIMEOUT_SECONDS)
            for future in sent:  # Failures show only here.
                future.get(_TIMEOUT_SECONDS)
    except (KafkaError, OSError) as error:
        servers = ",".join(connection.servers)
        raise RunError(f"cannot send to topic {connection.topic!r} at {servers}: {error}") from None
    finally:
        with suppress(KafkaError):
            if producer:
                producer.close(5)
