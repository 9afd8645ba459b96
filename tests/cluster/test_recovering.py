"""Faults of a group that mend by themselves."""

import threading

from stream_retention.app.service import Timing
from stream_retention.cluster.protocol.clock import ClockTopic
from stream_retention.cluster.protocol.group import Group, GroupPlan
from stream_retention.cluster.transport.changelog import ChangelogReader, ChangelogWriter
from stream_retention.cluster.transport.clients import Clients
from stream_retention.cluster.transport.topic_reader import Record
from stream_retention.cluster.transport.topics import Topic, Topics
from stream_retention.state import container
from tests.support import fatal_errors
from tests.support.intake import connection_to
from tests.support.processes import wait_for

PLACE = ("topic", 0)


def test_the_clock_replaces_a_producer_that_died(broker):
    topic = Topic(broker.create_topic(), 1 << 14)
    clients = Clients(connection_to(broker.address, topic.name), topic.name, threading.Event())
    plan = GroupPlan(None, "group", None, 0, None, Timing(1, 1, 1), {}, False)
    clock = ClockTopic(Group(plan, clients, Topics(topic, 1, *[topic] * 4), None))
    fatal_errors.kill(clock._producer)
    wait_for(lambda: clock.say("alerts", {"a": 1}) or clock.poll() or clock.alerts, "an echo", 30)
    assert clock.alerts == {"a": 1}
    clock.close()


def test_an_old_root_that_has_outlived_its_chunks_is_passed_over():
    writer = ChangelogWriter(PLACE, 1 << 14, ChangelogReader(PLACE))
    old = list(writer.writes(["old"]))
    writer.committed()
    new = list(writer.writes(["new"]))
    for compacted in (old[1:], old[2:]):  # without its frame, or without its index too
        reader, documents = ChangelogReader(PLACE), []
        for place, key, value in compacted + new:
            if reader.take(Record(place, 0, key, value)):
                documents += map(container.decode, reader.frames())
        assert documents == ["new"]
