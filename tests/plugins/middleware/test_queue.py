"""What waits in the middleware is bounded in bytes, and leaves it in whole lines."""

import json
import socket
import time
import tracemalloc

import pytest
from stream_retention_plugins import wsgi
from stream_retention_plugins.core.outbox import Outbox
from stream_retention_plugins.core.sinks import SocketSink

from stream_retention.sources import listeners
from tests.plugins.middleware.test_core import Notebook, call, page
from tests.support.processes import free_port, wait_for

LONG = "a" * 60_000


@pytest.fixture
def without_thread(monkeypatch):
    """The test decides when clicks go on to the sink, and leaves none for a later `flush`."""
    monkeypatch.setattr(Outbox, "_start", lambda _: None)


@pytest.mark.parametrize(
    "name", ["QUERY_STRING", "PATH_INFO", "HTTP_REFERER", "HTTP_USER_AGENT", "HTTP_COOKIE"]
)
@pytest.mark.parametrize("reported_views", [False, True])
def test_large_requests_take_neither_the_memory_nor_the_places_of_usual_ones(
    name, reported_views, without_thread
):
    notebook = Notebook()
    settings = {"tracker": notebook, "reported_views": reported_views, "max_queue": 1001}
    app = wsgi.RetentionMiddleware(page, **settings)
    path = "/stream-retention/view" if reported_views else "/docs"
    usual = {"PATH_INFO": path, "QUERY_STRING": "page=/docs"}
    tracemalloc.start()
    for number in range(1000):
        call(app, **usual | {name: f"/{number}{LONG}{path}"})
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 10 << 20
    outbox = app._recorder.outbox
    before = outbox.stats()
    assert before["waiting"] + before["dropped"] == 1000
    call(app, **usual)
    assert outbox.stats() == before | {"waiting": before["waiting"] + 1}
    assert outbox.flush(time.monotonic() + 60)
    call(app, **usual | {name: f"/{LONG}{path}"})  # The budget is free again.
    assert outbox.stats()["waiting"] == 1


@pytest.mark.parametrize("far_end", ["socket", "kafka"])
def test_a_sink_whose_far_end_is_down_stops_taking_clicks(far_end, socket_path, without_thread):
    down = {"kafka": f"127.0.0.1:{free_port()}", "topic": "clicks"}
    settings = down if far_end == "kafka" else {"socket": socket_path}
    app = wsgi.RetentionMiddleware(page, secret="s", filter=False, **settings)
    outbox = app._recorder.outbox
    for _ in range(30):
        for _ in range(100):
            call(app, PATH_INFO="/" + "a" * 8000)
        outbox.flush(0)
    stats = outbox.stats()
    assert 12 << 20 < stats["waiting"] * 8300 < 14 << 20  # the queue's 8 MB, and the sink's 4
    assert stats["waiting"] + stats["dropped"] == 3000
    if far_end == "socket":
        inbox = listeners.Inbox()
        listener = listeners.SocketListener(socket_path, inbox)
        assert outbox.flush(time.monotonic() + 60)
        listener.stop()
        batches = iter(lambda: inbox.take(10_000, 0)[0], [])
        assert sum(map(len, batches)) == stats["waiting"]


def test_a_full_producer_loses_nothing(broker, without_thread):
    config = {"queue.buffering.max.kbytes": 4}
    settings = {"kafka": broker.address, "topic": broker.create_topic(), "kafka_config": config}
    app = wsgi.RetentionMiddleware(page, secret="s", **settings)
    for _ in range(100):
        call(app)
    assert app._recorder.outbox.flush(time.monotonic() + 60)
    assert app._recorder.outbox.stats()["sent"] == 100


def test_a_process_that_ends_with_a_full_socket_leaves_no_half_line(socket_path):
    with socket.socket(socket.AF_UNIX) as server:
        server.bind(str(socket_path))
        server.listen()
        sink = SocketSink(str(socket_path))
        sink.send([{"item": "x" * 999}] * 2000)
        sink._socket.close()
        with server.accept()[0] as connection, connection.makefile("rb") as stream:
            lines = stream.readlines()
    assert 0 < len(lines) == sink.sent < 2000
    assert lines[-1].endswith(b"\n")


@pytest.mark.parametrize("length", [300, 100_000])
def test_restarts_under_traffic_give_each_click_once(length, socket_path, monkeypatch):
    events = [{"number": n, "item": "x" * length} for n in range(3_000_000 // length)]
    inbox, sink = listeners.Inbox(), SocketSink(str(socket_path))
    sink.send(events)
    with monkeypatch.context() as patch:
        patch.setattr(listeners, "_MAX_WAITING_BYTES", -1)  # A busy service: the socket fills up.
        for _ in range(5):
            listener = listeners.SocketListener(socket_path, inbox)
            sink._next_try = 0
            sink.send([])
            listener.stop()
            sink.send([])
    assert 0 < sink.sent < len(events)
    listener = listeners.SocketListener(socket_path, inbox)
    wait_for(lambda: sink.send([]) or not sink.waiting, "the rest")
    listener.stop()
    assert list(map(json.loads, inbox.take(10**6, 0)[0])) == events
