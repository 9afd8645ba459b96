"""CSV and TSV with a header, as programs and spreadsheets save them."""

import csv
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from operator import itemgetter

import numpy as np

from stream_retention.core.errors import RunError
from stream_retention.core.units import SECOND
from stream_retention.events.clicks import Reason, drop
from stream_retention.events.fields import Fields
from stream_retention.formats.scan.times import TimeReader, date_orders_shown
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.formats.spec.table_header import NO_VALUE, Header, with_date

_BATCH_ROWS = 16384
# Days since 1900 for the years 1954 to 2119. As epoch seconds they would all be 1 January 1970.
_SPREADSHEET_DAYS = (20_000 * SECOND, 80_000 * SECOND)


def read_table(lines: Iterable[str], header: Header, options: ReadOptions) -> Iterator[Fields]:
    times = TimeReader(options.timezone, options.date_order)
    rows = _rows(islice(lines, header.line + 1, None), header)
    waiting: list[list[list[str]]] = []
    undecided = None
    while batch := list(islice(rows, _BATCH_ROWS)):
        waiting.append(batch)
        if not times.date_order:
            shown = date_orders_shown(set(_time_column(batch, header)))
            if "dmy" in shown and "mdy" in shown:
                raise RunError(
                    f"the dates {shown['dmy']!r} and {shown['mdy']!r} put day and month in "
                    "different orders. Choose one with --date-order dmy or --date-order mdy"
                )
            times.date_order = next((order for order in ("dmy", "mdy") if order in shown), None)
            undecided = None if times.date_order else undecided or shown.get("either")
        while waiting and not undecided:
            yield _fields(waiting.pop(0), header, times, options)
    if undecided:
        raise RunError(
            f"cannot tell day from month in dates like {undecided!r}. "
            "Say which comes first with --date-order dmy or --date-order mdy"
        )


def _time_column(rows: list[list[str]], header: Header) -> list[str]:
    clock = list(map(itemgetter(header.columns["time"]), rows))
    if "date" not in header.columns:
        return clock
    days = map(itemgetter(header.columns["date"]), rows)
    return list(map(with_date, days, clock))


def _fields(
    rows: list[list[str]], header: Header, times: TimeReader, options: ReadOptions
) -> Fields:
    columns = {
        role: list(map(str.strip, map(itemgetter(column), rows)))
        for role, column in header.columns.items()
        if role not in ("time", "date") and options.needs(role)
    }
    if not NO_VALUE.isdisjoint(columns.get("visitor", ())):
        columns["visitor"] = ["" if cell in NO_VALUE else cell for cell in columns["visitor"]]
    stated = _time_column(rows, header)
    moments = times.read(stated)
    known = moments[moments > 0]
    if len(known) and _SPREADSHEET_DAYS[0] < known.min() <= known.max() < _SPREADSHEET_DAYS[1]:
        raise RunError(
            f"times like {stated[int(moments.argmax())]!r} look like a spreadsheet's day numbers. "
            "Format the column as a date and time, and save the file again"
        )
    fields = Fields.of_columns("table", columns, moments)
    drop(fields.reasons, np.array([not any(row) for row in rows]), Reason.MALFORMED)
    return fields._replace(
        named_values=lambda row: dict(zip(header.names, rows[row], strict=False))
    )


def _rows(lines: Iterator[str], header: Header) -> Iterator[list[str]]:
    """Rows at least as wide as the header. A malformed one comes with all its cells empty."""
    width, time = len(header.names), header.columns["time"]
    time_name, malformed = header.names[time], [""] * len(header.names)
    for row in _records(lines, header.delimiter, width):
        if len(row) != width or not row[time].strip() or row[time] == time_name:
            cells = [cell.strip().lstrip("\ufeff") for cell in row]
            if (row and not any(cells)) or cells == header.names:
                continue
            # Extra cells mean a stray delimiter, which shifts the columns behind it.
            is_malformed = len(row) <= time or any(cells[width:])
            row = malformed if is_malformed else row + [""] * (width - len(row))
        yield row


def _records(lines: Iterator[str], delimiter: str, width: int) -> Iterator[list[str]]:
    """A stray quote costs its own line only: the lines that it swallowed are read again."""
    again: deque[str] = deque()
    taken: list[str] = []

    def feed() -> Iterator[str]:
        while line := again.popleft() if again else next(lines, ""):
            taken.append(line)
            yield line

    while True:
        try:
            for row in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True, strict=True):
                if len(taken) > 1 and len(row) != width:
                    break
                taken.clear()
                yield row or [""]
            else:
                return
        except csv.Error:
            pass
        again.extendleft(reversed(taken[1:]))
        # Tab-separated logs do not quote, so there a quote is just a character.
        yield taken[0].rstrip("\r\n").split("\t") if delimiter == "\t" else []
        taken.clear()
