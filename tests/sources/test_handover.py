"""History from files, and then Kafka or a socket."""

import json
from contextlib import closing

import pytest
from kafka import TopicPartition

from stream_retention.cli.options.inputs import Inputs, open_source
from stream_retention.compiled.hashing import HashKey
from stream_retention.core.errors import RunError
from stream_retention.core.units import LONG_AGO
from stream_retention.events.clicks import Reason
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.rules.rules import Rules
from stream_retention.sources.listeners import Inbox
from stream_retention.state import container
from tests.support.events import DAY, T0, log_line, record, simulated_events
from tests.support.intake import Intake, connection_to
from tests.support.processes import histograms
from tests.support.reference_sketch import expected_histograms


def write(path, events):
    path.write_bytes(b"".join(record(*event)[1] + b"\n" for event in events))
    return path


def opened(connection=None, files=(), inbox=None, saved=None, newest=LONG_AGO):
    rules, inputs = Rules(HashKey(1, 2), ReadOptions()), Inputs(tuple(map(str, files)), None, None)
    parts = inputs, inbox, rules, ReadOptions(), saved or {}, lambda: newest
    return closing(open_source(connection, "history", *parts))


@pytest.mark.parametrize("is_one_command", [True, False])
def test_an_overlap_counts_once(broker, serve, start, tmp_path, is_one_command):
    events, topic = simulated_events(0, days=12, items=4, visitors=300), broker.create_topic()
    old = [event for event in events if event[2] < T0 + 9 * DAY]
    aged_out = sum(event[2] < T0 + 7 * DAY for event in events)
    broker.send(topic, (record(*event) for event in events))
    with broker.admin() as admin:
        admin.delete_records({TopicPartition(topic, 0): aged_out})
    state, files = ("--state-dir", tmp_path / "state"), ("--file", write(tmp_path / "a.log", old))
    if not is_one_command:
        first = start("serve", *files, *state)
        first.having_read(len(old))
        first.stop()
    service = serve(topic, *state, *files * is_one_command)
    snapshot = service.having_read(len(old) + len(events) - aged_out)
    assert histograms(snapshot) == expected_histograms(events, 7 * DAY)
    before_the_last_instant = sum(event[2] < old[-1][2] for event in events[aged_out:])
    assert snapshot["events"]["dropped"] == {"replayed": before_the_last_instant}
    assert snapshot["periods"][0]["coverage"] == 1


def test_a_hole_between_history_and_the_topic_is_a_gap_and_files_are_read_once(broker, tmp_path):
    topic, files = broker.create_topic(), [write(tmp_path / "a.log", [("v", "/old", T0 + 1)])]
    broker.send(topic, [record("v", "/gone", T0 + 2), record("v", "/new", T0 + DAY)])
    with broker.admin() as admin:
        admin.delete_records({TopicPartition(topic, 0): 1})
    connection = connection_to(broker.address, topic)
    with opened(connection, files, newest=(T0 + 1) * 10**6) as source:
        assert (intake := Intake(source)).having_read(2) == [("/old", 1), ("/new", DAY)]
        assert intake.gaps == [pytest.approx((1, DAY), abs=0.001)]
        saved = source.positions()
    write(files[0], [("v", "/rewritten", T0 + 3)])
    broker.send(topic, [record("v", "/newer", T0 + DAY + 1)])
    with opened(connection, files, saved=saved) as source:
        assert Intake(source).having_read(1) == [("/newer", DAY + 1)]
    with pytest.raises(RunError, match="would come too late"):
        opened(connection, files, saved={"topics": saved["topics"]})


def test_a_stop_during_a_backfill_keeps_what_was_received(tmp_path):
    files, inbox = [write(tmp_path / "a.log", [("v", "/old", T0 - DAY)])], Inbox()
    line = log_line("/live", client="192.0.2.77")
    inbox.put(
        [
            line.encode(),
            b"no event",
            json.dumps({"visitor": "v", "item": "/a", "time": T0 + 5}).encode(),
        ]
    )
    saved = {}
    for each in (inbox, Inbox()):  # It is stopped twice.
        with opened(files=files, inbox=each, saved=saved) as source:
            assert list(source.finish()) == []
            stored = container.encode(source.positions())
            saved = container.decode(stored)
    assert b"192.0.2" not in stored
    with opened(files=files, saved=saved) as source:
        old, live, malformed, last = Intake(source).having_read(4)
        assert (old, live[0], malformed, last) == (
            ("/old", -DAY),
            "/live",
            Reason.MALFORMED,
            ("/a", 5),
        )
        assert not source.positions()["postponed"]
