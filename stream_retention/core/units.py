"""Durations, sizes and instants as people write them. Inside, time is epoch microseconds."""

import math
import re
import time
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
# Before every event, and far enough from the limit of int64 to subtract durations from.
LONG_AGO = -(2**62)

Duration = str | float | timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_LONGEST = 36_500 * DAY
_TIME_UNITS = {"w": WEEK, "d": DAY, "h": HOUR, "ms": 1000, "m": MINUTE, "s": SECOND}
_TIME_PART = rf"(\d+(?:\.\d+)?)({'|'.join(_TIME_UNITS)})"


def parse_duration(value: Duration, *, zero_allowed: bool = False) -> int:
    """Microseconds in "7d", "1h30m", a timedelta or a number of seconds."""
    if isinstance(value, timedelta):
        length = value.total_seconds() * SECOND
    elif not isinstance(value, str):
        length = float(value) * SECOND
    elif re.fullmatch(f"0|(?:{_TIME_PART})+", value.strip()):
        length = sum(float(n) * _TIME_UNITS[unit] for n, unit in re.findall(_TIME_PART, value))
    else:
        raise ValueError(f"{value!r} is no duration: write it like 90s, 20m, 12h or 7d")
    if not (0 if zero_allowed else 1000) <= length <= _LONGEST:
        least = "0" if zero_allowed else "1ms"
        raise ValueError(f"{value!r} is out of range: a duration goes from {least} to 100 years")
    return round(length)


def parse_windows(values: Iterable[Duration]) -> dict[int, str]:
    """Each length with its name. Queries name a window as its owner wrote it, so that is kept."""
    names: dict[int, str] = {}
    for value in values:
        length = parse_duration(value)
        names.setdefault(
            length, value.strip() if isinstance(value, str) else format_duration(length)
        )
    return names


def format_duration(length: int) -> str:
    unit = next((u for u in ("d", "h", "m", "s") if length % _TIME_UNITS[u] == 0), None)
    return f"{length // _TIME_UNITS[unit]}{unit}" if unit else f"{length / 1000:.15g}ms"


def parse_size(value: str | int) -> int:
    """Bytes in "512MiB", "2GB", "1G" (binary, as in Docker) or a plain number."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?(?:([kmgt])(ib?|b)?|b)?", str(value).strip().lower())
    if not match:
        raise ValueError(f"{value!r} is no size: write it like 512MiB or 2GB")
    power = " kmgt".index(match[2] or " ")
    return int(float(match[1]) * math.pow(1000 if match[3] == "b" else 1024, power))


def now() -> int:
    return time.time_ns() // 1000


def to_datetime(instant: int) -> datetime:
    return _EPOCH + instant * _MICROSECOND


def from_datetime(moment: datetime) -> int:
    """A time without a zone is taken as UTC."""
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // _MICROSECOND


def iso(moment: datetime) -> str:
    return moment.isoformat().replace("+00:00", "Z")
