"""Holds clicks for the lateness and lets them go in time order.

Every decision rests on the events before it alone, never on where a batch ends.
"""

from collections.abc import Mapping

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.rows import Rows
from stream_retention.core.units import LONG_AGO
from stream_retention.sketch.store.items import Items
from stream_retention.sketch.store.keys import NO_ITEM, SITE
from stream_retention.sketch.store.tables import Charge, Thinning, VisitorFilter, VisitorTable
from stream_retention.sketch.store.timeline import Timeline

HELD_CLICK_BYTES = 400  # It is copied and counted provisionally at each refit.


class Reorderer(VisitorTable):
    """The buffer that sorts clicks. Its watermark runs the lateness behind the newest."""

    name = "held"

    def __init__(self, lateness: int, items: Items) -> None:
        self._items = items
        self.lateness = lateness
        self.held = Timeline()
        self.newest = LONG_AGO
        self.watermark = LONG_AGO  # A click before this is late. Held ones are not before it.

    def clock_at(self, times: Ints) -> tuple[Ints, Ints]:
        """The newest time and the watermark as they stand once each click has arrived."""
        newest, watermarks = np.empty_like(times), np.empty_like(times)
        _advance(times, self.newest, self.watermark, self.lateness, newest, watermarks)
        return newest, watermarks

    def push(self, clicks: Rows, watermarks: Ints) -> tuple[Rows, Rows]:
        """The clicks whose turn has come, and the late ones."""
        self.newest = max(self.newest, int(clicks.times.max(initial=self.newest)))
        is_late = clicks.times < watermarks
        on_time = clicks.select(~is_late) if is_late.any() else clicks
        due = self._release(on_time, int(watermarks[-1])) if clicks.size else clicks
        return due, clicks.select(is_late)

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

    @property
    def timelines(self) -> Mapping[str, Timeline]:
        return {"held": self.held}

    def thin(self, thinning: Thinning) -> None:
        """A click on an evicted page still counts for its section and its session."""
        is_evicted = thinning.is_evicted

        def without_evicted(clicks: Rows) -> Rows:
            sections = self._items.sections[np.maximum(clicks.items, SITE)]
            instead = np.where((sections == SITE) | is_evicted[sections], NO_ITEM, sections)
            return clicks._replace(items=np.where(is_evicted[clicks.items], instead, clicks.items))

        if is_evicted.any():
            self.held.rewrite(without_evicted)

    def keep_visitors(self, chooses: VisitorFilter) -> None:
        self.held.keep_visitors(chooses)

    def charge(self) -> Charge:
        return Charge(fixed=self.held.size * HELD_CLICK_BYTES)


@kernel
def _advance(
    times: Ints, newest: int, watermark: int, lateness: int, newests: Ints, watermarks: Ints
) -> None:
    for row in range(len(times)):
        newest = max(newest, times[row])
        newests[row] = newest
        watermarks[row] = max(watermark, newest - lateness)
