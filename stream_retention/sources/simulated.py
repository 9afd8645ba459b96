"""The demo's source: weeks of simulated history at once, then the rest as the clock reaches it."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from stream_retention.compiled.arrays import Codes, Ints
from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.rows import Rows
from stream_retention.core.units import now
from stream_retention.events.clicks import Clicks
from stream_retention.sources.source import Delivery, SourceStatus


def as_clicks(simulated: Rows, names: list[str], key: HashKey) -> Clicks:
    times, visitors, items = simulated
    hashes = key.hash_pairs(visitors, visitors)
    return Clicks.plain(times, hashes, items, names)


class SimulatedSource:
    """The source of simulated clicks, which it delivers when their time has come."""

    def __init__(
        self,
        traffic: Iterator[Rows],
        names: list[str],
        key: HashKey,
        values_of: Callable[[Ints], dict[str, Codes]],
    ) -> None:
        self._traffic, self._names, self._key, self._values_of = traffic, names, key, values_of
        self._coming = self._next()
        self._is_caught_up = False

    def _next(self) -> Clicks:
        rows = next(self._traffic)
        return replace(
            as_clicks(rows, self._names, self._key), values=self._values_of(rows.visitors)
        )

    def poll(self) -> Delivery:
        if self._is_caught_up:
            time.sleep(0.2)
        cut = int(self._coming.times.searchsorted(now()))
        due, self._coming = self._coming.select(slice(cut)), self._coming.select(slice(cut, None))
        if len(self._coming):
            self._is_caught_up = True
        else:
            self._coming = self._next()
        return Delivery(due)

    def status(self) -> SourceStatus:
        return SourceStatus(is_caught_up=self._is_caught_up)

    def positions(self) -> Any:
        return None

    def commit(self, positions: Any) -> None:
        """Simulated traffic has no positions."""

    def finish(self) -> list[Delivery]:
        return []

    def close(self) -> None:
        """Nothing is open."""
