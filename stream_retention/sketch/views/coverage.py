"""How much of a window was observed: not before the first event, in a gap or in an outage."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.core.units import LONG_AGO
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.store.keys import State

# A silence is an outage if this many sessions were due in it at the window's mean rate. A night
# at a tenth of that rate passes for one about once in 500 million.
_SESSIONS_DUE = 200
# Shorter silences than this share of a window are not worth keeping.
_SMALLEST_SHARE = 1 / 500


class Coverage:
    """The record of when events began, the long silences since, and the reported gaps."""

    def __init__(self, shortest_window: int, max_silence: int | None) -> None:
        self._max_silence = max_silence
        self._notable = max_silence or int(shortest_window * _SMALLEST_SHARE)
        self._first = -LONG_AGO
        self._newest = LONG_AGO
        self._silences: Ints = np.zeros((0, 2), np.int64)
        self._gaps: Ints = np.zeros((0, 2), np.int64)

    @property
    def began(self) -> int:
        return self._first

    @property
    def has_begun(self) -> bool:
        return self._newest != LONG_AGO

    @property
    def reported_gaps(self) -> Ints:
        return self._gaps

    def note_events(self, newest: Ints, earliest_on_time: int) -> None:
        """`newest` is the newest time once each event has arrived."""
        self._first = min(self._first, earliest_on_time)
        edges = np.insert(newest, 0, newest[0] if self._newest == LONG_AGO else self._newest)
        self._newest = int(newest[-1])
        jumps = np.flatnonzero(np.diff(edges) > self._notable)
        if len(jumps):
            self._silences = np.vstack([self._silences, np.c_[edges[jumps], edges[jumps + 1]]])

    def note_late(self, times: Ints) -> None:
        """They fill silences, and the time before the first event."""
        silences = np.vstack([self._silences, [[min(times.min(), self._first), self._first]]])
        self._first, times = int(silences[-1, 0]), np.sort(times)
        firsts, lasts = (
            times.searchsorted(silences[:, 0], "right"),
            times.searchsorted(silences[:, 1]),
        )
        parts = [silences[firsts >= lasts]]
        for row in np.flatnonzero(firsts < lasts).tolist():
            edges = np.insert(silences[row], 1, times[firsts[row] : lasts[row]])
            parts.append(np.c_[edges[:-1], edges[1:]])
        silences = np.vstack(parts)
        self._silences = silences[silences[:, 1] - silences[:, 0] > self._notable]

    def begin_at(self, time: int) -> None:
        """What came before is no longer held."""
        self._first = max(self._first, time)

    def note_gap(self, start: int, end: int) -> None:
        """The source lost events from this span."""
        self._gaps = np.vstack([self._gaps, [[start, end]]])

    def forget_before(self, time: int) -> None:
        self._silences = self._silences[self._silences[:, 1] > time]
        self._gaps = self._gaps[self._gaps[:, 1] > time]

    def ratio(self, start: int, end: int, sessions: float) -> float:
        """The observed share of [start, end), which held `sessions` sessions."""
        known = np.vstack([self._gaps, [[start, self._first]]])
        silences = self._silences[self._silences[:, 1] > start]
        lengths = silences[:, 1] - silences[:, 0]
        if self._max_silence is None and len(silences):
            # The rate leaves out the longest silence, or a long outage would excuse itself.
            active = _uncovered(np.vstack([known, silences[lengths.argmax()]]), start, end)
            silences = silences[lengths * float(sessions) >= _SESSIONS_DUE * float(active)]
        return _uncovered(np.vstack([known, silences]), start, end) / (end - start)

    def filled(self, start: int, end: int) -> float:
        """The share of [start, end) that lies after the first event."""
        return _uncovered(np.array([[start, self._first]]), start, end) / (end - start)

    def certain_gaps(self) -> Ints:
        """Those that need no guess from the traffic."""
        silences = self._silences if self._max_silence else self._silences[:0]
        return np.vstack([self._gaps, silences, [[LONG_AGO, self._first]]])

    @classmethod
    def of_all(cls, parts: Sequence["Coverage"], end: int) -> "Coverage":
        """The coverage up to `end` of several shares of the visitors.

        A gap in any of them is a gap. A silence is one only where all are silent.
        """
        total = copy(parts[0])
        total._first = min(part._first for part in parts)
        total._newest = max(part._newest for part in parts)
        total._gaps = np.vstack([part._gaps for part in parts])
        silences = [part._all_silences(end) for part in parts if part._newest != LONG_AGO]
        if silences:
            common = _common(silences)
            is_notable = common[:, 1] - common[:, 0] > total._notable
            total._silences = common[is_notable & (common[:, 0] > LONG_AGO)]
        return total

    def _all_silences(self, end: int) -> Ints:
        """With the times before the first event and after the last."""
        between = self._silences[self._silences[:, 1] <= self._newest]
        return np.vstack([[[LONG_AGO, self._first], [self._newest, end]], between])

    def state(self) -> State:
        return {
            "first": self._first,
            "newest": self._newest,
            "silences": self._silences,
            "gaps": self._gaps,
        }

    def restore(self, state: State) -> None:
        self._first = state["first"]
        self._newest = state["newest"]
        self._silences = state["silences"]
        self._gaps = state["gaps"]

    @classmethod
    def restored(cls, settings: Settings, state: State) -> "Coverage":
        coverage = cls(min(settings.windows), settings.max_silence)
        coverage.restore(state)
        return coverage


def _common(groups: Sequence[Ints]) -> Ints:
    """What lies in a span of every group. The spans of one group do not overlap."""
    spans = np.vstack(groups)
    starts, ends = spans[spans[:, 0] < spans[:, 1]].T
    edges = np.concatenate([ends, starts])
    order = np.argsort(edges, kind="stable")  # On a tie, one span ends before the next starts.
    in_all = np.flatnonzero(np.where(order < len(ends), -1, 1).cumsum() == len(groups))
    return np.column_stack([edges[order[in_all]], edges[order[in_all + 1]]])


def _uncovered(spans: Ints, start: int, end: int) -> int:
    """The length of [start, end) that lies in none of `spans`."""
    length, reached = 0, start
    for span_start, span_end in sorted(spans.clip(start, end).tolist()):
        length += max(span_start - reached, 0)
        reached = max(reached, span_end)
    return length + end - reached
