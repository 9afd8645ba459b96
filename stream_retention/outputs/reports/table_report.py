"""The report for a reader who has never heard of q."""

from itertools import islice
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from stream_retention.outputs.reports.json_report import summary
from stream_retention.outputs.reports.left_out import describe_events, describe_robots
from stream_retention.results.refit import Report
from stream_retention.results.snapshot import ItemStats, Snapshot

_WIDTH_OFF_TERMINAL = 120
_LONGEST_NAME = 200
_POOR_FIT_BELOW = 0.01
_NOTES = {"too_few": "too few visits", "no_repeats": "no repeats"}
_ALERTS = {
    "retention_drop": "fewer return visits",
    "one_time_surge": "surge of one-timers",
    "one_time_outlier": "unusually many one-timers",
}
_LEGEND = (
    ("Visits", "All of a visitor's clicks on an item in one sitting are one visit."),
    ("Came again", "Visitors who made a second visit in this period. Counted, not estimated."),
    (
        "One-timers",
        "Estimated share of visitors who look once and never return (π). Lower is better.",
    ),
    (
        "Loyalty",
        "Of the other visitors' visits, the share made by people who stay (q). Higher is better.",
    ),
    (
        "Will return",
        "Forecast share of these visitors who come back in a next period of equal length.",
    ),
    ("(41-58)", "The range that the data supports, at 95%. A wide one means: too early to say."),
    (
        "poor fit",
        "The model misses here, as with a robot or a mix of unlike pages. Trust the counts.",
    ),
)


def printable(name: str, longest: int = _LONGEST_NAME) -> str:
    """Control characters in a name must not reach the terminal."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name[:longest])
    return shown + "…" * (len(name) > longest)


def _share(value: float | None, low: float | None = None, high: float | None = None) -> str:
    if value is None:
        return "-"
    return (
        f"{value:.0%}"
        if low is None or high is None
        else f"{value:.0%} ({100 * low:.0f}-{100 * high:.0f})"
    )


def _note(stats: ItemStats) -> str:
    is_poor = stats.p_value is not None and stats.p_value < _POOR_FIT_BELOW
    notes = [
        _NOTES.get(stats.status),
        *(_ALERTS.get(alert) for alert in stats.alerts),
        (is_poor or "model_misfit" in stats.alerts) and "poor fit",
        stats.decided_by_one and "one visitor decides",
        stats.sampling_rate < 1 and "sampled",
    ]
    return ", ".join(note for note in notes if note)


def _cells(stats: ItemStats, has_previous: bool) -> list[str]:
    return [
        f"{stats.visitors:,}",
        f"{stats.visits:,}",
        _share(stats.repeat_visitors / stats.visitors if stats.visitors else None),
        _share(stats.pi, stats.pi_low, stats.pi_high),
        _share(stats.q, stats.q_low, stats.q_high),
        _share(stats.expected_return),
        *([_share(stats.observed_return)] if has_previous else []),
        _note(stats),
    ]


def _table(snapshot: Snapshot, top: int) -> Table:
    has_previous = snapshot.site.observed_return is not None
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=0)
    table.add_column("Item", overflow="fold", min_width=10)
    headings = ["Visitors", "Visits", "Came\nagain", "One-timers", "Loyalty", "Will\nreturn"]
    for heading in headings + ["Did\nreturn"] * has_previous:
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("Note", overflow="fold")
    table.add_row("Whole site", *_cells(snapshot.site, has_previous), end_section=True)
    for name in islice(snapshot.items, top):
        table.add_row(Text(printable(name)), *_cells(snapshot.items[name], has_previous))
    return table


def _print_period(console: Console, snapshot: Snapshot, top: int) -> None:
    totals = summary(snapshot.items)
    span = f"{snapshot.start:%Y-%m-%d %H:%M} to {snapshot.end:%Y-%m-%d %H:%M} UTC"
    unfinished = f" (unfinished: {snapshot.coverage:.0%} observed, so it does not compare)"
    console.print(f"\n{span}{'' if snapshot.complete else unfinished}\n")
    console.print(_table(snapshot, top))
    if totals["items"] > top:
        console.print(f"\nThe {top:,} most visited of {totals['items']:,} items; --top shows more.")
    if (tests := totals["chi_square"]["lsd-otb"])["tested"]:
        console.print(
            f"\nThe model describes {tests['not_rejected']:,} of the {tests['tested']:,} items "
            "that have enough visitors to test it."
        )


def console_for(file: TextIO) -> Console:
    width = None if file.isatty() else _WIDTH_OFF_TERMINAL
    return Console(file=file, width=width, markup=False, highlight=False, emoji=False)


def write_table(report: Report, file: TextIO, top: int) -> None:
    console = console_for(file)
    console.print(describe_events(report.events))
    if robots := describe_robots(report.events, report.posing):
        console.print(robots, soft_wrap=True)
    if not (snapshots := [snapshot for snapshot in report.periods if snapshot.end]):
        return
    for snapshot in snapshots:
        _print_period(console, snapshot, top)
    legend = Table.grid(padding=(0, 2))
    legend.add_column(no_wrap=True)
    for row in _LEGEND:
        legend.add_row(*row)
    if any(snapshot.site.observed_return is not None for snapshot in snapshots):
        legend.add_row("Did return", "Share of the previous period's visitors seen in this one.")
    console.print("", legend)
