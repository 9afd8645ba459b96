"""Sampling, eviction and the memory limit."""

import re
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from stream_retention import Tracker
from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.text import Text
from tests.support.events import DAY, HOUR, T0, simulated
from tests.support.reference_sketch import actual_window, expected_window

KEY = HashKey(1, 2)


@pytest.fixture(autouse=True)
def fixed_key(monkeypatch):
    monkeypatch.setattr(HashKey, "random", lambda: KEY)


def merged(*streams):
    visitors, items, times = (np.concatenate(column) for column in zip(*streams, strict=True))
    order = np.argsort(times, kind="stable")
    return visitors[order], items[order], times[order]


def flood(count, start, end, item=None, first_visitor=10**9):
    """New visitors, each on `item` or on a URL of their own."""
    items = np.array([item or f"/order/{number}" for number in range(count)], object)
    return first_visitor + np.arange(count), items, np.linspace(start, end, count).astype(int)


def feed(tracker, stream, start, end):
    rows = slice(*stream[2].searchsorted([T0 + start, T0 + end]))
    tracker.observe_many(*(column[rows] for column in stream))
    return tracker.snapshot()


@pytest.mark.slow
def test_through_a_spike_each_histogram_is_exactly_that_of_its_sample():
    spike = flood(30_000, T0 + 3 * DAY, T0 + 3 * DAY + 6 * HOUR, "/")
    stream = merged(simulated(0, days=14, items=2, visitors=1500), spike)
    hashes = KEY.hash_text(Text.of_strings(list(map(str, stream[0]))))
    tracker, rates = Tracker("2d", max_visitors=1000), []
    for day in range(14):
        snapshot = feed(tracker, stream, day * DAY, (day + 1) * DAY)
        so_far = stream[2] < T0 + (day + 1) * DAY
        for stats in [snapshot.site, *snapshot.items.values()]:
            weight = round(1 / stats.sampling_rate)
            rows = so_far & (hashes % weight == 0)
            events = list(zip(*(column[rows].tolist() for column in stream), strict=True))
            events.append(("the window's end", "elsewhere", stream[2][so_far][-1]))
            expected = expected_window(events, 2 * DAY, 1200)[stats.item][0]
            expected[1] -= stats.item is None
            assert stats.histogram == {r: f * weight for r, f in expected.items()}
        rates.append((snapshot.items["/"].sampling_rate, snapshot.items["/docs"].sampling_rate))
    assert [rates[2], rates[4], rates[8]] == [(1, 1), (1 / 32, 1), (1, 1)]
    everything = list(zip(*(column.tolist() for column in stream), strict=True))
    assert actual_window(snapshot)["/"] == expected_window(everything, 2 * DAY, 1200)["/"]


def test_a_sample_scales_totals_and_keeps_its_own_errors():
    stream = simulated(1, days=15, items=1, visitors=40_000)
    exact, sampled = (
        feed(Tracker(max_visitors=cap), stream, 0, 15 * DAY).items["/"] for cap in (10**6, 3000)
    )
    assert (exact.sampling_rate, exact.visitors_stderr, sampled.sampling_rate) == (1, 0, 1 / 16)
    assert sampled.visitors == approx(exact.visitors, abs=3 * sampled.visitors_stderr)
    assert sampled.visits == approx(exact.visits, abs=3 * sampled.visits_stderr)
    assert sampled.q == approx(exact.q, abs=3 * sampled.q_stderr)
    assert sampled.q_stderr == approx(4 * exact.q_stderr, rel=0.2)
    assert sampled.observed_return == approx(exact.observed_return, abs=0.03)


@pytest.mark.slow
def test_one_off_urls_push_out_no_established_item_and_keep_out_no_popular_one():
    site = simulated(2, days=5, items=50, visitors=30)
    # One visitor in 1,500 events: hardly ever two between one review and the next.
    newcomer = flood(100, T0 + 3 * DAY, T0 + 5 * DAY, "/launch", 2 * 10**9)
    stream = merged(site, flood(150_000, T0 + 2 * DAY, T0 + 5 * DAY), newcomer)
    tracker = Tracker(max_items=60)
    feed(tracker, stream, 0, 2 * DAY)
    snapshot = feed(tracker, stream, 2 * DAY, 6 * DAY)
    undisturbed = feed(Tracker(), site, 0, 6 * DAY)
    for name, stats in undisturbed.items.items():
        assert snapshot.items[name].histogram == stats.histogram
    assert len(snapshot.items) == 60
    assert snapshot.items["/launch"].visitors >= 90
    assert snapshot.site.visitors == undisturbed.site.visitors + 150_100
    assert tracker._report().footprint.evicted_items > 130_000


FLOODS = {
    "new visitors": lambda: flood(600_000, T0 + DAY, T0 + 2 * DAY, "/viral"),
    "one-off URLs": lambda: flood(150_000, T0 + DAY, T0 + 2 * DAY),
    "all in one second": lambda: flood(300_000, T0 + DAY, T0 + DAY, "/viral"),
    "one crawler": lambda: (np.full(150_000, 10**9), *flood(150_000, T0 + DAY, T0 + 2 * DAY)[1:]),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", FLOODS)
def test_a_flood_stays_under_the_memory_limit_and_leaves_small_items_exact(kind):
    limit, site = 8 << 20, simulated(3, days=3, items=20, visitors=200)
    stream = merged(site, FLOODS[kind]())
    tracker = Tracker(max_memory=limit)
    for start in range(0, len(stream[0]), 20_000):
        tracker.observe_many(*(column[start : start + 20_000] for column in stream))
        assert tracker._report().footprint.memory_bytes <= limit
    for name, stats in feed(Tracker(), site, 0, 3 * DAY).items.items():
        assert tracker.snapshot().items[name].histogram == stats.histogram
    if "/viral" in tracker.snapshot().items:
        viral = tracker.snapshot().items["/viral"]
        assert viral.sampling_rate < 1
        assert viral.visitors == approx(
            len(stream[0]) - len(site[0]), abs=4 * viral.visitors_stderr
        )


def peak_growth(limit):
    """By how much a flood raises this process's highest resident memory."""

    def status(name):
        return 1024 * int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1])

    def run(tracker, batches):
        for batch in range(batches):
            start = T0 + batch * HOUR
            tracker.observe_many(*flood(20_000, start, start + HOUR, "/viral", batch * 20_000))
            tracker.snapshot()

    run(Tracker(max_memory="1MiB"), 2)  # Kernels and buffers are not the counts' memory.
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    run(Tracker(max_memory=limit, max_visitors=10**8), 200)
    return status("VmHWM") - before


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's /proc")
@pytest.mark.slow
def test_resident_memory_stays_under_the_limit():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert 16 << 20 < pool.submit(peak_growth, 64 << 20).result() < 64 << 20


@pytest.mark.slow
def test_sampling_for_memory_recovers():
    stream = merged(simulated(4, days=12, items=3), flood(200_000, T0 + DAY, T0 + 2 * DAY, "/"))
    tracker = Tracker("2d", max_memory="4MiB")
    assert feed(tracker, stream, 0, 3 * DAY).items["/"].sampling_rate < 1
    assert feed(tracker, stream, 3 * DAY, 12 * DAY).items["/"].sampling_rate == 1


@pytest.mark.slow
def test_a_site_that_never_fits_has_steady_unbiased_totals():
    stream = simulated(6, days=35, items=100, visitors=1000)
    limited, exact = Tracker(max_memory="8MiB"), Tracker(max_visitors=10**8)
    for week in range(5):
        ours, whole = (
            feed(t, stream, week * 7 * DAY, (week + 1) * 7 * DAY) for t in (limited, exact)
        )
        rates = ours.items.column("sampling_rate")
        assert 1 / 64 <= rates.min() <= np.quantile(rates, 0.25) < 1
        for total in ("visitors", "visits"):
            error = ours.items.column(total).sum() - whole.items.column(total).sum()
            assert abs(error) < 3.5 * np.linalg.norm(ours.items.column(f"{total}_stderr"))
    assert limited._report().footprint.evicted_items == 0


def test_an_item_whose_sample_is_empty_does_not_come_back_as_exact():
    names = [f"v{number}" for number in range(3000)]
    left_out = np.array(names)[KEY.hash_text(Text.of_strings(names)) % 2 == 1]
    tracker = Tracker(max_visitors=100, lateness=0)
    # Reviews come every 256 events. The first samples /a, and the next two find its sample empty.
    tracker.observe_many(left_out[:200], ["/a"] * 200, T0 + np.arange(200))
    tracker.observe_many(["v"] * 600, ["/b"] * 600, T0 + 200 + np.arange(600))
    tracker.observe_many(names[:50], ["/a"] * 50, T0 + 800 + np.arange(50))
    assert tracker.snapshot().items["/a"].sampling_rate == 1 / 2


@pytest.mark.slow
def test_batches_snapshots_and_restarts_change_no_sample(tmp_path):
    floods = (
        flood(30_000, T0 + DAY, T0 + 2 * DAY, "/"),
        flood(20_000, T0, T0 + 3 * DAY, None, 10**8),
    )
    stream = merged(simulated(5, days=8, items=30, visitors=400), *floods)
    random = np.random.default_rng(0)
    order = np.argsort(
        stream[2] + random.choice([0, 100, 900], len(stream[0]), p=[0.8, 0.19, 0.01])
    )
    stream = [column[order] for column in stream]
    settings = {"window": ["2d", "6h"], "max_visitors": 500, "max_items": 40, "max_memory": "2MiB"}
    steady, disturbed, done = Tracker(**settings), Tracker(**settings), 0
    for stop in (len(order) // 2, len(order)):
        steady.observe_many(*(column[done:stop] for column in stream))
        while done < stop:
            until = min(done + random.integers(1, 5000), stop)
            disturbed.observe_many(*(column[done:until] for column in stream))
            disturbed.snapshot()
            disturbed.save(tmp_path / "state")
            disturbed, done = Tracker.load(tmp_path / "state"), until
        for window in settings["window"]:
            assert disturbed.snapshot(window) == steady.snapshot(window)
        assert disturbed._report().footprint == steady._report().footprint
    assert steady._report().footprint.evicted_items > 0
