"""The options of every command that talks to Kafka."""

import re
from pathlib import Path
from typing import Annotated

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

_SECRET = "Better set in the environment or the file, where `ps` cannot see it."


def _file(help_text: str) -> object:
    return option("FILE", help_text, exists=True, dir_okay=False)


def kafka_options(
    kafka: Annotated[list[str] | None, option("HOST:PORT", "Brokers, with commas between.")] = None,
    topic: Annotated[str | None, option("NAME", "The topic of clicks.")] = None,
    kafka_security_protocol: Annotated[
        str | None, option("NAME", f"{', '.join(PROTOCOLS)}. Default: what the other flags imply.")
    ] = None,
    kafka_sasl_mechanism: Annotated[str | None, option("NAME", f"{', '.join(MECHANISMS)}.")] = None,
    kafka_sasl_username: Annotated[str | None, option("NAME", "For PLAIN and SCRAM.")] = None,
    kafka_sasl_password: Annotated[
        str | None, option("SECRET", _SECRET, show_default=False)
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
    if not re.fullmatch(r"[a-zA-Z0-9._-]{1,249}", topic or "") or topic in (".", ".."):
        raise typer.BadParameter("name one topic, in letters, digits and ._-", param_hint="--topic")

    has_tls = bool(kafka_ssl_cafile or kafka_ssl_certfile or kafka_ssl_keyfile)
    has_sasl = bool(kafka_sasl_mechanism or kafka_sasl_username or kafka_sasl_password)
    flag = "--kafka-security-protocol"
    protocol = one_of(flag, kafka_security_protocol or PROTOCOLS[has_tls + 2 * has_sasl], PROTOCOLS)
    if (has_tls and "SSL" not in protocol) or (has_sasl and "SASL" not in protocol):
        raise typer.BadParameter(
            f"{protocol} would ignore the TLS or SASL settings", param_hint=flag
        )

    tls = mechanism = None
    if "SSL" in protocol:
        if kafka_ssl_keyfile and not kafka_ssl_certfile:
            raise typer.BadParameter("needs --kafka-ssl-certfile", param_hint="--kafka-ssl-keyfile")
        files = (kafka_ssl_cafile, kafka_ssl_certfile, kafka_ssl_keyfile)
        tls = Tls(*files, kafka_ssl_password, kafka_ssl_check_hostname)
        checked("the --kafka-ssl files or password", getattr, tls, "context")
    if "SASL" in protocol:
        mechanism = one_of("--kafka-sasl-mechanism", kafka_sasl_mechanism or "PLAIN", MECHANISMS)
        if mechanism in PASSWORD_MECHANISMS and not (kafka_sasl_username and kafka_sasl_password):
            needs = f"{mechanism} needs --kafka-sasl-username and --kafka-sasl-password"
            raise typer.BadParameter(needs, param_hint="--kafka-sasl-mechanism")
    credentials = (mechanism, kafka_sasl_username, kafka_sasl_password)
    return Connection(servers, str(topic), protocol, tls, *credentials)
