import pytest
from pytest import approx

from stream_retention import Tracker
from tests.support.events import DAY, HOUR, T0, simulated


def coverage(days, visitors, outage=(0, 0), **settings):
    stream = simulated(0, days=days, items=1, visitors=visitors)
    is_seen = (stream[2] < T0 + outage[0]) | (stream[2] >= T0 + outage[1])
    tracker = Tracker("7d", **settings)
    tracker.observe_many(*(column[is_seen] for column in stream))
    return tracker.snapshot().coverage


def test_a_window_that_is_still_filling():
    assert coverage(2, 5000) == approx(2 / 7, abs=0.002)


@pytest.mark.parametrize("visitors", [20, 200, 20_000])
def test_quiet_nights_are_no_outage(visitors):
    assert coverage(10, visitors) == 1


@pytest.mark.parametrize(("hours", "visitors"), [(2, 20_000), (24, 1500), (6 * 24, 1500)])
def test_an_outage_is_left_out(hours, visitors):
    outage = (int(3.5 * DAY), int(3.5 * DAY) + hours * HOUR)
    assert coverage(10, visitors, outage) == approx(1 - hours / 168, abs=0.005)


def test_an_outage_slides_out_of_the_window():
    assert coverage(10, 5000, (2 * DAY, 4 * DAY)) == approx(6 / 7, abs=0.003)
    assert coverage(12, 5000, (2 * DAY, 4 * DAY)) == 1


def test_after_an_outage_longer_than_the_window():
    assert coverage(12, 5000, (2 * DAY, 11 * DAY)) == approx(1 / 7, abs=0.003)
    assert coverage(11.01, 5000, (2 * DAY, 11 * DAY)) < 0.01


def test_max_silence_replaces_the_judgement():
    outage = (5 * DAY, 5 * DAY + 12 * HOUR)
    assert coverage(10, 20_000, outage, max_silence="1d") == 1
    assert coverage(10, 200, outage, max_silence="11h") == approx(1 - 12 / 168, abs=0.03)
