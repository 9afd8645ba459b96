"""Remembers how many visitors evicted items had, so that a popular newcomer can earn its place.

Each bucket holds one name's hash and a count, which other names wear down (a majority vote).
A count is never too high, so a flood of one-off names gains nothing from it.
"""

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.compiled.jit import kernel
from stream_retention.sketch.rows import State

_BUCKETS = 1 << 16


class Candidates:
    def __init__(self) -> None:
        self._buckets: Ints = np.zeros((_BUCKETS, 2), np.int64)
        self._period = 0

    def credit(self, hashes: Ints) -> Ints:
        buckets = self._buckets[hashes & (_BUCKETS - 1)]
        return np.where(buckets[:, 0] == hashes, buckets[:, 1], 0)

    def remember(self, hashes: Ints, visitors: Ints) -> None:
        _vote(self._buckets, hashes, visitors)

    def age(self, period: int) -> None:
        """Counts halve with each period that passes."""
        if period != self._period:
            self._buckets[:, 1] >>= min(abs(period - self._period), 63)
            self._period = period

    def state(self) -> State:
        return {"period": self._period, "counts": self._buckets[self._buckets[:, 1] > 0]}

    def restore(self, state: State) -> None:
        self._period = state["period"]
        self._buckets[state["counts"][:, 0] & (_BUCKETS - 1)] = state["counts"]


@kernel
def _vote(buckets: Ints, hashes: Ints, visitors: Ints) -> None:
    for row in range(len(hashes)):
        slot = hashes[row] & (_BUCKETS - 1)
        if buckets[slot, 0] == hashes[row]:
            buckets[slot, 1] += visitors[row]
        elif buckets[slot, 1] >= visitors[row]:
            buckets[slot, 1] -= visitors[row]
        else:
            buckets[slot, 0], buckets[slot, 1] = hashes[row], visitors[row] - buckets[slot, 1]
