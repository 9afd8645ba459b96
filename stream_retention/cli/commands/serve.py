"""`serve`: the main job."""

import sys
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import typer

from stream_retention.cli.options.config import Config
from stream_retention.cli.options.declaring import with_options
from stream_retention.cli.options.inputs import open_source
from stream_retention.cli.options.reading import rule_flags
from stream_retention.cli.options.setup import Setup, setup_options
from stream_retention.cli.running import run_service
from stream_retention.sources.listeners import Inbox
from stream_retention.state.meaning import LEGACY

if TYPE_CHECKING:
    from stream_retention.app.checkpointer import Checkpointer
    from stream_retention.app.service import Service
    from stream_retention.cluster.roles.merger import Merger
    from stream_retention.cluster.roles.worker import Worker
    from stream_retention.engine.sketch import Sketch


@with_options(setup=setup_options)
def serve(context: typer.Context, setup: Setup, config: Config = None) -> Setup | None:
    """Read clicks from Kafka, files, a socket or syslog, and serve their fits as metrics."""
    if context.obj is _ONLY_PARSING:
        return setup
    with ExitStack() as listeners:
        starter = _Starter(setup, listeners)
        run_service(setup.serving, starter.start, lambda: starter.change_to(_parsed_anew(context)))
    if starter.checkpointer:
        starter.checkpointer.require_saved()
    return None


_ONLY_PARSING = object()


def _parsed_anew(context: typer.Context) -> Setup:
    command, name = context.command, str(context.info_name)
    arguments = sys.argv[sys.argv.index(name, 1) + 1 :]
    with command.make_context(name, arguments, context.parent, obj=_ONLY_PARSING) as again:
        setup: Setup = command.invoke(again)
    return setup


class _Starter:
    """Starts the service, and after a reload starts it again from where it stopped."""

    def __init__(self, setup: Setup, listeners: ExitStack) -> None:
        self._setup, self._listeners = setup, listeners
        self._inbox: Inbox | None = None
        self._service: Service | None = None
        self._flags: dict[str, str] = {}  # that the running service counts by
        self.checkpointer: Checkpointer | None = None

    def change_to(self, setup: Setup) -> int:
        setup.require_can_follow(self._setup)
        self._setup = setup
        if self._service:
            self._service.will_go_on = True
        return setup.serving.top

    def start(self) -> "Service | Merger | Worker":
        setup = self._setup
        if not (self._service or setup.role):  # First, so senders are heard while the state loads.
            self._inbox = setup.inputs.listen(self._listeners)

        from stream_retention.app.advice_log import AdviceLog, InputAdviser
        from stream_retention.app.service import Service, Timing
        from stream_retention.rules.rules import Rules

        timing = Timing(*setup.intervals)
        if setup.role and setup.connection:
            from stream_retention.cluster.protocol.group import GroupPlan

            layout = setup.group, setup.role.repartition, setup.role.member_timeout_ms
            rules = rule_flags(setup.reading), setup.accept_new_rules, setup.state_dir
            plan = GroupPlan(setup.connection, *layout, setup.settings, timing, *rules)
            return setup.role.start(plan, setup.reading)
        sketch, positions = self._counts(setup)
        options = replace(setup.reading, is_legacy=bool(self._flags[LEGACY]))
        adviser = InputAdviser(options)
        reading = Rules(sketch.key, options, sketch.middleware, adviser.sample), options
        progress = positions or {}, lambda: sketch.shown().counts.reorderer.newest
        source = open_source(
            setup.connection, setup.group, setup.inputs, self._inbox, *reading, *progress
        )
        advisers = AdviceLog(options, sketch.tally.events()), adviser
        self._service = Service(sketch, source, timing, self.checkpointer, advisers)
        return self._service

    def _counts(self, setup: Setup) -> tuple["Sketch", Any]:
        from stream_retention.app.checkpointer import Checkpointer
        from stream_retention.compiled.hashing import HashKey
        from stream_retention.engine.sketch import Sketch
        from stream_retention.state.folder import StateFolder

        topics = setup.connection.topic_list if setup.connection else ""
        before, self._flags = self._flags, rule_flags(setup.reading) | {"--topic": topics}
        if self._service:
            self._flags[LEGACY] = self._flags[LEGACY] or before[LEGACY]
            checkpoint = self._service.as_checkpoint(before)
            if self.checkpointer:
                self.checkpointer.go_on_with(self._flags)
            return checkpoint.restore(setup.settings, self._flags), checkpoint.positions
        if not setup.state_dir:
            return Sketch(setup.settings, HashKey.random()), None
        self.checkpointer = Checkpointer(StateFolder(setup.state_dir), self._flags)
        restored = self.checkpointer.restore(setup.settings, setup.accept_new_rules)
        self._flags = dict(self.checkpointer.reading)
        return restored
