"""How to reach a Kafka cluster. Loads no client, so the command line can check it early."""

import ssl
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "GSSAPI", "AWS_MSK_IAM")
PASSWORD_MECHANISMS = MECHANISMS[:3]


@dataclass(frozen=True)
class Tls:
    cafile: Path | None
    certfile: Path | None
    keyfile: Path | None
    password: str | None = field(repr=False)
    check_hostname: bool

    @cached_property
    def context(self) -> ssl.SSLContext:
        """Made once, so that a wrong file is an error at the start and not at each reconnection."""
        context = ssl.create_default_context(cafile=self.cafile)
        context.check_hostname = self.check_hostname
        if self.certfile:  # Without a password it would prompt for one.
            context.load_cert_chain(self.certfile, self.keyfile, self.password or "")
        return context


@dataclass(frozen=True)
class Connection:
    servers: tuple[str, ...]
    topic: str
    protocol: str = "PLAINTEXT"
    tls: Tls | None = None
    mechanism: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def client_settings(self) -> dict[str, Any]:
        return {
            "bootstrap_servers": list(self.servers),
            "client_id": "stream-retention",
            "security_protocol": self.protocol,
            "ssl_context": self.tls.context if self.tls else None,
            "sasl_mechanism": self.mechanism,
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password,
            "bootstrap_timeout_ms": 10_000,
            "reconnect_backoff_ms": 250,
            "reconnect_backoff_max_ms": 2000,
            "metrics_enabled": False,
        }

    def librdkafka_settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {
            "bootstrap.servers": ",".join(self.servers),
            "client.id": "stream-retention",
            "security.protocol": self.protocol,
            "sasl.mechanism": self.mechanism,
            "sasl.username": self.username,
            "sasl.password": self.password,
            "reconnect.backoff.max.ms": 2000,
            "enable.metrics.push": False,
        }
        if tls := self.tls:
            settings |= {
                "ssl.ca.location": tls.cafile or ssl.get_default_verify_paths().cafile,
                "ssl.certificate.location": tls.certfile,
                "ssl.key.location": tls.keyfile or tls.certfile,
                "ssl.key.password": tls.password,
                "ssl.endpoint.identification.algorithm": "https" if tls.check_hostname else "none",
            }
        return {name: str(value) for name, value in settings.items() if value is not None}
