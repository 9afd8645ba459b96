"""The counting of whole files against the rules in plain Python."""

import random

import numpy as np
import pytest
from pytest import approx

from stream_retention.engine.batch_count import count_batch
from stream_retention.events.clicks import Clicks, Tally
from stream_retention.events.dimensions import is_marked
from stream_retention.sketch.views.readings import Reading
from tests.support.events import DAY, T0
from tests.support.reference_sketch import expected_window

NAMES = [f"/{n}" for n in range(30)]


def batches_of(events, size=7000):
    """Batches have their own vocabularies, and a dropped row each."""
    batches = []
    for start in range(0, len(events), size):
        visitors, items, times = zip((0, "/0", 0), *events[start : start + size], strict=True)
        names = random.Random(start).sample(NAMES, len(NAMES))
        hashes = np.array(visitors, np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        codes = np.array([names.index(item) for item in items], np.int32)
        clicks = Clicks.plain(np.array(times) * 10**6, hashes.view(np.int64), codes, names)
        clicks.reasons[0], clicks.pages[:] = 1, [NAMES.index(item) + 1 for item in items]
        batches.append(clicks)
    return batches


def window_of(whole):
    return Reading.of(whole.summary, Tally().events()).windows[0]


def histograms(window):
    offsets, r, f = window.counted.histograms
    return {
        name or None: dict(zip(r[start:end], f[start:end], strict=True))
        for name, start, end in zip(window.names, offsets, offsets[1:], strict=False)
        if not is_marked(name)
    }


def expected(events):
    return {item: each[0] for item, each in expected_window(events, 1000 * DAY, 1200).items()}


def drawn(count, visitors):
    generator = random.Random(count)
    return [
        (int(visitors * generator.random() ** 3), generator.choice(NAMES), T0 + 60 * (n // 3))
        for n in range(count)
    ]


@pytest.mark.parametrize("order", ["sorted", "reversed", "shuffled"])
@pytest.mark.parametrize(("count", "visitors"), [(1, 1), (3000, 2), (40_000, 5000)])
def test_any_order_gives_the_reference(order, count, visitors):
    events = drawn(count, visitors)
    if order == "reversed":
        events.reverse()
    elif order == "shuffled":
        random.Random(0).shuffle(events)
    whole = count_batch(batches_of(events), 1200 * 10**6, 180)
    assert (histograms(window_of(whole)), whole.robot_clicks) == (expected(events), 0)
    assert window_of(whole).coverage == 1


def test_a_robot_goes_with_all_its_clicks_and_one_who_reloads_stays():
    people = drawn(20_000, 3000) + [(9001, "/1", T0 + n // 10) for n in range(400)]
    robot = [(9000, NAMES[n % 30], T0 + n // 10) for n in range(181)] + [
        (9000, "/0", T0 + 99 * DAY)
    ]
    whole = count_batch(batches_of(robot + people), 1200 * 10**6, 180)
    assert (histograms(window_of(whole)), whole.robot_clicks) == (expected(people), len(robot))
    assert window_of(whole).end == max(time for _, _, time in people) * 10**6 + 1
    assert count_batch(batches_of(robot), 1200 * 10**6, 180)[:2] == (None, len(robot))


def test_an_outage_lowers_the_coverage():
    events = [each for each in drawn(43_200, 5000) if not DAY <= each[2] - T0 < 2 * DAY]
    whole = count_batch(batches_of(events), 1200 * 10**6, 0)
    assert window_of(whole).coverage == approx(0.9, abs=1e-3)
