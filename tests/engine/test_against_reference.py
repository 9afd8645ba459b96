import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_retention import Tracker
from tests.support.events import DAY, T0
from tests.support.reference_sketch import actual_window, expected_window

TIMEOUT, LATENESS = 10, 6
# Steps that land on each edge: the timeout, the lateness and the windows.
steps = st.sampled_from([0, 0, 1, 1, 2, 5, 6, 9, 10, 11, 11, 30, 31, 100, 250])
clicks = st.tuples(st.sampled_from("abcd"), st.sampled_from(["/x", "/y", "/z"]), steps)


@pytest.mark.slow
@settings(max_examples=300)
@given(
    st.lists(st.tuples(clicks, st.integers(0, LATENESS)), min_size=1, max_size=120),
    st.lists(st.sampled_from([3, 30, 100, 5000]), min_size=1, max_size=3, unique=True),
    st.lists(st.tuples(st.integers(1, 40), st.booleans()), min_size=1),
)
def test_any_batches_disorder_and_window_moves(delayed_clicks, windows, batches):
    time, arrivals = T0, []
    for (visitor, item, step), delay in delayed_clicks:
        time += step
        arrivals.append((time + delay, (visitor, item, time)))
    events = [event for _, event in sorted(arrivals, key=lambda arrival: arrival[0])]

    tracker = Tracker(windows, session_timeout=TIMEOUT, lateness=LATENESS)
    done = 0
    for size, one_by_one in [*batches, (len(events), False)]:
        if not (batch := events[done : done + size]):
            break
        done += len(batch)
        if one_by_one:
            for event in batch:
                tracker.observe(*event)
        else:
            tracker.observe_many(*zip(*batch, strict=True))
        for window in windows:
            expected = expected_window(events[:done], window, TIMEOUT)
            assert actual_window(tracker.snapshot(window)) == expected
    assert (tracker.snapshot().events.counted, tracker.snapshot().events.late) == (len(events), 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_long_runs_that_resize_prune_and_reuse_item_numbers(seed):
    generator, count = np.random.default_rng(seed), 200_000
    times = T0 + np.sort(generator.integers(0, 12 * DAY, count))
    visitors = generator.zipf(1.2, count) % 20_000
    items = generator.zipf(1.5, count) % 400 + (times - T0) // DAY * 100  # Items come and go.
    order = np.argsort(times + generator.integers(0, 121, count))
    columns = (visitors[order].tolist(), map(str, items[order]), times[order].tolist())
    events = list(zip(*columns, strict=True))

    # This limit is never reached, but it makes for frequent reviews and prunings.
    tracker, done = Tracker(["2d", "5h"], max_memory="64MiB"), 0
    while done < count:
        size = int(generator.choice([1, 100, 7000, 40_000]))
        tracker.observe_many(*zip(*events[done : done + size], strict=True))
        done += size
        if size == 40_000 or done >= count:
            for window in (2 * DAY, 5 * 3600):
                expected = expected_window(events[:done], window, 1200)
                assert actual_window(tracker.snapshot(window)) == expected
    assert tracker._report().footprint.items < len(set(items.tolist()))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_even_late_events_count_the_same_in_any_batches(seed):
    generator = random.Random(seed)
    events = [
        (generator.randrange(40), f"/{generator.randrange(4)}", T0 + step - delay)
        for step in range(3000)
        for delay in [generator.choice([0, 0, 3, 7, 15, 60, 400])]
    ]

    def counted(sizes):
        tracker, done = Tracker(200, session_timeout=TIMEOUT, lateness=LATENESS), 0
        while done < len(events):
            size = generator.choice(sizes)
            tracker.observe_many(*zip(*events[done : done + size], strict=True))
            done += size
            snapshot = tracker.snapshot()
        return snapshot.events, actual_window(snapshot)

    whole = counted([len(events)])
    assert whole[0].late > 0 and whole[0].dropped["expired"] > 0
    assert counted([1, 2, 17, 100]) == whole
