import asyncio
import os
import secrets
import time

from django.conf import settings as django_settings
from django.core.asgi import get_asgi_application
from django.core.handlers.asgi import ASGIRequest
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse, StreamingHttpResponse
from django.urls import path, re_path
from django.utils.asyncio import async_unsafe

from tests.plugins.middleware.sites import settings


@async_unsafe
def logged_in(request):
    """Like request.user, this must not run on the event loop."""
    return request.GET.get("user")


django_settings.configure(
    SECRET_KEY="the site's own",
    ALLOWED_HOSTS=["*"],
    ROOT_URLCONF=__name__,
    MIDDLEWARE=["stream_retention_plugins.django.RetentionMiddleware"],
    STREAM_RETENTION=settings() | {"secret": None, "visitor": logged_in},
)


def docs(request, name):
    response = HttpResponse(str(os.getpid()))
    if "sid" not in request.COOKIES:
        response.set_cookie("sid", secrets.token_hex(8))
    return response


def stream(request):
    def parts():
        yield "first\n"
        while not os.path.exists(os.environ["SITE_GATE"]):
            time.sleep(0.01)
        yield "second\n"

    async def async_parts():
        remaining = parts()
        while part := await asyncio.to_thread(next, remaining, None):
            yield part

    return StreamingHttpResponse(async_parts() if isinstance(request, ASGIRequest) else parts())


def broken(request):
    raise RuntimeError("as planned")


urlpatterns = [
    re_path(r"^docs/(?P<name>[^/]+)/?$", docs),
    path("stream", stream),
    path("broken", broken),
]
wsgi, asgi = get_wsgi_application(), get_asgi_application()
