"""The `tls_server_config` of a web config file, and the TLS context that it describes."""

import os
import re
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from ipaddress import ip_address
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from msgspec import Struct

# Gives the path for a file's name in the settings, and follows that file from then on.
Watch = Callable[[str], Path]

_VERSIONS = {"TLS12": ssl.TLSVersion.TLSv1_2, "TLS13": ssl.TLSVersion.TLSv1_3}
_CLIENT_CHECKS = {
    "NoClientCert": ssl.CERT_NONE,
    "RequestClientCert": ssl.CERT_NONE,  # It lets in every client, whatever that shows.
    "VerifyClientCertIfGiven": ssl.CERT_OPTIONAL,
    "RequireAndVerifyClientCert": ssl.CERT_REQUIRED,
}
# Go's names, and OpenSSL's.
_CIPHERS = {
    "AES_128_GCM_SHA256": "AES128-GCM-SHA256",
    "AES_256_GCM_SHA384": "AES256-GCM-SHA384",
    "CHACHA20_POLY1305_SHA256": "CHACHA20-POLY1305",
    "AES_128_CBC_SHA": "AES128-SHA",
    "AES_256_CBC_SHA": "AES256-SHA",
}
_TLS12_SUITES = {
    f"TLS_ECDHE_{key}_WITH_{in_go}": f"ECDHE-{key}-{in_openssl}"
    for key in ("RSA", "ECDSA")
    for in_go, in_openssl in _CIPHERS.items()
}
_TLS13_SUITES = ("TLS_AES_128_GCM_SHA256", "TLS_AES_256_GCM_SHA384", "TLS_CHACHA20_POLY1305_SHA256")
_CURVES = {  # Those that most clients have come first.
    "CurveP256": "prime256v1",
    "X25519": "X25519",
    "CurveP384": "secp384r1",
    "CurveP521": "secp521r1",
}
_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----[\sA-Za-z0-9+/=]*-----END CERTIFICATE-----")
_IN_MEMORY = "/dev/shm"


class TlsSettings(Struct, forbid_unknown_fields=True):
    """The TLS settings, as the web configuration file has them.

    Where a text and a file are both given, the file counts.
    """

    cert: str = ""
    cert_file: str = ""
    key: str = ""
    key_file: str = ""
    client_ca: str = ""
    client_ca_file: str = ""
    client_auth_type: str = ""
    client_allowed_sans: list[str] = []
    min_version: str = "TLS12"
    max_version: str = "TLS13"
    cipher_suites: list[str] = []
    curve_preferences: list[str] = []
    prefer_server_cipher_suites: bool = True


def context_for(settings: TlsSettings, watch: Watch) -> ssl.SSLContext:
    """Raises ValueError or OSError."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    _load_own_certificate(context, settings, watch)
    _set_versions(context, settings)
    _set_ciphers(context, settings)
    _set_curve(context, settings)
    _set_client_check(context, settings, watch)
    return context


def names_in(certificate: Any) -> set[str]:
    """A client's alternative names, with addresses in their short form."""
    names = (certificate or {}).get("subjectAltName", ())
    return {_short_address(name) if kind == "IP Address" else name for kind, name in names}


def _short_address(text: str) -> str:
    try:
        return str(ip_address(text.strip()))
    except ValueError:
        return text


def _load_own_certificate(context: ssl.SSLContext, settings: TlsSettings, watch: Watch) -> None:
    with (
        _as_file("key", settings.key, settings.key_file, watch) as key,
        _as_file("cert", settings.cert, settings.cert_file, watch) as certificate,
    ):
        try:
            context.load_cert_chain(certificate, key, password="")  # Without one it would prompt.
        except ssl.SSLError as error:
            reason = f" ({error.reason})" if error.reason else ""
            raise ValueError(
                f"the certificate and the key are no pair in plain PEM, or too weak{reason}"
            ) from None


@contextmanager
def _as_file(name: str, text: str, file_name: str, watch: Watch) -> Iterator[str | Path]:
    """A path to a key or certificate, as Python takes them only from files."""
    if file_name:
        path = watch(file_name)
        path.open("rb").close()  # OpenSSL's own error would not name the file.
        yield path
    elif text:  # This file has no name, and is in memory if it can be.
        with TemporaryFile(dir=_IN_MEMORY if os.access(_IN_MEMORY, os.W_OK) else None) as file:
            file.write(text.encode())
            file.flush()
            yield f"/proc/self/fd/{file.fileno()}"
    else:
        raise ValueError(f"tls_server_config needs either {name} or {name}_file")


def _set_versions(context: ssl.SSLContext, settings: TlsSettings) -> None:
    for name in ("min_version", "max_version"):
        if getattr(settings, name) not in _VERSIONS:
            raise ValueError(f"{name} must be TLS12 or TLS13. Older versions are not offered")
    if settings.min_version > settings.max_version:
        raise ValueError("min_version is above max_version")
    context.minimum_version = _VERSIONS[settings.min_version]
    context.maximum_version = _VERSIONS[settings.max_version]


def _set_ciphers(context: ssl.SSLContext, settings: TlsSettings) -> None:
    """As in Prometheus, the suites of TLS 1.3 may be listed, but cannot be chosen among."""
    suites = [name for name in settings.cipher_suites if name not in _TLS13_SUITES]
    for name in suites:
        if name not in _TLS12_SUITES:
            raise ValueError(f"cipher suite {name!r} is not one of TLS_ECDHE with AES or ChaCha20")
    if suites:
        context.set_ciphers(":".join(_TLS12_SUITES[name] for name in suites))
    elif settings.cipher_suites:
        if settings.max_version == "TLS12":
            raise ValueError("cipher_suites has none for TLS12, which is the max_version")
        context.minimum_version = ssl.TLSVersion.TLSv1_3
    if not settings.prefer_server_cipher_suites:
        context.options &= ~ssl.OP_CIPHER_SERVER_PREFERENCE


def _set_curve(context: ssl.SSLContext, settings: TlsSettings) -> None:
    """Python can allow all curves or a single one."""
    if not settings.curve_preferences:
        return
    for name, in_openssl in _CURVES.items():
        if name in settings.curve_preferences:
            context.set_ecdh_curve(in_openssl)
            return
    raise ValueError(f"curve_preferences must have one of {', '.join(_CURVES)}")


def _set_client_check(context: ssl.SSLContext, settings: TlsSettings, watch: Watch) -> None:
    check = settings.client_auth_type or "NoClientCert"
    if check not in _CLIENT_CHECKS:
        raise ValueError(
            f"client_auth_type must be one of {', '.join(_CLIENT_CHECKS)}. "
            "A certificate cannot be required without being verified"
        )
    context.verify_mode = _CLIENT_CHECKS[check]
    has_unused_authority = check == "NoClientCert" and (
        settings.client_ca or settings.client_ca_file
    )
    has_unused_names = settings.client_allowed_sans and context.verify_mode != ssl.CERT_REQUIRED
    if has_unused_authority or has_unused_names:
        raise ValueError("to check clients, set client_auth_type: RequireAndVerifyClientCert")
    if context.verify_mode != ssl.CERT_NONE:
        _load_authorities(context, settings, watch)


def _load_authorities(context: ssl.SSLContext, settings: TlsSettings, watch: Watch) -> None:
    """As in Prometheus, each certificate is trusted, root or not, and all else is passed over."""
    if settings.client_ca_file:
        text = watch(settings.client_ca_file).read_bytes()
    elif settings.client_ca:
        text = settings.client_ca.encode()
    else:
        raise ValueError("tls_server_config needs either client_ca or client_ca_file")
    for certificate in _CERTIFICATE.findall(text):
        with suppress(ssl.SSLError):
            context.load_verify_locations(cadata=certificate.decode())
    if not context.cert_store_stats()["x509"]:
        raise ValueError("client_ca_file or client_ca holds no certificate in PEM")
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
