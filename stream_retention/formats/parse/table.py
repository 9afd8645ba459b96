"""CSV and TSV with a header, as programs and spreadsheets save them.

A kernel reads each run of plain rows. Python's reader takes over for whatever stands between.
"""

import csv
import io
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.text import Text, as_bytes
from stream_retention.core.errors import RunError
from stream_retention.core.units import SECOND
from stream_retention.events.clicks import Reason, drop
from stream_retention.events.fields import Fields
from stream_retention.formats.parse.extraction import (
    Extractor,
    ValuesAt,
    column_of,
    stated_times,
    values_in,
    with_date,
)
from stream_retention.formats.plans import Planner
from stream_retention.formats.scan.spans import Scanned, begin_like
from stream_retention.formats.scan.templates import scan_lines
from stream_retention.formats.scan.times import date_orders_shown, spelled_out_in
from stream_retention.formats.spec.format import Event
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.formats.spec.roles import plain
from stream_retention.formats.table_header import Header, split_row

_BATCH_ROWS, _SHORTEST_RUN = 16384, 200
# Days since 1900 for the years 1954 to 2119. As epoch seconds they would all be 1 January 1970.
_SPREADSHEET_DAYS = (20_000 * SECOND, 80_000 * SECOND)


class _Batch(NamedTuple):
    """Rows that wait until the order of day and month is known."""

    times: Callable[[], Iterable[str]]  # at least those that no machine wrote
    time_at: Callable[[int], str]
    fields: Callable[[], Fields]


def read_table(
    blocks: Iterable[bytearray], header: Header, options: ReadOptions, is_compiled: bool = True
) -> Iterator[Fields]:
    """The blocks are whole lines of UTF-8."""
    reader = _Reader(header, options)
    times, waiting, undecided = reader.extractor.times, deque[_Batch](), None
    for batch in reader.batches(_Lines(blocks, header, is_compiled and not header.is_nested)):
        waiting.append(batch)
        if not times.date_order:
            shown = date_orders_shown(batch.times())
            if "dmy" in shown and "mdy" in shown:
                raise RunError(
                    f"the dates {shown['dmy']!r} and {shown['mdy']!r} put day and month in "
                    "different orders. Choose one with --date-order dmy or --date-order mdy"
                )
            times.date_order = next((order for order in ("dmy", "mdy") if order in shown), None)
            undecided = None if times.date_order else undecided or shown.get("either")
        while waiting and not undecided:
            yield _checked(waiting.popleft())
    if undecided:
        raise RunError(
            f"cannot tell day from month in dates like {undecided!r}. "
            "Say which comes first with --date-order dmy or --date-order mdy"
        )


def _checked(batch: _Batch) -> Fields:
    fields = batch.fields()
    latest, (least, most) = int(fields.times.max()), _SPREADSHEET_DAYS
    if least < latest < most and fields.times[fields.times > 0].min() > least:
        raise RunError(
            f"times like {batch.time_at(int(fields.times.argmax()))!r} look like a spreadsheet's "
            "day numbers. Format the column as a date and time, and save the file again"
        )
    return fields


class _Lines:
    """The lines behind the header. They are taken one by one, or as a run of plain rows."""

    def __init__(self, blocks: Iterable[bytearray], header: Header, scans: bool) -> None:
        self._blocks, self._header, self._scans = iter(blocks), header, scans
        self._template, self._at, self._count = header.template, 0, 0
        self.again: deque[str] = deque()  # These come first.
        for _ in range(header.line + 1):
            self.take_line()

    def _has_more(self) -> bool:
        while self._at == self._count:
            if (block := next(self._blocks, None)) is None:
                return False
            self._lines = Text.of_lines(as_bytes(block))
            self._at, self._count = 0, len(self._lines.starts)
            self._scan()
        return True

    def _scan(self) -> None:
        is_plain = np.zeros(self._count + 1, np.bool_)
        if self._scans:
            self._scanned = scan_lines(self._template, self._header.plan, self._lines)[0]
            # A row without a time may be empty, and one with the time's name the header again.
            times = self._scanned.columns["time"]
            name = self._header.names[self._header.time_column]
            is_plain[self._scanned.rows] = (times.lengths > 0) & ~begin_like(times, name)
        self._others = np.flatnonzero(~is_plain)

    def take_line(self) -> str:
        if not self.again and self._has_more():
            start, end = self._lines.starts[self._at], self._lines.ends[self._at]
            line = self._lines.data[start : end + 1].tobytes().decode("utf-8", "surrogateescape")
            self._at += 1
            if "\r" not in line[:-2]:
                return line
            self.again += io.StringIO(line, newline="")
        return self.again.popleft() if self.again else ""

    def run(self) -> int:
        """How many plain rows come next, if they are worth a batch."""
        if self.again or not self._scans or not self._has_more():
            return 0
        end = int(self._others[self._others.searchsorted(self._at)])
        return end - self._at if end - self._at >= _SHORTEST_RUN or end == self._count else 0

    def take_run(self, count: int) -> tuple[Scanned, Text]:
        first = int(self._scanned.rows.searchsorted(self._at))
        plan, rows, columns = self._scanned[:3]
        own, lines = slice(first, first + count), slice(self._at, self._at + count)
        self._at += count
        columns = {name: _sliced(text, own) for name, text in columns.items()}
        return Scanned(plan, rows[own], columns), _sliced(self._lines, lines)


def _sliced(text: Text, rows: slice) -> Text:
    return Text(text.data, text.starts[rows], text.ends[rows])


def _text_at(text: Text, row: int) -> str:
    return _sliced(text, slice(row, row + 1)).values()[0].decode("utf-8", "surrogateescape")


class _Reader:
    """Makes batches of one table's rows."""

    def __init__(self, header: Header, options: ReadOptions) -> None:
        self._header, self._planner, self.extractor = header, Planner(options), Extractor(options)

    def batches(self, lines: _Lines) -> Iterator[_Batch]:
        rows: list[list[str]] = []
        records = _records(lines, self._header.delimiter, len(self._header.names))
        while True:
            run = lines.run()
            record = None if run else next(records, None)
            if record is not None and (row := _whole_row(record, self._header)):
                rows.append(row)
            if rows and (record is None or len(rows) == _BATCH_ROWS):
                yield self._of_rows(rows)
                rows = []
            if run:
                yield self._of_run(*lines.take_run(run))
            elif record is None:
                return

    def _flattened(self, cells: list[str]) -> Event:
        return self._planner.flatten(self._header.event_of([cell.strip() for cell in cells]))

    def _of_run(self, scanned: Scanned, lines: Text) -> _Batch:
        def named_values(row: int) -> Event:
            return self._flattened(split_row(_text_at(lines, row), self._header.delimiter))

        return _Batch(
            lambda: spelled_out_in(stated_times(scanned)),
            lambda row: _text_at(stated_times(scanned), row),
            lambda: self.extractor.of_spans(scanned)._replace(named_values=named_values),
        )

    def _inside_cells(self, rows: list[list[str]]) -> ValuesAt:
        """The plan has a format's own spelling of paths that the header does not show."""
        events = [{plain(p): value for p, value in self._flattened(row).items()} for row in rows]
        return lambda path: values_in(events)(plain(path))

    def _of_rows(self, rows: list[list[str]]) -> _Batch:
        names = self._header.names

        def cells_at(path: str) -> list[str]:
            return list(map(str.strip, map(itemgetter(names.index(path)), rows)))

        values_at = self._inside_cells(rows) if self._header.is_nested else cells_at
        plan = self._header.plan
        stated = column_of(plan, "time", values_at)
        if "date" in plan.roles:
            stated = list(map(with_date, column_of(plan, "date", values_at), stated))

        def fields() -> Fields:
            columns = {name: column_of(plan, name, values_at) for name in plan.columns}
            found = self.extractor.of_values(plan, len(rows), columns)
            drop(found.reasons, np.array([not any(row) for row in rows]), Reason.MALFORMED)
            return found._replace(named_values=lambda row: self._flattened(rows[row]))

        return _Batch(lambda: set(map(str, stated)), stated.__getitem__, fields)


def _whole_row(row: list[str], header: Header) -> list[str] | None:
    """At least as wide as the header. A malformed one has all its cells empty. None: no event."""
    width, time = len(header.names), header.time_column
    if len(row) == width and row[time].strip() and row[time] != header.names[time]:
        return row
    cells = [cell.strip().lstrip("\ufeff") for cell in row]
    if (row and not any(cells)) or cells == header.names:
        return None
    # Extra cells mean a stray delimiter, which shifts the columns behind it.
    is_malformed = len(row) <= time or any(cells[width:])
    return [""] * width if is_malformed else row + [""] * (width - len(row))


def _records(lines: _Lines, delimiter: str, width: int) -> Iterator[list[str]]:
    """A stray quote costs its own line only: the lines that it swallowed are read again."""
    taken: list[str] = []

    def feed() -> Iterator[str]:
        while line := lines.take_line():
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
        lines.again.extendleft(reversed(taken[1:]))
        # Tab-separated logs do not quote, so there a quote is just a character.
        yield taken[0].rstrip("\r\n").split("\t") if delimiter == "\t" else []
        taken.clear()
