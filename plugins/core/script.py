"""The middleware's answers at the browser script's two paths."""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

from stream_retention.web.beacons import SCRIPT_PATH, VIEW_PATH


class ScriptResponse(NamedTuple):
    """An HTTP response that the middleware gives itself, for the browser script."""

    status: int
    headers: list[tuple[str, str]]
    body: bytes


REPORTED = ScriptResponse(204, [("Cache-Control", "no-store")], b"")


@cache
def _script() -> ScriptResponse:
    body = (files("stream_retention_plugins") / "browser" / "views.js").read_bytes()
    headers = [
        ("Content-Type", "text/javascript; charset=utf-8"),
        ("Content-Length", str(len(body))),
        ("Cache-Control", "max-age=86400"),
    ]
    return ScriptResponse(200, headers, body)


def answer_to(method: str | None, path: str) -> ScriptResponse | None:
    """None for the application's own requests. It may be mounted under a prefix."""
    if method != "GET":
        return None
    if path.endswith(VIEW_PATH):
        return REPORTED
    return _script() if path.endswith(SCRIPT_PATH) else None
