"""How late visits have been coming. For so long back, the newest counts are incomplete."""

import numpy as np

from stream_retention.compiled.arrays import Floats, Ints
from stream_retention.sketch.store.keys import State

_STEPS, _PARTS = 168, 7  # of a window: an hour and a day in a week
_NOTABLE = 0.02  # of a window's visits


class Delays:
    """Counts the visits that late clicks added in the last window, by their delay.

    A batch that is sent again adds none, and so is no delay.
    """

    def __init__(self, window: int) -> None:
        self._step, self._part = max(window // _STEPS, 1), max(window // _PARTS, 1)
        self._counts: dict[int, Floats] = {}  # by the part of time in which they came

    def note(self, delays: Ints, visits: int, newest: int) -> None:
        """Late clicks with these delays have added so many visits."""
        part, steps = newest // self._part, np.minimum(delays // self._step, _STEPS)
        self._counts = {at: each for at, each in self._counts.items() if at >= part - _PARTS}
        added = np.bincount(steps, minlength=_STEPS + 1).astype(float) * (visits / len(delays))
        self._counts[part] = added + self._counts.get(part, 0)

    def delay(self, newest: int, visits: int) -> int:
        """Beyond which few of a window's `visits` came. 0 if few came over a step late."""
        parts = [each for at, each in self._counts.items() if at >= newest // self._part - _PARTS]
        later = np.sum([np.zeros(_STEPS + 1), *parts], axis=0)[::-1].cumsum()[::-1]
        steps = int(np.flatnonzero(later > _NOTABLE * visits).max(initial=0))
        return (steps + 1) * self._step if steps else 0

    def state(self) -> State:
        return {"step": self._step, "counts": dict(self._counts)}

    def restore(self, state: State) -> None:
        self._counts = state["counts"] if state.get("step") == self._step else {}
