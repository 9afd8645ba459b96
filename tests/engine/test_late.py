"""Late and repeated clicks."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_retention import Tracker
from stream_retention.app.advice_log import AdviceLog
from stream_retention.core import units
from stream_retention.events.identity import RecentClicks
from stream_retention.formats.spec.options import ReadOptions
from tests.engine.test_newcomers import as_json, observe
from tests.signals.test_signals import DROP, START, alerts, clicks, part
from tests.support import reference_newcomers as twin
from tests.support.events import DAY, HOUR, T0, browsing
from tests.support.reference_sketch import actual_window, expected_window

click = st.tuples(
    st.sampled_from("abc"), st.sampled_from(["/x/1", "/x/2", "/y"]), st.integers(T0, T0 + 90)
)


@pytest.mark.slow
@settings(max_examples=200)
@given(
    st.lists(st.lists(click, min_size=1, max_size=12), min_size=1, max_size=8),
    st.sampled_from([0, 6]),
)
def test_any_order_and_any_repeats_count_as_sorted_and_once(batches, lateness):
    tracker, events = Tracker([100, 40], session_timeout=10, lateness=lateness), []
    for number, batch in enumerate([*batches, batches[0]]):
        observe(tracker, batch)
        events += batch
        if number % 3 == 1:
            tracker._sketch.limits._prune_sessions()
        for window in (100, 40):
            assert actual_window(tracker.snapshot(window)) == expected_window(events, window, 10)


@pytest.mark.parametrize("delay", [HOUR, DAY, 6 * DAY])
def test_a_server_whose_logs_come_late_and_then_again(delay, tmp_path):
    events, generator, tracker = browsing(0, days=20, newcomers=150), random.Random(0), Tracker()
    arriving = sorted(events, key=lambda event: event[2] + delay * (generator.random() < 0.5))
    arriving += [event for event in events if event[2] > T0 + 18 * DAY]
    for start in range(0, len(arriving), 2500):
        observe(tracker, arriving[start : start + 2500])
        tracker.save(tmp_path / "state")
        tracker = Tracker.load(tmp_path / "state")
    snapshot, end = tracker.snapshot(), events[-1][2] + 1e-3
    assert actual_window(snapshot) == expected_window([x[:3] for x in events], 7 * DAY, 1200)
    assert snapshot.coverage == 1 and snapshot.events.counted == len(arriving)
    sections, arrivals = twin.found_in(as_json(tracker._report())["periods"][0])
    assert sections == twin.sections_between(events, end - 7 * DAY, end)
    expected = twin.arrivals_between(twin.lives(events), end - 7 * DAY, end)
    for name, counts in expected["entry"].items():
        assert arrivals["entry"][name] == pytest.approx(counts, abs=1)


def test_a_lagging_source_is_told_of_and_raises_no_alert_though_a_real_drop_does():
    def tracked(*incidents):
        who, _, times = columns = clicks(*incidents, days=21, visitors=2500)
        # The regulars' server uploads a day late.
        arrivals, tracker = times + units.DAY * (who % 2 == 0), Tracker()
        order = np.argsort(arrivals, kind="stable")
        tracker.observe_many(*part(columns, order[arrivals[order] < START + 21 * units.DAY]))
        return tracker

    tracker = tracked()
    report, identity = tracker._report(), RecentClicks().identity()
    assert alerts(tracker) == {} and tracker.snapshot().site.watched
    (advice,) = AdviceLog(ReadOptions(), report.events).review(report, identity, [])
    assert "up to 1 day late" in advice
    assert alerts(tracked((DROP, 1, 16))) == {"/docs": [DROP]}


def test_a_resend_is_no_lag():
    events, tracker = browsing(0, days=9), Tracker()
    observe(tracker, events + events[-500:])
    assert tracker._report().delay == 0


def test_history_that_comes_after_live_clicks_fills_the_window():
    events, tracker = browsing(0, days=7, newcomers=200), Tracker()
    observe(tracker, events[-100:] + events[:-100])
    assert tracker.snapshot().coverage == pytest.approx(1, abs=0.01)
