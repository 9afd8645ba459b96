"""Merges partitions by event time. While catching up they can be days apart."""

from collections.abc import Collection
from typing import Any

from stream_retention.compiled.arrays import Ints
from stream_retention.core.units import LONG_AGO
from stream_retention.events.clicks import Clicks, Reason, drop
from stream_retention.sources.kafka.records import NO_EPOCH
from stream_retention.sources.stream_time import Fetched, InputQueue, merge_by_time

_UNBOUNDED = -LONG_AGO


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
        self.gap_from = gap_from  # Records are lost from this time until the next one's.
        self.replayed_until = replayed_until  # Events up to this time were counted before.
        self._queue = InputQueue(newest)
        self._row_bytes = 0  # at most, of those that wait: a record's size bounds its item's name

    @property
    def position(self) -> int:
        first = self._queue.first_offset
        return self.fetched if first is None else first

    @property
    def newest_fetched(self) -> int:
        return self._queue.newest_read

    @property
    def waiting_bytes(self) -> int:
        """Of the records that only wait for their turn. Others need more to be fetched."""
        return self._queue.with_turns * self._row_bytes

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
            "newest": self._queue.newest_taken,
            "gap_from": self.gap_from,
            "replayed_until": self.replayed_until,
            "epoch": self.epoch,
        }

    def append(self, clicks: Clicks, offsets: Ints, row_bytes: int) -> tuple[int, int] | None:
        """Returns the gap that these records close, if there is one."""
        drop(clicks.reasons, clicks.times <= self.replayed_until, Reason.REPLAYED)
        self._row_bytes = max(row_bytes, self._row_bytes if self._queue.with_turns else 0)
        self._queue.append(clicks, offsets)
        self.fetched = int(offsets[-1]) + 1
        if self.gap_from is None:
            return None
        # By its own time: a record of many events has the stream time of its last.
        later = clicks.times[(clicks.reasons == 0) & (clicks.times > self.gap_from)]
        if not len(later):
            return None
        gap, self.gap_from = (self.gap_from, int(later.min())), None
        return gap

    def open_gap(self) -> None:
        if self.gap_from is None or self.newest_fetched < self.gap_from:
            self.gap_from = self.newest_fetched

    def restart(self) -> None:
        """The offsets have lost their meaning: what waits is read again, if it is still there."""
        self.replayed_until = self._queue.newest_taken
        self._queue = InputQueue(self.replayed_until)
        self.earlier_end, self.end = 0, _UNBOUNDED

    def cut_back(self, offset: int) -> None:
        """Other records have the offsets from there on now, so those that wait have no position."""
        self._queue.forget_from(offset)
        self.earlier_end, self.end = 0, _UNBOUNDED

    def first_fresh_time(self) -> int:
        """The stream time of the first record that may be newer than `earlier_end`."""
        time = self._queue.stream_time_from(self.earlier_end)
        return _UNBOUNDED if time is None else time

    def stop_waiting(self) -> None:
        """Gives their turns to the records that wait for later ones to bear out their dates."""
        self._queue.note_end()

    def take(self, horizon: int) -> list[Fetched]:
        return self._queue.take(horizon)


def merge(partitions: Collection[Partition]) -> Clicks | None:
    """Take every record that no partition can still precede.

    A drained partition holds nothing back, but only records that existed before the last but one
    request for end offsets may pass it. So a slow producer or a broker's restart reorders nothing.
    """
    for partition in partitions:
        if partition.is_drained:
            partition.stop_waiting()
    certain = min((each.newest_fetched for each in partitions), default=LONG_AGO)
    behind = [each.newest_fetched for each in partitions if not each.is_drained]
    settled = min([_UNBOUNDED, *behind, *(each.first_fresh_time() - 1 for each in partitions)])
    return merge_by_time(part for each in partitions for part in each.take(max(certain, settled)))
