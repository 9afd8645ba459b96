"""TLS and passwords for the HTTP port, in the file format of Prometheus's exporters."""

import logging
import os
import re
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import yaml
from msgspec import Meta, Struct

from stream_retention.outputs.http.passwords import Passwords

log = logging.getLogger(__name__)

_VERSIONS = {"TLS12": ssl.TLSVersion.TLSv1_2, "TLS13": ssl.TLSVersion.TLSv1_3}
_CLIENT_CHECKS = {
    "NoClientCert": ssl.CERT_NONE,
    "VerifyClientCertIfGiven": ssl.CERT_OPTIONAL,
    "RequireAndVerifyClientCert": ssl.CERT_REQUIRED,
}
_CIPHER = re.compile(
    r"TLS_ECDHE_(RSA|ECDSA)_WITH_(?:AES_(128_GCM_SHA256|256_GCM_SHA384)|CHACHA20_POLY1305_SHA256)"
)
_HeaderName = Literal[
    "Content-Security-Policy",
    "Strict-Transport-Security",
    "X-Content-Type-Options",
    "X-Frame-Options",
    "X-XSS-Protection",
]
_HeaderValue = Annotated[str, Meta(pattern=r"\A[ -~]*\Z")]
_Bcrypt = Annotated[
    str,
    Meta(pattern=r"\A\$2[aby]\$(0[4-9]|[12]\d|3[01])\$[./A-Za-z0-9]{21}[.Oeu][./A-Za-z0-9]{31}\Z"),
]


class _Tls(Struct, forbid_unknown_fields=True):
    cert: str = ""
    cert_file: str = ""
    key: str = ""
    key_file: str = ""
    client_ca: str = ""
    client_ca_file: str = ""
    client_auth_type: str = "NoClientCert"
    client_allowed_sans: list[str] = []
    min_version: Literal["TLS12", "TLS13"] = "TLS12"
    max_version: Literal["TLS12", "TLS13"] = "TLS13"
    cipher_suites: list[str] = []
    prefer_server_cipher_suites: bool = True


class _Http(Struct, forbid_unknown_fields=True):
    http2: bool = True  # It allows HTTP/2, which this server never offers.
    headers: dict[_HeaderName, _HeaderValue] = {}


class _File(Struct, forbid_unknown_fields=True):
    tls_server_config: _Tls | None = None
    http_server_config: _Http | None = None
    basic_auth_users: dict[str, _Bcrypt] | None = None


class _Loader(yaml.SafeLoader):
    """Of a key that is given twice, YAML's usual loader drops the first in silence."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        mapping = super().construct_mapping(node, deep)
        if len(mapping) < len(node.value):
            raise yaml.MarkedYAMLError(problem="a key is repeated", problem_mark=node.start_mark)
        return mapping


@dataclass(frozen=True)
class Protection:
    """What the file said at one moment."""

    tls: ssl.SSLContext | None
    client_names: frozenset[str]  # of which a client's certificate must have one, if there are any
    passwords: Passwords | None
    headers: dict[str, str]

    @property
    def knows_clients(self) -> bool:
        return bool(self.passwords or (self.tls and self.tls.verify_mode == ssl.CERT_REQUIRED))


class WebConfig:
    """Follows the file and the certificates that it names. A bad change leaves the old in force."""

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
        try:
            content = yaml.load(self._read(self._path), _Loader)
        except yaml.YAMLError as error:  # Its own text would quote the file, which holds secrets.
            mark = getattr(error, "problem_mark", None)
            where = f", or repeats a key, from line {mark.line + 1}" if mark else ""
            raise ValueError(f"it is no valid YAML{where}") from None
        try:
            file = msgspec.convert({} if content is None else content, _File)
        except msgspec.ValidationError as error:
            is_hash = "regex" in str(error) and "basic_auth_users" in str(error)
            raise ValueError("a password is no bcrypt hash" if is_hash else error) from None
        tls, users = file.tls_server_config, file.basic_auth_users
        headers = (file.http_server_config or _Http()).headers
        return Protection(
            self._context(tls) if tls else None,
            frozenset(tls.client_allowed_sans if tls else ()),
            Passwords(users) if users else None,
            {name: value for name, value in headers.items() if value},
        )

    def _read(self, path: Path) -> str:
        self._watched[path] = _stamp(path)
        return path.read_text("utf-8-sig")

    def _pem(self, tls: _Tls, name: str) -> str:
        inline, file = getattr(tls, name), getattr(tls, f"{name}_file")
        if bool(inline) == bool(file):
            raise ValueError(f"tls_server_config needs either {name} or {name}_file")
        return str(inline or self._read(self._path.parent / file))

    def _context(self, tls: _Tls) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        with _as_file(f"{self._pem(tls, 'key')}\n{self._pem(tls, 'cert')}") as path:
            try:
                context.load_cert_chain(path, password="")  # Without one it would prompt.
            except ssl.SSLError:
                raise ValueError("the certificate and the key are no pair in plain PEM") from None
        if tls.min_version > tls.max_version:
            raise ValueError("min_version is above max_version")
        context.minimum_version = _VERSIONS[tls.min_version]
        context.maximum_version = _VERSIONS[tls.max_version]
        if tls.cipher_suites:
            context.set_ciphers(":".join(map(_openssl_name, tls.cipher_suites)))
        if not tls.prefer_server_cipher_suites:
            context.options &= ~ssl.OP_CIPHER_SERVER_PREFERENCE
        if tls.client_auth_type not in _CLIENT_CHECKS:
            raise ValueError(f"client_auth_type must be one of {', '.join(_CLIENT_CHECKS)}")
        context.verify_mode = _CLIENT_CHECKS[tls.client_auth_type]
        if context.verify_mode != ssl.CERT_NONE:
            context.load_verify_locations(cadata=self._pem(tls, "client_ca"))
        is_unchecked = context.verify_mode == ssl.CERT_NONE and (
            tls.client_ca or tls.client_ca_file
        )
        if is_unchecked or (tls.client_allowed_sans and context.verify_mode != ssl.CERT_REQUIRED):
            raise ValueError("to check clients, set client_auth_type: RequireAndVerifyClientCert")
        return context


def _stamp(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_ctime_ns, status.st_size


@contextmanager
def _as_file(text: str) -> Iterator[str]:
    """Python takes a key only from a file. This one is never on a disk."""
    with open(os.memfd_create("certificate"), "w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        yield f"/proc/self/fd/{file.fileno()}"


def _openssl_name(suite: str) -> str:
    if not (match := _CIPHER.fullmatch(suite)):
        raise ValueError(f"cipher suite {suite!r} is not one of TLS_ECDHE with GCM or ChaCha20")
    cipher = f"AES{match[2].replace('_', '-')}" if match[2] else "CHACHA20-POLY1305"
    return f"ECDHE-{match[1]}-{cipher}"
