"""Merges inputs by event time: the partitions of a topic, or several logs.

An input's *stream time* is the newest event time that it has shown so far. It never falls, so
sorting by it keeps each input in its own order.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.core.units import LONG_AGO
from stream_retention.events.clicks import Clicks


class Fetched(NamedTuple):
    """Clicks of one input that wait to be merged."""

    clicks: Clicks
    offsets: Ints  # where each was read
    stream_times: Ints

    @classmethod
    def of(cls, clicks: Clicks, offsets: Ints, stream_time: int) -> "Fetched":
        """`stream_time` is the input's before these. A dropped event does not move it."""
        times = np.where(clicks.reasons == 0, clicks.times, LONG_AGO)
        stream_times = np.maximum.accumulate(np.maximum(times, stream_time))
        if (offsets[1:] == offsets[:-1]).any():
            # A position cannot lie within a record, so all its events are handed out together.
            stream_times = stream_times[offsets.searchsorted(offsets, "right") - 1]
        return cls(clicks, offsets, stream_times)

    def split(self, horizon: int) -> tuple["Fetched | None", "Fetched | None"]:
        """Those up to that stream time, and the others."""
        count = int(self.stream_times.searchsorted(horizon, "right"))
        if count in (0, len(self.clicks)):
            return (self, None) if count else (None, self)
        return self.select(slice(count)), self.select(slice(count, None))

    def select(self, rows: slice) -> "Fetched":
        return Fetched(self.clicks.select(rows), self.offsets[rows], self.stream_times[rows])


def merge_by_time(parts: Iterable[Fetched]) -> Clicks | None:
    if not (parts := list(parts)):
        return None
    order = np.argsort(np.concatenate([part.stream_times for part in parts]), kind="stable")
    return Clicks.join([part.clicks for part in parts]).select(order)
