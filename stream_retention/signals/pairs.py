"""Counts now and a window earlier, and whose change it is: one item's or the whole site's."""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Floats, Ints
from stream_retention.signals.scores import SITE_NAME
from stream_retention.sketch.store.keys import SITE
from stream_retention.sketch.views.comparison import REST, SPANS, Comparison

# What a window's worth of hourly looks at each span is allowed for. benchmarks/alerts.py checks it.
LOOKS = np.array([250.0, 300.0, 600.0, 5.0])
LEAST_COUNT = 10
MOVED = 2.0  # standard errors
# How much a day's traffic differs by itself from its usual level, beyond counting noise.
_COMMON_SWING = 0.06
_BEYOND_OTHERS = 0.2  # in the logarithm
_PEERS_FOR_SWING = 10
_LARGE_SHARE = 0.2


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


class Falls(NamedTuple):
    """For each span: first the site's, then those of the items that can be judged."""

    rows: Ints  # in the comparison
    names: list[str]
    z: Floats
    size: Floats  # in the logarithm


def noise_of(swing: float) -> Floats:
    """By span, what a day's swing adds to the variance of a change."""
    return 2 * swing**2 / SPANS


def judge_falls(
    comparison: Comparison,
    pairs: Pairs,
    swings: tuple[float, float],
    sharper: tuple[Pairs, Floats] | None = None,
) -> Falls:
    """`swings` are an item's and the site's. `sharper` has the pairs with a larger baseline for
    each item, and the logarithm of how much larger.
    """
    volume = pairs.small + pairs.large
    # An item that came, or came back from eviction, has no full past to compare with.
    has_past = comparison.oldest >= comparison.length * 6 // 7
    is_judged = has_past & (volume[:, -1] >= 2 * LEAST_COUNT)
    is_judged[[SITE, REST]] = False
    # A session can have several items, and their visits then rise and fall as one.
    scaled = volume * comparison.weights[:, None]
    together = np.maximum(scaled[REST:].sum(axis=0) / np.maximum(scaled[SITE], 1), 1)
    every = Pairs(*(column[REST:].sum(axis=0, keepdims=True) for column in pairs))
    others = Pairs(*(whole - own[is_judged] for whole, own in zip(every, pairs, strict=True)))
    others = others._replace(variance=others.variance * together)
    items, larger = sharper or (pairs, 0 * volume)
    items, larger = items.select(is_judged), larger[is_judged]

    noise, site_noise = map(noise_of, swings)
    z, size = items.fall(-larger, noise)
    # The other items show how the site as a whole swung, as far as they are many enough to.
    usual, uncertain = noise_of(_COMMON_SWING), others.log_ratio_variance
    trust = usual / (usual + uncertain)
    own_z, _ = items.fall(trust * others.log_ratio - larger, noise + trust * uncertain)
    # What an item shares with the others is the site's alert.
    others_z, others_size = others.fall(0.0, 0.0)
    beyond_z, beyond_size = items.fall(others.log_ratio - larger, noise + uncertain)
    is_shared = others_z >= MOVED
    is_own = (z >= MOVED) & (~is_shared | (beyond_size >= np.minimum(others_size, _BEYOND_OTHERS)))
    item_z = np.where(is_shared, np.minimum(own_z, beyond_z), own_z) * is_own

    # And what one large item explains is that item's.
    site_z, site_size = pairs.select(slice(SITE, SITE + 1)).fall(0.0, site_noise)
    is_large = others.large < (1 - _LARGE_SHARE) * every.large
    explains = is_large & (z >= MOVED) & ~(is_shared & (others_size >= site_size / 2))
    rows = np.flatnonzero(is_judged)
    names = [SITE_NAME, *map(comparison.names.__getitem__, rows.tolist())]
    z = np.vstack([site_z * ~explains.any(axis=0), item_z])
    return Falls(np.insert(rows, 0, SITE), names, z, np.vstack([site_size, size]))
