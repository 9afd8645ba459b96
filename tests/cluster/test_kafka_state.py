"""What Kafka itself guards and keeps for a group."""

import json
import threading
from pathlib import Path

import msgspec
import pytest

from stream_retention.cluster.transport.clients import Clients
from stream_retention.cluster.transport.membership import Membership
from stream_retention.cluster.transport.topic_reader import TopicReader
from stream_retention.cluster.transport.transactions import Transactions
from stream_retention.sources.kafka.connection import Connection
from tests.state.test_state import assert_holds
from tests.support.events import record
from tests.support.group import Processes, merged
from tests.support.processes import get, wait_for

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_a_proof_from_before_a_rebalance_writes_nothing(broker):
    topic, target = broker.create_topic(2), (broker.create_topic(), 0)
    clients = Clients(Connection((broker.address,), (topic,)), topic, threading.Event())
    members, assigned = [], []

    def join():
        count = len(assigned)
        members.append(Membership(clients, (topic, topic), 10_000, assigned.append, lambda *_: 0))
        wait_for(lambda: [each.poll() for each in members] and len(assigned) > count, "a partition")

    def write(value, group_metadata):
        return transactions.write([(target, b"key", value)], {(topic, 0): 0}, group_metadata)

    transactions = Transactions(clients, topic, 10_000, 1 << 14)
    join()
    old = members[0].group_metadata()
    assert write(b"as the owner", old)
    join()
    assert write(b"as the next owner", members[1].group_metadata())
    assert not write(b"too late", old)
    reader = TopicReader(clients, [target])
    assert [each.value for each in reader.backlog()] == [b"as the owner", b"as the next owner"]
    for client in (reader, *members):
        client.close()


def restore_topics(broker, fixture):
    for name, partitions in msgspec.msgpack.decode((FIXTURES / fixture).read_bytes()).items():
        policy = "delete" if name.endswith("repartitioned") else "compact"
        broker.create_topic(len(partitions), name, {"cleanup.policy": policy})
        for number, records in enumerate(partitions):
            broker.send(name, records, number)


@pytest.mark.parametrize("version", [3, 4])
def test_a_groups_later_format_opens_whole_and_goes_on(broker, serve, version):
    """Of the log of its checkpoint, with clicks that are repartitioned but not counted."""
    expected = json.loads((FIXTURES / f"format-{version}-group.json").read_text())
    log = json.loads((FIXTURES / f"format-{version}.json").read_text())["logs"]["a.log"]
    topic = broker.create_topic(1, f"fixture{version}")
    broker.send(topic, ((None, line.encode()) for line in log.splitlines()[expected["read"] :]))
    restore_topics(broker, f"format-{version}-group.topics")
    group = Processes(serve, topic, *expected["flags"])
    merger, _, _ = map(group.start, ("merge", "count", "repartition"))
    merged(merger, expected["after"]["events"]["read"])
    assert_holds(json.loads(get(f"{merger.url}/api/snapshot?history")[1]), expected["after"])


def test_a_groups_format_2_opens_whole_and_goes_on(broker, serve):
    """A repartitioning group wrote these topics with an alert on and clicks not yet counted. The
    JSON has what followed, and an unbroken run's result. The topic of clicks is made anew.
    """
    expected = json.loads((FIXTURES / "format-2-group.json").read_text())
    topic = broker.create_topic(1, "fixture")
    broker.send(topic, (record(*event) for event in expected["more"]))
    restore_topics(broker, "format-2-group.topics")
    group = Processes(serve, topic, *expected["flags"])
    merger = group.start("merge")
    group.start("count")
    repartitioner, count = group.start("repartition"), expected["after"]["events"]["read"]
    assert_holds(snapshot := merged(merger, count), expected["after"])
    assert f"offset {expected['read']} means nothing now" in repartitioner.log

    # An alert that was on lately stays on for a merger that starts now.
    merger.stop()
    (calm,) = (each["item"] for each in snapshot["periods"][0]["items"] if not each["alerts"])
    latches = msgspec.msgpack.encode({"model_misfit": {calm: expected["more"][-1][2] * 10**6}})
    broker.send("fixture-clock", [(b"alerts", latches)])
    items = merged(group.start("merge"), count)["periods"][0]["items"]
    assert [each["alerts"] for each in items] == [["model_misfit"]] * 2
