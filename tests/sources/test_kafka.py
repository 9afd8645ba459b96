"""`serve --kafka` against a real broker that behaves."""

import csv
import gzip
import json
import time

import pytest
from kafka import TopicPartition
from pytest import approx

from tests.support import prometheus, retail
from tests.support.availability import real_data
from tests.support.events import DAY, T0, log_line, record, simulated_events
from tests.support.kafka_broker import KEY_PASSWORD, PASSWORD, USER
from tests.support.processes import analyze, histograms, run, samples
from tests.support.reference_sketch import expected_histograms


def test_retail_through_kafka_into_prometheus(broker, serve, tmp_path):
    with gzip.open(real_data(retail.FILE), "rt") as file:
        rows = [(r["CustomerID"], r["StockCode"], r["InvoiceDate"]) for r in csv.DictReader(file)]
    topic = broker.create_topic(6)
    broker.send(topic, (record(*row) for row in rows))
    service = serve(topic, "--window", "400d", "--refit-interval", "15s")
    snapshot = service.having_read(len(rows))
    assert (snapshot["events"], snapshot["periods"][0]["summary"]) == (
        retail.EVENTS,
        retail.SUMMARY,
    )
    assert prometheus.lint(service.scrape()) == ""
    with prometheus.scraping(service.url, tmp_path) as query:
        for item, (visitors, visits, _, q, pi) in retail.ITEMS.items():
            for name, value in {"q": q, "pi": pi, "visitors": visitors, "visits": visits}.items():
                ((_, stored),) = query(f'stream_retention_{name}{{item="{item}",window="400d"}}')
                assert stored == approx(value, abs=1e-9)
    service.stop()


def test_partitions_weeks_apart_merge_and_a_restart_rebuilds(broker, serve):
    events, topic = simulated_events(0, days=20, visitors=3000), broker.create_topic(4)
    # Sessions are split between two partitions, one starts much later, and one stays empty.
    early, late = events[: len(events) // 2], events[len(events) // 2 :]
    for partition, part in enumerate([late, early[::2], early[1::2]]):
        broker.send(topic, (record(*event) for event in part), partition)
    for _ in range(2):
        service = serve(topic, "--window", "7d", "--window", "12d")
        snapshot = service.having_read(len(events))
        assert snapshot["events"]["late"] == 0
        assert histograms(snapshot) == expected_histograms(events, 7 * DAY)
        assert histograms(snapshot, 1) == expected_histograms(events, 12 * DAY)
        assert service.metric("consumer_lag", "0", topic) == 0
        service.stop()
    with broker.admin() as admin:
        committed = admin.list_group_offsets(topic)[topic]
    assert committed[TopicPartition(topic, 0)].offset == len(late)


def test_simulate_feeds_a_running_service(broker, serve):
    topic = broker.create_topic(3)
    service = serve(topic, "--window", "8d").ready()
    site = ["simulate", "--items", 4, "--format", "combined", "--end", "2026-03-03"]
    assert run(*site, "--kafka", broker.address, "--topic", topic).returncode == 0
    expected = analyze("-", stdin=run(*site).stdout.encode())
    assert histograms(service.having_read(expected["events"]["read"])) == histograms(expected)


def test_bad_records_are_counted_and_never_stop_the_stream(broker, serve_either_way):
    good = record("v", "/docs", T0)[1]
    bad = {
        "malformed": [
            b"\xff\x00\n\x01",
            b'{"cut',
            b"",
            None,
            b"two lines\nof no format",
        ],
        "too_large": [b"x" * 900_000],
        "too_deep": [b'{"a":' * 9000 + b"1" + b"}" * 9000],
        "no_visitor": [record("", "/docs", T0)[1]],
        "bot": [log_line(agent="curl/8").encode()],
        "future": [record("v", "/docs", time.time() + 365 * DAY)[1]],
        "expired": [record("v", "/docs", T0 - 30 * DAY)[1]],
    }
    odd_paths = [log_line(path).encode("latin-1") for path in ("/\xfe", '/a\\"\\x0A', "/caf%E9")]
    values = [
        value for each in bad.values() for value in each for value in (good, value)
    ] + odd_paths
    topic = broker.create_topic()
    broker.send(topic, ((b"key", value) for value in values))
    service = serve_either_way(topic)
    snapshot = service.having_read(len(values))
    assert snapshot["events"]["dropped"] == {reason: len(each) for reason, each in bad.items()}
    assert set(histograms(snapshot)) == {"/docs", "/%FE", '/a"%0A', "/caf%E9"}
    assert samples(service.scrape())["events_dropped_total", "malformed"] == 5
    assert prometheus.lint(service.scrape()) == ""


def test_the_records_key_and_time_stand_in(broker, serve_either_way):
    topic, producer = broker.create_topic(), broker.producer()
    for hour in range(3):
        value = json.dumps({"item": "/docs"}, indent=1).encode()
        producer.send(topic, value, b"v-17", timestamp_ms=(T0 + hour * 3600) * 1000)
    producer.send(topic, *reversed(record("v-17", "/docs", T0 + DAY)))
    producer.close(30)
    assert histograms(serve_either_way(topic).having_read(4)) == {"/docs": {"4": 1}}


def test_limits_show_in_the_metrics(broker, serve):
    topic = broker.create_topic()
    clicks = (record(f"v{n}", f"/order/{n}" if n % 2 else "/", T0 + n) for n in range(10_000))
    broker.send(topic, clicks)
    service = serve(topic, "--max-visitors", 1000, "--max-items", 50, "--max-memory", "16MiB")
    assert len(histograms(service.having_read(10_000))) == 50
    assert (service.metric("sampling_ratio", "/", "7d"), service.metric("sampled_items")) == (
        1 / 8,
        1,
    )
    assert service.metric("items_evicted_total") > 4000
    assert 0 < service.metric("memory_bytes") < service.metric("memory_limit_bytes") == 16 << 20
    assert "--item-rule" in service.log


def test_all_four_codecs(broker, serve_either_way):
    topic, codecs = broker.create_topic(), ["gzip", "snappy", "lz4", "zstd"]
    for codec in codecs:
        broker.send(topic, (record(f"v{n}", codec, T0) for n in range(500)), compression_type=codec)
    assert histograms(serve_either_way(topic).having_read(2000)) == {
        codec: {"1": 500} for codec in codecs
    }


def test_only_committed_transactions_count(broker, serve_either_way):
    topic, producer = broker.create_topic(2), broker.producer(transactional_id="test")
    producer.init_transactions()

    def begin(item):
        producer.begin_transaction()
        for key, value in (record(f"v{n}", item, T0) for n in range(20)):
            producer.send(topic, value, key)
        producer.flush(30)

    begin("/aborted")
    producer.abort_transaction()
    begin("/committed")
    producer.commit_transaction()
    begin("/open")
    service = serve_either_way(topic)
    assert set(histograms(service.having_read(20))) == {"/committed"}
    producer.abort_transaction()
    begin("/later")
    producer.commit_transaction()
    producer.close(10)
    assert set(histograms(service.having_read(40))) == {"/committed", "/later"}
    service.wait(lambda: service.metric("consumer_lag", "0", topic) == 0, "no lag")


@pytest.fixture(scope="module")
def one_click(broker):
    topic = broker.create_topic()
    broker.send(topic, [record("v", "/docs", T0)])
    return topic


def test_mutual_tls(broker, serve, one_click):
    files = {"cafile": "ca.pem", "certfile": "client.pem", "keyfile": "client.key"}
    flags = [f"--kafka-ssl-{flag}={broker.folder / name}" for flag, name in files.items()]
    env = {"STREAM_RETENTION_KAFKA_SSL_PASSWORD": KEY_PASSWORD}
    service = serve(one_click, *flags, address=broker.tls_address, env=env)
    assert service.having_read(1)["events"]["counted"] == 1
    service.stop()
    assert KEY_PASSWORD not in service.log


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
def test_sasl_over_tls(broker, serve, one_click, mechanism):
    flags = ["--kafka-ssl-cafile", broker.folder / "ca.pem", "--kafka-sasl-mechanism", mechanism]
    flags += ["--kafka-sasl-username", USER, "--kafka-sasl-password"]
    right = serve(one_click, *flags, PASSWORD, address=broker.sasl_address)
    wrong = serve(one_click, *flags, f"{PASSWORD}-not", address=broker.sasl_address)
    assert right.having_read(1)["events"]["counted"] == 1
    wrong.wait(lambda: "authentication" in wrong.log.lower(), "the reason in the log")
    assert wrong.status("/readyz") == 503
    for service in (right, wrong):
        shown = service.scrape()
        service.stop()
        assert PASSWORD not in service.log + shown


def test_a_broker_that_no_authority_vouches_for_is_not_trusted(broker, serve, one_click):
    service = serve(one_click, "--kafka-security-protocol", "SSL", address=broker.tls_address)
    service.wait(lambda: "CERTIFICATE_VERIFY_FAILED" in service.log, "the reason in the log")
    assert service.status("/readyz") == 503
