"""OAUTHBEARER, against a broker that checks each token's signature, audience and expiry."""

import threading
import time

import pytest
import typer

from stream_retention.cluster.transport.clients import Clients
from stream_retention.cluster.transport.topic_reader import TopicReader
from tests.support.events import T0, record
from tests.support.intake import connection_to, reading
from tests.support.json_service import Issuer
from tests.support.processes import wait_for

LOGIN = {"kafka_sasl_username": "retention", "kafka_sasl_password": "s3cret/+:"}


def logging_in(broker, topic, **flags):
    trust = {"kafka_ssl_cafile": broker.folder / "ca.pem"}
    return connection_to(broker.sasl_address, topic, **trust, **flags)


def test_both_clients_wait_for_the_issuer_and_outlast_their_tokens(broker, caplog):
    topic, issued = broker.create_topic(), []
    broker.send(topic, [record("v", "/before", T0)])

    def short_lived():
        issued.append(broker.token(seconds=4))
        return issued[-1]

    options = {"login": "retention:s3cret%2F%2B%3A", "certificate": broker.folder / "server.pem"}
    with Issuer(short_lived, **options) as issuer:
        issuer.is_down = True
        flags = {"kafka_oauth_scope": "a b", "kafka_oauth_extension": ["logicalCluster=lkc-1"]}
        connection = logging_in(broker, topic, kafka_oauth_token=issuer.url, **LOGIN, **flags)
        with reading(connection) as intake:
            intake.until(lambda: "no OAuth token" in caplog.text, "the reason in the log")
            threading.Timer(0.2, setattr, (issuer, "is_down", False)).start()
            member = TopicReader(Clients(connection, topic, threading.Event()), [(topic, 0)])
            assert len(list(member.backlog())) == len(intake.having_read(1)) == 1
            expiry = connection.tokens.current().expires_at
            intake.until(lambda: member.poll() or time.time() > expiry, "the token to expire")
            broker.send(topic, [record("v", "/after", T0 + 1)])
            assert intake.having_read(2) == [("/before", 0), ("/after", 1)]
            assert b"/after" in wait_for(member.poll, "the record", 30)[0].value
            member.close()
    assert issuer.requests[-1][2] == "grant_type=client_credentials&scope=a+b"
    assert not any(secret in caplog.text for secret in (*issued, "s3cret"))


def test_a_refused_token_is_reported_and_its_file_is_read_again(broker, tmp_path, caplog):
    topic, file = broker.create_topic(), tmp_path / "token"
    broker.send(topic, [record("v", "/docs", T0)])
    file.write_text(broker.token(audience="another service"))
    with reading(logging_in(broker, topic, kafka_oauth_token=str(file))) as intake:
        intake.until(lambda: "invalid_token" in caplog.text, "the reason in the log")
        assert not intake.source.status().is_up
        file.write_text(f"{broker.token()}\n")
        assert intake.having_read(1) == [("/docs", 0)]


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        ({"kafka_sasl_mechanism": "OAUTHBEARER"}, "the URL that issues tokens"),
        ({"kafka_oauth_token": "https://127.0.0.1:1"}, "the client's id"),
        ({"kafka_oauth_token": "ftp://127.0.0.1:1", **LOGIN}, "write it as a URL"),
        ({"kafka_oauth_token": "https://a:b@127.0.0.1:1", **LOGIN}, "not in the URL"),
        ({"kafka_oauth_token": "file", "kafka_oauth_extension": ["a=\1"]}, "NAME=VALUE"),
        ({"kafka_oauth_token": "file", "kafka_sasl_mechanism": "PLAIN", **LOGIN}, "would ignore"),
    ],
)
def test_wrong_usage(flags, problem):
    with pytest.raises(typer.BadParameter, match=problem):
        connection_to("127.0.0.1:1", "clicks", **flags)
