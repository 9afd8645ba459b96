"""One row for each item, with every figure but the histogram."""

import csv
from typing import TextIO

from stream_retention.core.units import iso
from stream_retention.outputs.reports.controls import escaped_name
from stream_retention.results.refit import Report
from stream_retention.results.snapshot import FIELDS

# Programs may go by position, so later columns stand behind the period.
_LATER = ["aic", "pi_p_value", "censored_visitors", "decided_by_one"]
_LATER += FIELDS[FIELDS.index("forecast_return") :]
_FIRST = [name for name in FIELDS if name not in ("item", "histogram", "alerts", *_LATER)]
_COLUMNS = ["item", *_FIRST, "start", "end", "complete", *_LATER]
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def as_cell(name: str) -> str:
    """A spreadsheet must show a name, never run it.

    A name that has the apostrophe already gets another, so that the two stay different.
    """
    return f"'{name}" if name.lstrip(" '").startswith(_FORMULA_STARTS) else name


def write_csv(report: Report, file: TextIO) -> None:
    """A terminal gets escapes for control characters. A file or a pipe gets the names whole."""
    shown = escaped_name if file.isatty() else str
    # All text is quoted: where ";" is the separator, it would start a new cell within a name.
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
    file.write(",".join(_COLUMNS) + "\r\n")
    for snapshot in report.periods:
        if not (snapshot.start and snapshot.end):
            continue
        period = {
            "start": iso(snapshot.start),
            "end": iso(snapshot.end),
            "complete": snapshot.complete,
        }
        for records in map(snapshot.items.records, snapshot.items.batches()):
            rows = (
                record | period | {"item": as_cell(shown(record["item"]))} for record in records
            )
            writer.writerows([row[name] for name in _COLUMNS] for row in rows)
