"""The options of every command that talks to Kafka."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated
from urllib.parse import quote_plus, urlsplit

import typer

from stream_retention.cli.logs import keep_secret
from stream_retention.cli.options.addresses import parse_host_port
from stream_retention.cli.options.declaring import checked, one_of, option
from stream_retention.sources.kafka.connection import (
    MECHANISMS,
    PASSWORD_MECHANISMS,
    PROTOCOLS,
    Connection,
    Tls,
)
from stream_retention.sources.kafka.endpoint import Endpoint
from stream_retention.sources.kafka.oauth import Tokens

_SECRET = "Better set in the environment or the file, where `ps` cannot see it."


def _file(help_text: str) -> object:
    return option("FILE", help_text, exists=True, dir_okay=False)


def kafka_options(
    kafka: Annotated[list[str] | None, option("HOST:PORT", "Brokers, with commas between.")] = None,
    topic: Annotated[list[str] | None, option("NAME", "A topic of clicks. Repeatable.")] = None,
    kafka_security_protocol: Annotated[
        str | None, option("NAME", f"{', '.join(PROTOCOLS)}. Default: what the other flags imply.")
    ] = None,
    kafka_sasl_mechanism: Annotated[str | None, option("NAME", f"{', '.join(MECHANISMS)}.")] = None,
    kafka_sasl_username: Annotated[
        str | None, option("NAME", "For PLAIN and SCRAM, or an OAuth client's id.")
    ] = None,
    kafka_sasl_password: Annotated[
        str | None, option("SECRET", _SECRET, show_default=False)
    ] = None,
    kafka_oauth_token: Annotated[
        str | None, option("URL|FILE", "Where tokens for OAUTHBEARER come from.")
    ] = None,
    kafka_oauth_scope: Annotated[str | None, option("TEXT", "What to ask that URL for.")] = None,
    kafka_oauth_extension: Annotated[
        list[str] | None, option("NAME=VALUE", "Sent to brokers with the token. Repeatable.")
    ] = None,
    kafka_ssl_cafile: Annotated[Path | None, _file("Authorities to trust, in PEM.")] = None,
    kafka_ssl_certfile: Annotated[Path | None, _file("The client's certificate, in PEM.")] = None,
    kafka_ssl_keyfile: Annotated[Path | None, _file("Its key, if that is a separate file.")] = None,
    kafka_ssl_password: Annotated[
        str | None, option("SECRET", f"For the key. {_SECRET}", show_default=False)
    ] = None,
    kafka_ssl_check_hostname: Annotated[bool, option(None, "Match the broker's name.")] = True,
) -> Connection | None:
    keep_secret(kafka_sasl_password, kafka_ssl_password)
    if not kafka:
        if topic:
            raise typer.BadParameter("needs --kafka HOST:PORT", param_hint="--topic")
        return None
    servers = tuple(server.strip() for each in kafka for server in each.split(","))
    for server in servers:
        checked("--kafka", parse_host_port, server)
    topics = checked("--topic", _topics_in, topic or [""])

    has_oauth = bool(kafka_oauth_token or kafka_oauth_scope or kafka_oauth_extension)
    has_sasl = has_oauth or bool(kafka_sasl_mechanism or kafka_sasl_username or kafka_sasl_password)
    usual = "OAUTHBEARER" if has_oauth else "PLAIN"
    mechanism = one_of("--kafka-sasl-mechanism", kafka_sasl_mechanism or usual, MECHANISMS)
    has_files = bool(kafka_ssl_cafile or kafka_ssl_certfile or kafka_ssl_keyfile)
    has_tls = has_files or mechanism == "AWS_MSK_IAM"
    flag = "--kafka-security-protocol"
    protocol = one_of(flag, kafka_security_protocol or PROTOCOLS[has_tls + 2 * has_sasl], PROTOCOLS)
    if (has_tls and "SSL" not in protocol) or (has_sasl and "SASL" not in protocol):
        raise typer.BadParameter(
            f"{protocol} would ignore the TLS or SASL settings", param_hint=flag
        )

    tls = tokens = None
    if "SSL" in protocol:
        if kafka_ssl_keyfile and not kafka_ssl_certfile:
            raise typer.BadParameter("needs --kafka-ssl-certfile", param_hint="--kafka-ssl-keyfile")
        files = (kafka_ssl_cafile, kafka_ssl_certfile, kafka_ssl_keyfile)
        tls = Tls(*files, kafka_ssl_password, kafka_ssl_check_hostname)
        checked("the --kafka-ssl files or password", getattr, tls, "context")
    if "SASL" not in protocol:
        return Connection(servers, topics, protocol, tls)
    login = kafka_sasl_username, kafka_sasl_password
    if mechanism in PASSWORD_MECHANISMS and not all(login):
        needs = f"{mechanism} needs --kafka-sasl-username and --kafka-sasl-password"
        raise typer.BadParameter(needs, param_hint="--kafka-sasl-mechanism")
    if mechanism == "OAUTHBEARER":
        source = checked("--kafka-oauth-token", _token_source, kafka_oauth_token, login, tls)
        extensions = checked("--kafka-oauth-extension", _extensions_in, kafka_oauth_extension or [])
        tokens, login = Tokens(source, kafka_oauth_scope, extensions), (None, None)
    elif has_oauth:
        ignores = f"{mechanism} would ignore the --kafka-oauth settings"
        raise typer.BadParameter(ignores, param_hint="--kafka-sasl-mechanism")
    return Connection(servers, topics, protocol, tls, mechanism, *login, tokens)


def _topics_in(values: list[str]) -> tuple[str, ...]:
    topics = {name.strip() for each in values for name in each.split(",")}
    if not all(re.fullmatch(r"(?!\.\.?$)[a-zA-Z0-9._-]{1,249}", name) for name in topics):
        raise ValueError("name a topic, in letters, digits and ._-")
    return tuple(sorted(topics))


def _endpoint(url: str, user_info: str | None, tls: Tls | None) -> Endpoint:
    """The URL is not quoted in errors, as it may hold a password."""
    parts = urlsplit(url)
    if "@" in url:
        raise ValueError("give the user and the password in their own settings, not in the URL")
    is_plain = re.fullmatch(r"[!-~]+", url)
    if (
        parts.scheme not in ("http", "https")
        or not (is_plain and parts.hostname)
        or parts.port == 0
    ):
        raise ValueError("write it as a URL, like https://host:8081")
    return Endpoint(url, user_info, (tls or Tls(None, None, None, None, True)).web_context)


def _token_source(
    source: str | None, login: tuple[str | None, str | None], tls: Tls | None
) -> Endpoint | Path:
    if not source:
        raise ValueError("OAUTHBEARER needs the URL that issues tokens, or a file that holds one")
    if "://" not in source:
        return Path(source)
    if not (login[0] and login[1]):
        raise ValueError(
            "needs the client's id in --kafka-sasl-username and its secret in --kafka-sasl-password"
        )
    return _endpoint(source, f"{quote_plus(login[0])}:{quote_plus(login[1])}", tls)  # RFC 6749


def _extensions_in(values: list[str]) -> dict[str, str]:
    matches = [re.fullmatch(r"(?!auth=)([a-zA-Z]+)=([ -~]+)", each) for each in values]
    if not all(matches):
        raise ValueError("write it as NAME=VALUE, like logicalCluster=lkc-1")
    return {match[1]: match[2] for match in matches if match}


@dataclass(frozen=True)
class Registry:
    """The settings of `--schema-registry` and the option beside it."""

    url: str
    user_info: str | None = field(repr=False)

    def added_to(self, connection: Connection | None) -> Connection:
        if not connection:
            raise typer.BadParameter("needs --kafka HOST:PORT", param_hint="--schema-registry")
        endpoint = checked("--schema-registry", _endpoint, self.url, self.user_info, connection.tls)
        return replace(connection, registry=endpoint)


def registry_options(
    schema_registry: Annotated[
        str | None, option("URL", "Decode Avro and Protobuf by this registry's schemas.")
    ] = None,
    schema_registry_login: Annotated[
        str | None, option("USER:PASSWORD", _SECRET, show_default=False)
    ] = None,
) -> Registry | None:
    keep_secret((schema_registry_login or "").partition(":")[2])
    if schema_registry_login and not (schema_registry and ":" in schema_registry_login):
        raise typer.BadParameter(
            "write it as USER:PASSWORD, beside --schema-registry",
            param_hint="--schema-registry-login",
        )
    return Registry(schema_registry, schema_registry_login) if schema_registry else None
