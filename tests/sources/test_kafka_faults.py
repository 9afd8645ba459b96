"""`serve --kafka` against a real broker that does not behave."""

import os
import signal
import time

from kafka import TopicPartition
from pytest import approx

from tests.support.events import DAY, T0, record, simulated_events
from tests.support.intake import connection_to, reading
from tests.support.processes import free_port, histograms, run, samples, wait_for
from tests.support.reference_sketch import expected_histograms


def clicks(count, item="/docs", start=0):
    return [record(f"v{number}", item, T0 + start + number) for number in range(count)]


def test_no_broker_at_all(start):
    source = ["--kafka", f"127.0.0.1:{free_port()}", "--topic", "clicks"]
    service = start("serve", *source, "--stall-timeout", "2s")
    service.wait(lambda: service.status("/healthz") == 503, "/healthz to fail")
    assert (service.status("/readyz"), service.metric("source_up")) == (503, 0)
    assert not any(key[0].startswith("site_") for key in samples(service.scrape()))
    service.stop()
    result = run("simulate", *source)
    assert result.returncode == 1
    assert "cannot send to topic 'clicks'" in result.stderr


def test_a_broker_that_is_down_at_the_start_and_comes_back_with_a_shorter_log(broker, serve):
    """That is how an unclean election looks. The log grows past the old offset unseen."""
    topic, cut = broker.create_topic(2), broker.create_topic()
    broker.send(topic, clicks(100))
    broker.send(cut, clicks(2, "/kept"))
    (segment,) = (broker.folder / "data" / f"{cut}-0").glob("*.log")
    size = segment.stat().st_size
    broker.send(cut, clicks(3, "/cut", 10))
    with reading(connection_to(broker.address, cut)) as intake:
        intake.having_read(5)
        saved = intake.source.positions()
    broker.stop()
    try:
        os.truncate(segment, size)
        service = serve(topic)
        service.wait(lambda: "Retrying" in service.log, "a retry")
    finally:
        broker.start()
    assert histograms(service.having_read(100)) == {"/docs": {"1": 100}}

    broker.send(cut, clicks(4, "/new", 100))
    with reading(connection_to(broker.address, cut), saved) as intake:
        intake.until(lambda: ("/new", 103) in intake.events, "the last record")
        assert intake.events == [("/new", second) for second in range(100, 104)]
        assert (intake.gaps, intake.source.status().gaps) == ([(12, 100)], 1)


def test_a_topic_that_comes_later_and_then_grows(broker, serve):
    topic = broker.topic_name()
    service = serve(topic)
    service.wait(lambda: "does not exist" in service.log, "the reason in the log")
    assert (service.status("/healthz"), service.status("/readyz")) == (200, 503)
    broker.send(broker.create_topic(1, topic), clicks(10))
    service.having_read(10)
    with broker.admin() as admin:
        admin.create_partitions({topic: 3})
        admin.wait_for_topics([topic])
    broker.send(topic, clicks(5, "/new"), partition=2)
    assert histograms(service.having_read(15)) == {"/docs": {"1": 10}, "/new": {"1": 5}}


def test_healthz_fails_while_the_broker_hangs_but_not_while_idle(broker, serve):
    topic = broker.create_topic()
    service = serve(topic, "--stall-timeout", "4s").ready()
    for _ in range(100):
        assert service.status("/healthz") == 200
        time.sleep(0.05)
    broker.process.send_signal(signal.SIGSTOP)
    try:
        service.wait(lambda: service.status("/healthz") == 503, "/healthz to fail")
        assert service.status("/metrics") == 200
    finally:
        broker.process.send_signal(signal.SIGCONT)
    broker.send(topic, clicks(3))
    service.having_read(3)
    assert service.status("/healthz") == 200


def test_offsets_that_aged_out_are_a_reported_gap(broker, serve, tmp_path):
    events, topic = simulated_events(0, days=8, visitors=40), broker.create_topic()
    before = [event for event in events if event[2] < T0 + 4 * DAY]
    after = [event for event in events if event[2] >= T0 + 5 * DAY]
    broker.send(topic, (record(*event) for event in before))
    service = serve(topic, "--state-dir", tmp_path / "state")
    service.having_read(len(before))
    service.stop()

    broker.send(topic, (record(*event) for event in events[len(before) :]))
    with broker.admin() as admin:
        admin.delete_records({TopicPartition(topic, 0): len(events) - len(after)})
    service = serve(topic, "--state-dir", tmp_path / "state")
    snapshot = service.having_read(len(before) + len(after))
    assert histograms(snapshot) == expected_histograms(before + after, 7 * DAY)
    assert f"offsets {len(before)} to {len(events) - len(after) - 1} were deleted" in service.log
    assert service.metric("source_gaps_total") == 1
    assert service.metric("source_lost_records_total") == len(events) - len(before) - len(after)
    coverage = 1 - (after[0][2] - before[-1][2]) / (7 * DAY)
    assert service.metric("window_coverage_ratio", "7d") == approx(coverage)


def test_at_a_first_start_coverage_begins_where_every_partition_has_records(broker, serve):
    topic, hourly = broker.create_topic(2), [record("v", "/a", T0 + h * 3600) for h in range(241)]
    for partition in range(2):
        broker.send(topic, hourly, partition)
    with broker.admin() as admin:
        admin.delete_records({TopicPartition(topic, 1): 8 * 24})
    service = serve(topic)
    assert service.having_read(241 + 49)["periods"][0]["coverage"] == approx(2 / 7)
    assert service.metric("source_gaps_total") == 0


def test_a_topic_made_anew_counts_nothing_twice(broker, serve, tmp_path):
    topic = broker.create_topic()
    broker.send(topic, clicks(10))
    service = serve(topic, "--state-dir", tmp_path / "state")
    service.having_read(10)
    service.stop()
    with broker.admin() as admin:
        admin.delete_topics([topic])
        wait_for(lambda: topic not in admin.list_topics(), "the deletion")
    broker.send(broker.create_topic(1, topic), clicks(4) + clicks(30, "/new", DAY))
    service = serve(topic, "--state-dir", tmp_path / "state")
    snapshot = service.having_read(44)
    assert snapshot["events"]["dropped"] == {"replayed": 4}
    assert histograms(snapshot) == {"/docs": {"1": 10}, "/new": {"1": 30}}


def test_a_corrupt_batch_is_stepped_over(broker, serve_either_way):
    topic = broker.create_topic(2)
    for item, start in (("/before", 0), ("/spoiled", 100), ("/after", 200)):
        broker.send(topic, clicks(5, item, start), partition=1, linger_ms=1000)
    broker.send(topic, clicks(300, "/other"), partition=0)
    (segment,) = (broker.folder / "data" / f"{topic}-1").glob("*.log")
    with segment.open("r+b") as file:
        file.seek(file.read().index(b"/spoiled"))
        file.write(b"X")
    service = serve_either_way(topic)
    assert set(histograms(service.having_read(310))) == {"/before", "/after", "/other"}
    assert service.metric("source_lost_records_total") == 5
