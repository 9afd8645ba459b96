"""`serve`: the main job."""

import sys
from contextlib import ExitStack

import typer

from stream_retention.cli.options.config import Config
from stream_retention.cli.options.declaring import with_options
from stream_retention.cli.options.setup import Setup, setup_options
from stream_retention.cli.running import run_service
from stream_retention.cli.starting import Starter

# As a context's `obj`, it makes `serve` return its settings and start nothing.
_ONLY_PARSING = object()


@with_options(setup=setup_options)
def serve(context: typer.Context, setup: Setup, config: Config = None) -> Setup | None:
    """Read clicks from Kafka, files, a socket or syslog, and serve their fits as metrics."""
    if context.obj is _ONLY_PARSING:
        return setup
    with ExitStack() as listeners:
        starter = Starter(setup, listeners)

        def reload() -> int:
            changed = _parsed_anew(context)
            starter.change_to(changed)
            return changed.serving.top

        run_service(setup.serving, starter.start, reload)
    if starter.checkpointer:
        starter.checkpointer.require_saved()
    return None


def _parsed_anew(context: typer.Context) -> Setup:
    """The settings as they are now: the same command line, with its files read again."""
    command = context.command
    name = str(context.info_name)
    arguments = sys.argv[sys.argv.index(name, 1) + 1 :]
    with command.make_context(name, arguments, context.parent, obj=_ONLY_PARSING) as again:
        setup: Setup = command.invoke(again)
    return setup
