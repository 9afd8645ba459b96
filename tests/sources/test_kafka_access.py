"""Logins with few rights, strict TLS, and a client library that has changed."""

import ssl
import subprocess
import sys
import threading

import pytest
from confluent_kafka.admin import AclBinding, AdminClient

from stream_retention.cluster.transport.clients import Clients
from stream_retention.cluster.transport.topics import shape_of
from stream_retention.core.errors import RunError
from tests.support.events import T0, record
from tests.support.intake import connection_to, reading
from tests.support.kafka_broker import PASSWORD, USER


def deny(broker, kind, name):
    admin = AdminClient({"bootstrap.servers": broker.address})
    rule = AclBinding(kind, name, "LITERAL", f"User:{USER}", "*", "ALL", "DENY")
    admin.create_acls([rule])[rule].result()


def logged_in(broker, topic):
    login = {"kafka_sasl_username": USER, "kafka_sasl_password": PASSWORD}
    trust = {"kafka_ssl_cafile": broker.folder / "ca.pem"}
    return connection_to(broker.sasl_address, topic, **login, **trust)


def test_reading_needs_no_right_on_the_group(broker, caplog):
    topic = broker.topic_name()
    deny(broker, "GROUP", topic)
    broker.send(broker.create_topic(1, topic), [record("v", "/a", T0)])
    with reading(logged_in(broker, topic), group=topic) as intake:
        intake.having_read(1)
        intake.source.commit(intake.source.positions())
        intake.until(lambda: "only lag tools read" in caplog.text, "the warning")
        broker.send(topic, [record("v", "/b", T0 + 1)])
        assert intake.having_read(2) == [("/a", 0), ("/b", 1)]
        assert intake.source.status().is_up
    assert "GroupAuthorizationFailed" in caplog.text


def test_a_missing_right_on_the_topic_is_named_and_unhealthy(broker, caplog):
    topic = broker.topic_name()
    deny(broker, "TOPIC", topic)
    connection = logged_in(broker, broker.create_topic(1, topic))
    with reading(connection) as intake:
        intake.until(lambda: "needs the rights Describe and Read" in caplog.text, "the reason")
        stalled = intake.source.status().stalled_seconds
        intake.until(lambda: caplog.text.count("needs the rights") > 1, "another try")
        status = intake.source.status()
    assert status.stalled_seconds > stalled and not (status.is_up or status.is_absent)
    assert "does not exist" not in caplog.text
    clients = Clients(connection, topic, threading.Event())
    with pytest.raises(RunError, match=f"Kafka refuses topic '{topic}'"):
        shape_of(clients.admin, topic)


def test_authorities_are_not_held_to_python_3_13s_strictness(monkeypatch):
    def as_in_3_13(make=ssl.create_default_context, **options):
        context = make(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_3_13)
    tls = connection_to("127.0.0.1:1", "clicks", kafka_security_protocol="SSL").tls
    for context in (tls.context, tls.web_context):
        assert not context.verify_flags & ssl.VERIFY_X509_STRICT
        assert context.verify_mode == ssl.CERT_REQUIRED and context.check_hostname


def test_aws_msk_iam_implies_tls():
    connection = connection_to("127.0.0.1:1", "clicks", kafka_sasl_mechanism="AWS_MSK_IAM")
    assert connection.protocol == "SASL_SSL"


# The product is shown a consumer without private names, and finds no private modules.
ONLY_PUBLIC_PARTS = """
import sys, kafka
real = kafka.KafkaConsumer
class Public:
    def __init__(self, **settings):
        self.consumer = real(**settings)
    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.consumer, name)
kafka.KafkaConsumer = Public
sys.modules["kafka.net.compat"] = sys.modules["kafka.consumer.fetcher"] = None
from tests.support.intake import connection_to, reading
with reading(connection_to(*sys.argv[1:])) as intake:
    print(intake.having_read(1))
"""


def test_reading_goes_on_without_the_clients_private_parts(broker):
    topic = broker.create_topic()
    broker.send(topic, [record("v", "/a", T0)])
    command = [sys.executable, "-c", ONLY_PUBLIC_PARTS, broker.address, topic]
    result = subprocess.run(command, capture_output=True, text=True)
    assert "('/a'" in result.stdout and "has changed" in result.stderr, result.stderr
