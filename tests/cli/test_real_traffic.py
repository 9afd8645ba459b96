"""The counting rules as a whole: against known people, real agents, and in every way to run."""

import json
import shutil
from pathlib import Path

import pytest
from pytest import approx

from benchmarks.counting import return_by_person_and_by_agent
from tests.support.availability import real_data
from tests.support.events import HOUR
from tests.support.group import Processes, merged
from tests.support.processes import analyze, histograms, run
from tests.support.web_log import CHROME, as_input, crowd, line

SITE = ("simulate", "--duration", "6d", "--items", 4, "--visitors", 300, "--end", "2026-03-09")


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("log") / "access.log"
    assert run(*SITE, "--format", "realistic", "-o", path).returncode == 0
    return path


def site_of(report):
    return [report["periods"][0]["site"][name] for name in ("visitors", "repeat_visitors")]


def test_the_people_of_a_realistic_log_are_found(log):
    people = site_of(analyze("-", stdin=run(*SITE).stdout.encode()))
    assert site_of(analyze(log)) == approx(people, rel=0.05)
    assert site_of(analyze(log, "--legacy-rules"))[0] > 1.5 * people[0]
    text = " ".join(run("analyze", log).stdout.split())
    assert "by their agent" in text and "by their behaviour" in text


def test_with_assets_on_a_cdn_it_says_that_it_cannot_tell():
    lines = run(*SITE, "--format", "realistic", "--assets-on-cdn").stdout.encode()
    robots = analyze("-", stdin=lines)["robots"]
    assert robots["events"]["behaviour"] == 0 and "could not be told apart" in robots["summary"]


def test_a_service_counts_as_analyze_does(log, start):
    expected = analyze(log)
    service = start("serve", "--file", log, "--refit-interval", "100ms")
    snapshot = service.having_read(expected["events"]["read"])
    assert (histograms(snapshot), snapshot["robots"]) == (histograms(expected), expected["robots"])
    assert service.metric("posing_visitors") == expected["robots"]["visitors_left_out"]
    assert service.metric("browser_check", "told_apart") == 1


@pytest.mark.parametrize("flags", [(), ("--repartition", 8)], ids=["keyed", "repartitioned"])
def test_a_group_counts_as_analyze_does(broker, serve, flags):
    """No partition has enough visitors to judge by itself."""
    lines = crowd(24) + [line(n, 1500 + n, f"/?p={n}") for n in range(12)]
    expected, topic = analyze("-", stdin=as_input(lines)), broker.create_topic(8)
    broker.send(topic, [(each.split()[0].encode(), each.encode()) for each in lines])
    group = Processes(serve, topic, *flags)
    merger = group.start("merge")
    group.start("count")
    if flags:
        group.start("repartition")
    snapshot = merged(merger, len(lines))
    assert expected["robots"]["visitors_left_out"] == 12
    assert (histograms(snapshot), snapshot["robots"]) == (histograms(expected), expected["robots"])
    merger.wait(lambda: "--keep-query p" in merger.log, "the advice")


def test_counters_never_fall_when_a_verdict_changes(start, tmp_path):
    (path := tmp_path / "log").write_bytes(as_input(crowd() + [line(1, 3000, "/x")] * 5))
    service = start("serve", "--file", path, "--refit-interval", "100ms")
    assert service.having_read(125)["robots"]["events"]["behaviour"] == 5
    assert (before := service.metric("robot_events_total", "behaviour")) == 5
    with path.open("ab") as file:
        file.write(as_input([line(1, 2 * HOUR, "/a.js")]))
    snapshot = service.having_read(126)
    assert histograms(snapshot)["/x"] == {"1": 1} and snapshot["events"]["counted"] == 85
    assert service.metric("robot_events_total", "behaviour") == before
    assert service.metric("events_counted_total") == 80


def test_an_old_state_goes_on_under_the_legacy_rules_and_says_so_once(start, tmp_path):
    fixtures, state = Path(__file__).parents[1] / "fixtures", tmp_path / "state"
    expected = json.loads((fixtures / "format-2.json").read_text())
    state.mkdir()
    shutil.copy(fixtures / "format-2.checkpoint", state / "checkpoint-0000000001")
    (tmp_path / "new.log").write_bytes(b"")
    command = ("serve", "--file", tmp_path / "new.log", "--state-dir", state, *expected["flags"])
    service = start(*command, "--accept-new-rules").ready()
    read = service.snapshot()["events"]["read"]
    service.stop()
    assert service.log.count("goes on under them") == 1
    service = start(*command, "--legacy-rules").ready()
    end = service.snapshot()["periods"][0]["end"]
    events = [
        {"ip": "192.0.2.8", "user_agent": CHROME.format(v), "uri": "/n/index.html", "time": end}
        for v in (1, 2)
    ]
    (tmp_path / "new.log").write_bytes(as_input(map(json.dumps, events)))
    assert histograms(service.having_read(read + 2))["/n/index.html"] == {"1": 2}
    assert "goes on under them" not in service.log


def test_real_browser_updates_keep_most_of_the_return():
    by_person, by_agent = return_by_person_and_by_agent(real_data("deskdrop-2016.csv.gz"))
    assert by_agent >= 0.8 * by_person
