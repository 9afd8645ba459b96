"""Merges inputs by event time: the partitions of a topic, or several logs.

An input's *stream time* is the newest event time that it has shown so far, wrong dates aside.
Sorting by it keeps each input in its own order.
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.core.units import LONG_AGO, MINUTE
from stream_retention.events.clicks import Clicks
from stream_retention.events.leaps import MOST_WAITING, Pace, judge_leaps, settle_leaps

# Nothing is dropped here, so a small step does no harm, and it suits windows of any length.
_STEP = MINUTE


class Fetched(NamedTuple):
    """Clicks of one input that wait to be merged."""

    clicks: Clicks
    offsets: Ints  # where each was read
    stream_times: Ints

    def split(self, horizon: int) -> tuple["Fetched | None", "Fetched | None"]:
        """Those up to that stream time, and the others."""
        count = int(self.stream_times.searchsorted(horizon, "right"))
        if count in (0, len(self.clicks)):
            return (self, None) if count else (None, self)
        return self.select(slice(count)), self.select(slice(count, None))

    def select(self, rows: slice) -> "Fetched":
        return Fetched(self.clicks.select(rows), self.offsets[rows], self.stream_times[rows])


class _Unstamped(NamedTuple):
    """Clicks that have no stream time yet."""

    clicks: Clicks
    offsets: Ints


class _StreamClock:
    """The clock that gives the events of one input their stream times.

    At the end of an input, a leap has to be believed without witnesses. The clock keeps it in
    mind, and falls back if the events that come later refute it.
    """

    def __init__(self, newest: int) -> None:
        # A saved time may have been such a leap.
        self._time = LONG_AGO
        self._open_times = np.array([] if newest == LONG_AGO else [newest], np.int64)

    def stamp(self, events: _Unstamped, is_end: bool) -> Ints:
        """The stream times of the first events, as far as they are certain. At the end, of all.

        The events that get none must be given again.
        """
        known = len(self._open_times)
        reasons, times = events.clicks.reasons, events.clicks.times
        if known:
            reasons = np.concatenate([np.zeros(known, np.uint8), reasons])
            times = np.concatenate([self._open_times, times])
        pace = Pace(step=_STEP, longest_step=_STEP, time=self._time)
        leaps = judge_leaps(reasons, times, pace)
        certain = stamped = leaps.decided
        if is_end:
            leaps = settle_leaps(reasons, times, pace, least_against=1)
            stamped = len(times)
        elif known < certain < len(times):  # A position cannot lie within a record.
            offsets = events.offsets
            certain = stamped = known + int(offsets.searchsorted(offsets[certain - known]))

        moves_time = (reasons[:stamped] == 0) & (leaps.leads[:stamped] == 0)
        moving = np.where(moves_time, times[:stamped], LONG_AGO)
        stream_times = np.maximum.accumulate(np.maximum(moving, self._time))
        if leaps.leads[:stamped].any() and stream_times[0] == LONG_AGO:
            # The input begins with a wrong date, whose turn is that of the first right one.
            if moves_time.any():
                stream_times = np.maximum(stream_times, moving[moves_time.argmax()])
            elif not is_end and len(times) < MOST_WAITING:
                return stream_times[:0]
        still_open = slice(certain, max(stamped, known))
        self._open_times = times[still_open][reasons[still_open] == 0]
        if certain:
            self._time = int(stream_times[certain - 1])
        return stream_times[known:]


class InputQueue:
    """The clicks of one input that are read and not yet handed out, in the input's own order.

    Clicks behind a leap in time get their turn only once later ones have shown whether it is real,
    or the input has ended.
    """

    def __init__(self, newest: int) -> None:
        self.newest_read = newest  # the stream time of the last click that has its turn
        self.newest_taken = newest
        self._clock = _StreamClock(newest)
        self._stamped: deque[Fetched] = deque()
        self._unstamped: _Unstamped | None = None

    @property
    def with_turns(self) -> int:
        """The number of clicks that wait with a stream time."""
        return sum(len(each.offsets) for each in self._stamped)

    @property
    def first_offset(self) -> int | None:
        first = self._stamped[0] if self._stamped else self._unstamped
        return int(first.offsets[0]) if first else None

    def append(self, clicks: Clicks, offsets: Ints) -> None:
        """`offsets` say where each click was read. Those of one record are equal."""
        if self._unstamped:
            earlier = self._unstamped.clicks
            if earlier.names is not clicks.names:  # Or each batch's names would pile up.
                earlier = earlier.compact()
            clicks = Clicks.join([earlier, clicks])
            offsets = np.concatenate([self._unstamped.offsets, offsets])
        self._stamp(_Unstamped(clicks, offsets), is_end=False)

    def note_end(self) -> None:
        """Nothing more can be read for now, so no click may wait for witnesses."""
        if self._unstamped:
            self._stamp(self._unstamped, is_end=True)

    def _stamp(self, waiting: _Unstamped, is_end: bool) -> None:
        clicks, offsets = waiting
        stream_times = self._clock.stamp(waiting, is_end)
        count = len(stream_times)
        self._unstamped = None
        if count < len(offsets):
            self._unstamped = _Unstamped(clicks.select(slice(count, None)), offsets[count:])
        if count:
            self._add_turns(Fetched(clicks.select(slice(count)), offsets[:count], stream_times))

    def _add_turns(self, fetched: Fetched) -> None:
        offsets = fetched.offsets
        if (offsets[1:] == offsets[:-1]).any():  # The events of one record go together.
            last_of_record = offsets.searchsorted(offsets, "right") - 1
            fetched = fetched._replace(stream_times=fetched.stream_times[last_of_record])
        first_time = int(fetched.stream_times[0])
        if first_time < self.newest_read:  # A leap was refuted. It must not hold these up.
            self._stamped = deque(
                each._replace(stream_times=np.minimum(each.stream_times, first_time))
                for each in self._stamped
            )
        self._stamped.append(fetched)
        self.newest_read = int(fetched.stream_times[-1])

    def take(self, horizon: int) -> list[Fetched]:
        """The clicks up to that stream time."""
        taken = []
        while self._stamped and self._stamped[0].stream_times[0] <= horizon:
            due, rest = self._stamped.popleft().split(horizon)
            if rest:
                self._stamped.appendleft(rest)
            if due:
                taken.append(due)
                self.newest_taken = int(due.stream_times[-1])
        return taken

    def stream_time_from(self, offset: int) -> int | None:
        """That of the first click with a turn that was read at `offset` or later."""
        for each in self._stamped:
            if each.offsets[-1] >= offset:
                return int(each.stream_times[each.offsets.searchsorted(offset)])
        return None

    def forget_from(self, offset: int) -> None:
        """Drops the clicks that were read at `offset` or later."""
        self.note_end()
        kept = (each.select(slice(each.offsets.searchsorted(offset))) for each in self._stamped)
        self._stamped = deque(each for each in kept if len(each.offsets))


def merge_by_time(parts: Iterable[Fetched]) -> Clicks | None:
    if not (parts := list(parts)):
        return None
    order = np.argsort(np.concatenate([part.stream_times for part in parts]), kind="stable")
    return Clicks.join([part.clicks for part in parts]).select(order)
