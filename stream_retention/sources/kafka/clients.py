"""Opens kafka-python's clients, and leaves none of their threads behind."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer

from stream_retention.sources.kafka import hook
from stream_retention.sources.kafka.connection import Connection


@contextmanager
def _opened(kind: Any, settings: dict[str, Any], **closing: Any) -> Iterator[Any]:
    client = kind.__new__(kind)  # In two steps, to have it in hand if it fails to start.
    try:
        client.__init__(**settings)
    except Exception:
        hook.stop_network_thread(client)
        raise
    try:
        yield client
    finally:
        with suppress(Exception):
            client.close(**closing)


@contextmanager
def consumer_of(connection: Connection, **settings: Any) -> Iterator[Any]:
    usual = {"enable_auto_commit": False, "allow_auto_create_topics": False}
    settings = connection.client_settings() | usual | settings
    with _opened(KafkaConsumer, settings, autocommit=False, timeout_ms=1000) as consumer:
        yield consumer


@contextmanager
def admin_of(connection: Connection) -> Iterator[Any]:
    settings = connection.client_settings()
    del settings["metrics_enabled"]  # It has no such setting.
    with _opened(KafkaAdminClient, settings) as admin:
        yield admin
