"""Holds clicks for the lateness and lets them go in time order.

Every decision rests on the events before it alone, never on where a batch ends.
"""

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.rows import Rows
from stream_retention.core.units import LONG_AGO
from stream_retention.sketch.store.timeline import Timeline


class Reorderer:
    """The buffer that sorts clicks. Its watermark runs the lateness behind the newest."""

    def __init__(self, lateness: int) -> None:
        self.lateness = lateness
        self.held = Timeline()
        self.newest = LONG_AGO
        self.watermark = LONG_AGO  # A click before this is late. Held ones are not before it.

    def judge(self, times: Ints) -> tuple[Ints, Ints]:
        """The newest time and the watermark as they stand once each click has arrived."""
        newest, watermarks = np.empty_like(times), np.empty_like(times)
        _judge(times, self.newest, self.watermark, self.lateness, newest, watermarks)
        return newest, watermarks

    def push(self, clicks: Rows, watermarks: Ints) -> Rows:
        """The clicks whose turn has come. A late click's turn is the moment that it arrives."""
        if not clicks.size:
            return clicks
        self.newest = max(self.newest, int(clicks.times.max()))
        is_late = clicks.times < watermarks
        if not is_late.any():
            return self._release(clicks, int(watermarks[-1]))
        due = self._release(clicks.select(~is_late), int(watermarks[-1]))
        merged = Rows.blank(due.size + int(is_late.sum()))
        _interleave(due, clicks.select(is_late), watermarks[is_late], merged)
        return merged

    def release_early(self, keep: int) -> Rows:
        """Raise the watermark until at most `keep` clicks are held."""
        times = self.held.joined().times
        return self._release(Rows.blank(0), int(times[-keep - 1]) + 1)

    def _release(self, arrived: Rows, watermark: int) -> Rows:
        arrived = arrived.in_time_order()
        cut = int(arrived.times.searchsorted(watermark))
        due = [*self.held.between(LONG_AGO, watermark), arrived.select(slice(cut))]
        self.watermark = watermark
        self.held.drop_before(watermark)
        self.held.insert(arrived.select(slice(cut, None)))
        return Rows.join(due).in_time_order()


@kernel
def _judge(
    times: Ints, newest: int, watermark: int, lateness: int, newests: Ints, watermarks: Ints
) -> None:
    for row in range(len(times)):
        newest = max(newest, times[row])
        newests[row] = newest
        watermarks[row] = max(watermark, newest - lateness)


@kernel
def _interleave(due: Rows, late: Rows, late_turns: Ints, merged: Rows) -> None:
    next_due = next_late = 0
    for row in range(len(merged.times)):
        late_first = next_late < len(late_turns) and (
            next_due == len(due.times) or late_turns[next_late] <= due.times[next_due]
        )
        source, index = (late, next_late) if late_first else (due, next_due)
        merged.times[row] = source.times[index]
        merged.visitors[row] = source.visitors[index]
        merged.items[row] = source.items[index]
        next_late += late_first
        next_due += not late_first
