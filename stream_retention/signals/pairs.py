"""Counts now and a window earlier, and the test of their change."""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Floats, Ints
from stream_retention.sketch.views.comparison import REST, SPANS

# What a window's worth of hourly looks at each span is allowed for. benchmarks/alerts.py checks it.
LOOKS = np.array([250.0, 300.0, 600.0, 5.0])
LEAST_COUNT = 10
MOVED = 2.0  # standard errors
_PEERS_FOR_SWING = 10


class Pairs(NamedTuple):
    """Counts that an alert would make small and large, and the variance of their difference.

    Each is by row and span.
    """

    small: Floats
    large: Floats
    variance: Floats

    @classmethod
    def counted(cls, small: Floats, large: Floats) -> "Pairs":
        return cls(small, large, small + large)

    def select(self, rows: Bools | Ints | slice) -> "Pairs":
        return Pairs(*(column[rows] for column in self))

    def fall(self, reference: Floats | float, noise: Floats | float) -> tuple[Floats, Floats]:
        """z and size of the fall of ln(small / large) below `reference`. `noise` is a variance."""
        size = reference - self.log_ratio
        share = 1 / (1 + np.exp(-reference))
        missing = share * (self.small + self.large) - self.small
        counting = (
            share * (1 - share) * np.maximum(self.variance, 1) / np.maximum(missing**2, 1e-12)
        )
        z = 1 / np.sqrt(counting + noise / np.maximum(size**2, 1e-12))
        return np.where((missing > 0) & (size > 0), z, 0), size

    @property
    def log_ratio(self) -> Floats:
        ratio: Floats = np.log((self.small + 0.5) / (self.large + 0.5))
        return ratio

    @property
    def log_ratio_variance(self) -> Floats:
        variance: Floats = (self.variance + 1) / ((self.small + 0.5) * (self.large + 0.5))
        return variance

    def spread_of_items(self, span: int, least: float) -> float | None:
        """The variance of the items' changes beyond counting noise, if enough of them show it."""
        is_large = np.minimum(self.small, self.large)[REST + 1 :, span] >= least
        ratios = self.log_ratio[REST + 1 :, span][is_large]
        if len(ratios) < _PEERS_FOR_SWING:
            return None
        spread = 1.4826 * np.median(np.abs(ratios - np.median(ratios)))
        counting = np.median(self.log_ratio_variance[REST + 1 :, span][is_large])
        return max(float(spread**2 - counting), 0.0)


def noise_of(swing: float) -> Floats:
    """By span, what a day's swing adds to the variance of a change."""
    noise: Floats = 2 * swing**2 / SPANS
    return noise
