"""Finds a table's header, and what its columns mean."""

import csv
import re
from dataclasses import dataclass
from functools import cached_property, partial

from stream_retention.formats.spec.format import Event, Format
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.formats.spec.roles import find_roles

HEADER_SEARCH_LINES = 50
_SPREADSHEET_DAY = re.compile(r"\d{5}(?:[.,]\d*)?")  # As epoch seconds, it would be in 1970.
_STANDS_IN = {"address": "visitor", "request": "item"}
# How exports spell a missing value. Taken as an id, each would be one very loyal visitor.
NO_VALUE = frozenset(
    r"NULL null NaN nan None NA N/A n/a <NA> \N #N/A #REF! #VALUE! #DIV/0! #NAME? #NUM!".split()
)


@dataclass(frozen=True)
class Header:
    """A table's header line, and the roles of its columns."""

    line: int
    delimiter: str
    names: list[str]
    columns: dict[str, int]  # by role

    @cached_property
    def unread(self) -> list[str]:
        """The columns that no role could take. Advice looks into them."""
        return [name for name in self.names if not find_roles([name], {})]

    @property
    def missing(self) -> list[str]:
        found = {_STANDS_IN.get(role, role) for role in self.columns}
        return [role for role in ("visitor", "item", "time") if role not in found]


def _split(line: str, delimiter: str, strict: bool = False) -> list[str]:
    try:
        return next(
            csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=strict), []
        )
    except csv.Error:
        return []


def find_header(lines: list[str], options: ReadOptions) -> Header | None:
    """The first line that names the most of the needed columns. A title may stand above it."""
    candidates = []
    for number, line in enumerate(lines):
        for delimiter in "\t" if options.format == "tsv" else ",\t;|":
            names = [name.strip().lstrip("\ufeff") for name in _split(line, delimiter)]
            if sum(map(bool, names)) > 1:
                roles = find_roles(names, options.fields)
                if "visitor" in options.fields and "visitor" not in roles:
                    roles.pop("address", None)  # A mistyped name must not fall back on addresses.
                if "item" in options.fields:
                    roles.pop("request", None)
                columns = {role: names.index(found[0]) for role, found in roles.items()}
                if len(roles.get("time", ())) == 2 and "time" not in options.fields:
                    columns |= _date_column(names, roles["time"])
                candidates.append(Header(number, delimiter, names, columns))
    return min(candidates, key=lambda header: len(header.missing), default=None)


def _date_column(names: list[str], time_names: list[str]) -> dict[str, int]:
    is_split = [name.lower() for name in time_names] == ["time", "date"]
    return {"date": names.index(time_names[1])} if is_split else {}


def explain_missing(header: Header, options: ReadOptions) -> str:
    wanted = [options.fields.get(role, role) for role in header.missing]
    flags = " ".join(f"--{role}-field NAME" for role in header.missing)
    columns = ", ".join(repr(name[:40]) for name in header.names[:30] if name)
    return f"no column {' or '.join(map(repr, wanted))}. Name yours with {flags}. Found: {columns}"


def with_date(day: str, time: str) -> str:
    return f"{day} {time}" if ":" in time.strip()[:3] else time


def format_of(header: Header) -> Format:
    """For rows that arrive one by one, where a cell cannot span lines."""
    return Format("table", from_text=partial(_row, header))


def _row(header: Header, line: str) -> Event | None:
    cells = [cell.strip() for cell in _split(line, header.delimiter, header.delimiter != "\t")]
    if len(cells) <= header.columns["time"] or any(cells[len(header.names) :]):
        return None
    cells += [""] * (len(header.names) - len(cells))
    columns = header.columns
    if "visitor" in columns and cells[columns["visitor"]] in NO_VALUE:
        cells[columns["visitor"]] = ""
    if _SPREADSHEET_DAY.fullmatch(cells[columns["time"]]):
        cells[columns["time"]] = ""
    if "date" in columns:
        cells[columns["time"]] = with_date(cells[columns["date"]], cells[columns["time"]])
    read = {header.names[column]: cells[column] for column in columns.values()}
    return {name: cells[header.names.index(name)] for name in header.unread} | read
