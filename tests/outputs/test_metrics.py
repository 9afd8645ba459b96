"""The library's collector and the demo, judged by Prometheus itself."""

import re
import threading
from wsgiref.simple_server import make_server

from prometheus_client import CollectorRegistry, generate_latest, make_wsgi_app
from pytest import approx

from stream_retention import RetentionCollector, Tracker
from tests.support import manual, prometheus
from tests.support.events import DAY, T0, simulated
from tests.support.processes import get, run, samples


def registered(tracker, **options):
    registry = CollectorRegistry()
    registry.register(RetentionCollector(tracker, **options))
    return registry


def scrape(registry):
    return generate_latest(registry).decode()


def test_an_empty_tracker_has_health_and_no_fits():
    text = scrape(registered(Tracker()))
    assert prometheus.lint(text) == ""
    assert samples(text)[("events_read_total",)] == 0
    assert not any(
        key[0] in ("q", "site_q", "last_event_timestamp_seconds") for key in samples(text)
    )


def test_metrics_carry_the_snapshots_figures_and_leave_out_the_unknown():
    tracker = Tracker(["7d", "24h"])
    registry = registered(tracker)
    tracker.observe_many(*simulated(0, days=15, items=1))
    tracker.observe("v", "/rare", T0 + 15 * DAY)
    text = scrape(registry)
    found = samples(text)
    for window in ("7d", "24h"):
        snapshot = tracker.snapshot(window)
        for name in ("q", "pi", "q_stderr", "pi_stderr", "visitors", "visits", "repeat_visitors"):
            assert found[name, "/", window] == getattr(snapshot.items["/"], name)
            assert found[f"site_{name}", window] == getattr(snapshot.site, name)
        for name in ("expected_return", "observed_return"):
            assert found[f"{name}_ratio", "/", window] == getattr(snapshot.items["/"], name)
    assert found["fit_p_value", "/", "7d"] == tracker.snapshot().items["/"].p_value
    assert found["visitors", "/rare", "7d"] == 1
    assert ("q", "/rare", "7d") not in found
    assert "NaN" not in text
    assert prometheus.lint(text) == ""


def test_the_top_items_change_with_hysteresis():
    tracker = Tracker()
    registry = registered(tracker, top=1)

    def exported_after(item, visitors):
        tracker.observe_many(range(visitors), [item] * visitors, [T0] * visitors)
        return [key[1] for key in samples(scrape(registry)) if key[0] == "visitors"]

    assert exported_after("/a", 100) == exported_after("/b", 120) == ["/a"]
    assert exported_after("/b", 130) == exported_after("/a", 140) == ["/b"]


def character(escape):
    return chr(int((escape[1] or "") + escape[2], 16))


def test_any_bytes_in_a_name_leave_the_scrape_valid(tmp_path):
    names = [b"/a" + bytes([byte]) + b"z" for byte in range(256)]
    names += [
        "/x\ud800",
        "/x\ud801",
        "/" + "頁" * 500,
        '/"} 1\nup 0',
        "/\\",
        "/\\n",
        "/\u2028",
        "/\\u2028",
        "/%FE",
    ]
    tracker = Tracker()
    tracker.observe_many(["v"] * len(names), names, [T0] * len(names))
    registry = registered(tracker, top=1000)
    assert prometheus.lint(scrape(registry)) == ""
    with make_server("127.0.0.1", 0, make_wsgi_app(registry)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with prometheus.scraping(f"127.0.0.1:{server.server_port}", tmp_path) as query:
            stored = [labels["item"] for labels, _ in query("stream_retention_visitors")]
        server.shutdown()
    unescaped = [re.sub(r"\\(?:x|u(..))(..)", character, name) for name in stored]
    assert sorted(unescaped) == sorted(tracker.snapshot().items)
    assert all(name.isprintable() for name in stored)
    assert len(stored) == len(names)


def test_the_demo_serves_fits(start):
    demo = start("demo", "--refit-interval", "200ms", "--top", 5).ready()
    (period,) = demo.snapshot()["periods"]
    assert (period["coverage"], len(period["items"])) == (1, 30)
    busiest = period["items"][0]
    assert busiest["observed_return"] == approx(busiest["expected_return"], abs=0.03)
    exported = {key[1] for key in samples(demo.scrape()) if key[0] == "q"}
    noted = {each["item"] for each in period["alerts"] + period["changes"]}
    items = [each["item"] for each in period["items"]]
    assert exported == {*items[:5], *noted.intersection(items)}
    assert prometheus.lint(demo.scrape()) == ""
    assert get(demo.url + "/")[1].startswith("<!doctype html>")
    assert "/docs" in get(demo.url + "/", {"Accept": "text/plain"})[1]
    assert (demo.status("/healthz"), demo.status("/nowhere")) == (200, 404)

    second = run("demo", "--listen", demo.url.removeprefix("http://"))
    assert second.returncode == 1
    assert "cannot listen" in second.stderr
    demo.stop()


def test_the_manual_lists_every_metric(broker, serve, tmp_path):
    service = serve(broker.create_topic(), "--state-dir", tmp_path / "state").ready()
    assert prometheus.lint(service.scrape()) == ""
    assert manual.metrics_of_one_process() == manual.metrics_in(service.scrape())


def test_the_demo_stages_incidents(start):
    kinds = ("retention_drop", "one_time_surge=/status", "one_time_outlier", "model_misfit")
    demo = start("demo", *(f"--incident={kind}" for kind in kinds)).ready()
    (period,) = demo.snapshot()["periods"]
    found = {(alert["item"], alert["signal"]) for alert in period["alerts"]}
    assert found - {("/status", "one_time_outlier")} == {
        ("/docs", "retention_drop"),
        ("/status", "one_time_surge"),
        ("/blog", "one_time_outlier"),
        ("/docs/install", "model_misfit"),
    }
    assert run("simulate", "--incident", "retention_drop=/nowhere").returncode == 2
