"""For Flask and any other WSGI application."""

from collections.abc import Callable, Iterable
from http import HTTPStatus
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from .core.encoder import Click, Facts
from .core.outbox import log
from .core.recorder import Recorder, facts_in
from .core.script import REPORTED, answer_to

__all__ = ["RetentionMiddleware"]


class _WsgiRecorder(Recorder):
    """The recorder for WSGI, which reads a request from its environ."""

    def facts(self, request: WSGIEnvironment) -> Facts:
        get = request.get
        # WSGI gives a path's bytes as Latin-1.
        path = (get("SCRIPT_NAME", "") + get("PATH_INFO", "")).encode("latin-1", "replace")
        return facts_in(request, path, self.forwarded_header)

    def content_type(self, response: Iterable[tuple[str, str]]) -> str:
        for name, value in response:
            if name.lower() == "content-type":
                return value
        return ""

    def route(self, request: WSGIEnvironment) -> str | None:
        rule = getattr(request.get("werkzeug.request"), "url_rule", None)
        return f"{request.get('SCRIPT_NAME', '')}{rule.rule}" if rule else None

    def cookies_set(self, response: Iterable[tuple[str, str]]) -> Iterable[str]:
        return [value for name, value in response if name.lower() == "set-cookie"]


class RetentionMiddleware:
    """The middleware for WSGI applications, such as Flask's.

    `app.wsgi_app = RetentionMiddleware(app.wsgi_app, socket=..., secret=...)`

    Hooks get the environ when the response starts, inside Flask's request context.

    >>> from stream_retention import Tracker
    >>> from stream_retention_plugins import flush
    >>> def app(environ, start_response):
    ...     start_response("200 OK", [])
    ...     return [b"hello"]
    >>> app = RetentionMiddleware(app, tracker=(tracker := Tracker()))
    >>> app({"REQUEST_METHOD": "GET", "PATH_INFO": "/docs"}, lambda *response: None)
    [b'hello']
    >>> flush(), list(tracker.snapshot().items)
    (True, ['/docs'])
    """

    def __init__(self, app: WSGIApplication, **settings: Any) -> None:
        self._app, self._recorder = app, _WsgiRecorder(**settings)
        self._checks_workers = self._recorder.is_in_process

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        recorder, method = self._recorder, environ.get("REQUEST_METHOD")
        if self._checks_workers:
            self._checks_workers = False
            if environ.get("wsgi.multiprocess"):
                log.error("with tracker=, each worker sees a part of each visitor. Use socket=")
        if recorder.reported_views:
            return self._beside_script(environ, start_response)
        click: Click | None = None
        has_returned = False

        def noting(status: str, headers: Any, *arguments: Any, **named: Any) -> Any:
            nonlocal click
            write = start_response(status, headers, *arguments, **named)
            click = recorder.note(environ, headers, method, status[:3])
            if click and has_returned:  # A generator starts its response late.
                recorder.outbox.put(click)
            return write

        # The body is passed on as it is, so the server can still use sendfile, len and close.
        body = self._app(environ, noting)
        has_returned = True
        if click:  # Until now, an error could have replaced the status.
            recorder.outbox.put(click)
        return body

    def _beside_script(
        self, environ: WSGIEnvironment, start_response: StartResponse
    ) -> Iterable[bytes]:
        answer = answer_to(environ.get("REQUEST_METHOD"), environ.get("PATH_INFO", ""))
        if not answer:
            return self._app(environ, start_response)
        if answer is REPORTED and self._recorder.has_hooks:
            self._report_within_app(environ)
        elif answer is REPORTED:
            self._recorder.report(environ)
        start_response(f"{answer.status} {HTTPStatus(answer.status).phrase}", [*answer.headers])
        return [answer.body]

    def _report_within_app(self, environ: WSGIEnvironment) -> None:
        """The hook may need the application's session. Its own answer is thrown away."""
        has_started = False

        def noting(*_: Any, **__: Any) -> Callable[[bytes], None]:
            nonlocal has_started
            if not has_started:
                self._recorder.report(environ)
            has_started = True
            return lambda _: None

        body = self._app(environ, noting)
        try:
            next(iter(body), None)  # A generator starts its response only then.
        finally:
            getattr(body, "close", lambda: None)()
