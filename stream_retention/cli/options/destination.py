"""Where a command's result goes."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, TextIO

from stream_retention.cli.options.declaring import option
from stream_retention.core.errors import RunError

OutputFile = Annotated[
    Path | None,
    option("FILE", "Write here, not to standard output.", "-o", "--output-file", dir_okay=False),
]


@contextmanager
def destination(path: Path | None) -> Iterator[TextIO]:
    """UTF-8, whatever the locale."""
    try:
        if path and str(path) != "-":
            with path.open("w", encoding="utf-8", newline="") as file:
                yield file
        else:
            with open(
                sys.stdout.fileno(), "w", encoding="utf-8", newline="", closefd=False
            ) as file:
                yield file
    except BrokenPipeError:
        raise  # The reader has had enough, as `head` does. Typer ends quietly.
    except OSError as error:
        raise RunError(f"cannot write {path or 'the output'}: {error.strerror}") from None
