"""`serve`: the main job."""

import logging
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_retention.cli.options.config import Config
from stream_retention.cli.options.declaring import checked, option, with_options
from stream_retention.cli.options.group import GroupRole, role_options
from stream_retention.cli.options.inputs import Inputs, input_options, open_source
from stream_retention.cli.options.kafka import Registry, kafka_options, registry_options
from stream_retention.cli.options.reading import (
    CensorAbove,
    MinVisits,
    SessionTimeout,
    reading_options,
    rule_flags,
)
from stream_retention.cli.options.serving import Serving, run_service, serving_options
from stream_retention.core import defaults
from stream_retention.core.units import WEEK, parse_duration, parse_size
from stream_retention.formats.spec.options import TABLE_FORMATS, ReadOptions
from stream_retention.sketch.settings import MIN_MEMORY, MIN_VISITORS, Settings
from stream_retention.sources.kafka.connection import Connection

if TYPE_CHECKING:
    from stream_retention.app.checkpointer import Checkpointer
    from stream_retention.app.service import Service
    from stream_retention.cluster.roles.merger import Merger
    from stream_retention.cluster.roles.worker import Worker

log = logging.getLogger(__name__)


@with_options(
    connection=kafka_options,
    registry=registry_options,
    role=role_options,
    inputs=input_options,
    serving=serving_options,
    reading=reading_options,
)
def serve(
    connection: Connection | None,
    registry: Registry | None,
    role: GroupRole | None,
    inputs: Inputs,
    serving: Serving,
    reading: ReadOptions,
    group: Annotated[
        str, option("NAME", "Receives offsets, and is joined with --role.")
    ] = "stream-retention",
    session_timeout: SessionTimeout = defaults.SESSION_TIMEOUT,
    lateness: Annotated[
        str, option("DURATION", "Events this far out of order count as if sorted.")
    ] = defaults.LATENESS,
    min_visits: MinVisits = defaults.MIN_VISITS,
    censor_above: CensorAbove = None,
    state_dir: Annotated[Path | None, option("DIR", "Keep checkpoints here.")] = None,
    checkpoint_interval: Annotated[str, option("DURATION", "How often to write one.")] = "30s",
    accept_new_rules: Annotated[
        bool, option(None, "Keep saved counts that were read by other rules.", "--accept-new-rules")
    ] = False,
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
    """Read clicks from Kafka, files, a socket or syslog, and serve their fits as metrics."""
    if not (connection or inputs.files or inputs.socket or inputs.syslog):
        raise typer.BadParameter(
            "name a source: --kafka HOST:PORT --topic NAME, --file, --socket or --syslog"
        )
    if registry:
        connection = registry.added_to(connection)
    if reading.format in TABLE_FORMATS and not inputs.files:
        raise typer.BadParameter(
            "records have no header: give theirs in --log-format", param_hint="--format"
        )
    if not group:
        raise typer.BadParameter("must not be empty", param_hint="--group")
    if role:
        role.check(
            connection, group, bool(inputs.files or inputs.socket or inputs.syslog or state_dir)
        )
    settings = Settings(
        windows=serving.windows,
        session_timeout=checked("--session-timeout", parse_duration, session_timeout),
        lateness=checked("--lateness", parse_duration, lateness, zero_allowed=True),
        min_visits=min_visits,
        max_visitors=max_visitors,
        max_items=max_items,
        max_memory=checked("--max-memory", parse_size, max_memory),
        max_silence=checked("--max-silence", parse_duration, max_silence) if max_silence else None,
        censor_above=censor_above,
        robot_rate=reading.robot_rate,
    )
    if not MIN_MEMORY <= settings.max_memory < 2**62:
        raise typer.BadParameter("must be at least 1MiB", param_hint="--max-memory")
    intervals = (
        serving.refit_interval,
        checked("--checkpoint-interval", parse_duration, checkpoint_interval),
        checked("--stall-timeout", parse_duration, stall_timeout),
    )

    if settings.watched % WEEK:
        log.warning(
            "no --window is whole weeks, so alerts compare unlike days and may follow your rhythm"
        )

    def start_role(role: GroupRole, connection: Connection) -> "Merger | Worker":
        from stream_retention.app.service import Timing
        from stream_retention.cluster.protocol.group import Plan

        layout = group, role.repartition, role.member_timeout_ms
        rules = rule_flags(reading), accept_new_rules
        return role.start(Plan(connection, *layout, settings, Timing(*intervals), *rules), reading)

    checkpointer: Checkpointer | None = None

    def start() -> "Service":
        nonlocal checkpointer
        inbox = inputs.listen(listeners)  # First, so that senders are heard while the state loads.

        from stream_retention.app.advice_log import AdviceLog, InputAdviser
        from stream_retention.app.checkpointer import Checkpointer
        from stream_retention.app.service import Service, Timing
        from stream_retention.compiled.hashing import HashKey
        from stream_retention.engine.sketch import Sketch
        from stream_retention.rules.rules import Rules
        from stream_retention.state.folder import StateFolder

        if state_dir:
            meaning = rule_flags(reading) | {"--topic": connection.topic_list if connection else ""}
            checkpointer = Checkpointer(StateFolder(state_dir), meaning)
            sketch, positions = checkpointer.restore(settings, accept_new_rules)
        else:
            sketch, positions = Sketch(settings, HashKey.random()), None
        options = replace(reading, is_legacy=checkpointer.is_legacy) if checkpointer else reading
        adviser = InputAdviser(options)
        rules = Rules(sketch.key, options, sketch.middleware, adviser.sample)
        progress = positions or {}, lambda: sketch.counts.reorderer.newest
        source = open_source(connection, group, inputs, inbox, rules, options, *progress)
        advisers = AdviceLog(options, sketch.tally.events()), adviser
        return Service(sketch, source, Timing(*intervals), checkpointer, advisers)

    with ExitStack() as listeners:
        run_service(
            serving, partial(start_role, role, connection) if role and connection else start
        )
    if checkpointer:
        checkpointer.require_saved()
