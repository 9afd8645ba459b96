"""Times in any spelling, as epoch microseconds."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_retention.compiled.arrays import Bools, Bytes, Floats, Ints
from stream_retention.compiled.intrinsics import find_byte
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text, look_ahead
from stream_retention.core.units import MINUTE, SECOND, from_datetime, to_datetime
from stream_retention.events.fields import BAD_TIME
from stream_retention.formats.scan.time_scanner import (
    ABSOLUTE,
    FIRST_YEAR,
    LOCAL,
    UNREAD,
    read_digits,
    read_times,
)

_EARLIEST = from_datetime(datetime(FIRST_YEAR, 1, 1, tzinfo=UTC))
_LATEST = from_datetime(datetime(9999, 1, 1, tzinfo=UTC))
_CLOCK_CHANGE_GRID = 15 * MINUTE
_LONGEST_SPELLING = 80
_POWERS_OF_TEN = 10.0 ** np.arange(16)
_FILLINGS = (datetime.fromisoformat("2004-01-01"), datetime.fromisoformat("2008-03-02"))
# With dots, the day comes first everywhere.
_DAY_AND_MONTH = re.compile(r"(?<![\d/-])(\d\d?)[/-](\d\d?)[/-]\d\d")
_DOTTED = re.compile(r"(?<![\d.])\d\d?\. ?\d\d?\. ?\d\d")
# The parser would read GMT+0100 the POSIX way, as west of Greenwich.
_JAVASCRIPT_ZONE = re.compile(r"(?:GMT|UTC)([+-][\d:]+)(?: \(.*\))?")


def from_epoch(numbers: NDArray[Any]) -> Ints:
    """Seconds, ms, µs or ns, told apart by their size."""
    micros = np.empty(len(numbers), np.int64)
    # A float has too few digits for nanoseconds.
    exact = numbers.astype(np.int64) if numbers.dtype.kind != "f" else micros[:0]
    _scale_epochs(numbers.astype(float), exact, micros)
    return micros


@kernel
def _scale_epochs(values: Floats, exact: Ints, micros: Ints) -> None:
    for row in range(len(values)):
        micros[row] = _scaled(values[row], exact[row] if len(exact) else 0)


@kernel
def _scaled(value: float, exact: int) -> int:
    unit = 1e6 if value < 1e11 else 1e3 if value < 1e14 else 1.0 if value < 1e17 else 1e-3
    if not _EARLIEST / SECOND <= value < 9e18:
        return BAD_TIME
    return exact // 1000 if unit < 1 and exact != 0 else int(np.rint(value * unit))


@kernel
def _read_numbers(text: Text, is_number: Bools, micros: Ints) -> None:
    """JSON's numbers with no sign and no exponent, as `from_epoch` takes them once decoded."""
    for row in range(len(micros)):
        look_ahead(text.data, text.starts, row)
        if is_number[row]:
            start, end = text.starts[row], text.ends[row]
            point = find_byte(text.data, ord("."), start, end)
            whole = read_digits(text.data, start, point - start)
            decimals = min(max(end - point - 1, 0), 15)
            fraction = read_digits(text.data, point + 1, decimals) / _POWERS_OF_TEN[decimals]
            micros[row] = _scaled(whole + fraction, whole if point == end else 0)


def date_orders_shown(values: Iterable[str]) -> dict[str, str]:
    """An example each of dates that must be "dmy", must be "mdy", or can be "either"."""
    examples: dict[str, str] = {}
    for value in values:
        if (match := _DAY_AND_MONTH.search(value)) and int(match[1]) != int(match[2]):
            first, second = int(match[1]), int(match[2])
            if min(first, second) <= 12:
                examples.setdefault(
                    "dmy" if first > 12 else "mdy" if second > 12 else "either", value
                )
    return examples


def _stated_offset(name: str | None, offset: int | None) -> int | None:
    """A name like CST means several zones, and the parser would go by the machine's own."""
    if name and offset is None:
        raise ValueError(name)
    return offset


@lru_cache(maxsize=4096)
def _spelled_out(value: str, date_order: str | None) -> tuple[int, int]:
    """A time as people and spreadsheets write it, like the scanner's result."""
    from dateutil import parser  # Most runs never get here.

    shown = set(date_orders_shown([value]))
    if (shown == {"either"} and not date_order) or (date_order and shown - {"either", date_order}):
        return 0, UNREAD
    day_first = bool(
        _DOTTED.search(value) or (date_order == "dmy" and _DAY_AND_MONTH.search(value))
    )
    text = _JAVASCRIPT_ZONE.sub(r"\1", value)
    try:
        # The parser fills in what is missing. Two different fillings show whether it did.
        first, second = (
            parser.parse(text, default=filling, dayfirst=day_first, tzinfos=_stated_offset)
            for filling in _FILLINGS
        )
        micros = from_datetime(first)
    except (ValueError, ArithmeticError):
        return 0, UNREAD
    if first != second:
        return 0, UNREAD
    return micros, ABSOLUTE if first.tzinfo else LOCAL


def _scanned(text: Text) -> tuple[Ints, Bytes, dict[int, str]]:
    """The scanner's result, and by row what it left that may be a time."""
    times, kinds = np.empty(len(text.starts), np.int64), np.empty(len(text.starts), np.uint8)
    read_times(*text, times, kinds)
    if kinds.all():
        return times, kinds, {}
    rows = np.flatnonzero((kinds == UNREAD) & (text.lengths > 0))
    values = (value.decode("utf-8", "surrogateescape") for value in text.select(rows).values())
    pairs = zip(rows.tolist(), values, strict=True)
    return times, kinds, {row: value for row, value in pairs if len(value) <= _LONGEST_SPELLING}


def spelled_out_in(text: Text) -> set[str]:
    """The times that are not written as machines write them."""
    return set(_scanned(text)[2].values())


class TimeReader:
    """The reader of columns of times, with a zone and a date order for those that name none."""

    def __init__(self, timezone: tzinfo = UTC, date_order: str | None = None) -> None:
        self.timezone = timezone
        self.date_order = date_order

    def read(self, values: Sequence[Any] | NDArray[Any]) -> Ints:
        """BAD_TIME stands for a value that is no time."""
        if isinstance(values, np.ndarray):
            if values.dtype.kind in "iuf":
                return from_epoch(values)
            if values.dtype.kind == "M":
                micros = values.astype("datetime64[us]").astype(np.int64)
                return self.resolve(micros, np.full(len(micros), LOCAL, np.uint8))
            return self.read(values.tolist())
        kinds = set(map(type, values))
        if kinds <= {str}:
            return self._read_strings(values)
        if kinds in ({int}, {float}):
            with suppress(OverflowError):
                return from_epoch(np.fromiter(values, kinds.pop(), len(values)))
        return self._read_mixed(values)

    def _read_mixed(self, values: Sequence[Any]) -> Ints:
        times = self._read_strings([_as_string(value) for value in values])
        for kind, limit in ((int, 2**63), (float, 1e19)):
            rows = [i for i, v in enumerate(values) if _number_kind(v) is kind and abs(v) < limit]
            times[rows] = from_epoch(np.array([values[row] for row in rows], kind))
        return times

    def _read_strings(self, values: Sequence[str]) -> Ints:
        return self.read_text(Text.of_strings(values))

    def read_text(self, text: Text, is_number: Bools | None = None) -> Ints:
        """Some rows may hold a number of JSON's, and not a string."""
        is_number = is_number if is_number is not None and is_number.any() else None
        times, kinds, spelled = _scanned(text if is_number is None else text.only(~is_number))
        for row, value in spelled.items():
            times[row], kinds[row] = _spelled_out(value, self.date_order)
        times = self.resolve(times, kinds)
        if is_number is not None:
            _read_numbers(text, is_number, times)
        return times

    def resolve(self, times: Ints, kinds: Bytes) -> Ints:
        """Finish the scanner's result, in place. Of a repeated hour, take the first."""
        is_bad = (kinds == UNREAD) | (times < _EARLIEST)
        np.minimum(times, _LATEST, out=times)
        times[is_bad] = BAD_TIME
        if self.timezone is not UTC and (is_local := (kinds == LOCAL) & ~is_bad).any():
            slots, slot_of = np.unique(times[is_local] // _CLOCK_CHANGE_GRID, return_inverse=True)
            walls = (slots * _CLOCK_CHANGE_GRID).tolist()
            shifts = [
                from_datetime(to_datetime(t).replace(tzinfo=self.timezone)) - t for t in walls
            ]
            times[is_local] += np.array(shifts)[slot_of]
        return times


def _number_kind(value: Any) -> type | None:
    if isinstance(value, bool) or not isinstance(value, Real):
        return None
    return int if isinstance(value, int | np.integer) else float


def _as_string(value: Any) -> str:
    if isinstance(value, datetime):
        return value.isoformat()
    return str(value) if isinstance(value, str | np.datetime64) else ""
