"""`check`: how a sample is read."""

from typing import Annotated

import typer

from stream_retention.cli.options.config import Config
from stream_retention.cli.options.declaring import option, with_options
from stream_retention.cli.options.destination import destination
from stream_retention.cli.options.reading import Encoding, reading_options, with_encoding
from stream_retention.core.errors import RunError
from stream_retention.formats.spec.options import ReadOptions


@with_options(reading=reading_options)
def check(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="As for analyze; - is standard input.")
    ],
    reading: ReadOptions,
    encoding: Encoding = None,
    lines: Annotated[int, option("N", "How many events to read from the start.", min=1)] = 20_000,
    config: Config = None,
) -> None:
    """Show how a sample is read: its format, a few events, what is dropped, and what to change."""
    reading = with_encoding(reading, encoding)
    name = "standard input" if file == "-" else file

    from stream_retention.app import checking
    from stream_retention.outputs.reports.check_report import write_check
    from stream_retention.readers.documents import documents_in

    try:
        checked = checking.check(documents_in(file, reading, lambda _: None), reading, lines)
    except RunError as error:
        raise RunError(f"{name}: {error}") from None
    if not checked.tally.events().read:
        raise RunError(f"{name} holds no events")
    with destination(None) as output:
        write_check(checked, output)
    if not checked.is_readable:
        raise RunError("no line could be read")
    if not checked.tally.events().counted:
        raise RunError("no event was counted")
