"""Wrong dates and real silences, in one input."""

import random

import pytest

from stream_retention import Tracker
from tests.engine.test_newcomers import as_json, observe
from tests.support.events import DAY, HOUR, T0, browsing
from tests.support.reference_sketch import actual_window, expected_window

EVENTS = browsing(0, days=21)
MIDDLE = len(EVENTS) // 2


def odd(time, count=1):
    return [(f"x{number}", "/odd", time + number, "direct", "phone") for number in range(count)]


def assert_counts(tracker, events):
    expected = expected_window([event[:3] for event in events], 7 * DAY, 1200)
    assert actual_window(tracker.snapshot()) == expected


@pytest.mark.parametrize("places", [[0], [100], [100, 101, 102, 900]])
def test_a_misdated_line_does_not_move_time(places):
    spoiled, tracker = list(EVENTS), Tracker()
    for place in places:
        spoiled[place:place] = odd(T0 + 40 * DAY)
    observe(tracker, spoiled)
    events = tracker.snapshot().events
    assert (events.counted, events.dropped["future"]) == (len(EVENTS), len(places))
    assert_counts(tracker, EVENTS)


@pytest.mark.parametrize("run", [1, 3, 15])
def test_nor_does_a_run_that_ends_a_batch_and_is_read_and_saved(run, tmp_path):
    tracker = Tracker()
    observe(tracker, EVENTS[:MIDDLE])
    for event in odd(T0 + 25 * DAY, run) + EVENTS[MIDDLE : MIDDLE + 20]:
        observe(tracker, [event])
        assert tracker.snapshot().end.timestamp() < T0 + 12 * DAY
        tracker.save(tmp_path / "state")
        tracker = Tracker.load(tmp_path / "state")
    observe(tracker, EVENTS[MIDDLE + 20 :])
    events = tracker.snapshot().events
    assert (events.dropped["future"], events.dropped["expired"], events.late) == (run, 0, 0)
    assert_counts(tracker, EVENTS)


@pytest.mark.parametrize("ahead", [5 * HOUR, 3 * DAY, 6 * DAY])
def test_a_click_under_a_window_ahead_counts_when_its_time_comes(ahead):
    early = odd(EVENTS[MIDDLE][2] + ahead)
    tracker, in_order = Tracker(), Tracker()
    observe(tracker, EVENTS[:MIDDLE] + early)
    tracker.snapshot()
    observe(tracker, EVENTS[MIDDLE:])
    observe(in_order, sorted(EVENTS + early, key=lambda event: event[2]))
    assert tracker.snapshot().events.late == 0
    assert as_json(tracker._report()) == as_json(in_order._report())


@pytest.mark.parametrize(("silence", "clicks"), [(10 * HOUR, 1), (3 * DAY, 16), (30 * DAY, 16)])
def test_a_real_silence_moves_time(silence, clicks):
    events, tracker = EVENTS + odd(EVENTS[-1][2] + silence, clicks), Tracker()
    observe(tracker, events)
    assert tracker.snapshot().events.counted == len(events)
    assert_counts(tracker, events)


def test_a_small_site_sees_a_leap_at_once_and_can_still_refute_it():
    events, tracker = EVENTS[:20], Tracker()
    observe(tracker, events + odd(T0 + 30 * DAY))
    assert list(tracker.snapshot().items) == ["/odd"]
    observe(tracker, EVENTS[20:])
    assert_counts(tracker, EVENTS)


def test_a_date_in_the_past_costs_only_its_own_click():
    tracker = Tracker()
    observe(tracker, EVENTS[:1] + odd(T0 - 400 * DAY, 3) + EVENTS[1:])
    assert tracker.snapshot().events.counted == len(EVENTS)
    assert_counts(tracker, EVENTS)


@pytest.mark.parametrize("order", ["reversed", "shuffled", "by visitor"])
def test_a_windows_clicks_in_any_order_all_count(order):
    events, tracker = browsing(1, days=6, newcomers=100), Tracker()
    keys = {
        "reversed": lambda event: -event[2],
        "shuffled": lambda event, generator=random.Random(0): generator.random(),  # noqa: B008
        "by visitor": lambda event: event[0],
    }
    observe(tracker, sorted(events, key=keys[order]))
    assert_counts(tracker, events)


@pytest.mark.parametrize("size", [50, 100_000])
def test_a_small_server_that_is_days_ahead_of_the_others_is_believed_in_the_end(size):
    events, tracker = browsing(2, days=6, newcomers=2500), Tracker()
    arriving = sorted(events, key=lambda event: event[2] + 2 * DAY * (event[0][-1] != "0"))
    arriving = [event for event in arriving if event[2] > T0 + 2 * DAY or event[0][-1] != "0"]
    for start in range(0, len(arriving), size):
        observe(tracker, arriving[start : start + size])
    assert tracker.snapshot().events.late > 1000
    assert_counts(tracker, arriving)
