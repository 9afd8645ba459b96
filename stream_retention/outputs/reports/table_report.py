"""The report for a reader who has never heard of q."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TextIO

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from stream_retention.outputs.reports.controls import escaped_name
from stream_retention.outputs.reports.json_report import summary
from stream_retention.outputs.reports.left_out import describe_events, describe_robots
from stream_retention.outputs.reports.wording import (
    NO_FINDINGS,
    PI,
    UNFINISHED,
    data_needed,
    describe_watch,
)
from stream_retention.results.newcomers import Cohort
from stream_retention.results.refit import Report
from stream_retention.results.snapshot import ItemStats, Snapshot
from stream_retention.signals.scene import in_words
from stream_retention.signals.scores import DROP
from stream_retention.web.arrivals import UNKNOWN

_WIDTH_OFF_TERMINAL = 120
_LONGEST_NAME = 200
_POOR_FIT_BELOW = 0.01
_NOTES = {"too_few": "too few visits", "no_repeats": "no repeats"}
_TOLD = {
    "retention_drop": "fewer return visits",
    "audience_turnover": "audience replaced",
    "one_time_surge": "surge of one-timers",
    "one_time_outlier": "unusually many one-timers",
    "dip": "traffic dipped",
    "peak_ended": "a peak ended",
}
_MOST_SECTIONS, _MOST_GROUPS, _MOST_COHORTS, _MOST_LATER = 10, 5, 12, 8
_LEGEND = (
    ("Visits", "All of a visitor's clicks on an item in one sitting are one visit."),
    ("Came again", "Visitors who made a second visit in this period. Counted, not estimated."),
    ("One-timers", f"An estimate (π) of {PI}. More than these never return."),
    (
        "Loyalty",
        "Of the other visitors' visits, the share made by people who stay (q). Higher is better.",
    ),
    (
        "Will return",
        "Forecast share of these visitors who come in the next period, learned from earlier ones. "
        "With * it is the model's alone, which is often too high.",
    ),
    ("(41-58)", "The range that the data supports, at 95%."),
    ("needs 9x", "The estimate would mean something with about nine times the visitors."),
    (
        "poor fit",
        "The model misses here, as with a robot or a mix of unlike pages. Trust the counts.",
    ),
)
_DID_RETURN = "Did return", "Share of the previous period's visitors seen in this one."
_SEES_DROP = "Sees drop", "The smallest fall in return visits that would raise an alert."


def printable(text: str, longest: int = _LONGEST_NAME, is_name: bool = True) -> str:
    """The text cut short, and with escapes for all that a terminal would not show."""
    escaped = escaped_name(text[:longest]) if is_name else text[:longest]
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in escaped)
    return shown + "…" * (len(text) > longest)


def _share(value: float | None, low: float | None = None, high: float | None = None) -> str:
    if value is None:
        return "-"
    return (
        f"{value:.0%}"
        if low is None or high is None
        else f"{value:.0%} ({100 * low:.0f}-{100 * high:.0f})"
    )


def _estimate(stats: ItemStats, name: str) -> str:
    value, low, high = (getattr(stats, name + end) for end in ("", "_low", "_high"))
    repeaters = stats.repeat_visitors * stats.sampling_rate
    times = data_needed(*np.array([low, high, repeaters], float))
    return f"needs {times:.0f}x" if times else _share(value, low, high)


def _note(stats: ItemStats, change: str | None) -> str:
    is_poor = stats.p_value is not None and stats.p_value < _POOR_FIT_BELOW
    notes = [
        _NOTES.get(stats.status),
        *(_TOLD.get(str(kind)) for kind in (*stats.alerts, change)),
        (is_poor or "model_misfit" in stats.alerts) and "poor fit",
        stats.decided_by_one and "one visitor decides",
        stats.sampling_rate < 1 and "sampled",
    ]
    return ", ".join(note for note in notes if note)


def _new_table(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=0)
    table.add_column(headings[0], overflow="fold", min_width=10)
    for heading in headings[1:]:
        table.add_column(heading, justify="right", no_wrap=True)
    return table


def _table(snapshot: Snapshot, top: int) -> Table:
    has_previous, is_watched = snapshot.site.observed_return is not None, _is_watched(snapshot)
    headings = ["Visitors", "Visits", "Came\nagain", "One-timers", "Loyalty", "Will\nreturn"]
    table = _new_table(
        "Item", *headings, *["Did\nreturn"] * has_previous, *["Sees\ndrop"] * is_watched
    )
    table.add_column("Note", overflow="fold")
    changes = {each.name: each.kind for each in snapshot.items.verdicts.changes}

    def add(label: str, key: str, stats: ItemStats) -> None:
        forecast = _share(stats.forecast_return, stats.forecast_low, stats.forecast_high)
        if stats.forecast_basis == "model":
            forecast = f"{_share(stats.forecast_return)}*"
        table.add_row(
            Text(printable(label)),
            f"{stats.visitors:,}",
            f"{stats.visits:,}",
            _share(stats.repeat_visitors / stats.visitors if stats.visitors else None),
            _estimate(stats, "pi"),
            _estimate(stats, "q"),
            forecast,
            *[_share(stats.observed_return)] * has_previous,
            *[_share(stats.smallest_drop)] * is_watched,
            _note(stats, changes.get(key)),
        )

    add("Whole site", "", snapshot.site)
    for rows, names in (
        (snapshot.sections, islice(_telling_sections(snapshot), min(top, _MOST_SECTIONS))),
        (snapshot.items, islice(snapshot.items, top)),
    ):
        table.add_section()
        for name in names:
            add(name, rows.mark + name, rows[name])
    return table


def _is_watched(snapshot: Snapshot) -> bool:
    return DROP in snapshot.items.verdicts.judged


def _telling_sections(snapshot: Snapshot) -> Iterator[str]:
    """Those that are more than one of their pages, and less than the site."""
    visits = snapshot.sections.column("visits").tolist()
    for name, own in zip(snapshot.sections, visits, strict=True):
        page = name.removesuffix("/*")
        is_page = page in snapshot.items and snapshot.items[page].visits == own
        if own and not is_page and own != snapshot.site.visits:
            yield name


def _print_period(console: Console, snapshot: Snapshot, top: int) -> None:
    totals = summary(snapshot.items)
    span = f"{snapshot.start:%Y-%m-%d %H:%M} to {snapshot.end:%Y-%m-%d %H:%M} UTC"
    unfinished = f" (unfinished: {snapshot.coverage:.0%} observed)\n{UNFINISHED}"
    console.print(f"\n{span}{'' if snapshot.complete else unfinished}\n")
    console.print(_table(snapshot, top))
    if totals["items"] > top:
        console.print(f"\nThe {top:,} most visited of {totals['items']:,} items; --top shows more.")
    if (tests := totals["chi_square"]["lsd-otb"])["tested"]:
        console.print(
            f"\nThe model describes {tests['not_rejected']:,} of the {tests['tested']:,} items "
            "that have enough visitors to test it."
        )


def _print_findings(console: Console, report: Report) -> None:
    findings = Table.grid(padding=(0, 1))
    for each in report.findings:
        findings.add_row("-", Text(printable(f"{each.sentence} {each.look_at}", 1000)))
    console.print(findings if findings.row_count else NO_FINDINGS)
    judged = [each for each in report.periods if each.complete and _is_watched(each)]
    console.print(describe_watch(judged[-1] if judged else report.snapshots[0]), end="\n\n")


def _print_arrivals(console: Console, snapshot: Snapshot) -> None:
    if not (snapshot._arrivals and snapshot.arrivals["entry"]):
        return
    within = f"Came back\nin {in_words(snapshot._arrivals.wait)}"
    table = _new_table("Newcomers by", "Visitors", "Had\nthat time", within)
    for dimension, rows in snapshot.arrivals.items():
        if [row.name for row in rows] != [UNKNOWN]:
            table.add_section()
            for row in rows[:_MOST_GROUPS]:
                share = _share(row.came_back, row.came_back_low, row.came_back_high)
                counts = (f"{count:,}" for count in (row.visitors, row.compared_visitors))
                table.add_row(Text(f"{dimension}: {printable(row.name)}"), *counts, share)
    console.print("", table)


def _print_cohorts(console: Console, cohorts: Sequence[Cohort]) -> None:
    cohorts = cohorts[-_MOST_COHORTS:]
    later = min(len(cohorts) - 1, _MOST_LATER)
    table = _new_table("First came", "Visitors", *(f"+{n + 1}" for n in range(later)))
    for cohort in cohorts:
        cells = zip(cohort.returned[:later], cohort.unfinished, strict=False)
        shares = (f"{n / max(cohort.visitors, 1):.0%}{'…' * is_open}" for n, is_open in cells)
        start = f"{cohort.start:%Y-%m-%d %H:%M}".removesuffix(" 00:00") + " †" * cohort.early
        table.add_row(start, f"{cohort.visitors:,}{'…' * (not cohort.complete)}", *shares)
    console.print("", table)
    early = " †: so soon after the data begins, regulars look new." * cohorts[0].early
    console.print(f"The share with a session so many periods later. …: unfinished.{early}")


def console_for(file: TextIO) -> Console:
    width = None if file.isatty() else _WIDTH_OFF_TERMINAL
    return Console(file=file, width=width, markup=False, highlight=False, emoji=False)


def write_table(report: Report, file: TextIO, top: int) -> None:
    console = console_for(file)
    if snapshots := [snapshot for snapshot in report.periods if snapshot.end]:
        _print_findings(console, report)
    console.print(describe_events(report.events))
    if robots := describe_robots(report.events, report.posing):
        console.print(robots, soft_wrap=True)
    if not snapshots:
        return
    for snapshot in snapshots:
        _print_period(console, snapshot, top)
    _print_arrivals(console, report.snapshots[0])
    if len(report.snapshots[0].cohorts) > 1:
        _print_cohorts(console, report.snapshots[0].cohorts)
    legend = Table.grid(padding=(0, 2))
    legend.add_column(no_wrap=True)
    has_previous = any(snapshot.site.observed_return is not None for snapshot in snapshots)
    for row in (
        *_LEGEND,
        *[_DID_RETURN] * has_previous,
        *[_SEES_DROP] * any(map(_is_watched, snapshots)),
    ):
        legend.add_row(*row)
    console.print("", legend)
