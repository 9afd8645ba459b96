"""Several topics in one service. tests/cluster/test_group.py has them in a group."""

import pytest
import typer
from kafka import TopicPartition

from stream_retention.app.checkpointer import Checkpointer
from stream_retention.cli.options.group import GroupRole
from stream_retention.core.errors import StateError
from stream_retention.sources.kafka.positions import offsets_in
from stream_retention.state.checkpoint import Checkpoint
from stream_retention.state.folder import StateFolder
from tests.support.availability import ROOT
from tests.support.events import DAY, T0, record, simulated_events
from tests.support.intake import connection_to, reading
from tests.support.processes import histograms, wait_for
from tests.support.reference_sketch import expected_histograms


def clicks(item, seconds):
    return [record("v", item, T0 + second) for second in seconds]


def test_a_service_counts_two_topics_as_one(broker, serve):
    events = simulated_events(0, days=10, items=4, visitors=200)
    web, app = broker.create_topic(2), broker.create_topic(3)
    broker.send(web, (record(*event) for event in events[::2]))
    broker.send(app, (record(*event) for event in events[1::2]))
    service = serve(web, "--topic", app)
    snapshot = service.having_read(len(events))
    assert histograms(snapshot) == expected_histograms(events, 7 * DAY)
    assert snapshot["events"]["late"] == service.metric("consumer_lag", "2", app) == 0
    service.stop()
    with broker.admin() as admin:
        committed = admin.list_group_offsets(web)[web]
    assert {TopicPartition(web, 1), TopicPartition(app, 2)} < committed.keys()
    assert sum(each.offset for each in committed.values()) == len(events)


def test_each_topic_keeps_its_own_positions_and_faults(broker, caplog):
    kept, gone, added = broker.create_topic(), broker.create_topic(), broker.create_topic()
    broker.send(kept, clicks("/kept", [1, 3]))
    broker.send(gone, clicks("/gone", [2]))
    with reading(connection_to(broker.address, f"{kept},{gone}")) as first:
        assert first.having_read(3) == [("/kept", 1), ("/gone", 2), ("/kept", 3)]
        saved = first.source.positions()
    with broker.admin() as admin:
        admin.delete_topics([gone])
        wait_for(lambda: gone not in admin.list_topics(), "the deletion")
    broker.send(kept, clicks("/kept", [5]))
    broker.send(added, clicks("/added", [4]))
    with reading(connection_to(broker.address, kept, gone, added), saved) as second:
        assert second.having_read(2) == [("/added", 4), ("/kept", 5)]
        assert offsets_in(second.source.positions()) == {(kept, 0): 3, (gone, 0): 1, (added, 0): 1}
    assert f"waiting for topic {gone!r}" in caplog.text


def test_positions_of_format_1_belong_to_its_topic_also_when_one_is_added(tmp_path):
    fixture = ROOT / "tests/fixtures/format-1.checkpoint"
    old = Checkpoint(fixture)

    def restored(folder, topics):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "checkpoint-0000000001").write_bytes(fixture.read_bytes())
        checkpointer = Checkpointer(StateFolder(tmp_path / folder), {"--topic": topics})
        return checkpointer.restore(old.settings, True)[1]

    offsets = {(old.topics, n): each["offset"] for n, each in old.positions["partitions"].items()}
    assert offsets and offsets_in(restored("more", f"app,{old.topics}")) == offsets
    with pytest.raises(StateError, match=f"--topic was {old.topics} and is now app"):
        restored("other", "app")


def test_a_group_takes_several_topics_only_behind_the_repartition_step():
    with pytest.raises(typer.BadParameter, match="only with --repartition"):
        GroupRole("count", None, 1000).check(
            connection_to("127.0.0.1:1", "a", "b"), "g", False, None
        )
