"""For Django, under WSGI or ASGI."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

from asgiref.sync import iscoroutinefunction, markcoroutinefunction, sync_to_async
from django.conf import settings
from django.core.exceptions import ImproperlyConfigured
from django.http import HttpResponse

from .core.encoder import Facts
from .core.recorder import Recorder, facts_in
from .core.script import REPORTED, ScriptResponse, answer_to
from .core.stopping import StopWatcher

__all__ = ["RetentionMiddleware"]


@lru_cache(1024)
def _template(route: str) -> str:
    if not any(sign in route for sign in "^$(?"):
        return f"/{route}"
    from django.contrib.admindocs.views import simplify_regex

    return str(simplify_regex(route))


class _DjangoRecorder(Recorder):
    """The recorder for Django's requests and responses."""

    def default_secret(self) -> Any:
        return settings.SECRET_KEY

    def facts(self, request: Any) -> Facts:
        return facts_in(request.META, request.path, self.forwarded_header)

    def content_type(self, response: Any) -> str:
        return str(response.get("Content-Type", ""))

    def route(self, request: Any) -> str | None:
        if not (match := request.resolver_match):
            return None
        return f"{request.path.removesuffix(request.path_info)}{_template(match.route)}"

    def cookies_set(self, response: Any) -> Iterable[str]:
        return [f"{name}={morsel.coded_value}" for name, morsel in response.cookies.items()]


class RetentionMiddleware:
    """The middleware for Django.

    Put it first in MIDDLEWARE, and its settings in the dictionary STREAM_RETENTION.

    Hooks get the request, once the response is made.

    >>> from django.test import RequestFactory
    >>> from stream_retention import Tracker
    >>> from stream_retention_plugins import flush
    >>> tracker = Tracker()
    >>> settings.configure(SECRET_KEY="...", STREAM_RETENTION={"tracker": tracker})
    >>> RetentionMiddleware(lambda request: HttpResponse())(RequestFactory().get("/docs"))
    <HttpResponse status_code=200, "text/html; charset=utf-8">
    >>> flush(), list(tracker.snapshot().items)
    (True, ['/docs'])
    """

    sync_capable = async_capable = True

    def __init__(self, get_response: Callable[[Any], Any]) -> None:
        try:
            self._recorder = _DjangoRecorder(**getattr(settings, "STREAM_RETENTION", {}))
        except (TypeError, ValueError) as error:
            raise ImproperlyConfigured(f"STREAM_RETENTION: {error}") from None
        self._get_response, self._stop_watcher = get_response, StopWatcher()
        self._is_async = iscoroutinefunction(get_response)
        if self._is_async:
            markcoroutinefunction(self)

    def __call__(self, request: Any) -> Any:
        if self._is_async:
            return self._call_async(request)
        answer = self._own_answer(request)
        response = self._get_response(request) if self._needs_app(answer) else None
        return self._noted(request, response, answer)

    async def _call_async(self, request: Any) -> Any:
        answer = self._own_answer(request)
        response = await self._get_response(request) if self._needs_app(answer) else None
        if self._recorder.has_hooks:  # They may use the database, as request.user does.
            response = await sync_to_async(self._noted)(request, response, answer)
        else:
            response = self._noted(request, response, answer)
        self._stop_watcher.after_request()
        return response

    def _own_answer(self, request: Any) -> ScriptResponse | None:
        return answer_to(request.method, request.path) if self._recorder.reported_views else None

    def _needs_app(self, answer: ScriptResponse | None) -> bool:
        """For a report too, a hook may need what the other middleware adds to the request."""
        return not answer or (answer is REPORTED and self._recorder.has_hooks)

    def _noted(self, request: Any, response: Any, answer: ScriptResponse | None) -> Any:
        if not self._recorder.reported_views:
            self._recorder.record(request, response, request.method, response.status_code)
        elif answer is REPORTED:
            self._recorder.report(request)
        if not answer:
            return response
        return HttpResponse(answer.body, status=answer.status, headers=dict(answer.headers))
