"""The sources of `serve`: their options, and how they are put together."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stream_retention.cli.options.addresses import parse_host_port
from stream_retention.cli.options.declaring import checked, option
from stream_retention.core.errors import RunError
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.sources.kafka.connection import Connection
from stream_retention.sources.listeners import Inbox, SocketListener, SyslogListener

if TYPE_CHECKING:
    from stream_retention.rules.rules import Rules
    from stream_retention.sources.source import Source


@dataclass(frozen=True)
class Inputs:
    """The sources other than Kafka that the command line names."""

    files: tuple[str, ...]
    socket: Path | None
    syslog: tuple[str, int] | None

    def listen(self, stack: ExitStack) -> Inbox | None:
        inbox = Inbox()
        if self.socket:
            stack.callback(SocketListener(self.socket, inbox).stop)
        if self.syslog:
            stack.callback(SyslogListener(*self.syslog, inbox).stop)
        return inbox if inbox.listeners else None


def input_options(
    file: Annotated[
        list[str] | None, option("GLOB", "Follow these logs. Quote the pattern. Repeatable.")
    ] = None,
    socket: Annotated[
        Path | None, option("PATH", "Take lines from the middleware on this Unix socket.")
    ] = None,
    syslog: Annotated[str | None, option("HOST:PORT", "Take syslog messages by UDP.")] = None,
) -> Inputs:
    for pattern in file or ():
        if pattern in ("", "-") or (os.path.exists(pattern) and not os.path.isfile(pattern)):
            raise typer.BadParameter(
                f"{pattern!r} is no regular file. Name files, like '/var/log/nginx/access.log*'",
                param_hint="--file",
            )
    patterns = tuple(os.path.expanduser(pattern) for pattern in file or ())
    return Inputs(
        patterns, socket, checked("--syslog", parse_host_port, syslog) if syslog else None
    )


def open_source(
    connection: Connection | None,
    group: str,
    inputs: Inputs,
    inbox: Inbox | None,
    rules: "Rules",
    options: ReadOptions,
    saved: dict[str, Any],
    newest: Callable[[], int],
) -> "Source":
    """`newest` gives the time that counting has reached."""
    from stream_retention.readers.records import RecordReader
    from stream_retention.sources.following.source import FileSource
    from stream_retention.sources.handover import HandoverSource
    from stream_retention.sources.received import ReceivingSource

    reader = RecordReader(rules, options)

    def open_kafka(connection: Connection, saved: dict[str, Any]) -> "Source":
        from stream_retention.sources.kafka.records import event_decoder
        from stream_retention.sources.kafka.source import KafkaSource

        return KafkaSource(connection, group, event_decoder(reader), saved)

    stored: Source | None
    if connection and "topics" in saved:
        if inputs.files and "files" not in saved:
            raise RunError(
                "--file would come too late: this state has gone on to Kafka without it. "
                "Leave it out, or start with an empty --state-dir"
            )
        stored = open_kafka(connection, saved)
    else:
        stored = FileSource(inputs.files, reader, options, saved) if inputs.files else None
        if connection:
            then = partial(open_kafka, connection)
            stored = HandoverSource(stored, connection.topics, then, saved, newest)
    if stored and not (inbox or saved.get("postponed")):
        return stored
    return ReceivingSource(inbox or Inbox(), reader, stored, saved)
