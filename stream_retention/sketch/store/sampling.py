"""Which visitors each item keeps: level k keeps those whose hash ends in k zero bits.

Raising a level is valid at once, as the smaller sample is part of the stored one. Lowering it
is not: the past of the visitors let in is unknown. So a window goes on counting at the old level
until it starts after the moment of lowering.
"""

import numpy as np

from stream_retention.compiled.arrays import Floats, Ints
from stream_retention.core.units import LONG_AGO
from stream_retention.events.visitor_hash import MAX_SAMPLING_LEVEL
from stream_retention.sketch.store.keys import State, grown


class Sampling:
    """Each item's sampling level, and the one that holds for its older visits."""

    def __init__(self) -> None:
        self.levels: Ints = np.zeros(1, np.int64)  # for visits as they come
        self.old_levels: Ints = np.zeros(1, np.int64)  # for visits before `since`
        self.since: Ints = np.zeros(1, np.int64)
        self.judged_at = LONG_AGO  # the windows' end when their levels were last set

    def make_room(self, items: int) -> None:
        self.levels = grown(self.levels, items)
        self.old_levels = grown(self.old_levels, items)
        self.since = grown(self.since, items)

    @property
    def is_active(self) -> bool:
        return bool(self.old_levels.any())

    def valid_from(self, time: int) -> Ints:
        """The levels at which every visit from `time` on is stored."""
        return np.where(time < self.since, self.old_levels, self.levels)

    def raise_to(self, levels: Ints) -> None:
        np.maximum(self.levels, np.minimum(levels, MAX_SAMPLING_LEVEL), out=self.levels)
        np.maximum(self.old_levels, self.levels, out=self.old_levels)

    def lower_to(self, levels: Ints, since: int) -> None:
        self.since[levels < self.levels] = since
        np.minimum(self.levels, levels, out=self.levels)

    def settle(self, oldest: int) -> None:
        """Forget the old levels that no visit from `oldest` on was stored at."""
        self.old_levels = self.valid_from(oldest)

    def reset(self, items: Ints) -> None:
        self.levels[items] = self.old_levels[items] = 0

    def state(self) -> State:
        columns = {"levels": self.levels, "old_levels": self.old_levels, "since": self.since}
        return {"judged_at": self.judged_at} | {name: each.copy() for name, each in columns.items()}

    def restore(self, state: State) -> None:
        self.levels, self.old_levels = state["levels"], state["old_levels"]
        self.since, self.judged_at = state["since"], state["judged_at"]


def halvings(sizes: Floats | Ints, cap: float) -> Ints:
    """How often each size must be halved to be at most `cap`."""
    counts: Ints = np.ceil(np.log2(np.maximum(sizes / cap, 1))).astype(np.int64)
    return counts


def fair_cap(sizes: Floats | Ints, total: float) -> float:
    """The largest cap under which the sizes add up to `total` at most. Small ones stay whole."""
    ordered = np.sort(sizes).astype(float)
    below = np.cumsum(ordered) - ordered
    caps = (total - below) / np.arange(len(ordered), 0, -1)
    binding = np.flatnonzero(caps < ordered)
    return max(float(caps[binding[0]]), 0.5) if len(binding) else np.inf
