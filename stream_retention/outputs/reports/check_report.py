"""What `check` prints."""

from typing import TextIO

from rich import box
from rich.table import Table
from rich.text import Text

from stream_retention.app.checking import Checked
from stream_retention.core.units import to_datetime
from stream_retention.events.clicks import DROP_REASONS, Reason
from stream_retention.outputs.reports.table_report import DROPPED, console_for, printable


def _time(instant: int) -> str:
    return f"{to_datetime(instant):%Y-%m-%d %H:%M:%S}"


def write_check(checked: Checked, file: TextIO) -> None:
    console, events = console_for(file), checked.tally.events()
    formats = ", ".join(f"{name} ({count:,})" for name, count in checked.formats.most_common())
    console.print(f"Format: {formats or 'not recognised'}")
    console.print(f"Read {events.read:,} events and counted {events.counted:,}.")
    if checked.span:
        first, last = map(_time, checked.span)
        console.print(
            f"Visitors: {checked.visitors:,}. Items: {checked.items:,}. From {first} to {last} UTC."
        )
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        table.add_column("Time (UTC)", no_wrap=True)
        table.add_column("Item", overflow="fold")
        table.add_column("Visitor", overflow="fold")
        for each in checked.examples[Reason.KEPT]:
            table.add_row(
                _time(each.time), Text(printable(each.item)), Text(printable(each.visitor, 60))
            )
        console.print("", table)
    for reason in DROP_REASONS:
        if count := events.dropped[reason.label]:
            console.print(f"\nLeft out as {reason.label}: {count:,} {DROPPED[reason.label]}, like")
            for each in checked.examples[reason][:2]:
                console.print(f"  {printable(each.record)}", soft_wrap=True)
    console.print("\nWhat to change:" if checked.advice else "\nNothing needs changing.")
    for text in checked.advice:
        console.print(f"- {text[0].upper()}{text[1:]}", soft_wrap=True)
