"""Tails of the χ² and normal distributions. Loading scipy for them would cost time and memory."""

import math
from statistics import NormalDist

import numpy as np

from stream_retention.compiled.arrays import Floats
from stream_retention.compiled.jit import kernel

_SMALLEST_LOG = -600.0


def chi_square_tail(freedom: Floats, statistic: Floats) -> Floats:
    """For whole degrees of freedom. NaN gives NaN."""
    tails = np.empty(len(statistic))
    _chi_square_tails(freedom, statistic, tails)
    return tails


def normal_score(log_tail: Floats) -> Floats:
    """The z above which a normal has this logarithm of its tail, or 0 for a tail over a half."""
    scores = np.zeros(len(log_tail))
    is_far, is_near = log_tail < _SMALLEST_LOG, log_tail < -math.log(2)
    is_near &= ~is_far
    scores[is_near] = list(map(NormalDist().inv_cdf, np.exp(log_tail[is_near]).tolist()))
    scores[is_far] = -_far_score(log_tail[is_far])
    return -scores


def _far_score(log_tail: Floats) -> Floats:
    """By the asymptotic series of Mills' ratio. Each round gains three digits."""
    square = -2 * log_tail
    for _ in range(4):
        square = np.minimum(square, 1e100)
        series = 1 - (1 - (3 - 15 / square) / square) / square
        square = -2 * log_tail - np.log(2 * math.pi * square / series**2)
    return np.sqrt(square)


@kernel
def _chi_square_tails(freedom: Floats, statistic: Floats, tails: Floats) -> None:
    """Each two degrees of freedom add one term, which is a Poisson probability for even ones."""
    for row in range(len(tails)):
        half = statistic[row] / 2
        if not (half >= 0 and freedom[row] >= 1):
            tails[row] = math.nan
            continue
        if half == math.inf:
            tails[row] = 0.0
            continue
        total, shape, last = 0.0, 1.0, freedom[row] / 2
        term = math.exp(-half) if last >= 1 else 0.0
        if int(freedom[row]) & 1:
            root = math.sqrt(half)
            total, shape, term = math.erfc(root), 1.5, term * root * 2 / math.sqrt(math.pi)
        while shape <= last:
            if -half < _SMALLEST_LOG:  # The first terms may be too small to go on from.
                term = math.exp((shape - 1) * math.log(half) - half - math.lgamma(shape))
            total += term
            term *= half / shape
            shape += 1
        tails[row] = min(total, 1.0)
