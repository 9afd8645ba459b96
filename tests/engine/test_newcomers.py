"""Sections, arrivals and cohorts against their slow twin."""

import csv
import gzip
import json
import random
from datetime import UTC, datetime

import numpy as np
import pytest

from stream_retention import Tracker
from stream_retention.core.units import WEEK
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.outputs.reports.json_report import json_chunks
from stream_retention.readers.records import RecordReader
from stream_retention.rules.rules import Rules
from tests.support import reference_newcomers as twin
from tests.support import retail
from tests.support.availability import real_data
from tests.support.events import DAY, T0, browsing, web_record
from tests.support.partitions import KEY, Partitions, settings_with
from tests.support.processes import analyze

EVENTS = browsing(0, days=45)
LINES = "\n".join(web_record(*event)[1].decode() for event in EVENTS).encode()


def as_json(report):
    return json.loads(b"".join(json_chunks(report, with_history=True)))


def observe(tracker, events):
    visitors, items, times, *more = zip(*events, strict=True)
    tracker.observe_many(
        visitors, items, times, **dict(zip(("source", "device"), more, strict=False))
    )


def assert_by_period(report, events, section_of=twin.section_of):
    periods, lives = report["periods"], twin.lives(events)
    edges = [
        datetime.fromisoformat(x).timestamp()
        for x in [p["start"] for p in periods] + [periods[-1]["end"]]
    ]
    for number, period in enumerate(periods):
        is_known = number + 1 < len(periods) and periods[number + 1]["complete"]
        span = edges[number : number + 2]
        assert twin.found_in(period) == (
            twin.sections_between(events, *span, section_of),
            twin.arrivals_between(lives, *span, edges[number + 2] if is_known else None),
        )
    found = [(each["visitors"], each["returned"]) for each in report["cohorts"]]
    assert found == twin.cohorts_of(lives, edges)


def test_analyze_agrees_as_a_whole_and_by_period():
    report = analyze("-", "--period", "7d", stdin=LINES)
    assert_by_period(report, EVENTS)
    assert [each["early"] for each in report["cohorts"]] == [True] * 3 + [False] * 4
    assert report["cohorts"][0]["unfinished"] == [False] * 5 + [True]
    (whole,) = analyze("-", stdin=b"\n".join(reversed(LINES.splitlines())))["periods"]
    expected = (
        twin.sections_between(EVENTS, 0, 2e9),
        twin.arrivals_between(twin.lives(EVENTS), 0, 2e9),
    )
    assert twin.found_in(whole) == twin.found_in(report["whole"]) == expected
    assert whole["arrivals"] == report["whole"]["arrivals"]
    assert whole["sections"][0].keys() == whole["items"][0].keys()


@pytest.mark.parametrize("weeks", [2, 5])
def test_a_tracker_agrees_through_restarts_and_disorder(weeks, tmp_path):
    generator, tracker = random.Random(weeks), Tracker(cohorts=weeks if weeks > 2 else 0)
    events = sorted(EVENTS, key=lambda event: event[2] + generator.uniform(0, 100))
    for start in range(0, len(events), 1500):
        observe(tracker, events[start : start + 1500])
        tracker.snapshot()
        tracker.save(tmp_path / "state")
        tracker = Tracker.load(tmp_path / "state")
    twin.assert_live(as_json(tracker._report()), EVENTS, weeks)
    assert len(tracker.snapshot().cohorts) == weeks


def test_a_group_agrees():
    reader = RecordReader(Rules(KEY, ReadOptions()), ReadOptions())
    clicks = reader.read_lines(bytearray(LINES), None)[0]
    partitions = Partitions(settings_with(windows={WEEK: "7d"}, cohorts=4), 5).add(clicks)
    twin.assert_live(as_json(partitions.report()), EVENTS, 4)


@pytest.mark.slow
def test_the_real_sets_agree():
    with gzip.open(path := real_data("deskdrop-2016.csv.gz"), "rt") as file:
        events = [(x["visitor"], x["item"], int(x["time"])) for x in csv.DictReader(file)]
    assert_by_period(
        analyze(path, "--period", "28d", "--field", "agent=none", "--no-filter"), events
    )
    tracker = Tracker(cohorts=10)
    observe(tracker, sorted(events, key=lambda event: event[2]))
    twin.assert_live(as_json(tracker._report()), events, 10)

    with gzip.open(path := real_data(retail.FILE), "rt", errors="replace") as file:
        rows = [row for row in csv.DictReader(file) if row["CustomerID"]]
    times = {
        x: datetime.fromisoformat(x).replace(tzinfo=UTC).timestamp()
        for x in {r["InvoiceDate"] for r in rows}
    }
    events = [(x["CustomerID"], x["StockCode"], times[x["InvoiceDate"]]) for x in rows]
    report = analyze(path, *retail.FIELDS, "--period", "quarter", "--section", r"^(\d)=\1…")
    assert_by_period(report, events, lambda item: f"{item[0]}…" if item[0].isdigit() else None)


def test_a_late_click_becomes_the_first_session():
    events = [
        ("a", "/new", T0 + 8 * DAY, "search", "phone"),
        ("b", "/x", T0 + 9 * DAY, "direct", "phone"),
    ]
    tracker = Tracker(cohorts=4)
    observe(tracker, [*events, ("a", "/old", T0 + 5 * DAY, "mail", "tablet")])
    snapshot = tracker.snapshot()
    assert [(x.name, x.repeat_visitors) for x in snapshot.arrivals["entry"]] == [
        ("/old", 1),
        ("/x", 0),
    ]
    assert [(x.visitors, x.returned) for x in snapshot.cohorts] == [(1, [1]), (1, [])]


def test_how_a_visitor_came_is_forgotten_with_their_visits(tmp_path):
    tracker = Tracker()
    tracker.observe("gone", "/a", T0, source="spring-sale")
    tracker.observe("stays", "/a", T0, source="old-letter", referrer="https://secret.example/x")
    for day in range(1, 17):
        tracker.observe("stays", "/b", T0 + day * DAY, agent="Mozilla/5.0 (iPhone) Private/7")
    tracker.save(tmp_path / "state")
    saved = (tmp_path / "state").read_bytes()
    assert tracker._sketch.counts.people.table.used == 1
    assert b"secret" not in saved and b"Private" not in saved
    assert tracker._sketch.counts.people.codes.name_count == 0


@pytest.mark.slow
def test_a_flood_of_campaigns_and_sections_stays_within_the_limit():
    tracker, count = Tracker(max_memory="4MiB"), 60_000
    numbers = np.arange(count)
    is_real = (numbers % 10 == 0) & (numbers > count // 2)
    sources = np.where(is_real, "real", np.char.add("x" * 60, numbers.astype(str)))
    items = np.where(is_real, "/docs/a", np.char.add("/", numbers.astype(str)))
    tracker.observe_many(numbers, items, T0 + numbers, source=sources)
    snapshot = tracker.snapshot()
    assert tracker._report().footprint.memory_bytes < 4 << 20
    assert tracker._sketch.counts.people.codes.name_count <= 256
    by_source = {each.name: each.visitors for each in snapshot.arrivals["source"]}
    assert by_source["real"] == pytest.approx(is_real.sum(), rel=0.3)
    for groups in snapshot.arrivals.values():
        assert sum(each.visitors for each in groups) == snapshot.site.visitors
    assert snapshot.sections["/docs/*"].visitors == pytest.approx(is_real.sum(), rel=0.3)


def test_sampling_scales_them():
    exact, sampled = Tracker(), Tracker(max_visitors=500)
    for tracker in (exact, sampled):
        observe(tracker, browsing(1, days=6, newcomers=1500))
    exact, sampled = exact.snapshot(), sampled.snapshot()
    assert sampled.site.sampling_rate < 0.1
    assert sampled.cohorts[0].visitors == pytest.approx(exact.cohorts[0].visitors, rel=0.3)
    assert sum(x.visitors for x in sampled.arrivals["device"]) == sampled.site.visitors
    ours, theirs = sampled.arrivals["device"][0], exact.arrivals["device"][0]
    assert ours.came_back_high - ours.came_back_low > 2 * (
        theirs.came_back_high - theirs.came_back_low
    )


def test_an_older_states_visitors_are_no_newcomers():
    from tests.state.test_state import FIXTURES

    tracker = Tracker.load(FIXTURES / "format-1.checkpoint")
    snapshot = tracker.snapshot()
    assert snapshot.site.visitors and not any(snapshot.arrivals.values()) and not snapshot.cohorts
    assert not any(each.visitors > 50 for each in snapshot.sections.values())
    more = json.loads((FIXTURES / "format-1.json").read_text())["more"]
    observe(tracker, more)
    newcomers = sum(each.visitors for each in tracker.snapshot().arrivals["device"])
    assert 0 < newcomers < tracker.snapshot().site.visitors


@pytest.mark.parametrize(
    ("item", "section"),
    [
        ("/docs/a/b", "/docs/*"),
        ("/docs", "/docs/*"),
        ("/", "/"),
        ("/?p=1", "/"),
        ("/#/settings/mail", "/#/settings/*"),
        ("shop.example/cart/1", "shop.example/cart/*"),
        ("/blog/2026/x", "Year 2026"),
        ("85123A", None),
        ("\uffff/docs/*", None),
    ],
)
def test_a_pages_section(item, section):
    tracker = Tracker(sections=r"^/blog/(\d+)=Year \1")
    tracker.observe("v", item, T0)
    snapshot = tracker.snapshot()
    assert (list(snapshot.sections), len(snapshot.items)) == ([section] if section else [], 1)
