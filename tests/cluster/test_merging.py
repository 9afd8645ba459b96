"""Partitions of the visitors, merged, against one sketch of them all."""

import numpy as np
import pytest
from pytest import approx

from stream_retention.cluster.protocol.key_check import find_split
from stream_retention.cluster.protocol.messages import Answer
from stream_retention.core.units import DAY, HOUR, MINUTE, WEEK
from stream_retention.engine.sketch import Sketch
from stream_retention.results.refit import refit
from stream_retention.signals.latches import Latches
from stream_retention.state import container
from tests.signals.test_signals import DROP, START, clicks
from tests.support.partitions import KEY, Partitions, clicks_of, settings_with

TWO_WINDOWS = settings_with(windows={WEEK: "7d", HOUR: "1h"})


def alone(events, settings):
    sketch = Sketch(settings, KEY)
    sketch.add(events)
    return sketch.read()


def assert_same(merged, single):
    assert (merged.start, merged.end) == (single.start, single.end)
    assert (merged.complete, merged.silenced) == (single.complete, single.silenced)
    assert merged.coverage == approx(single.coverage)
    assert merged.site == single.site
    assert list(merged.items.items()) == list(single.items.items())


@pytest.fixture(scope="module")
def with_drop():
    return clicks_of(*clicks((DROP, 1, 15)))


def test_the_merged_figures_and_alerts_are_one_sketchs(with_drop):
    is_outage = (with_drop.times > START + 9 * DAY) & (with_drop.times < START + 9.2 * DAY)
    events = with_drop.select(~is_outage)
    readings = Partitions(TWO_WINDOWS, 12).add(events).reading(), alone(events, TWO_WINDOWS)
    merged, single = (refit(reading, TWO_WINDOWS) for reading in readings)
    for pair in zip(merged.snapshots, single.snapshots, strict=True):
        assert_same(*pair)
    assert merged.snapshots[0].items.verdicts.alerts == {"/docs": [DROP]}
    ours, theirs = (reading.windows[0].watch.comparison for reading in readings)
    assert ours.gaps.previous.any() and (ours.gaps.either == theirs.gaps.either).all()
    rows = [0, 1, *map(ours.names.index, theirs.names[2:])]
    np.testing.assert_allclose(ours.sums[rows], theirs.sums)
    assert merged.events == single.events


@pytest.mark.parametrize("lateness", [0, 2 * MINUTE])
@pytest.mark.slow
def test_shares_that_ran_ahead_or_fell_quiet_answer_for_the_same_end(with_drop, lateness):
    settings = settings_with(windows=TWO_WINDOWS.windows, lateness=lateness)
    owners = (with_drop.visitors >> 32) % 4
    events = with_drop.select((owners > 0) | (with_drop.times < START + 8 * DAY))
    partitions, ends = Partitions(settings, 4).add(events), events.times[[-40, -3, -1]] + 1
    assert 10 * MINUTE < ends[-1] - ends[0] < HOUR
    for end in ends.tolist():
        single = refit(alone(events.select(events.times < end), settings), settings)
        for pair in zip(partitions.report(end).snapshots, single.snapshots, strict=True):
            assert_same(*pair)


def test_a_quiet_site_has_outages_only_where_all_shares_are_silent():
    events = clicks_of(*clicks(days=6, items=1, visitors=700))
    events = events.select((events.times < START + 2 * DAY) | (events.times > START + 4 * DAY))
    settings = settings_with()
    (merged,) = Partitions(settings, 40).add(events).report().snapshots
    assert_same(merged, refit(alone(events, settings), settings).snapshots[0])
    assert merged.coverage == approx(4 / 7, abs=0.02)


def test_past_windows_add_up_also_for_a_share_that_fell_quiet():
    events = clicks_of(*clicks(days=30, visitors=300))
    events = events.select(((events.visitors >> 32) % 3 > 0) | (events.times < START + 13 * DAY))
    past = Partitions(settings_with(), 3).add(events).report().past
    assert [window.end.weekday() for window in past] == [0, 0, 0]
    for window in past:
        end = int(window.end.timestamp()) * 10**6
        # An event at the last moment makes the single sketch's window end there too.
        marker = clicks_of(np.array([-1]), ["marker"], np.array([end - 1]))
        before = type(events).join([events.select(events.times < end), marker])
        (single,) = refit(alone(before, settings_with()), settings_with()).snapshots
        assert {name: each.histogram for name, each in window.items.items()} == {
            name: each.histogram for name, each in single.items.items() if name != "marker"
        }


def test_missing_shares_are_lost_coverage_and_no_drop():
    partitions, latches = Partitions(settings_with(), 12).add(clicks_of(*clicks())), Latches()
    (whole,) = partitions.report(latches=latches).snapshots
    (part,) = partitions.report(present=6, latches=latches).snapshots
    assert (whole.coverage, whole.silenced) == (1, {})
    assert part.coverage == 0.5 and set(part.silenced.values()) == {"gap"}
    assert not part.items.verdicts.alerts and not part.site.alerts
    assert part.site.q == approx(whole.site.q, abs=3 * part.site.q_stderr)


@pytest.mark.slow
def test_sampled_shares_merge_without_bias():
    """The cap lies where partitions of one item differ in their levels."""
    events = clicks_of(*clicks(days=6, items=150, visitors=4000))
    exact = refit(alone(events, settings_with()), settings_with()).snapshots[0].items
    cap = int(np.median(exact.column("visitors")) / 2)
    sampled = Partitions(settings_with(max_visitors=cap), 6).add(events).report().snapshots[0].items
    places = sampled.places_of(exact.names)
    rates = sampled.column("sampling_rate")[places]
    is_sampled = rates < 1
    assert is_sampled.sum() > 100 and (np.log2(rates) % 1 != 0).sum() > 10
    for name in ("visitors", "visits", "q", "pi"):
        error = sampled.column(f"{name}_stderr")[places]
        if name in ("q", "pi"):  # The exact fit has its own error, which the sample shares.
            error = error * np.sqrt(1 - rates)
        scores = (sampled.column(name)[places] - exact.column(name))[is_sampled] / error[is_sampled]
        assert abs(scores.mean()) < 3.5 / np.sqrt(len(scores)), name
        assert 0.75 < scores.std() < 1.3, name


@pytest.mark.parametrize(
    ("strays", "is_spoiled"), [(0, False), (0.001, False), (0.1, True), (1, True)]
)
@pytest.mark.slow
def test_visitors_in_several_partitions_are_noticed(with_drop, strays, is_spoiled):
    random = np.random.default_rng(0)
    is_stray = random.random(len(with_drop)) < strays
    owners = np.where(is_stray, random.integers(0, 6, len(with_drop)), with_drop.visitors % 6)
    frames = Partitions(settings_with(), 6).add(with_drop, owners).frames()
    samples = [container.decode(each[0], Answer).visitor_sample for each in frames]
    split = find_split(samples, START + 12 * DAY, 20 * MINUTE)
    assert split.spoils_counts == is_spoiled and split.returning > 100
    assert strays or split.split == 0
