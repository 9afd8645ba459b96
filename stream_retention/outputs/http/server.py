"""The HTTP server: a thread for each request, behind TLS and passwords if those are set."""

import logging
import socket
import ssl
import sys
import threading
from collections import Counter
from collections.abc import Iterable
from ipaddress import ip_address
from socketserver import TCPServer, ThreadingMixIn
from time import monotonic
from typing import TYPE_CHECKING, Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from stream_retention.core.errors import RunError
from stream_retention.outputs.http.tls import names_in

if TYPE_CHECKING:
    from stream_retention.outputs.http.web_config import WebConfig

log = logging.getLogger(__name__)

_PROBES = ("/healthz", "/readyz")
_IDLE_SECONDS = 30  # A client that says nothing must not keep a thread.
_REFUSAL_SECONDS = 60
_CHALLENGE = ("WWW-Authenticate", 'Basic realm="stream-retention", charset="UTF-8"')


class _Handler(WSGIRequestHandler):
    """The handler of one HTTP connection. It has a timeout, and logs nothing."""

    timeout = _IDLE_SECONDS

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes are not logged."""


class _RefusalLog:
    """The log of why TLS clients are refused.

    It names each reason once a minute, whoever the client is.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._said_at: dict[str, float] = {}
        self._unsaid: Counter[str] = Counter()

    def note(self, client: str, reason: str) -> None:
        """`reason` must hold nothing that a client can choose."""
        with self._lock:
            if reason in self._said_at and monotonic() - self._said_at[reason] < _REFUSAL_SECONDS:
                self._unsaid[reason] += 1
                return
            self._said_at[reason] = monotonic()
            unsaid = self._unsaid.pop(reason, 0)
        more = f" (and {unsaid:,} more since this was last said)" if unsaid else ""
        log.warning("the TLS handshake with %s failed: %s%s", client, reason, more)


def _reason_for(error: ssl.SSLError) -> str:
    """In OpenSSL's words."""
    reason = (error.reason or "unknown error").lower().replace("_", " ")
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"{reason}, {error.verify_message}"
    return reason


class Server(ThreadingMixIn, WSGIServer):
    """The HTTP server.

    It binds when made, so that a port in use is an error before any slow work.
    """

    daemon_threads = True
    request_queue_size = 64

    def __init__(
        self, address: tuple[str, int], app: WSGIApplication, config: "WebConfig | None" = None
    ) -> None:
        host, port = address
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__(address, _Handler)
        except OSError as error:
            raise RunError(
                f"cannot listen on {host}:{port}: {error.strerror}. Choose another --listen"
            ) from None
        self._config = config
        self._refusals = _RefusalLog()
        scheme = "https" if config and config.current().tls else "http"
        self.url = f"{scheme}://{f'[{host}]' if ':' in host else host}:{self.server_port}"
        if not (
            ip_address(self.server_name).is_loopback or (config and config.current().knows_clients)
        ):
            log.warning(
                "whoever can reach %s can read your items' names and figures. "
                "Set passwords or client certificates with --web-config-file",
                self.url,
            )
        self.set_app(app)
        threading.Thread(target=self.serve_forever, args=[0.1], name="http", daemon=True).start()

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # Its parent's would look the host's name up in DNS.
        self.server_name, self.server_port = self.socket.getsockname()[:2]
        self.setup_environ()

    def finish_request(self, request: Any, client_address: Any) -> None:
        """On the request's own thread, where a slow handshake holds up nobody else."""
        protection = self._config.current() if self._config else None
        if not (protection and protection.tls):
            return super().finish_request(request, client_address)
        request.settimeout(_IDLE_SECONDS)
        try:
            secured = protection.tls.wrap_socket(request, server_side=True)
        except ssl.SSLEOFError:  # A probe of the port only connects and hangs up.
            return None
        except ssl.SSLError as error:
            return self._refusals.note(client_address[0], _reason_for(error))
        with secured:
            allowed = protection.client_names
            if allowed and allowed.isdisjoint(names_in(secured.getpeercert())):
                reason = "its certificate has none of the client_allowed_sans"
                return self._refusals.note(client_address[0], reason)
            super().finish_request(secured, client_address)
            secured.settimeout(1)
            secured.unwrap()  # An answer of unstated length ends only with this.
        return None

    def get_app(self) -> WSGIApplication | None:
        return self._guarded if self._config else self.application

    def _guarded(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        assert self._config and self.application
        protection = self._config.current()

        def start(status: str, headers: list[tuple[str, str]], *more: Any) -> Any:
            return start_response(status, [*(dict(headers) | protection.headers).items()], *more)

        passwords = None if environ["PATH_INFO"] in _PROBES else protection.passwords
        if passwords and not passwords.accepts(environ.get("HTTP_AUTHORIZATION", "")):
            start("401 Unauthorized", [_CHALLENGE, ("Content-Type", "text/plain")])
            return [b"unauthorized\n"] if environ["REQUEST_METHOD"] != "HEAD" else []
        return self.application(environ, start)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # A client that hangs up is no news.
            log.exception("a request failed")
