"""The compiled comparison of two windows, against a slow twin."""

from collections import defaultdict

import numpy as np
import pytest

from stream_retention import Tracker
from stream_retention.events.dimensions import is_marked
from stream_retention.sketch.views import comparison
from tests.support.events import DAY, HOUR, T0, simulated_events
from tests.support.reference_sketch import visits_of


def expected_sums(events, end, is_cut_out):
    length = 7 * DAY - HOUR - 120
    ages = defaultdict(lambda: ([], []))
    for time, visitor, item in visits_of(events, 1200):
        for side, age in enumerate((end - time, end - 7 * DAY - time)):
            if 0 < age < length and not is_cut_out(age):
                ages[item, visitor][side].append(age)
    sums = defaultdict(lambda: np.zeros((4, 8)))
    counts = defaultdict(lambda: np.zeros((4, 6)))
    for (item, _), sides in ages.items():
        for span, days in enumerate((1, 2, 4, 7)):
            inside = [sum(age <= days * DAY for age in side) for side in sides]
            firsts = [0 < count == len(side) for count, side in zip(inside, sides, strict=True)]
            strangers = np.array(inside) * (sum(map(len, sides)) == 1)
            returns = np.subtract(inside, firsts)
            counts[item][span] += (*returns, *strangers, *map(bool, inside))
        for span, days in enumerate((1, 2, 4, 7)):
            now, before = (sum(age <= days * DAY for age in sorted(side)[:-1]) for side in sides)
            if days == 7:
                now, before = map(len, sides) if sum(map(len, sides)) > 1 else (0, 0)
            if total := now + before:
                weight = min(1, 25 / total) / (1 + ((now - before) ** 2 / total / 7) ** 3)
                x, y = weight * now, weight * before
                sums[item][span, :6] += (x, y, weight**2 * total, x * x, y * y, x * y)
            sums[item][span, 6:] += [len(side) == 1 and side[0] <= days * DAY for side in sides]
    return sums, counts


@pytest.mark.parametrize("pairs_in_a_pass", [1 << 17, 300])
def test_the_sums_are_those_of_the_definition(pairs_in_a_pass, monkeypatch):
    monkeypatch.setattr(comparison, "_PAIRS_IN_A_PASS", pairs_in_a_pass)
    events = [
        event for event in simulated_events(0, days=16) if not 11 < (event[2] - T0) / DAY < 12
    ]
    tracker = Tracker()
    tracker.observe_many(*zip(*events, strict=True))
    found = tracker._sketch.read().windows[0].watch.comparison
    gaps = found.gaps
    assert 0.14 < gaps.current.mean() < 0.16 and not gaps.previous.any()
    expected, counts = expected_sums(
        events, found.end // 10**6, lambda age: gaps.current[(age * 10**6 - 1) // gaps.bin_length]
    )
    rows = {
        name or None: row
        for row, name in enumerate(found.names)
        if row != comparison.REST and not is_marked(name)
    }
    assert rows.keys() == expected.keys()
    for name, row in rows.items():
        np.testing.assert_allclose(found.sums[row], expected[name])
        np.testing.assert_array_equal(found.counts[row], counts[name])
