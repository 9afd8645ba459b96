"""One wrong date must not move the windows past all that follows it."""

import numpy as np

from stream_retention.compiled.arrays import Ints

_WITNESSES, _LEAST_WITNESSES, _AGREEING = 32, 3, 0.7


def misdated_in(times: Ints, newest: int, window: int) -> list[int]:
    """The rows that lie over a window ahead of both the events before them and most after them."""
    found: list[int] = []
    start = 0
    while (
        start < len(times)
        and int(times[start:].max()) - max(newest, int(times[start:].min())) > window
    ):
        before = np.maximum.accumulate(np.append(newest, times[start:-1]))
        for row in (start + np.flatnonzero(times[start:] - window > before)).tolist():
            behind = times[row + 1 : row + 1 + _WITNESSES] < times[row] - window
            if len(behind) >= _LEAST_WITNESSES and behind.mean() >= _AGREEING:
                found.append(row)
                newest, start = int(before[row - start]), row + 1
                break
        else:
            break
    return found
