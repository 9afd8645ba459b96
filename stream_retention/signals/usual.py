"""What each item's earlier periods were like, for the signals to hold a change against."""

from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Floats
from stream_retention.sketch.store.keys import SITE
from stream_retention.sketch.views.readings import WindowReading

PERIODS, _USUAL_PERIODS = 10, 4
_MOST_VISITS = 25  # of one visitor


class Levels(NamedTuple):
    """One whole period's return visits, scaled up. The last is for an item that it lacks."""

    end: int
    length: int
    rows: Mapping[str, int]
    returns: Floats

    @classmethod
    def of(cls, window: WindowReading) -> "Levels":
        sample, weights = window.counted.histograms, window.counted.weights
        of_cells = sample.f * (np.minimum(sample.r, _MOST_VISITS) - 1)
        returns = np.bincount(sample.owners(), of_cells, sample.size) * weights.current
        rows = dict(zip(window.names, range(sample.size), strict=True))
        unlisted = np.nan if window.is_cut else 0
        return cls(window.end, window.length, rows, np.append(returns, unlisted))


def usual_of(past: Sequence[Levels], names: Sequence[str], before: int, length: int) -> Floats:
    """By name, the lower median of the last periods that end by `before`. Else NaN."""
    periods = [each for each in past if each.end <= before][-_USUAL_PERIODS:]
    counts = np.full((max(len(periods), 1), len(names)), np.nan)
    for own, period in zip(counts, periods, strict=False):
        rows = np.fromiter(map(period.rows.get, names, repeat(-1)), np.int64, len(names))
        own[:] = period.returns[rows] * min(length / period.length, 1)
    middle = np.maximum(np.isfinite(counts).sum(axis=0) - 1, 0) // 2
    usual: Floats = np.take_along_axis(np.sort(counts, axis=0), middle[None], axis=0)[0]
    return usual


def site_swing(past: Sequence[Levels], before: int) -> float:
    """How much the site's return visits differed from period to period, beyond counting noise."""
    returns = np.array([each.returns[SITE] + 1 for each in past if each.end <= before])
    if len(returns) < 3:
        return 0.0
    # The median is not moved by one incident.
    variance = (1.4826 * np.median(np.abs(np.diff(np.log(returns))))) ** 2 / 2
    return float(np.sqrt(max(variance - 2 / np.median(returns), 0)))
