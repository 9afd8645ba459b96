"""`serve`: the main job."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_retention import defaults
from stream_retention.cli.config import Config
from stream_retention.cli.groups import checked, option, with_groups
from stream_retention.cli.kafka_options import kafka_options
from stream_retention.cli.reading import MinVisits, SessionTimeout, meaning_of, reading_options
from stream_retention.cli.serving import Serving, run_service, serving_options
from stream_retention.formats.options import TABLE_FORMATS, ReadOptions
from stream_retention.sketch.settings import MIN_MEMORY, MIN_VISITORS, Settings
from stream_retention.sources.kafka_connection import Connection
from stream_retention.units import parse_duration, parse_size

if TYPE_CHECKING:
    from stream_retention.service import Service


@with_groups(connection=kafka_options, serving=serving_options, reading=reading_options)
def serve(
    connection: Connection | None,
    serving: Serving,
    reading: ReadOptions,
    group: Annotated[str, option("NAME", "Receives offsets, for lag tools.")] = "stream-retention",
    session_timeout: SessionTimeout = defaults.SESSION_TIMEOUT,
    lateness: Annotated[
        str, option("DURATION", "Events this far out of order count as if sorted.")
    ] = defaults.LATENESS,
    min_visits: MinVisits = defaults.MIN_VISITS,
    state_dir: Annotated[Path | None, option("DIR", "Keep checkpoints here.")] = None,
    checkpoint_interval: Annotated[str, option("DURATION", "How often to write one.")] = "30s",
    max_visitors: Annotated[
        int, option("N", "Sample an item's visitors past this many.", min=MIN_VISITORS, max=2**30)
    ] = defaults.MAX_VISITORS,
    max_items: Annotated[
        int, option("N", "Evict the least visited items past this many.", min=1, max=2**30)
    ] = defaults.MAX_ITEMS,
    max_memory: Annotated[
        str, option("SIZE", "Sample more before the counts take this much.")
    ] = defaults.MAX_MEMORY,
    max_silence: Annotated[
        str | None, option("DURATION", "A longer silence is an outage. Default: by the traffic.")
    ] = None,
    stall_timeout: Annotated[
        str, option("DURATION", "/healthz fails when input is stuck for this long.")
    ] = "1m",
    config: Config = None,
) -> None:
    """Read clicks from Kafka, and serve their fits as Prometheus metrics."""
    if connection is None:
        raise typer.BadParameter("name a source: --kafka HOST:PORT --topic NAME")
    if reading.format in TABLE_FORMATS:
        raise typer.BadParameter("a topic must hold JSON or log lines", param_hint="--format")
    if not group:
        raise typer.BadParameter("must not be empty", param_hint="--group")
    settings = Settings(
        windows=serving.windows,
        session_timeout=checked("--session-timeout", parse_duration, session_timeout),
        lateness=checked("--lateness", parse_duration, lateness, zero_allowed=True),
        min_visits=min_visits,
        max_visitors=max_visitors,
        max_items=max_items,
        max_memory=checked("--max-memory", parse_size, max_memory),
        max_silence=checked("--max-silence", parse_duration, max_silence) if max_silence else None,
    )
    if not MIN_MEMORY <= settings.max_memory < 2**62:
        raise typer.BadParameter("must be at least 1MiB", param_hint="--max-memory")
    intervals = (
        serving.refit_interval,
        checked("--checkpoint-interval", parse_duration, checkpoint_interval),
        checked("--stall-timeout", parse_duration, stall_timeout),
    )

    def start() -> "Service":
        from stream_retention.compiled.hashing import HashKey
        from stream_retention.formats.records import RecordReader
        from stream_retention.formats.rules import Rules
        from stream_retention.service import Service, Timing
        from stream_retention.sketch.sketch import Sketch
        from stream_retention.sources.kafka import KafkaSource
        from stream_retention.state.checkpointer import Checkpointer
        from stream_retention.state.folder import StateFolder

        if state_dir:
            meaning = meaning_of(reading) | {"--topic": connection.topic}
            checkpointer = Checkpointer(StateFolder(state_dir), meaning)
            sketch, positions = checkpointer.restore(settings)
        else:
            checkpointer, sketch, positions = None, Sketch(settings, HashKey.random()), None
        reader = RecordReader(Rules(sketch.key, reading), reading)
        source = KafkaSource(connection, group, reader, positions)
        return Service(sketch, source, Timing(*intervals), checkpointer)

    run_service(serving, start)
