import csv
import io
import json
from collections import Counter, defaultdict
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from stream_retention import Tracker, fit
from stream_retention.core.periods import Period
from stream_retention.core.units import from_datetime, to_datetime
from tests.support.events import DAY, T0, record, simulated_events
from tests.support.processes import analyze, run
from tests.support.reference_sketch import visits_of

EVENTS = simulated_events(0, days=100, visitors=60)
CONTENT = b"\n".join(record(*event)[1] for event in EVENTS)


@pytest.mark.parametrize(
    ("period", "first", "last", "edges"),
    [
        (
            "quarter",
            "2026-11-05 12:00",
            "2027-01-01 00:00",
            ["2026-10-01", "2027-01-01", "2027-04-01"],
        ),
        ("month", "2026-03-01 00:30", "2026-03-31 23:59", ["2026-03-01", "2026-04-01"]),
        ("year", "2026-03-01 00:30", "2026-03-31 23:59", ["2026-01-01", "2027-01-01"]),
        (
            "week",
            "2026-03-29 10:00",
            "2026-03-30 10:00",
            ["2026-03-23", "2026-03-30", "2026-04-06"],
        ),
        ("7d", "2026-03-25 10:00", "2026-03-30 10:00", ["2026-03-25", "2026-04-01"]),
        ("6h", "2026-03-25 10:00", "2026-03-25 11:00", ["2026-03-25 06:00", "2026-03-25 12:00"]),
    ],
)
def test_edges_are_local_also_across_a_change_of_the_clocks(period, first, last, edges):
    zone = ZoneInfo("Europe/Vienna")
    first, last, *edges = (
        from_datetime(datetime.fromisoformat(text).replace(tzinfo=zone))
        for text in (first, last, *edges)
    )
    assert Period.parse(period).edges(first, last, zone) == edges


def test_each_month_has_its_own_counts_flows_and_backtest():
    report = analyze("-", "--period", "month", stdin=CONTENT)
    counts = defaultdict(Counter)
    for time, visitor, item in visits_of(EVENTS, 1200):
        counts[to_datetime(time * 10**6).month, item][visitor] += 1
    assert [(p["start"][:10], p["complete"]) for p in report["periods"]] == [
        ("2026-03-01", False),
        ("2026-04-01", True),
        ("2026-05-01", True),
        ("2026-06-01", False),
    ]
    for month, period in enumerate(report["periods"], 3):
        assert len(period["items"]) == 3
        for item in (period["site"], *period["items"]):
            now, before = counts[month, item["item"]], counts[month - 1, item["item"]]
            assert item["histogram"] == Counter(map(str, now.values()))
            assert item["returned_visitors"] == (
                len(now.keys() & before.keys()) if before else None
            )
    whole = analyze("-", stdin=CONTENT)
    assert report["whole"]["items"] == whole["periods"][0]["items"]

    (row,) = report["backtest"]
    pairs = [(counts[4, item], counts[5, item]) for item in ("/", "/docs", "/pricing")]
    observed = np.array([len(a.keys() & b.keys()) / len(a) for a, b in pairs])
    forecast = np.array([fit(Counter(a.values())).expected_return for a, _ in pairs])
    baseline = np.array([np.mean([r > 1 for r in a.values()]) for a, _ in pairs])
    assert (row["start"][:7], row["items"]) == ("2026-05", 3)
    assert [row[name] for name in ("observed", "forecast", "baseline")] == approx(
        [each.mean() for each in (observed, forecast, baseline)]
    )
    assert row["forecast_error"] == approx(np.abs(forecast - observed).mean())
    assert row["baseline_error"] == approx(np.abs(baseline - observed).mean())


def test_every_output_marks_unfinished_periods():
    table = run("analyze", "-", "--period", "month", stdin=CONTENT).stdout
    assert ["unfinished" in line for line in table.splitlines() if " UTC" in line] == [
        True,
        False,
        False,
        True,
    ]
    rows = csv.DictReader(
        io.StringIO(
            run("analyze", "-", "--period", "month", "--output", "csv", stdin=CONTENT).stdout
        )
    )
    assert [row["complete"] for row in rows if row["item"] == "/"] == [
        "False",
        "True",
        "True",
        "False",
    ]
    assert rows.fieldnames.index("end") == 34  # Columns that came later stand behind it.
    assert run("analyze", "-", "--period", "fortnight").returncode == 2
    assert "longer --period" in run("analyze", "-", "--period", "1m", stdin=CONTENT).stderr


@pytest.mark.parametrize(
    ("zone", "start", "end"),
    [
        ("Asia/Tokyo", "2026-02-28T15:00:00Z", "2026-03-31T15:00:00Z"),
        ("America/Denver", "2026-03-01T07:00:00Z", "2026-04-01T06:00:00Z"),
    ],
)
def test_periods_and_cohorts_are_labelled_in_their_zone(zone, start, end):
    command = ("analyze", "-", "--period", "month", "--timezone", zone)
    table = run(*command, stdin=CONTENT).stdout
    assert f"2026-03-01 00:00 to 2026-04-01 00:00 {zone}" in table
    cohorts = [line.split()[0] for line in table.partition("First came")[2].splitlines()[2:6]]
    assert cohorts == ["2026-03-01", "2026-04-01", "2026-05-01", "2026-06-01"]
    row = next(csv.DictReader(io.StringIO(run(*command, "--output", "csv", stdin=CONTENT).stdout)))
    assert (row["start"], row["end"]) == (start, end)


def test_a_drop_shows_in_its_period_and_an_empty_period_is_listed():
    shape = ("--duration", "21d", "--items", 3, "--q", 0.8, "--pi", 0.4, "--end", "2026-03-03")
    events = run("simulate", *shape, "--incident", "retention_drop", "--incident-age", "7d").stdout
    events += json.dumps({"visitor": "v", "item": "/", "time": "2026-03-11"})
    periods = analyze("-", "--period", "7d", stdin=events.encode())["periods"]
    assert [[(a["item"], a["signal"]) for a in p["alerts"]] for p in periods] == [
        [],
        [],
        [("/docs", "retention_drop")],
        [],
        [],
    ]
    assert periods[3]["site"]["visitors"] == 0


def test_a_tracker_keeps_past_weeks_whatever_the_batches_and_restarts(tmp_path):
    whole, restarted = Tracker(), Tracker()
    whole.observe_many(*zip(*EVENTS, strict=True))
    for start in range(0, len(EVENTS), 700):
        restarted.observe_many(*zip(*EVENTS[start : start + 700], strict=True))
        restarted.save(tmp_path / "state")
        restarted = Tracker.load(tmp_path / "state")
    past = restarted._report().past
    assert [dict(each.items) for each in past] == [
        dict(each.items) for each in whole._report().past
    ]
    assert len(past) == 13 and (past[-1].end.timestamp() - T0) // DAY == 96
    for week in past:
        times = (week.start.timestamp(), week.end.timestamp())
        visitors = {
            v for t, v, item in visits_of(EVENTS, 1200) if item == "/" and times[0] <= t < times[1]
        }
        assert week.items["/"].visitors == approx(len(visitors), abs=2)
