"""What the reports for a terminal are drawn with."""

from datetime import datetime, tzinfo
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table

from stream_retention.outputs.reports.controls import escaped_name

_WIDTH_OFF_TERMINAL = 120
_LONGEST_NAME = 200


def console_for(file: TextIO) -> Console:
    width = None if file.isatty() else _WIDTH_OFF_TERMINAL
    return Console(file=file, width=width, markup=False, highlight=False, emoji=False)


def printable(text: str, longest: int = _LONGEST_NAME, is_name: bool = True) -> str:
    """The text cut short, and with escapes for all that a terminal would not show."""
    escaped = escaped_name(text[:longest]) if is_name else text[:longest]
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in escaped)
    return f"{shown}…" if len(text) > longest else shown


def local_time(moment: datetime | None, zone: tzinfo) -> str:
    return f"{moment.astimezone(zone):%Y-%m-%d %H:%M}" if moment else "-"


def new_table(name_heading: str, figure_headings: list[str]) -> Table:
    """A table with a column of names, and narrow columns of figures."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=0)
    table.add_column(name_heading, overflow="fold", min_width=10)
    for heading in figure_headings:
        table.add_column(_in_two_lines(heading), justify="right", no_wrap=True)
    return table


def _in_two_lines(heading: str) -> str:
    words = heading.split()
    if len(words) == 1:
        return heading
    middle = len(words) // 2
    return " ".join(words[:middle]) + "\n" + " ".join(words[middle:])
