"""For FastAPI, Starlette and any other ASGI application."""

import asyncio
import sys
from collections.abc import Awaitable, Callable, Iterable, MutableMapping
from typing import Any

from .core.encoder import Facts
from .core.outbox import flush_at_exit, log
from .core.recorder import Recorder
from .core.script import REPORTED, answer_to
from .core.stopping import StopWatcher

__all__ = ["RetentionMiddleware"]

Scope = MutableMapping[str, Any]
Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]

_SEQUENCES = (list, tuple)
# The headers of `Facts`, in its order.
_FORWARDED, _AGENT, _HOST, _COOKIE, _FETCH_DEST, _FETCH_MODE, _PURPOSE, _REFERRER = range(8)
_PLACES = {
    b"user-agent": _AGENT,
    b"host": _HOST,
    b"cookie": _COOKIE,
    b"sec-fetch-dest": _FETCH_DEST,
    b"sec-fetch-mode": _FETCH_MODE,
    b"sec-purpose": _PURPOSE,
    b"purpose": _PURPOSE,
    b"referer": _REFERRER,
}
_SEPARATORS = {_FORWARDED: ",", _COOKIE: ";"}  # HTTP/2 sends each cookie by itself.


class _AsgiRecorder(Recorder):
    """The recorder for ASGI, which reads a request from its scope."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._places = {**_PLACES, self.forwarded_header: _FORWARDED}

    def header_key(self, name: str) -> bytes:
        return name.lower().encode()

    def facts(self, request: Scope) -> Facts:
        values, places = [""] * (_REFERRER + 1), self._places
        for name, value in request["headers"]:
            if name in places:
                place, text = places[name], value.decode("latin-1")
                is_again = place in _SEPARATORS and values[place]
                values[place] = values[place] + _SEPARATORS[place] + text if is_again else text
        peer, query = request.get("client"), request.get("query_string", b"").decode("latin-1")
        return Facts(request["path"], query, peer[0] if peer else "", *values)

    def content_type(self, response: Message) -> str:
        pairs = response.get("headers")
        for name, value in pairs if isinstance(pairs, _SEQUENCES) else ():
            if name.lower() == b"content-type":
                return str(value, "latin-1")
        return ""

    def route(self, request: Scope) -> str | None:
        route = request.get("route")
        if route is None or not hasattr(route, "endpoint"):
            return None
        # The route knows only its own end of the path. Mounts and routers stand before it.
        template, path = route.path_format, request["path"]
        values = request.get("path_params", {})
        slashes = template.count("/") + sum(
            str(value).count("/") for name, value in values.items() if f"{{{name}}}" in template
        )
        own = {name for name in values if f"{{{name}}}" in template}
        outer = {str(value): f"{{{name}}}" for name, value in values.items() if name not in own}
        prefix = path.split("/")[: path.count("/") - slashes + 1]
        return "/".join(outer.get(part, part) for part in prefix) + str(template)

    def cookies_set(self, response: Message) -> Iterable[str]:
        pairs, found = response.get("headers"), []
        if isinstance(pairs, _SEQUENCES):  # An iterator is for the server alone to read.
            for name, value in pairs:
                if name.lower() == b"set-cookie":
                    found.append(value.decode("latin-1"))
        return found


def _may_be_serving() -> bool:
    """Starlette builds middleware at its first call. An error there would fail every request."""
    try:
        return bool(asyncio.get_running_loop())
    except RuntimeError:
        return "trio" in sys.modules


class RetentionMiddleware:
    """The middleware for ASGI applications, such as FastAPI's and Starlette's.

    `app.add_middleware(RetentionMiddleware, socket=..., secret=...)`

    Hooks get the scope when the response starts. WebSockets pass untouched and uncounted.

    >>> from stream_retention import Tracker
    >>> from stream_retention_plugins import flush
    >>> async def app(scope, receive, send):
    ...     await send({"type": "http.response.start", "status": 200})
    >>> async def send(message): ...
    >>> app = RetentionMiddleware(app, tracker=(tracker := Tracker()))
    >>> scope = {"type": "http", "method": "GET", "path": "/docs", "headers": []}
    >>> asyncio.run(app(scope, None, send))
    >>> flush(), list(tracker.snapshot().items)
    (True, ['/docs'])
    """

    def __init__(self, app: Callable[..., Awaitable[None]], **settings: Any) -> None:
        self._app, self._stop_watcher = app, StopWatcher()
        self._mistake: Exception | None = None
        try:
            self._recorder = _AsgiRecorder(**settings)
        except Exception as error:
            if not _may_be_serving():
                raise
            self._mistake = error
            log.error("no clicks are counted, as a setting is wrong: %s", error)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._mistake and scope["type"] == "lifespan":
            await receive()
            message = f"RetentionMiddleware: {self._mistake}"
            await send({"type": "lifespan.startup.failed", "message": message})
            raise self._mistake
        if self._mistake or scope["type"] == "websocket":
            await self._app(scope, receive, send)
            return
        if self._recorder.reported_views and scope["type"] == "http":
            await self._beside_script(scope, receive, send)
            return

        async def noting(message: Message) -> None:
            kind = message.get("type")
            if kind == "http.response.start":
                self._recorder.record(scope, message, scope.get("method"), message.get("status"))
                self._stop_watcher.after_request()
            elif kind == "lifespan.shutdown.complete":
                flush_at_exit()  # uvicorn then ends by a signal, and exit handlers do not run.
            await send(message)

        await self._app(scope, receive, noting)

    async def _beside_script(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not (answer := answer_to(scope.get("method"), scope["path"])):
            await self._app(scope, receive, send)
            return

        async def noting(message: Message) -> None:
            if message.get("type") == "http.response.start":
                self._recorder.report(scope)

        if answer is REPORTED and self._recorder.has_hooks:
            await self._app(scope, receive, noting)  # The hook may need the application's session.
        elif answer is REPORTED:
            self._recorder.report(scope)
        self._stop_watcher.after_request()
        headers = [(name.lower().encode(), value.encode()) for name, value in answer.headers]
        await send({"type": "http.response.start", "status": answer.status, "headers": headers})
        await send({"type": "http.response.body", "body": answer.body})
