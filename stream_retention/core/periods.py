"""Cuts a span of time into calendar periods, or into equal ones. Plain Python."""

from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

from stream_retention.core.errors import RunError
from stream_retention.core.units import DAY, WEEK, from_datetime, parse_duration, to_datetime

_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_MOST = 2000


class Period(NamedTuple):
    """The span that `--period` names: a unit of the calendar, or a length."""

    name: str
    length: int  # 0 for months

    @classmethod
    def parse(cls, text: str) -> "Period":
        name = text.strip().lower()
        if name in _MONTHS:
            return cls(name, 0)
        try:
            return cls(name, {"day": DAY, "week": WEEK}.get(name) or parse_duration(name))
        except ValueError:
            raise ValueError(
                f"{text!r} is no period: write day, week, month, quarter, year, or a length like 7d"
            ) from None

    def edges(self, first: int, last: int, zone: tzinfo) -> list[int]:
        """From at or before `first` to after `last`. Days begin at midnight in `zone`."""
        start = (
            to_datetime(first).astimezone(zone).replace(hour=0, minute=0, second=0, microsecond=0)
        )
        if months := _MONTHS.get(self.name):
            start = start.replace(month=(start.month - 1) // months * months + 1, day=1)
        elif self.name == "week":
            start -= timedelta(start.weekday())
        passed = (first - from_datetime(start)) // self.length if self.length % DAY else 0
        edges = [self._edge(start, passed)]
        while edges[-1] <= last:
            if len(edges) > _MOST:
                raise RunError(f"the events span over {_MOST:,} periods. Choose a longer --period")
            edges.append(self._edge(start, passed + len(edges)))
        return edges

    def _edge(self, start: datetime, number: int) -> int:
        if not self.length:
            years, month = divmod(start.month - 1 + number * _MONTHS[self.name], 12)
            return from_datetime(start.replace(year=start.year + years, month=month + 1))
        if self.length % DAY:
            return from_datetime(start) + number * self.length
        return from_datetime(start + timedelta(number * self.length // DAY))
