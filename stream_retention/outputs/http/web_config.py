"""TLS and passwords for the HTTP port, in the file format of Prometheus's exporters."""

import logging
import re
import ssl
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar

import msgspec
import yaml
from msgspec import Meta, Struct

from stream_retention.outputs.http.passwords import Passwords
from stream_retention.outputs.http.tls import TlsSettings, context_for

log = logging.getLogger(__name__)

_HEADERS = (
    "Content-Security-Policy",
    "Strict-Transport-Security",
    "X-Content-Type-Options",
    "X-Frame-Options",
    "X-XSS-Protection",
)
_HEADER_VALUE = re.compile(r"[\t -~]*")
_SWITCHES = ("http2", "prefer_server_cipher_suites")
_BOOLEANS = dict.fromkeys(("true", "yes", "y", "on"), True)
_BOOLEANS |= dict.fromkeys(("false", "no", "n", "off"), False)
_Bcrypt = Annotated[
    str,
    Meta(pattern=r"\A\$2[aby]\$(0[4-9]|[12]\d|3[01])\$[./A-Za-z0-9]{21}[.Oeu][./A-Za-z0-9]{31}\Z"),
]


class _HttpSettings(Struct, forbid_unknown_fields=True):
    """The file's section `http_server_config`."""

    http2: bool = True  # It allows HTTP/2, which this server never offers.
    headers: dict[str, str | None] = {}


class _ConfigFile(Struct, forbid_unknown_fields=True):
    """The sections of a web configuration file."""

    tls_server_config: TlsSettings | None = None
    http_server_config: _HttpSettings | None = None
    basic_auth_users: dict[str, _Bcrypt] | None = None
    rate_limit: dict[str, Any] | None = None


class _Loader(yaml.SafeLoader):
    """A loader that reads YAML as Prometheus does.

    A value like `0` or `on` is text, and no key is repeated.
    """

    yaml_implicit_resolvers: ClassVar[Any] = {  # type: ignore[misc]
        first: [(tag, form) for tag, form in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        mapping = super().construct_mapping(node, deep)
        if len(mapping) < len(node.value):
            raise yaml.MarkedYAMLError(problem="a key is repeated", problem_mark=node.start_mark)
        return mapping


@dataclass(frozen=True)
class Protection:
    """The protection that the file asked for at one moment."""

    tls: ssl.SSLContext | None
    client_names: frozenset[str]  # of which a client's certificate must have one, if there are any
    passwords: Passwords | None
    headers: dict[str, str]

    @property
    def knows_clients(self) -> bool:
        return bool(self.passwords or (self.tls and self.tls.verify_mode == ssl.CERT_REQUIRED))


class WebConfig:
    """The follower of the web configuration file, and of the certificates that it names.

    A bad change leaves the old in force.
    """

    def __init__(self, path: Path) -> None:
        """Raises ValueError or OSError."""
        self._path, self._lock = path, threading.Lock()
        self._watched: dict[Path, Any] = {}
        self._protection = self._load()

    def current(self) -> Protection:
        with self._lock:
            if any(_stamp(path) != stamp for path, stamp in self._watched.items()):
                try:
                    self._protection = self._replacing(self._protection)
                    log.info("read %s again", self._path)
                except (ValueError, OSError) as error:
                    log.error("keeping what %s said before: %s", self._path, error)
            return self._protection

    def _replacing(self, old: Protection) -> Protection:
        """A file that is half written may be valid, and must not open the port."""
        new = self._load()
        if bool(new.tls) != bool(old.tls) or (old.passwords and not new.passwords):
            raise ValueError("turning TLS on or off, or passwords off, takes a restart")
        if old.knows_clients and not new.knows_clients:
            raise ValueError("letting everyone in takes a restart")
        return new

    def _load(self) -> Protection:
        self._watched = {}
        file = _parsed(self._watch(self._path.name).read_bytes())
        if file.rate_limit:
            raise ValueError("rate_limit is not supported. Leave it out, or let a proxy do that")
        tls = file.tls_server_config
        users = file.basic_auth_users
        return Protection(
            tls=context_for(tls, self._watch) if tls else None,
            client_names=frozenset(tls.client_allowed_sans if tls else ()),
            passwords=Passwords(users) if users else None,
            headers=_checked_headers(file.http_server_config or _HttpSettings()),
        )

    def _watch(self, name: str) -> Path:
        """The path of a file that is about to be read. A change to it makes all be read again."""
        path = self._path.parent / name
        self._watched[path] = _stamp(path)
        return path


def _parsed(text: bytes) -> _ConfigFile:
    try:
        content = yaml.load(text, _Loader)
    except yaml.YAMLError as error:  # Its own text would quote the file, which holds secrets.
        mark = getattr(error, "problem_mark", None)
        where = f", or repeats a key, from line {mark.line + 1}" if mark else ""
        raise ValueError(f"it is no valid YAML{where}") from None
    for name in ("tls_server_config", "http_server_config"):
        if isinstance(content, dict) and isinstance(content.get(name), dict):
            content[name] = _settings_in(content[name])
    try:
        return msgspec.convert({} if content is None else content, _ConfigFile)
    except msgspec.ValidationError as error:
        is_hash = "regex" in str(error) and "basic_auth_users" in str(error)
        raise ValueError("a password is no bcrypt hash" if is_hash else error) from None


def _settings_in(section: dict[str, Any]) -> dict[str, Any] | None:
    """With booleans for its switches, and without the keys that have no value."""
    if not section:
        return None
    settings = {name: value for name, value in section.items() if value is not None}
    for name in settings.keys() & _SWITCHES:
        settings[name] = _BOOLEANS.get(str(settings[name]).lower(), settings[name])
    return settings


def _checked_headers(http: _HttpSettings) -> dict[str, str]:
    """Those that have a value. A long one, like a policy, may be written on several lines."""
    headers = {}
    for name, text in http.headers.items():
        if name not in _HEADERS:
            raise ValueError(f"headers takes only {', '.join(_HEADERS)}, and not {name!r}")
        value = (text or "").replace("\n", " ").strip()
        if not _HEADER_VALUE.fullmatch(value):
            raise ValueError(f"under headers, {name} must be printable ASCII")
        if value:
            headers[name] = value
    return headers


def _stamp(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_ctime_ns, status.st_size
