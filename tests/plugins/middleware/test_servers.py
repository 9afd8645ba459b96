"""Real application servers, feeding a real `serve`."""

import json
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest
from kafka import KafkaConsumer
from websockets.sync.client import connect

from tests.support.events import AGENT
from tests.support.processes import free_port, get, histograms, wait_for

QUICK = ("--refit-interval", "200ms", "--session-timeout", "1s")
BROWSER = {"User-Agent": AGENT, "X-Forwarded-For": "192.0.2.8"}


def four_sessions(url, requests):
    """One visitor's, with their requests side by side. Gives the workers that served them."""
    workers = []
    for session in range(4):
        time.sleep(1.3 if session else 0)
        with ThreadPoolExecutor(requests) as pool:
            answers = list(pool.map(lambda _: get(f"{url}/docs/a", BROWSER), range(requests)))
        assert [status for status, _ in answers] == [200] * requests
        workers += [worker for _, worker in answers]
    return workers


def booted(server, count):
    wait_for(lambda: server.log_path.read_text().count("Booting worker") >= count, "workers")
    with ThreadPoolExecutor(8) as pool:  # A robot's requests wake them all, and count for nothing.
        workers, robot = set(), {"User-Agent": "curl/8"}
        while len(workers) < count:
            workers |= set(pool.map(lambda _: get(f"{server.url}/docs/a", robot)[1], range(8)))
    return server


@pytest.fixture(params=["socket", "kafka"])
def aggregator(request, start, socket_path):
    """A ready service, and the middleware's settings to reach it."""
    settings = {"socket": socket_path}
    if request.param == "kafka":
        broker = request.getfixturevalue("broker")
        settings = {"kafka": broker.address, "topic": broker.create_topic(6)}
    source = [part for name, value in settings.items() for part in (f"--{name}", value)]
    return start("serve", *source, *QUICK).ready(), settings


@pytest.mark.parametrize("flags", [(), ("--preload",)], ids=["plain", "preload"])
def test_four_sessions_through_four_workers_are_one_visitor(aggregator, flags, site):
    service, settings = aggregator
    env = {"SITE_WARM_UP": "1"} if flags else {}
    server = booted(site("gunicorn", "flask_site:app", "-w", 4, *flags, env=env, **settings), 4)
    assert len(set(four_sessions(server.url, 3))) > 1
    server.stop()
    expected = {"/docs/a": {"4": 1}} | ({"/docs/warm-up": {"1": 1}} if flags else {})
    assert histograms(service.having_read(12 + len(flags))) == expected
    if "kafka" in settings:
        consumer = KafkaConsumer(
            settings["topic"], bootstrap_servers=settings["kafka"], auto_offset_reset="earliest"
        )
        records = [next(consumer) for _ in range(12 + len(flags))]
        consumer.close()
        own = [record for record in records if b"/docs/a" in record.value]
        assert {(r.key.decode(), r.partition) for r in own} == {
            (json.loads(own[0].value)["visitor"], own[0].partition)
        }
        assert not any(b"192.0.2" in r.value or b"Firefox" in r.value for r in records)


def test_recycled_workers_lose_no_click(aggregator, site):
    service, settings = aggregator
    flags = ("-w", 4, "--preload", "--max-requests", 1)
    server = site("gunicorn", "flask_site:app", *flags, env={"SITE_WARM_UP": "1"}, **settings)
    assert len(set(four_sessions(server.url, 1))) == 4
    assert histograms(service.having_read(5))["/docs/a"] == {"4": 1}
    server.stop()


SITES = {
    "flask": ("gunicorn", "flask_site:app", "--threads", 2, "/docs/<name>"),
    "fastapi": ("uvicorn", "fastapi_site:app", "--workers", 2, "/docs/{name}"),
    "django-wsgi": ("gunicorn", "django_site:wsgi", "-w", 2, "/docs/<name>"),
    "django-asgi": ("uvicorn", "django_site:asgi", "--workers", 1, "/docs/<name>"),
}


@pytest.mark.parametrize("name", SITES)
def test_each_framework_with_cookies_routes_streams_and_errors(name, site, start, socket_path):
    *command, template = SITES[name]
    service = start("serve", "--socket", socket_path, *QUICK).ready()
    server = site(*command, socket=socket_path, cookie="sid", item="route")
    browser = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor()
    )
    for session in range(4):  # The first has no cookie yet, and each comes from another address.
        time.sleep(1.3 if session else 0)
        browser.addheaders = [("User-Agent", AGENT), ("X-Forwarded-For", f"192.0.2.{session}")]
        browser.open(f"{server.url}/docs/page-{session}").close()
    with browser.open(f"{server.url}/stream") as response:
        assert response.readline() == b"first\n"
        server.gate.touch()
        assert response.read() == b"second\n"
    assert get(f"{server.url}/broken", BROWSER)[0] == 500
    if name == "fastapi":
        with connect(server.url.replace("http", "ws") + "/echo", proxy=None) as websocket:
            websocket.send("hello")
            assert websocket.recv() == "hello"
    assert get(f"{server.url}/docs/last", {"User-Agent": AGENT, "Cookie": "sid=other"})[0] == 200
    server.stop()
    assert histograms(service.having_read(6)) == {template: {"1": 1, "4": 1}, "/stream": {"1": 1}}


@pytest.mark.parametrize("far_end", ["socket", "kafka"])
def test_with_the_far_end_down_the_queue_is_bounded_and_drops_are_counted(
    far_end, site, start, socket_path
):
    down = {"kafka": f"127.0.0.1:{free_port()}", "topic": "clicks"}
    settings = down if far_end == "kafka" else {"socket": socket_path}
    server = site("gunicorn", "flask_site:app", max_queue=20, **settings)
    for number in range(50):
        assert get(f"{server.url}/docs/{number}", BROWSER)[0] == 200
    stats = json.loads(get(f"{server.url}/stats")[1])
    assert stats == {"sent": 0, "waiting": 20, "filtered": 0, "dropped": 30, "failed": 0}
    wait_for(lambda: "clicks lost so far" in server.log_path.read_text(), "a warning")
    if far_end == "socket":
        service = start("serve", "--socket", socket_path, *QUICK)
        assert set(histograms(service.having_read(20))) == {f"/docs/{n}" for n in range(20)}
    server.stop()


def test_a_restart_of_the_service_loses_no_click(site, start, socket_path, tmp_path):
    command = ("serve", "--socket", socket_path, "--state-dir", tmp_path / "state", *QUICK)
    service, sent = start(*command).ready(), 0
    server = site("gunicorn", "flask_site:app", "-w", 2, socket=socket_path)
    with ThreadPoolExecutor(1) as pool:
        restart = pool.submit(lambda: (time.sleep(0.3), service.stop(), start(*command).ready())[2])
        while not restart.done():
            sent += get(f"{server.url}/docs/a", BROWSER)[0] == 200
    snapshot = restart.result().having_read(sent)
    assert snapshot["events"]["counted"] == sent
    assert snapshot["periods"][0]["site"]["visitors"] == 1
