from dataclasses import replace

import numpy as np
import pytest

from stream_retention.compiled.hashing import HashKey
from stream_retention.core.units import MINUTE, WEEK
from stream_retention.engine.sketch import Sketch
from stream_retention.events.clicks import Clicks
from stream_retention.results.refit import refit
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.store.robots import ROW_BYTES, find_robots
from stream_retention.state import container
from stream_retention.state.checkpoint import Checkpoint, capture
from tests.support.events import DAY, HOUR, T0

SETTINGS = Settings({WEEK: "7d"}, 20 * MINUTE, 2 * MINUTE, 11, robot_rate=180)
NAMES = [f"/{number}" for number in range(1000)]
ROBOT, READER = 1, 2


def clicks_of(events, are_requests=True):
    events = sorted(events, key=lambda event: event[2])
    visitors, items, times = (np.array(column) for column in zip(*events, strict=True))
    clicks = Clicks.plain(
        ((T0 + times) * 1e6).astype(np.int64), visitors, items.astype(np.int32), NAMES
    )
    clicks.pages[:] = (items + 1) * are_requests
    return clicks


def burst(visitor, start, pages=400, seconds=60):
    return [(visitor, page, start + page * seconds / pages) for page in range(pages)]


def outcome(sketch):
    (snapshot,) = refit(sketch.read(), SETTINGS).snapshots
    histograms = {name: item.histogram for name, item in snapshot.items.items()}
    return histograms, snapshot.site.histogram, snapshot.events.dropped["bot"]


def counted(clicks, settings=SETTINGS):
    sketch = Sketch(settings, HashKey(1, 2))
    sketch.add(clicks)
    return sketch


@pytest.mark.parametrize("earlier", [0.1, 30, 59.9])
def test_400_pages_in_a_minute_leave_no_visit(earlier):
    clicks = clicks_of(
        [(ROBOT, 999, -earlier), *burst(ROBOT, 0), (READER, 5, 20), (READER, 5, HOUR)]
    )
    items, site, dropped = outcome(counted(clicks))
    assert (items, site) == ({"/5": {2: 1}}, {2: 1})
    assert 0 < dropped <= 221
    assert find_robots(clicks, 180).sum() == 401


def test_who_is_no_robot():
    for clicks in (
        clicks_of(burst(READER, 0, pages=180)),
        clicks_of(burst(READER, 0, pages=1000, seconds=600)),
        clicks_of([(READER, 7, second / 10) for second in range(600)]),  # polls one page
        clicks_of(burst(READER, 0), are_requests=False),  # an order of 400 products
    ):
        assert outcome(counted(clicks))[1:] == ({1: 1}, 0)
        assert not find_robots(clicks, 180).any()


def test_a_robot_is_remembered_for_a_day():
    events = [*burst(ROBOT, 0), (ROBOT, 1, 20 * HOUR), (ROBOT, 2, DAY + HOUR)]
    assert outcome(counted(clicks_of(events))) == ({"/2": {1: 1}}, {1: 1}, 221)


def test_batches_and_restarts_change_nothing(tmp_path):
    random = np.random.default_rng(0)
    events = [
        (int(v), int(v % 9), t)
        for v, t in zip(random.integers(1, 40, 3000), random.uniform(0, 3 * DAY, 3000), strict=True)
    ]
    for visitor, start in zip(
        random.integers(1, 40, 12), random.uniform(0, 3 * DAY, 12), strict=True
    ):
        events += burst(int(visitor), start, pages=int(random.integers(150, 500)))
    clicks = clicks_of(events)
    clicks = clicks.select(np.argsort(clicks.times + random.integers(0, 20 * 10**6, len(clicks))))
    sketch = Sketch(SETTINGS, HashKey(1, 2))
    for start in range(0, len(clicks), 97):
        sketch.add(clicks.select(slice(start, start + 97)))
        container.write(tmp_path / "state", tmp_path / "new", capture(sketch, None, {}))
        sketch = Checkpoint(tmp_path / "state").restore(SETTINGS)
    assert outcome(sketch) == outcome(counted(clicks))
    assert outcome(sketch)[2] > 1000


def test_a_flood_of_visitors_neither_fills_the_memory_nor_hides_a_robot():
    settings = Settings(SETTINGS.windows, 20 * MINUTE, 0, 11, max_memory=16 << 20, robot_rate=180)
    flood = [(10 + number, 0, number / 1000) for number in range(60_000)]
    sketch = counted(clicks_of(flood + burst(ROBOT, 0)), settings)
    assert sketch.counts.robots.table.used * ROW_BYTES < 0.04 * settings.max_memory
    assert outcome(sketch)[2] == 220


@pytest.mark.parametrize(("cohorts", "memory"), [(0, 14), (None, 91)])
def test_a_quiet_site_forgets_visitors_when_their_time_is_over(tmp_path, cohorts, memory):
    def is_saved(days):
        later = [(READER, 0, hour * HOUR) for hour in range(1, 24 * days)]
        clicks = clicks_of([*burst(hashed, 0, pages=3), *later])
        sketch = counted(clicks, replace(SETTINGS, cohorts=cohorts))
        container.write(tmp_path / "state", tmp_path / "new", capture(sketch, None, {}))
        return hashed.to_bytes(8, "little") in (tmp_path / "state").read_bytes()

    hashed = 0x1234_5678_9ABC_DEF0
    assert is_saved(memory - 1) and not is_saved(memory + 1)
