"""A progress bar over input files, on a terminal only."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager


@contextmanager
def progress_bar(paths: Sequence[str]) -> Iterator[Callable[[int], None]]:
    """Gives a function that takes the number of bytes just read."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import progress
    from rich.console import Console

    total = sum(map(os.path.getsize, paths)) if all(map(os.path.isfile, paths)) else None
    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Reading", total=total)

        def advance(count: int) -> None:
            bar.advance(task, count)
            if bar.finished:
                bar.update(task, description="Counting")

        yield advance
