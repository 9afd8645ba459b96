"""The histograms of past windows, side by side. They outlive the visits, and name no visitor."""

from dataclasses import replace
from typing import Any

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.core.units import DAY, LONG_AGO
from stream_retention.model.histograms import Histograms
from stream_retention.sketch.store.keys import SITE, State
from stream_retention.sketch.store.people import A_MONDAY
from stream_retention.sketch.store.sections import is_section
from stream_retention.sketch.store.window import LEVEL, PREVIOUS, RETURNED, VISITORS, WindowCounts
from stream_retention.sketch.views.arrivals import Arrivals, Groups
from stream_retention.sketch.views.newcomers import PeopleView
from stream_retention.sketch.views.readings import FILLED, WindowReading

WINDOWS, ITEMS, _LONGEST_NAME = 12, 1000, 500


class History:
    """Keeps the watched window each time that it passes an edge. Edges lie a window apart."""

    def __init__(self, length: int, is_kept: bool) -> None:
        self._length, self.is_kept = length, is_kept and length >= DAY
        self.windows: list[WindowReading] = []  # replaced and never changed

    def edge_after(self, time: int) -> int:
        return ((time - A_MONDAY) // self._length + 1) * self._length + A_MONDAY

    def events_before_edge(self, newest: int, times: Ints) -> int:
        """How many of these may be counted before the window must be kept."""
        if not self.is_kept:
            return len(times)
        if newest == LONG_AGO:
            return 1
        is_beyond = times >= self.edge_after(newest)
        return int(is_beyond.argmax()) if is_beyond.any() else len(times)

    def keep(self, window: WindowReading, people: PeopleView) -> None:
        """Items that lost their visitors rank high too, or a backtest would see only survivors."""
        edge = self.edge_after(window.end - 1)
        self.windows = [
            replace(each, arrivals=people.arrivals_before())
            if each.arrivals and self.edge_after(each.end - 1) == edge - self._length
            else each
            for each in self.windows
        ]
        if not window.is_complete:
            return
        if edge - window.end < (1 - FILLED) * self._length:  # It ends at the last event before.
            window = replace(window, end=edge)
        totals = window.counted.totals
        size = (
            np.maximum(totals[:, VISITORS], totals[:, PREVIOUS]).astype(np.int64)
            << totals[:, LEVEL]
        )
        names = window.names
        candidates = np.flatnonzero(size >= np.sort(size)[-4 * ITEMS :][0]).tolist()
        ranked = sorted(candidates, key=lambda row: (-size[row], names[row]))
        ranked = [x for x in ranked if x != SITE and len(names[x]) <= _LONGEST_NAME]
        rows = [SITE, *[x for x in ranked if not is_section(names[x])][:ITEMS]]
        rows += [x for x in ranked if is_section(names[x])][:ITEMS]
        columns = window.counted.histograms.select(np.array(rows))
        compact: list[Any] = [column.astype(np.int32) for column in columns]  # half the memory
        counted = WindowCounts(Histograms(*compact), totals[rows, : RETURNED + 1])
        kept = replace(
            window,
            names=[names[row] for row in rows],
            counted=counted,
            watch=None,
            is_cut=len(size) - len(rows) > sum(len(name) > _LONGEST_NAME for name in names),
            arrivals=people.arrivals(self._length),
        )
        # The click at the edge may have been a robot's, which leaves the window where it was.
        others = [each for each in self.windows if self.edge_after(each.end - 1) != edge]
        self.windows = sorted([*others, kept], key=lambda each: each.end)[-WINDOWS:]

    def state(self) -> State:
        return {"windows": [_plain(window) for window in self.windows]}

    def restore(self, state: State) -> None:
        """Those of another length do not compare, and are left behind."""
        self.windows = [
            _window(**each) for each in state["windows"] if each["length"] == self._length
        ]


def _plain(window: WindowReading) -> dict[str, Any]:
    fields = {
        name: value for name, value in vars(window).items() if name not in ("counted", "watch")
    }
    return fields | {"histograms": list(window.counted.histograms), "totals": window.counted.totals}


def _window(histograms: list[Any], totals: Any, **fields: Any) -> WindowReading:
    fields.setdefault("is_cut", len(fields["names"]) > ITEMS)
    if arrivals := fields.get("arrivals"):
        fields["arrivals"] = Arrivals(
            **arrivals | {"groups": [Groups(**x) for x in arrivals["groups"]]}
        )
    return WindowReading(counted=WindowCounts(Histograms(*histograms), totals), **fields)


def unpacked(window: WindowReading) -> WindowReading:
    """A kept window, with the types that a fit needs."""
    offsets, r, f = window.counted.histograms
    histograms = Histograms(offsets.astype(np.int64), r.astype(float), f.astype(float))
    return replace(window, counted=window.counted._replace(histograms=histograms))
