"""Clicks or visits as three columns: when, who and what."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Codes, Ints


class Rows(NamedTuple):
    """Clicks or visits: epoch microseconds, visitors' hashes and items' numbers."""

    times: Ints
    visitors: Ints
    items: Codes

    @classmethod
    def blank(cls, size: int) -> "Rows":
        return cls(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int32))

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        if len(parts) < 2:
            return parts[0] if parts else cls.blank(0)
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.times)

    def select(self, rows: Bools | Ints | slice) -> "Rows":
        return Rows(self.times[rows], self.visitors[rows], self.items[rows])

    def in_time_order(self) -> "Rows":
        """Equal times keep their order."""
        if (self.times[1:] >= self.times[:-1]).all():
            return self
        return self.select(np.argsort(self.times, kind="stable"))
