"""One row for each item, with every figure but the histogram."""

import csv
from datetime import UTC, tzinfo
from typing import TextIO

from stream_retention.core.units import iso
from stream_retention.results.refit import Report
from stream_retention.results.snapshot import FIELDS

# Programs may go by position, so later columns stand behind the period.
_LATER = ["aic", "pi_p_value", "censored_visitors", "decided_by_one"]
_LATER += FIELDS[FIELDS.index("forecast_return") :]
_FIRST = [name for name in FIELDS if name not in ("item", "histogram", "alerts", *_LATER)]
_COLUMNS = ["item", *_FIRST, "start", "end", "complete", *_LATER]
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def as_cell(name: str) -> str:
    """A spreadsheet must show a name, never run it."""
    return f"'{name}" if name.lstrip(" ").startswith(_FORMULA_STARTS) else name


def write_csv(report: Report, file: TextIO, zone: tzinfo = UTC) -> None:
    """A period's start and end are given in `zone`, with its offset."""
    # All text is quoted: where ";" is the separator, it would start a new cell within a name.
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
    file.write(",".join(_COLUMNS) + "\r\n")
    for snapshot in report.periods:
        if not (snapshot.start and snapshot.end):
            continue
        period = {
            "start": iso(snapshot.start.astimezone(zone)),
            "end": iso(snapshot.end.astimezone(zone)),
            "complete": snapshot.complete,
        }
        for records in map(snapshot.items.records, snapshot.items.batches()):
            rows = (record | period | {"item": as_cell(record["item"])} for record in records)
            writer.writerows([row[name] for name in _COLUMNS] for row in rows)
