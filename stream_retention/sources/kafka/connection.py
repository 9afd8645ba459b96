"""How to reach a Kafka cluster. Loads no client, so the command line can check it early."""

import ssl
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from stream_retention.sources.kafka.endpoint import Endpoint
from stream_retention.sources.kafka.oauth import Tokens

PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "GSSAPI", "AWS_MSK_IAM")
PASSWORD_MECHANISMS = MECHANISMS[:3]


@dataclass(frozen=True)
class Tls:
    """The TLS settings of a connection to Kafka."""

    cafile: Path | None
    certfile: Path | None
    keyfile: Path | None
    password: str | None = field(repr=False)
    check_hostname: bool

    @cached_property
    def context(self) -> ssl.SSLContext:
        """Made once, so that a wrong file is an error at the start and not at each reconnection."""
        context = self._completed(ssl.create_default_context(cafile=self.cafile))
        context.check_hostname = self.check_hostname
        return context

    @cached_property
    def web_context(self) -> ssl.SSLContext:
        """For a registry or an issuer of tokens, which may be public where the brokers are not."""
        context = ssl.create_default_context()
        if self.cafile:
            context.load_verify_locations(self.cafile)
        return self._completed(context)

    def _completed(self, context: ssl.SSLContext) -> ssl.SSLContext:
        # Python 3.13 sets this. It refuses many private authorities that Kafka's own clients take.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if self.certfile:  # Without a password it would prompt for one.
            context.load_cert_chain(self.certfile, self.keyfile, self.password or "")
        return context


@dataclass(frozen=True)
class Connection:
    """The settings for reaching Kafka: the brokers, the topics, and how to log in."""

    servers: tuple[str, ...]
    topics: tuple[str, ...]
    protocol: str = "PLAINTEXT"
    tls: Tls | None = None
    mechanism: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tokens: Tokens | None = None
    registry: Endpoint | None = None

    @property
    def topic(self) -> str:
        """For the jobs that take only one."""
        (topic,) = self.topics
        return topic

    @property
    def topic_list(self) -> str:
        """As a saved state names them."""
        return ",".join(sorted(self.topics))

    def client_settings(self) -> dict[str, Any]:
        """For kafka-python. Raises OSError if a token is needed and cannot be had."""
        return {
            "bootstrap_servers": list(self.servers),
            "client_id": "stream-retention",
            "security_protocol": self.protocol,
            "ssl_context": self.tls.context if self.tls else None,
            "sasl_mechanism": self.mechanism,
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password,
            "sasl_oauth_token_provider": _provider_of(self.tokens) if self.tokens else None,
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
        settings = {name: str(value) for name, value in settings.items() if value is not None}
        if tokens := self.tokens:
            settings["oauth_cb"] = lambda _: (*tokens.current(), "", tokens.extensions)
        return settings


def _provider_of(tokens: Tokens) -> Any:
    from kafka.net.sasl.oauth import AbstractTokenProvider

    class Provider(AbstractTokenProvider):  # type: ignore[misc]
        """The source of OAuth tokens, as kafka-python takes it."""

        def token(self) -> str:
            return tokens.current().value

        def extensions(self) -> dict[str, str]:
            return tokens.extensions

    tokens.current()  # Within the client, the reason for a failure would be lost.
    return Provider()
