"""A site's daily and weekly rhythm, as exposure: the weeks' worth of traffic up to a moment."""

import numpy as np

from stream_retention.compiled.arrays import Floats, Ints
from stream_retention.core.units import HOUR, WEEK

_HOURS = np.arange(7 * 24)
_DAILY = 1 + 0.7 * np.cos(2 * np.pi * (_HOURS + 0.5 - 14) / 24)  # busiest at 14:00 UTC
_WEEKLY = np.repeat([1.0, 0.9, 0.55, 0.6, 1.05, 1.1, 1.05], 24)  # The epoch is a Thursday.
_EDGES = np.arange(7 * 24 + 1) * HOUR
_SHARE_BY_EDGE = np.insert(np.cumsum(_DAILY * _WEEKLY), 0, 0) / np.sum(_DAILY * _WEEKLY)


def exposure(start: int, end: int) -> float:
    shares = np.interp([start % WEEK, end % WEEK], _EDGES, _SHARE_BY_EDGE)
    return float(end // WEEK - start // WEEK + shares[1] - shares[0])


def moments(start: int, exposures: Floats) -> Ints:
    """When each exposure is reached, counted from `start`."""
    weeks, shares = np.divmod(np.interp(start % WEEK, _EDGES, _SHARE_BY_EDGE) + exposures, 1)
    within = np.interp(shares, _SHARE_BY_EDGE, _EDGES).astype(np.int64)
    times: Ints = (start // WEEK + weeks.astype(np.int64)) * WEEK + within
    return times
