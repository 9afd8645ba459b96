"""One row for each item, with every figure but the histogram."""

import csv
from typing import TextIO

from stream_retention.refit import Report
from stream_retention.snapshot import FIELDS
from stream_retention.units import iso

_COLUMNS = [name for name in FIELDS if name not in ("item", "histogram", "alerts")]
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def as_cell(name: str) -> str:
    """A spreadsheet must show a name, never run it."""
    return f"'{name}" if name.lstrip(" ").startswith(_FORMULA_STARTS) else name


def write_csv(report: Report, file: TextIO) -> None:
    # All text is quoted: where ";" is the separator, it would start a new cell within a name.
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
    file.write(",".join(["item", *_COLUMNS, "start", "end"]) + "\r\n")
    for snapshot in report.snapshots:
        period = [iso(moment) for moment in (snapshot.start, snapshot.end) if moment]
        for records in snapshot.items.record_batches():
            writer.writerows(
                [as_cell(record["item"]), *map(record.get, _COLUMNS), *period] for record in records
            )
