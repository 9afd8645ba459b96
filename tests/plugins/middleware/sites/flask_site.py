import os
import secrets
import time

from flask import Flask, abort, make_response, request
from stream_retention_plugins import flush, stats
from stream_retention_plugins.wsgi import RetentionMiddleware

from tests.plugins.middleware.sites import settings

app = Flask(__name__)
app.wsgi_app = RetentionMiddleware(app.wsgi_app, **settings())


@app.get("/docs/<name>")
def docs(name):
    time.sleep(0.01)  # so that other workers get requests too
    response = make_response(str(os.getpid()))
    if "sid" not in request.cookies:
        response.set_cookie("sid", secrets.token_hex(8))
    return response


@app.get("/stream")
def stream():
    def parts():
        yield "first\n"
        while not os.path.exists(os.environ["SITE_GATE"]):
            time.sleep(0.01)
        yield "second\n"

    return parts()


@app.get("/broken")
def broken():
    raise RuntimeError("as planned")


@app.get("/stats")
def show_stats():
    abort(make_response(stats(), 418))


if os.environ.get("SITE_WARM_UP"):  # With --preload, the master then has a thread and a connection.
    app.test_client().get("/docs/warm-up", headers={"User-Agent": "Mozilla/5.0"})
    assert flush(60)
