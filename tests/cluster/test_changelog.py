"""Documents in a compacted topic, which a dictionary stands for here."""

import numpy as np
import pytest

from stream_retention.cluster.protocol.click_batches import decode_batches, encode_batches
from stream_retention.cluster.roles.partition_state import PartitionState
from stream_retention.cluster.transport.changelog import ChangelogReader
from stream_retention.cluster.transport.topic_reader import Record
from stream_retention.compiled.text import Text
from stream_retention.core.units import DAY
from stream_retention.sketch.views.store_view import StoreView
from stream_retention.sources.kafka.records import Records
from stream_retention.sources.source import Delivery
from stream_retention.state import container
from tests.signals.test_signals import clicks
from tests.support.partitions import clicks_of, group_of, settings_with

PLACE, LIMIT = ("topic", 0), 1 << 14
EVENTS = clicks_of(*clicks(days=19, visitors=4000))


def restored(topic):
    group = group_of(settings_with(cohorts=0), 1, LIMIT)
    state = PartitionState(group, 0, topic, ChangelogReader(PLACE))
    state.positions = {}
    return state


def save(state, topic, lands=True, is_acknowledged=True):
    writes = list(state.state_changelog.writes(state.state_frames()))
    assert max(len(value or b"") for _, _, value in writes) <= LIMIT
    for place, key, value in writes if lands else ():
        topic.take(Record(place, 0, key, value))
    if lands and is_acknowledged:
        state.state_changelog.committed()
    return sum(len(value or b"") for _, _, value in writes)


def content(state):
    counts = state.sketch.counts
    return container.encode(
        [StoreView(counts).listed(n, counts.end) for n in counts.visits.windows]
    )


def size(topic):
    return sum(map(len, topic.records.values()))


def test_a_save_writes_what_changed_also_after_a_restore():
    topic = ChangelogReader(PLACE)
    state = restored(topic)
    state.take(Delivery(EVENTS.select(slice(-200))))
    whole = save(state, topic)
    heir = restored(topic)
    assert content(heir) == content(state)
    heir.take(Delivery(EVENTS.select(slice(-200, None))))
    visit_bytes = 14 * heir.sketch.counts.visits.size
    assert save(heir, topic) < whole - visit_bytes / 2
    assert content(restored(topic)) == content(heir)


def test_saves_of_unknown_outcome_lose_nothing_and_leave_nothing_behind():
    topic, random = ChangelogReader(PLACE), np.random.default_rng(0)
    state = restored(topic)
    for rows in np.array_split(np.arange(len(EVENTS)), 24):
        state.take(Delivery(EVENTS.select(rows)))
        lands, is_acknowledged = random.random(2) < 0.6
        save(state, topic, lands, is_acknowledged)
        if lands:
            assert content(restored(topic)) == content(state)
    save(state, topic)
    heir, fresh = restored(topic), ChangelogReader(PLACE)
    heir.state_changelog = restored(fresh).state_changelog
    save(heir, fresh)
    assert size(topic) == pytest.approx(size(fresh), rel=0.01)


def test_a_forgotten_visitor_is_in_no_record_that_compaction_keeps():
    topic = ChangelogReader(PLACE)
    state = restored(topic)
    visitor = np.setdiff1d(EVENTS.visitors, EVENTS.visitors[EVENTS.times > EVENTS.times[0] + DAY])[
        0
    ]
    is_held = []
    for rows in np.array_split(np.arange(len(EVENTS)), 19):
        state.take(Delivery(EVENTS.select(rows)))
        save(state, topic)
        is_held.append(any(visitor.tobytes() in value for value in topic.records.values()))
    assert all(is_held[:13]) and not any(is_held[16:])


def test_damage_and_newer_formats_are_refused():
    topic = ChangelogReader(PLACE)
    save(restored(topic), topic)
    good = dict(topic.records)
    for key in good.keys() - {b"root"}:
        for records in (good | {key: good[key] + b"x"}, {k: good[k] for k in good if k != key}):
            topic.records = records
            with pytest.raises(ValueError, match="partition 0 of topic 'topic' is damaged"):
                restored(topic)
    topic.records = {b"root": container.encode((99, b""))}
    with pytest.raises(ValueError, match=r"has format 99.*newer release"):
        restored(topic)


def test_compact_records_fit_and_keep_each_visitor_together_and_in_order():
    events = EVENTS.select(np.arange(20_000))
    events.names[0] = "/" + "long" * 2000
    events.reasons[::7] = 3
    values = list(encode_batches(events, [(5, 6)], 3, LIMIT))
    assert max(len(value) for _, value in values) <= LIMIT
    seen, dropped = {}, 0
    for partition in range(3):
        own = Text.of_bytes([value for number, value in values if number == partition])
        decoded = decode_batches(Records(partition, np.arange(len(own.starts)), None, None, own))
        assert decoded.gaps == [(5, 6)]
        dropped += np.count_nonzero(decoded.clicks.reasons == 3)
        assert not decoded.clicks.visitors[decoded.clicks.reasons > 0].any()
        own = by_visitor(decoded.clicks)
        assert seen.keys().isdisjoint(own)
        seen |= own
    assert seen == by_visitor(events) and dropped == len(events.reasons[::7])


def by_visitor(events):
    kept, result = events.kept(), {}
    for visitor, time, item in zip(kept.visitors.tolist(), kept.times, kept.items, strict=True):
        result.setdefault(visitor, []).append((time, kept.names[item]))
    return result
