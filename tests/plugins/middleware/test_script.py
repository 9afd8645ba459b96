"""The middleware beside the browser script."""

import json
import subprocess
import sys

import pytest
from flask import Flask, request
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.responses import PlainTextResponse
from starlette.routing import Route
from starlette.testclient import TestClient
from stream_retention_plugins import asgi, wsgi

from tests.plugins.middleware.test_core import Notebook
from tests.rules.test_beacons import report
from tests.support.availability import ROOT
from tests.support.events import AGENT

HEADERS = {"User-Agent": AGENT, "Sec-Fetch-Dest": "empty"}
TARGETS = [
    "/stream-retention/views.js",
    "/docs",
    report("/docs/?a=1", id="7"),
    report("/caf%C3%A9#/tab", id="7"),
    report("/docs", id="8"),
    report("nothing"),
]
SCRIPT = (ROOT / "plugins/browser/views.js").read_text()
DJANGO = """
import asyncio, json, sys
from django.conf import settings
from django.http import HttpResponse
from django.test import RequestFactory
from stream_retention_plugins import flush
from stream_retention_plugins.django import RetentionMiddleware

class Notebook(list):
    def observe(self, visitor, item, time):
        self.append((visitor, item))

def view(request):
    request.user = "jo"
    return HttpResponse("page", status=200 if request.path == "/docs" else 404)

async def async_view(request):
    return view(request)

settings.configure(SECRET_KEY="s")
targets, headers = json.loads(sys.argv[1])
for hooks, inner in (({}, view), ({"visitor": lambda request: request.user}, async_view)):
    settings.STREAM_RETENTION = {"tracker": (clicks := Notebook()), "reported_views": True} | hooks
    app = RetentionMiddleware(inner)
    answers = [app(RequestFactory(headers=headers).get(target)) for target in targets]
    answers = list(map(asyncio.run, answers)) if hooks else answers
    assert flush(60)
    print(json.dumps([[(each.status_code, each.text) for each in answers], clicks]))
"""


def flask_client(has_hook, **settings):
    app = Flask(__name__)
    app.get("/docs")(lambda: "page")
    hooks = {"visitor": lambda _: request.method} if has_hook else {}  # within Flask's context
    app.wsgi_app = wsgi.RetentionMiddleware(app.wsgi_app, **settings, **hooks)
    return app.test_client()


def starlette_client(has_hook, **settings):
    hooks = {"visitor": lambda scope: id(scope["router"])} if has_hook else {}
    middleware = [Middleware(asgi.RetentionMiddleware, **settings, **hooks)]
    routes = [Route("/docs", lambda _: PlainTextResponse("page"))]
    return TestClient(Starlette(routes=routes, middleware=middleware))


def assert_only_reports_count(answers, clicks, has_hook):
    assert list(map(tuple, answers)) == [(200, SCRIPT), (200, "page"), *[(204, "")] * 4]
    visitors, items = zip(*clicks, strict=True)
    assert items == ("/docs", "/caf%C3%A9#/tab", "/docs")
    assert [visitors.index(each) for each in visitors] == [0, 0, 0 if has_hook else 2]


@pytest.mark.parametrize("has_hook", [False, True])
@pytest.mark.parametrize("client_of", [flask_client, starlette_client])
def test_wsgi_and_asgi(client_of, has_hook):
    client = client_of(has_hook, tracker=(notebook := Notebook()), reported_views=True)
    responses = [client.get(target, headers=HEADERS) for target in TARGETS]
    answers = [(each.status_code, each.text) for each in responses]
    assert_only_reports_count(answers, notebook.clicks(), has_hook)
    assert client_of(has_hook, tracker=Notebook()).get(TARGETS[0]).status_code == 404


def test_django():
    command = [sys.executable, "-c", DJANGO, json.dumps([TARGETS, HEADERS])]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    for has_hook, printed in zip((False, True), result.stdout.splitlines(), strict=True):
        assert_only_reports_count(*json.loads(printed), has_hook)
