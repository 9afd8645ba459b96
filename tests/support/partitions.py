"""A group's counting and merging, with no broker between them."""

import numpy as np

from stream_retention.cluster.protocol.barriers import settled
from stream_retention.cluster.protocol.group import Group, GroupPlan
from stream_retention.cluster.protocol.merging import Merge
from stream_retention.cluster.protocol.messages import Answer, Barrier
from stream_retention.cluster.roles.partition_state import PartitionState
from stream_retention.cluster.transport.changelog import ChangelogReader
from stream_retention.cluster.transport.topics import Topic, Topics
from stream_retention.compiled.hashing import HashKey
from stream_retention.core.units import MINUTE, WEEK
from stream_retention.events.clicks import Clicks, Tally
from stream_retention.results.refit import refit
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.views.comparison import span_before
from stream_retention.sources.source import Delivery
from stream_retention.state import container

KEY = HashKey(1, 2)


def settings_with(**changes):
    usual = {"windows": {WEEK: "7d"}, "session_timeout": 20 * MINUTE, "lateness": 2 * MINUTE}
    return Settings(**usual | {"min_visits": 11} | changes)


def clicks_of(who, what, times, key=KEY):
    """From numbers of visitors, names of items and microseconds."""
    order = np.argsort(times, kind="stable")
    names, codes = np.unique(np.array(what, str)[order], return_inverse=True)
    visitors = key.hash_pairs(who[order].astype(np.int64), np.zeros(len(who), np.int64))
    return Clicks.plain(times[order], visitors, codes.astype(np.int32), names.tolist())


def group_of(settings, partitions, value_bytes=1 << 14):
    topic = Topic("topic", value_bytes)
    plan = GroupPlan(None, "group", None, 0, settings, None, {}, False)
    return Group(plan, None, Topics(topic, partitions, topic, topic, topic, topic), KEY)


class Partitions:
    def __init__(self, settings, partitions):
        group, empty = group_of(settings, partitions), ChangelogReader(("topic", 0))
        self.settings = settings
        self.all = [PartitionState(group, number, empty, empty) for number in range(partitions)]

    def add(self, clicks, owners=None):
        owners = (clicks.visitors >> 32) % len(self.all) if owners is None else owners
        for state in self.all:
            state.take(Delivery(clicks.select(owners == state.number)))
        return self

    def frames(self, end=None, present=None):
        settings, states = self.settings, self.all[:present]
        end = end or max(state.sketch.shown().counts.end for state in self.all)
        by_reason = sum(state.sketch.shown().tally.by_reason for state in self.all).tolist()
        span = span_before(end, settings.watched, settings.lateness)
        barrier = Barrier(1, end, {}, 0, by_reason, 0, span, False, None)
        barrier = settled(barrier, [state.sessions(0, span) for state in states if span], settings)
        return [list(map(container.encode, state.summary_frames(barrier))) for state in states]

    def reading(self, end=None, present=None):
        frames = self.frames(end, present)
        summaries = [container.decode(each[0], Answer) for each in frames]
        events = Tally(np.array(summaries[0].by_reason)).events()
        return Merge(self.settings).reading(summaries, frames, events, len(frames) / len(self.all))

    def report(self, end=None, present=None, latches=None):
        return refit(self.reading(end, present), self.settings, latches)
