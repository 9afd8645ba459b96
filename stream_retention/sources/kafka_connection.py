"""How to reach a Kafka cluster. Loads no client, so the command line can check it early."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "GSSAPI", "AWS_MSK_IAM")
PASSWORD_MECHANISMS = MECHANISMS[:3]


@dataclass(frozen=True)
class Connection:
    servers: tuple[str, ...]
    topic: str
    protocol: str = "PLAINTEXT"
    tls: ssl.SSLContext | None = None
    mechanism: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def client_settings(self) -> dict[str, Any]:
        return {
            "bootstrap_servers": list(self.servers),
            "client_id": "stream-retention",
            "security_protocol": self.protocol,
            "ssl_context": self.tls,
            "sasl_mechanism": self.mechanism,
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password,
            "bootstrap_timeout_ms": 10_000,
            "reconnect_backoff_ms": 250,
            "reconnect_backoff_max_ms": 2000,
            "metrics_enabled": False,
        }


def tls_context(
    cafile: Path | None,
    certfile: Path | None,
    keyfile: Path | None,
    password: str | None,
    check_hostname: bool,
) -> ssl.SSLContext:
    """Made once, so that a wrong file is an error at the start and not at each reconnection."""
    context = ssl.create_default_context(cafile=cafile)
    context.check_hostname = check_hostname
    if certfile:
        context.load_cert_chain(certfile, keyfile, password or "")  # None would prompt for one.
    return context
