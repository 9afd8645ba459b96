import asyncio
import io
import json
import socket
import subprocess
import sys

import pytest
import stream_retention_plugins as plugins
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse
from starlette.routing import Mount, Route
from stream_retention_plugins import asgi, wsgi
from stream_retention_plugins.core.sinks import SocketSink

from stream_retention import Tracker
from tests.support.events import AGENT


class Notebook:
    """Takes a tracker's place, to show what a tracker would be given."""

    def __init__(self):
        self._clicks = []

    def observe(self, visitor, item, time):
        self._clicks.append((visitor, item))

    def clicks(self):
        assert plugins.flush(60)
        return self._clicks


def page(environ, start_response):
    start_response(environ.get("test.status", "200 OK"), [])
    return [b"page"]


def call(app, **environ):
    usual = {"REQUEST_METHOD": "GET", "PATH_INFO": "/docs", "REMOTE_ADDR": "192.0.2.8"}
    return app(usual | {"HTTP_USER_AGENT": AGENT} | environ, lambda *arguments: arguments)


def clicks_of(requests, app=page, **settings):
    notebook = Notebook()
    wrapped = wsgi.RetentionMiddleware(app, tracker=notebook, **settings)
    for environ in requests:
        list(call(wrapped, **environ))
    return notebook.clicks()


def asgi_clicks(app, path, headers=(), **settings):
    async def send(message):
        pass

    notebook = Notebook()
    scope = {"type": "http", "method": "GET", "path": path, "client": ("10.0.0.3", 1)}
    scope |= {"headers": [(b"user-agent", AGENT.encode()), *headers], "query_string": b""}
    asyncio.run(asgi.RetentionMiddleware(app, tracker=notebook, **settings)(scope, None, send))
    return notebook.clicks()


def test_importing_and_using_it_loads_neither_numba_nor_numpy():
    code = """
import sys
from stream_retention_plugins import asgi
from stream_retention_plugins import django
from stream_retention_plugins import flush
from stream_retention_plugins import wsgi
for far_end in ({"socket": "nothing.sock"}, {"kafka": "127.0.0.1:1", "topic": "t"}):
    app = wsgi.RetentionMiddleware(lambda e, s: s("200 OK", []), secret="s", **far_end)
    app({"REQUEST_METHOD": "GET", "HTTP_USER_AGENT": "Mozilla/5.0"}, lambda *_: None)
assert not flush(0.1)
print(sorted({"numba", "numpy", "scipy", "msgspec"} & set(sys.modules)), flush=True)
__import__("os")._exit(0)
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout == "['msgspec']\n", result.stderr


def test_an_in_process_tracker():
    tracker = Tracker()
    app = wsgi.RetentionMiddleware(page, tracker=tracker)
    for address in ("192.0.2.8", "192.0.2.9", "192.0.2.8"):
        call(app, REMOTE_ADDR=address)
    assert plugins.flush(120)
    assert tracker.snapshot().items["/docs"].histogram == {1: 2}


def test_who_is_the_visitor():
    through_proxy = {"REMOTE_ADDR": "10.0.0.3", "HTTP_X_FORWARDED_FOR": "198.51.100.1, 192.0.2.8"}
    same = [
        {},
        through_proxy,
        {"HTTP_X_FORWARDED_FOR": "198.51.100.1"},
        {"HTTP_COOKIE": "xsid=1; sid="},
    ]
    same += [through_proxy | {"REMOTE_ADDR": ""}, {"user": ""}]
    others = [
        {"HTTP_USER_AGENT": "Mozilla/5.0"},
        {"HTTP_COOKIE": "a=b; sid=7"},
        {"user": 8, "HTTP_COOKIE": "sid=7"},
    ]
    clicks = clicks_of(same + others, cookie="sid", visitor=lambda environ: environ.get("user"))
    visitors = [visitor for visitor, _ in clicks]
    assert [visitors.index(each) for each in visitors] == [0] * len(same) + [6, 7, 8]
    assert clicks_of([through_proxy], trusted_proxies="none") != clicks[:1]
    header = {"REMOTE_ADDR": "203.0.113.1", "HTTP_CF_CONNECTING_IP": "192.0.2.8"}
    cdn = {"trusted_proxies": ["203.0.113.0/24"], "forwarded_header": "CF-Connecting-IP"}
    assert clicks_of([header], **cdn) == clicks[:1]
    assert (
        clicks_of([{}], secret="a") == clicks_of([{}], secret=b"a") != clicks_of([{}], secret="b")
    )


def test_the_hash_never_changes():
    """Saved counts rest on it. The values are BLAKE2b as docs/privacy.md describes it."""
    clicks = clicks_of([{}, {"HTTP_COOKIE": "sid=7"}], secret="s", cookie="sid")
    assert [visitor for visitor, _ in clicks] == [
        "c725243de33cc2579378594bb3258879",
        "311d7f0a56f3c6738e7565d9caf30fdb",
    ]


def test_wsgi_and_asgi_agree():
    headers = [(b"x-forwarded-for", b"192.0.2.8"), (b"x-forwarded-for", b"10.0.0.9")]
    expected = clicks_of([{"PATH_INFO": "/café a?/".encode().decode("latin-1")}])
    assert expected[0][1] == "/caf%C3%A9%20a%3F"
    assert asgi_clicks(PlainTextResponse(""), "/café a?/", headers) == expected


def test_starlettes_routes_and_mounts():
    def answer(request):
        return PlainTextResponse("")

    inner = [Route("/files/{rest:path}", answer), Route("/", answer)]
    app = Starlette(routes=[Route("/a/{id:int}", answer), Mount("/u/{user}", routes=inner)])
    names = {"/a/7": "/a/{id}", "/u/jo/files/x/y": "/u/{user}/files/{rest}", "/u/jo/": "/u/{user}"}
    assert [asgi_clicks(app, path, item="route")[0][1] for path in names] == list(names.values())


def test_what_is_left_out():
    requests = [{"REQUEST_METHOD": "POST"}, {"test.status": "302 Found"}, {"PATH_INFO": "/a.css"}]
    requests += [{"HTTP_USER_AGENT": "Googlebot/2.1"}, {"test.status": "304 Not Modified"}]
    assert len(clicks_of(requests)) == 1
    assert len(clicks_of(requests, filter=False)) == 5
    named = clicks_of([{"name": "Shoes"}, {}], item=lambda environ: environ.get("name"))
    assert [item for _, item in named] == ["Shoes"]


def test_the_response_passes_untouched_and_errors_stay_the_apps_own():
    body = io.BytesIO(b"a file")

    def with_file(environ, start_response):
        assert start_response("200 OK", [("A", "b")]) == ("200 OK", [("A", "b")])
        return body

    def late(environ, start_response):
        start_response("200 OK", [])
        yield b"late"

    def changes_its_mind(environ, start_response):
        start_response("200 OK", [])
        assert start_response("500 Oops", [], "info") == ("500 Oops", [], "info")
        return []

    def raises(environ, start_response):
        start_response("200 OK", [])
        raise KeyError

    notebook = Notebook()
    assert call(wsgi.RetentionMiddleware(with_file, tracker=notebook)) is body
    with pytest.raises(KeyError):
        call(wsgi.RetentionMiddleware(raises, tracker=notebook))
    assert len(notebook.clicks()) == len(clicks_of([{}], late)) == 1
    assert clicks_of([{}], changes_its_mind) == []


def test_a_failing_hook_costs_a_click_and_no_request():
    before = plugins.stats()["failed"]
    assert len(clicks_of([{"user": "\udcff"}, {}], visitor=lambda environ: environ["user"])) == 1
    assert plugins.stats()["failed"] == before + 1


def test_a_reader_that_stalls_or_dies_never_blocks_and_gets_whole_lines(socket_path):
    events = [{"item": "x" * 999, "number": number} for number in range(2000)]
    with socket.socket(socket.AF_UNIX) as server:
        server.bind(str(socket_path))
        server.listen()
        sink = SocketSink(str(socket_path))
        sink.send(events)
        first_sent = sink.sent
        assert 0 < first_sent < 2000 == sink.sent + sink.waiting
        server.accept()[0].close()
        sink.send([])
        sink._next_try = 0
        sink.send([])
        received = b""
        with server.accept()[0] as connection:
            while received.count(b"\n") < 2000 - first_sent:
                received += connection.recv(1 << 20)
                sink.send([])
    assert list(map(json.loads, received.splitlines())) == events[first_sent:]


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({}, "name one place"),
        ({"socket": "a", "tracker": Notebook()}, "name one place"),
        ({"socket": "a"}, "set secret="),
        ({"socket": "a" * 200}, "at most 107"),
        ({"kafka": "127.0.0.1:1"}, "needs a topic"),
        ({"kafka": "127.0.0.1:1", "topic": "t", "kafka_config": {"acs": 1}}, "acs"),
        ({"tracker": Notebook(), "item": "url"}, "item must be"),
        ({"tracker": Notebook(), "visitor": "sid"}, "use cookie="),
        ({"tracker": Notebook(), "visitor": asyncio.sleep}, "must not be async"),
        ({"tracker": Notebook(), "trusted_proxies": "10.0.0/8"}, "no address or range"),
    ],
)
def test_a_wrong_setting_fails_at_the_start(settings, problem):
    with pytest.raises(ValueError, match=problem):
        wsgi.RetentionMiddleware(page, **settings)
