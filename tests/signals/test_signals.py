"""Staged incidents through the tracker. benchmarks/alerts.py measures the rates."""

import numpy as np
import pytest
from prometheus_client import CollectorRegistry, generate_latest
from scipy.optimize import minimize_scalar

from stream_retention import RetentionCollector, Tracker, fit
from stream_retention.core.units import DAY, HOUR
from stream_retention.signals.scores import evidence_of
from stream_retention.signals.shapes import _z_against
from stream_retention.simulator.incidents import StagedEvent, Staging, with_outliers
from stream_retention.simulator.site import make_site
from stream_retention.simulator.traffic import traffic
from tests.support import prometheus
from tests.support.processes import samples

START = 20_000 * DAY
DROP, SURGE, OUTLIER, MISFIT = (
    "retention_drop",
    "one_time_surge",
    "one_time_outlier",
    "model_misfit",
)
TURNOVER = "audience_turnover"


def clicks(*incidents, days=19, items=6, visitors=1500):
    """Incidents are (kind, the item's place or None, the day on which it begins)."""
    random = np.random.default_rng(0)
    staged = [StagedEvent(kind, place, START + int(day * DAY)) for kind, place, day in incidents]
    site = with_outliers(make_site(random, items, visitors, 0.82, 0.45), staged)
    drawn = traffic(site, random, START, START + days * DAY, [Staging(site, staged, random)])
    times, who, what = map(np.concatenate, zip(*drawn, strict=True))
    return who, np.array([item.name for item in site], object)[what], times


def part(columns, rows):
    return [column[rows] for column in columns]


def tracked(columns, **settings):
    tracker = Tracker(**settings)
    tracker.observe_many(*part(columns, np.argsort(columns[2], kind="stable")))
    return tracker


def alerts(tracker):
    snapshot = tracker.snapshot()
    return {
        each.item: each.alerts for each in (snapshot.site, *snapshot.items.values()) if each.alerts
    }


@pytest.mark.parametrize(
    ("incidents", "expected"),
    [
        ([], {}),
        ([(DROP, 1, 15)], {"/docs": [DROP]}),
        ([(DROP, None, 15)], {None: [DROP]}),
        ([(DROP, None, 15), (DROP, 1, 15), (DROP, 1, 15)], {None: [DROP], "/docs": [DROP]}),
        ([(SURGE, 1, 16)], {"/docs": [SURGE, OUTLIER]}),
        ([(SURGE, None, 16)], {None: [SURGE]}),
        ([(OUTLIER, 2, 0)], {"/pricing": [OUTLIER]}),
        ([(MISFIT, 3, 16)], {"/blog": [MISFIT]}),
    ],
)
@pytest.mark.slow
def test_an_incident_raises_its_own_alert_and_no_other(incidents, expected):
    assert alerts(tracked(clicks(*incidents))) == expected


def test_the_fall_of_an_item_that_is_most_of_the_site_is_the_items():
    who, what, times = clicks((DROP, 1, 15))
    assert alerts(tracked(part((who, what, times), (what == "/docs") | (who % 40 < 2)))) == {
        "/docs": [DROP]
    }


def test_a_few_large_baskets_are_no_fall_of_the_site():
    events = [(v, f"/{v % 40}", day) for v in range(150) for day in range(v % 3, 15, 3)]
    events += [(v, f"/basket/{n}", day) for v in (-1, -2) for n in range(400) for day in (2, 4, 6)]
    who, what, days = map(np.array, zip(*events, strict=True))
    times = START + days * DAY + who * 7919 % 1440 * (DAY // 1440)
    snapshot = tracked((who, what, times)).snapshot()
    assert (snapshot.site.alerts, DROP in snapshot.silenced) == ([], False)


def test_a_sample_finds_the_drop_too():
    tracker = tracked(clicks((DROP, 1, 14), visitors=6000), max_visitors=1500)
    assert tracker.snapshot().items["/docs"].sampling_rate < 0.5
    assert alerts(tracker) == {"/docs": [DROP]}


def test_heavy_visitors_who_leave_and_plain_growth_raise_nothing():
    who, what, times = clicks(visitors=300)
    stamps = np.tile(np.arange(START, START + 14 * DAY, 2 * HOUR), 3)
    heavy = (
        np.repeat([-2, -4, -6], len(stamps) // 3),
        np.full(len(stamps), "/docs", object),
        stamps,
    )
    assert alerts(
        tracked(list(map(np.concatenate, zip((who, what, times), heavy, strict=True))))
    ) in ({}, {"/docs": [MISFIT]})
    who, what, times = clicks(visitors=4000)
    quadruples = (what != "/docs") | (who % 8 < 2) | (times > START + 11 * DAY)
    assert alerts(tracked(part((who, what, times), quadruples))) == {}


def test_a_new_or_readmitted_item_is_not_compared_with_its_missing_past():
    who, what, times = clicks()
    tracker = tracked(part((who, what, times), (what != "/docs") | (times > START + 11 * DAY)))
    assert alerts(tracker) == {}
    assert {each.signal for each in tracker.snapshot().items.verdicts.of("/docs")} == {
        OUTLIER,
        MISFIT,
    }


def test_signals_say_why_they_are_silent():
    def silenced(*incidents, **shape):
        tracker = tracked(clicks(*incidents, **shape))
        assert alerts(tracker) == {}
        return tracker.snapshot().silenced

    assert silenced(days=5) == dict.fromkeys([DROP, SURGE, OUTLIER, MISFIT, TURNOVER], "unfilled")
    assert silenced((DROP, 1, 8), days=13) == dict.fromkeys([DROP, SURGE, TURNOVER], "unfilled")
    assert silenced(items=2) == {OUTLIER: "few_items"}
    # So small a site has too few sessions in a day for its coverage to show the outage.
    for shape in ({}, {"items": 1, "visitors": 200}):
        assert silenced(("outage", None, 17.6), **shape) == dict.fromkeys(
            [DROP, SURGE, OUTLIER, MISFIT, TURNOVER], "gap"
        )
        assert DROP not in silenced(("outage", None, 15), **shape)


def test_an_outage_of_nearly_the_whole_window_is_no_drop():
    tracker = tracked(clicks(days=15))
    tracker.observe_many(["a", "b"], ["/docs"] * 2, [START + 22 * DAY, START + 22 * DAY + 2 * HOUR])
    assert (alerts(tracker), tracker.snapshot().silenced[DROP]) == ({}, "gap")


def test_a_gap_that_the_source_reports_silences_too():
    tracker = tracked(clicks((DROP, 1, 15)))
    tracker._sketch.coverage.note_gap(START + 18 * DAY, START + 18 * DAY + 12 * HOUR)
    assert (alerts(tracker), tracker.snapshot().silenced[DROP]) == ({}, "gap")


def test_a_site_that_closes_at_night_is_judged():
    who, what, times = clicks((DROP, 1, 14), visitors=3000)
    tracker = tracked(part((who, what, times), times % DAY > 9 * HOUR))
    assert tracker.snapshot().coverage < 0.7
    assert (alerts(tracker), tracker.snapshot().silenced) == ({"/docs": [DROP]}, {})


@pytest.mark.slow
def test_an_alert_comes_once_goes_once_and_survives_restarts(tmp_path):
    columns = clicks((DROP, 1, 15), days=32, items=3, visitors=400)
    tracker, history, held_without_firing = Tracker(), [], 0
    for end in range(START + 4 * HOUR, START + 32 * DAY, 4 * HOUR):
        tracker.observe_many(*part(columns, slice(*columns[2].searchsorted([end - 4 * HOUR, end]))))
        if end > START + 14 * DAY:
            tracker.save(tmp_path / "state")
            tracker = Tracker.load(tmp_path / "state")
            history.append(DROP in alerts(tracker).get("/docs", ()))
            verdicts = tracker.snapshot().items.verdicts.of("/docs")
            held_without_firing += any(each.is_on and each.evidence < 3 for each in verdicts)
    assert (history[0], np.count_nonzero(np.diff(history))) == (False, 2)
    assert held_without_firing  # Only the saved state can have kept it on then.


def test_the_bar_rises_with_the_number_of_items():
    z = np.array([4.0])
    assert evidence_of(z, 5, 1) == evidence_of(z, 5, 100) > 3 > evidence_of(z, 5, 1000)


def test_the_outliers_likelihood_ratio_agrees_with_an_optimiser():
    histogram = {1: 900, 2: 20, 3: 12, 5: 6, 9: 3, 20: 1}
    r, f = np.array(list(histogram.items())).T

    def cost(q):
        return -np.sum(f * np.log(0.7 * (r == 1) + 0.3 * q**r / (-r * np.log1p(-q))))

    best, result = minimize_scalar(cost, bounds=(0.01, 0.999)), fit(histogram)
    figures = {
        name: np.array([float(getattr(result, name))])
        for name in ("q", "pi", "visitors", "visits", "repeat_visitors")
    }
    expected = np.sqrt(2 * (result.log_likelihood + best.fun))
    assert _z_against(np.array([0.7]), figures) == pytest.approx(expected, abs=1e-4)


def test_an_item_in_alert_is_exported_with_effect_and_evidence():
    registry = CollectorRegistry()
    tracker = tracked(clicks((DROP, 1, 15)), window=["1d", "7d"])
    registry.register(RetentionCollector(tracker, top=0))
    text = generate_latest(registry).decode()
    found = samples(text)
    assert prometheus.lint(text) == ""
    assert [key[1:] for key in found if key[0] == "q"] == [("/docs", "7d")]
    assert (found["alert", "/docs", DROP, "7d"], found["alert", "/docs", SURGE, "7d"]) == (1, 0)
    assert 0.4 < found["signal_effect", "/docs", DROP, "7d"] < 0.65
    assert found["signal_evidence", "/docs", DROP, "7d"] > 3
    assert found["site_alert", DROP, "7d"] == found["signal_silenced", "gap", DROP, "7d"] == 0
    observed, expected = (
        [value for key, value in found.items() if key[0] == f"{kind}_visitors"]
        for kind in ("observed", "expected")
    )
    assert sum(observed) == pytest.approx(sum(expected)) == found["visitors", "/docs", "7d"]
    assert observed == pytest.approx(expected, abs=25)
