import json
from collections import Counter
from datetime import datetime

import numpy as np
from pytest import approx

from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.rows import Rows
from stream_retention.core.units import DAY, HOUR, SECOND, now
from stream_retention.simulator.site import make_site
from stream_retention.simulator.traffic import in_real_time, traffic
from stream_retention.sources import simulated
from tests.support.events import T0
from tests.support.processes import analyze, histograms, run

SITE = ["simulate", "--items", 3, "--end", "2026-03-03T00:00:00Z"]


def test_the_seed_decides_the_events_and_both_formats_hold_them():
    first, other = (run(*SITE, "--seed", seed).stdout for seed in (1, 2))
    again = run(*SITE, "--seed", 1, env={}).stdout  # in another process
    assert first == again != other
    log = run(*SITE, "--seed", 1, "--format", "combined").stdout
    assert histograms(analyze("-", stdin=log.encode())) == histograms(
        analyze("-", stdin=first.encode())
    )


def test_the_truth_is_what_analyze_finds_over_a_longer_span(tmp_path):
    flags = ["--visitors", 20_000, "--duration", "17d", "--truth", tmp_path / "truth"]
    run(*SITE, *flags, "-o", tmp_path / "events")
    truth = json.loads((tmp_path / "truth").read_text())
    items = analyze(tmp_path / "events")["periods"][0]["items"]
    assert len(items) == 3
    for item in items:
        whole = truth["whole"][item["item"]]
        assert whole["q"] > truth["week"][item["item"]]["q"]
        assert item["q"] == approx(whole["q"], abs=3.5 * item["q_stderr"])
        assert item["pi"] == approx(whole["pi"], abs=3.5 * item["pi_stderr"])
        assert item["visitors"] == approx(whole["visitors"], rel=0.02)


def test_the_demos_source_follows_the_clock(monkeypatch):
    random, start, clock = np.random.default_rng(0), T0 * SECOND, [T0 * SECOND + 2 * DAY + HOUR]
    monkeypatch.setattr(simulated, "now", lambda: clock[0])
    clicks = traffic(make_site(random, 1, 20_000), random, start)
    source = simulated.SimulatedSource(clicks, ["/"], HashKey(1, 2), lambda _: {})
    history = []
    while not source.status().is_caught_up:
        history += source.poll().clicks.times.tolist()
    assert start <= history[0] < clock[0] - HOUR < history[-1] < clock[0]
    assert len(source.poll().clicks) == 0
    clock[0] += HOUR
    live = source.poll().clicks.times
    assert clock[0] - HOUR <= live[0] < live[-1] < clock[0]


def test_sessions_have_several_clicks_and_traffic_has_a_rhythm():
    text = run(*SITE, "--visitors", 3000).stdout
    times = [datetime.fromisoformat(json.loads(line)["time"]) for line in text.splitlines()]
    assert times == sorted(times)
    visits = analyze("-", stdin=text.encode())["periods"][0]["summary"]["visits"]
    assert len(times) / visits == approx(2.5, rel=0.05)
    hours, days = Counter(time.hour for time in times), Counter(time.weekday() for time in times)
    assert hours[14] > 3 * hours[2]
    assert days[1] > 1.5 * days[5]


def test_live_clicks_wait_for_the_clock():
    began = now()
    times = np.array([began - DAY, began + SECOND // 4])
    parts = in_real_time([Rows(times, np.arange(2), np.zeros(2, np.int32))])
    assert next(parts).times.tolist() == [began - DAY]
    assert [(x, x <= now()) for part in parts for x in part.times] == [(times[1], True)]


def test_incidents_of_the_site_and_of_a_named_item():
    def visitors(incident):
        flags = ["--visitors", 300, "--incident", incident, "--incident-age", "2d"]
        events = map(json.loads, run(*SITE, *flags).stdout.splitlines())
        last_day = {(x["item"], x["visitor"]) for x in events if x["time"] > "2026-03-02"}
        return Counter(item for item, _ in last_day)

    assert set(visitors("one_visitor").values()) == {1}
    named, everywhere = visitors("one_time_surge=/"), visitors("one_time_surge=site")
    assert named["/"] == approx(everywhere["/"], rel=0.4)
    assert named["/pricing"] < everywhere["/pricing"] / 3
