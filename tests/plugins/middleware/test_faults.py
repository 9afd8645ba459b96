"""The middleware never takes its host down, and keeps its clicks through faults."""

import asyncio
import os
import subprocess
import sys

import pytest
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse
from starlette.routing import Route
from starlette.testclient import TestClient
from stream_retention_plugins import asgi
from stream_retention_plugins.core.encoder import SentEvent
from stream_retention_plugins.core.sinks import sink_maker

from tests.support import fatal_errors
from tests.support.availability import ROOT
from tests.support.events import AGENT, T0
from tests.support.intake import connection_to, reading
from tests.support.processes import get, wait_for


def test_a_wrong_setting_fails_uvicorns_start():
    command = [sys.executable, "-m", "uvicorn", "tests.plugins.middleware.sites.fastapi_site:app"]
    env = os.environ | {"SITE_SETTINGS": '{"socket": "clicks.sock"}'}
    options = {"cwd": ROOT, "env": env, "capture_output": True, "text": True, "timeout": 60}
    result = subprocess.run([*command, "--port", "0"], **options)
    assert result.returncode and "RetentionMiddleware: set secret=" in result.stderr


@pytest.mark.parametrize("settings", [{"socket": "clicks.sock"}, {"sockett": "clicks.sock"}])
def test_with_no_start_to_fail_it_steps_aside(settings, caplog):
    app = Starlette(routes=[Route("/", lambda _: PlainTextResponse("page"))])
    app.add_middleware(asgi.RetentionMiddleware, **settings)
    assert [TestClient(app).get("/").text for _ in range(2)] == ["page", "page"]
    assert caplog.text.count("no clicks are counted") == 1
    with pytest.raises((TypeError, ValueError)):
        asgi.RetentionMiddleware(asyncio.sleep, **settings)


def test_a_producer_that_died_is_replaced_and_loses_nothing(broker):
    topic = broker.create_topic()
    sink = sink_maker(broker.address, topic, {"linger.ms": 300}, None, None)()

    def send(*seconds):
        sink.send(
            [SentEvent("v", "/a", T0 + each, "", "GET", 200, "v", *[""] * 4) for each in seconds]
        )

    send(0, 1)
    fatal_errors.kill(sink._producer)
    send(2)
    send(3)
    wait_for(lambda: send() or not sink.waiting, "the delivery", 30)
    assert (sink.sent, sink.refused) == (4, 0)
    with reading(connection_to(broker.address, topic)) as intake:
        assert sorted(intake.having_read(4)) == [("/a", second) for second in range(4)]


def test_django_under_uvicorn_delivers_what_waits_at_sigterm(broker, site):
    settings = {"kafka": broker.address, "topic": broker.create_topic()}
    server = site("uvicorn", "django_site:asgi", kafka_config={"linger.ms": 2000}, **settings)
    for number in range(21):
        assert get(f"{server.url}/docs/{number}", {"User-Agent": AGENT})[0] == 200
    server.stop()
    with reading(connection_to(broker.address, settings["topic"])) as intake:
        intake.until(lambda: intake.source.status().is_caught_up, "the topic's end")
        assert len(intake.events) == 21
