"""Kernels for the times that machines write: ISO 8601, Common Log Format and epoch numbers."""

import numpy as np

from stream_retention.compiled.arrays import Bytes, Ints
from stream_retention.compiled.intrinsics import load_word
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import is_space, look_ahead

UNREAD, ABSOLUTE, LOCAL = range(3)
FIRST_YEAR = 1900  # Earlier ones are placeholders, such as the year 1 for "not set".

_MONTHS = np.array(
    [int.from_bytes(name) for name in b"jan feb mar apr may jun jul aug sep oct nov dec".split()]
)
_DAYS_IN_MONTH = np.array([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_INVALID = -(2**40)  # Stays far out of range through the sums below.


@kernel
def is_digit(byte: int) -> bool:
    return ord("0") <= byte <= ord("9")


@kernel
def hex_digit(byte: int) -> int:
    """Its value, or −256."""
    if is_digit(byte):
        return byte - ord("0")
    return (byte | 0x20) - ord("a") + 10 if ord("a") <= byte | 0x20 <= ord("f") else -256


@kernel
def read_digits(data: Bytes, at: int, count: int) -> int:
    """Their value, or a negative number."""
    value = 0
    for index in range(at, at + count):
        digit = int(data[np.uint64(index)]) - ord("0")
        if not 0 <= digit <= 9:
            return _INVALID
        value = 10 * value + digit
    return value


@kernel
def _days(year: int, month: int, day: int) -> int:
    """Since 1970. Years are taken to begin in March, so that the leap day comes last."""
    if not (year >= FIRST_YEAR and 1 <= month <= 12 and 1 <= day <= _DAYS_IN_MONTH[month]):
        return _INVALID
    if month == 2 and day == 29 and (year % 4 != 0 or (year % 100 == 0 and year % 400 != 0)):
        return _INVALID
    year, month = (year - 1, month + 9) if month <= 2 else (year, month - 3)
    leap_days = year // 4 - year // 100 + year // 400
    return 365 * year + leap_days + (153 * month + 2) // 5 + day - 719469


@kernel
def _fraction(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The millionths behind a decimal mark at `at`, if there is one, and where they end."""
    value, scale = 0, 100_000
    if at + 1 < end and (data[at] == ord(".") or data[at] == ord(",")) and is_digit(data[at + 1]):
        at += 1
        while at < end and is_digit(data[at]):
            value += scale * (int(data[at]) - ord("0"))
            scale //= 10
            at += 1
    return value, at


@kernel
def _zone(data: Bytes, at: int, end: int) -> int:
    """Seconds east of UTC for Z, +hh, +hhmm or +hh:mm."""
    if data[at] == ord(" ") and at + 1 < end:
        at += 1
    length = end - at
    if length == 1 and data[at] | 0x20 == ord("z"):
        return 0
    is_whole = length == 3 or length == 5 or (length == 6 and data[at + 3] == ord(":"))
    if not is_whole or (data[at] != ord("+") and data[at] != ord("-")):
        return _INVALID
    hours = read_digits(data, at + 1, 2)
    minutes = read_digits(data, end - 2, 2) if length > 3 else 0
    if not (0 <= hours < 24 and 0 <= minutes < 60):
        return _INVALID
    return (3600 * hours + 60 * minutes) * (1 if data[at] == ord("+") else -1)


@kernel
def _on_day(days: int, data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Reads hh:mm[:ss[.f]][zone]."""
    if days == _INVALID or at + 5 > end or data[at + 2] != ord(":"):
        return 0, UNREAD
    hour, minute, second, micros = read_digits(data, at, 2), read_digits(data, at + 3, 2), 0, 0
    at += 5
    if at + 3 <= end and data[at] == ord(":"):
        second = read_digits(data, at + 1, 2)
        micros, at = _fraction(data, at + 3, end)
    zone = _zone(data, at, end) if at < end else 0
    if not (0 <= hour < 24 and 0 <= minute < 60 and 0 <= second <= 60) or zone == _INVALID:
        return 0, UNREAD
    seconds = 86400 * days + 3600 * hour + 60 * minute + second - zone
    return seconds * 1_000_000 + micros, ABSOLUTE if at < end else LOCAL


@kernel
def _epoch(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The number of digits tells the unit: up to 11 are seconds, 14 ms, 17 µs and 19 ns."""
    digits = 0
    while at + digits < end and is_digit(data[at + digits]):
        digits += 1
    micros, last = _fraction(data, at + digits, end)
    if last != end or not 0 < digits <= 19:
        return 0, UNREAD
    if digits == 8 or digits == 14:  # 20260303[100000] is a date, not a moment in 1970 or 2612.
        year, month = read_digits(data, at, 4), read_digits(data, at + 4, 2)
        if year < 2100 and _days(year, month, read_digits(data, at + 6, 2)) != _INVALID:
            return 0, UNREAD
    if digits > 17:
        return read_digits(data, at, digits - 3), ABSOLUTE
    unit = 1_000_000 if digits <= 11 else 1000 if digits <= 14 else 1
    return read_digits(data, at, digits) * unit + micros * unit // 1_000_000, ABSOLUTE


@kernel
def read_time(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Microseconds, and whether they are UNREAD, ABSOLUTE or in LOCAL time."""
    if end - at >= 17 and data[at + 2] == ord("/") and data[at + 6] == ord("/"):
        name = (data[at + 3] * 0x10000 + data[at + 4] * 0x100 + data[at + 5]) | 0x202020
        month = 0
        for index in range(12):
            month = index + 1 if _MONTHS[index] == name else month
        days = _days(read_digits(data, at + 7, 4), month, read_digits(data, at, 2))
        return _on_day(days, data, at + 12, end)
    if end - at >= 10 and data[at + 4] == ord("-") and data[at + 7] == ord("-"):
        month, day = read_digits(data, at + 5, 2), read_digits(data, at + 8, 2)
        days = _days(read_digits(data, at, 4), month, day)
        if end - at == 10 and days != _INVALID:
            return days * 86_400_000_000, LOCAL
        if end - at > 10 and (data[at + 10] | 0x20 == ord("t") or data[at + 10] == ord(" ")):
            return _on_day(days, data, at + 11, end)
        return 0, UNREAD
    return _epoch(data, at, end)


@kernel
def read_times(data: Bytes, starts: Ints, ends: Ints, times: Ints, kinds: Bytes) -> None:
    """White space around a time is skipped."""
    day, days = 0, _INVALID  # Where the last ISO date was. Most times have that of the one before.
    for row in range(len(starts)):
        look_ahead(data, starts, row)
        at, end = starts[row], ends[row]
        while at < end and is_space(data[np.uint64(at)]):
            at += 1
        while at < end and is_space(data[np.uint64(end - 1)]):
            end -= 1
        if days != _INVALID and end - at > 11 and _has_same_day(data, at, day):
            times[row], kinds[row] = _on_day(days, data, at + 11, end)
            continue
        times[row], kinds[row] = read_time(data, at, end)
        if kinds[row] != UNREAD and end - at > 11 and data[at + 4] == ord("-") == data[at + 7]:
            month, day = read_digits(data, at + 5, 2), at
            days = _days(read_digits(data, at, 4), month, read_digits(data, at + 8, 2))


@kernel
def _has_same_day(data: Bytes, at: int, other: int) -> bool:
    is_same_month = load_word(data, at) == load_word(data, other)
    return bool(is_same_month and load_word(data, at + 3) == load_word(data, other + 3))
