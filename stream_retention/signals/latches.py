"""Which alerts are on. They take more to start than to go on, so they do not flap."""

from typing import Any

import numpy as np

from stream_retention.compiled.arrays import Bools
from stream_retention.signals.scores import Scores


class Latches:
    """Keeps an alert on from when it fires until it has clearly passed."""

    def __init__(self) -> None:
        # By signal and item, when it last had what it takes to fire. Replaced and never changed,
        # as a checkpoint may be reading it.
        self._fired_at: dict[str, dict[str, int]] = {}

    def update(self, signal: str, scores: Scores, now: int, least_time: int) -> Bools:
        """A silenced signal is not updated, so its alerts go on where they were."""
        before, after = self._fired_at.get(signal, {}), {}
        is_on = scores.fires.copy()
        for row in np.flatnonzero(is_on).tolist():
            after[scores.names[row]] = now
        for row, name in enumerate(scores.names if before else ()):
            if (
                name in before
                and not is_on[row]
                and (scores.holds[row] or now - before[name] < least_time)
            ):
                after[name], is_on[row] = before[name], True
        self._fired_at = self._fired_at | {signal: after}
        return is_on

    def state(self) -> dict[str, Any]:
        return self._fired_at

    def restore(self, state: dict[str, Any]) -> None:
        self._fired_at = state
