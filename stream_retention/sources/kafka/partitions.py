"""Merges partitions by event time. While catching up they can be days apart."""

from collections import deque
from collections.abc import Collection
from typing import Any, NamedTuple

from stream_retention.compiled.arrays import Ints
from stream_retention.core.units import LONG_AGO
from stream_retention.events.clicks import Clicks, Reason, drop
from stream_retention.sources.kafka.records import NO_EPOCH
from stream_retention.sources.stream_time import Fetched, merge_by_time

_UNBOUNDED = -LONG_AGO


class _Waiting(NamedTuple):
    fetched: Fetched
    row_bytes: int  # at most: a record's own size bounds that of its item's name


class Partition:
    """Records that are fetched but not yet delivered, in the partition's own order."""

    def __init__(
        self,
        offset: int = 0,
        newest: int = LONG_AGO,
        gap_from: int | None = None,
        replayed_until: int = LONG_AGO,
        epoch: int = NO_EPOCH,
    ) -> None:
        self.fetched = offset
        self.epoch = epoch  # of the leader that wrote the last record fetched
        self.end = _UNBOUNDED  # as last asked for
        self.earlier_end = 0  # as asked for the time before
        self.waiting_bytes = 0
        self.newest_fetched = self.newest_delivered = newest
        self.gap_from = gap_from  # Records are lost from this time until the next one's.
        self.replayed_until = replayed_until  # Events up to this time were counted before.
        self._waiting: deque[_Waiting] = deque()

    @property
    def position(self) -> int:
        return int(self._waiting[0].fetched.offsets[0]) if self._waiting else self.fetched

    @property
    def is_drained(self) -> bool:
        return self.fetched >= self.end

    @property
    def lag(self) -> int | None:
        return None if self.end == _UNBOUNDED else max(self.end - self.position, 0)

    def note_end_offset(self, fetched: int, end: int) -> None:
        self.earlier_end = 0 if self.end == _UNBOUNDED else self.end
        self.fetched, self.end = fetched, end

    def state(self) -> dict[str, Any]:
        return {
            "offset": self.position,
            "newest": self.newest_delivered,
            "gap_from": self.gap_from,
            "replayed_until": self.replayed_until,
            "epoch": self.epoch,
        }

    def append(self, clicks: Clicks, offsets: Ints, row_bytes: int) -> tuple[int, int] | None:
        """Returns the gap that these records close, if there is one."""
        drop(clicks.reasons, clicks.times <= self.replayed_until, Reason.REPLAYED)
        fetched = Fetched.of(clicks, offsets, self.newest_fetched)
        self._waiting.append(_Waiting(fetched, row_bytes))
        self.waiting_bytes += len(clicks) * row_bytes
        self.fetched, self.newest_fetched = int(offsets[-1]) + 1, int(fetched.stream_times[-1])
        if self.gap_from is None:
            return None
        # By its own time: a record of many events has the stream time of its last.
        later = clicks.times[(clicks.reasons == 0) & (clicks.times > self.gap_from)]
        if not len(later):
            return None
        gap, self.gap_from = (self.gap_from, int(later[0])), None
        return gap

    def open_gap(self) -> None:
        if self.gap_from is None or self.newest_fetched < self.gap_from:
            self.gap_from = self.newest_fetched

    def restart(self) -> None:
        """The offsets have lost their meaning: what waits is read again, if it is still there."""
        self._waiting.clear()
        self.waiting_bytes, self.earlier_end, self.end = 0, 0, _UNBOUNDED
        self.replayed_until = self.newest_fetched = self.newest_delivered

    def cut_back(self, offset: int) -> None:
        """Other records have the offsets from there on now, so those that wait have no position."""
        for _ in range(len(self._waiting)):
            fetched, row_bytes = self._waiting.popleft()
            count = int(fetched.offsets.searchsorted(offset))
            self.waiting_bytes -= (len(fetched.offsets) - count) * row_bytes
            if count:
                self._waiting.append(_Waiting(fetched.select(slice(count)), row_bytes))
        self.earlier_end, self.end = 0, _UNBOUNDED

    def first_fresh_time(self) -> int:
        """The stream time of the first record that may be newer than `earlier_end`."""
        for waiting, _ in self._waiting:
            if waiting.offsets[-1] >= self.earlier_end:
                return int(waiting.stream_times[waiting.offsets.searchsorted(self.earlier_end)])
        return _UNBOUNDED

    def take(self, horizon: int) -> list[Fetched]:
        taken = []
        while self._waiting and self._waiting[0].fetched.stream_times[0] <= horizon:
            fetched, row_bytes = self._waiting.popleft()
            due, rest = fetched.split(horizon)
            if rest:
                self._waiting.appendleft(_Waiting(rest, row_bytes))
            if due:
                taken.append(due)
                self.waiting_bytes -= len(due.clicks) * row_bytes
                self.newest_delivered = int(due.stream_times[-1])
        return taken


def merge(partitions: Collection[Partition]) -> Clicks | None:
    """Take every record that no partition can still precede.

    A drained partition holds nothing back, but only records that existed before the last but one
    request for end offsets may pass it. So a slow producer or a broker's restart reorders nothing.
    """
    certain = min((each.newest_fetched for each in partitions), default=LONG_AGO)
    behind = [each.newest_fetched for each in partitions if not each.is_drained]
    settled = min([_UNBOUNDED, *behind, *(each.first_fresh_time() - 1 for each in partitions)])
    return merge_by_time(part for each in partitions for part in each.take(max(certain, settled)))
