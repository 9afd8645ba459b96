"""The service's HTTP routes."""

import io
import logging
import socket
import sys
import threading
from collections.abc import Iterable
from socketserver import TCPServer, ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer
from wsgiref.types import StartResponse, WSGIEnvironment

from prometheus_client import CollectorRegistry, ProcessCollector, make_wsgi_app

from stream_retention.errors import RunError
from stream_retention.outputs.json_report import json_chunks
from stream_retention.outputs.service_collector import ServiceCollector
from stream_retention.outputs.table_report import write_table
from stream_retention.service import Service

log = logging.getLogger(__name__)

_TEXT = "text/plain; charset=utf-8"
_NOT_READY = "not ready: catching up with the input"


class Routes:
    def __init__(self, service: Service, top: int) -> None:
        self._service, self._top = service, top
        registry = CollectorRegistry(auto_describe=True)
        registry.register(ServiceCollector(service, top))
        ProcessCollector(registry=registry)
        self._metrics = make_wsgi_app(registry)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        headers = [("X-Content-Type-Options", "nosniff"), ("Cache-Control", "no-store")]
        method, path = environ["REQUEST_METHOD"], environ["PATH_INFO"]
        if method not in ("GET", "HEAD"):
            start_response("405 Method Not Allowed", [("Allow", "GET, HEAD"), *headers])
            return []
        body: Iterable[bytes]
        if path == "/metrics":
            body = self._metrics(environ | {"REQUEST_METHOD": "GET"}, start_response)
        elif path == "/api/snapshot":
            start_response("200 OK", [("Content-Type", "application/json"), *headers])
            body = json_chunks(self._service.published.report)
        else:
            status, text = self._text(path)
            start_response(status, [("Content-Type", _TEXT), *headers])
            body = [f"{text}\n".encode()]
        return body if method == "GET" else iter(())

    def _text(self, path: str) -> tuple[str, str]:
        published = self._service.published
        if path in ("/healthz", "/readyz"):
            problem = self._service.problem()
            if path == "/readyz" and not published.is_current:
                problem = problem or _NOT_READY
            return ("503 Service Unavailable", problem) if problem else ("200 OK", "ok")
        if path != "/":
            return "404 Not Found", "not found: try /, /metrics, /api/snapshot, /healthz or /readyz"
        page = io.StringIO()
        if not published.is_current:
            page.write(f"{_NOT_READY}\n\n")
        write_table(published.report, page, self._top)
        return "200 OK", page.getvalue()


class _Handler(WSGIRequestHandler):
    timeout = 30  # A client that says nothing must not keep a thread.

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes are not logged."""


class Server(ThreadingMixIn, WSGIServer):
    """Binds when made, so that a port in use is an error before any slow work."""

    daemon_threads = True
    request_queue_size = 64

    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise RunError(
                f"cannot listen on {host}:{port}: {error.strerror}. Choose another --listen"
            ) from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_port}"
        self.set_app(_starting)
        threading.Thread(target=self.serve_forever, name="http", daemon=True).start()

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # Its parent's would look the host's name up in DNS.
        self.server_name, self.server_port = self.socket.getsockname()[:2]
        self.setup_environ()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # A client that hangs up is no news.
            log.exception("a request failed")


def _starting(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
    """Answers while kernels compile and the state loads."""
    is_alive_check = environ["PATH_INFO"] == "/healthz"
    start_response(
        "200 OK" if is_alive_check else "503 Service Unavailable", [("Content-Type", _TEXT)]
    )
    return [b"starting\n"]
