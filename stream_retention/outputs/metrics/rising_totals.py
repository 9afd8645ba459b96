"""Keeps the counters of events from falling."""

import threading
from collections.abc import Mapping

from stream_retention.events.clicks import EventTotals, Reason

_BOT = Reason.BOT.label


class RisingTotals:
    """The totals of events as counters export them: they never fall, and they still add up.

    The true totals can fall, as a verdict on a visitor or on a leap in time may move earlier
    events from one total to another. Prometheus would take that for a restart from zero. So each
    total here rises towards the true one, and only as fast as newly read events allow.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._last = EventTotals(read=0, counted=0, late=0, dropped={}, robots={})

    def of(self, events: EventTotals) -> EventTotals:
        """The totals to export, now that the true ones are `events`."""
        with self._lock:
            self._last = _risen(self._last, events)
            return self._last


def _risen(last: EventTotals, true: EventTotals) -> EventTotals:
    """Newly read events go to the drops that are short of the truth, and the rest are counted."""
    read = max(last.read, true.read)
    spare = read - last.read
    other_drops = {reason: count for reason, count in true.dropped.items() if reason != _BOT}
    other_drops, spare = _raised(last.dropped, other_drops, spare)
    robots, spare = _raised(last.robots, true.robots, spare)
    drops = other_drops | {_BOT: sum(robots.values())}
    return EventTotals(
        read=read,
        counted=last.counted + spare,
        late=max(last.late, true.late),
        dropped={reason: drops[reason] for reason in true.dropped},
        robots=robots,
    )


def _raised(
    last: Mapping[str, int], true: Mapping[str, int], spare: int
) -> tuple[dict[str, int], int]:
    """The counts, raised towards the true ones by `spare` at most, and what is left of that."""
    counts = {}
    for name, true_count in true.items():
        count = last.get(name, 0)
        rise = min(max(true_count - count, 0), spare)
        counts[name] = count + rise
        spare -= rise
    return counts, spare
