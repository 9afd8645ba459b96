import math
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest

from stream_retention import Tracker, fit
from tests.support.events import DAY, HOUR, T0, simulated
from tests.support.reference_sketch import actual_window, expected_window


def tracked(events, **settings):
    tracker = Tracker(**settings)
    for visitor, item, offset in events:
        tracker.observe(visitor, item, time=T0 + offset)
    return tracker.snapshot()


def dropped(snapshot):
    return {reason: count for reason, count in snapshot.events.dropped.items() if count}


def test_nothing_observed():
    snapshot = Tracker().snapshot()
    assert (snapshot.start, snapshot.end, dict(snapshot.items)) == (None, None, {})
    assert (snapshot.coverage, snapshot.site.status) == (0, "too_few")


def test_a_session_spans_items_and_ends_after_a_gap_longer_than_the_timeout():
    snapshot = tracked([("v", "/a", 0), ("v", "/b", 1200), ("v", "/a", 2400), ("v", "/a", 3601)])
    assert snapshot.items["/a"].histogram == {2: 1}
    assert (snapshot.items["/b"].visits, snapshot.site.visits) == (1, 2)


def test_the_window_ends_just_after_the_newest_event():
    snapshot = tracked([("gone", "/a", 0), ("in", "/a", 1), ("in", "/b", 7 * DAY)])
    assert snapshot.end == datetime.fromtimestamp(T0 + 7 * DAY, UTC) + timedelta(microseconds=1)
    assert snapshot.end - snapshot.start == timedelta(days=7)
    assert (snapshot.items["/a"].visitors, snapshot.items["/a"].lost_visitors) == (1, 1)


def test_observed_return_is_unknown_until_there_is_a_previous_window():
    first = [(visitor, "/a", 0) for visitor in "abcd"]
    assert tracked(first).items["/a"].observed_return is None
    stats = tracked([*first, ("a", "/a", 8 * DAY), ("e", "/a", 8 * DAY)]).items["/a"]
    assert (stats.observed_return, stats.new_visitors, stats.lost_visitors) == (0.25, 1, 3)


def test_late_clicks_count_and_still_form_sessions():
    on_time = [("v", "/a", 0), ("w", "/a", 5 * HOUR)]
    late = [("v", "/a", 60), ("w", "/a", HOUR), ("w", "/a", HOUR + 60), ("x", "/a", -8 * DAY)]
    snapshot = tracked(on_time + late)
    assert snapshot.items["/a"].histogram == {1: 1, 2: 1}
    assert (snapshot.events.late, dropped(snapshot)) == (3, {"expired": 1})


def test_an_event_from_the_future_does_not_move_the_window():
    tracker, now = Tracker(), datetime.now(UTC)
    tracker.observe("v", "/a")
    tracker.observe("w", "/a", now + timedelta(days=365))
    snapshot = tracker.snapshot()
    assert dropped(snapshot) == {"future": 1}
    assert now <= snapshot.end < now + timedelta(hours=1)


def test_bad_values_are_counted_and_cost_nothing_else():
    tracker = Tracker()
    tracker.observe_many(
        ["v", None, "", "-", math.nan, "v", "v", "v", "v", "v", "v"],
        ["/a", "/a", "/a", "/a", "/a", "", "x" * 9000, "/a", "/a", "/a", "/a"],
        [T0] * 7 + [math.nan, "soon", 10**30, object()],
    )
    snapshot = tracker.snapshot()
    assert dropped(snapshot) == {"no_visitor": 4, "no_item": 1, "item_too_long": 1, "bad_time": 4}
    assert (snapshot.events.read, list(snapshot.items)) == (11, ["/a"])


def test_one_visitor_and_one_moment_however_they_are_written():
    tracker = Tracker(session_timeout="1ms")
    moments = [T0, float(T0), T0 * 10**3, T0 * 10**6, T0 * 10**9, str(T0), "2026-03-03T11:00+01:00"]
    for moment in [*moments, datetime.fromtimestamp(T0, UTC), np.datetime64(T0, "s")]:
        for visitor in (17, 17.0, "17", b"17", np.int32(17)):
            tracker.observe(visitor, "/a", moment)
    for times in (np.array([T0], "datetime64[s]"), np.array([T0], np.uint32), np.array([str(T0)])):
        tracker.observe_many(np.array([17]), np.array(["/a"]), times)
    snapshot = tracker.snapshot()
    assert (snapshot.events.counted, snapshot.items["/a"].histogram) == (48, {1: 1})


def test_items_come_most_visitors_first_with_the_figures_of_fit():
    tracker = Tracker()
    tracker.observe_many(*simulated(0, days=7, items=5, skew=0.5))
    items = list(tracker.snapshot().items.values())
    assert [each.visitors for each in items] == sorted((e.visitors for e in items), reverse=True)
    for each in items:
        assert vars(fit(each.histogram)).items() <= vars(each).items()
        assert each.lsd_q == fit(each.histogram, "lsd").q


def test_a_snapshot_does_not_change():
    tracker = Tracker()
    tracker.observe("v", "/a", T0)
    snapshot = tracker.snapshot()
    tracker.observe("w", "/a", T0)
    assert (tracker.snapshot().items["/a"].visitors, snapshot.items["/a"].visitors) == (2, 1)


def test_threads_that_observe_and_refit_lose_nothing():
    events = [(f"v{n % 700}", f"/{n % 7}", T0 + n * 37 % (6 * DAY)) for n in range(40_000)]
    tracker = Tracker(lateness="7d")

    def work(part):
        for start in range(0, len(part), 500):
            tracker.observe_many(*zip(*part[start : start + 250], strict=True))
            for event in part[start + 250 : start + 500]:
                tracker.observe(*event)
            tracker.snapshot()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, [events[offset::4] for offset in range(4)]))
    assert tracker.snapshot().events.counted == len(events)
    assert actual_window(tracker.snapshot()) == expected_window(events, 7 * DAY, 1200)


@pytest.mark.parametrize(
    "settings",
    [{"window": "7"}, {"window": -1}, {"window": []}, {"max_items": 0}, {"max_memory": "lots"}],
)
def test_wrong_settings_are_refused(settings):
    with pytest.raises(ValueError, match=r"duration|window|max_items|size"):
        Tracker(**settings)


def test_wrong_calls_are_refused():
    with pytest.raises(ValueError, match="2 visitors, 1 items"):
        Tracker().observe_many(["a", "b"], ["/a"], [T0])
    with pytest.raises(TypeError, match="items must be a list"):
        Tracker().observe_many(["a", "b"], "/a", [T0, T0])
    with pytest.raises(ValueError, match="only 7d"):
        Tracker().snapshot("1d")


def test_a_signalling_nan_is_a_counted_drop_and_costs_no_other_click():
    tracker = Tracker()
    tracker.observe("ann", "/a", 0)
    tracker.observe(Decimal("sNaN"), "/a", 0)
    tracker.observe("bo", Decimal("sNaN"), 0)
    tracker.observe("cy", "/a", Decimal("sNaN"))
    assert (tracker.snapshot().events.counted, tracker.snapshot().events.read) == (1, 4)
