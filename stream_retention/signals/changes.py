"""`retention_drop` and `one_time_surge`: each span against the same one a window earlier."""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Floats
from stream_retention.signals.scores import DROP, SITE_NAME, SURGE, Scores, evidence_of, scores_of
from stream_retention.sketch.store.keys import SITE
from stream_retention.sketch.views import comparison as kinds
from stream_retention.sketch.views.comparison import REST, SPANS, Comparison

_LEAST_FALL, _LEAST_RISE = 0.34, 1.5
# What a window's worth of hourly looks at each span is allowed for. benchmarks/alerts.py checks it.
_LOOKS = np.array([250.0, 300.0, 600.0, 5.0])
# How much a day's traffic differs by itself from its usual level, beyond counting noise.
_ITEM_SWING, _COMMON_SWING, _SITE_SWING, _ONE_TIMER_SWING = 0.03, 0.06, 0.1, 0.3
_MOVED = 2.0  # standard errors
_LEAST_DISPERSION, _OWN_DISPERSION = 0.85, 1.35  # The weights alone bring it to about 0.9.
_BEYOND_OTHERS = 0.2  # in the logarithm
_LEAST_COUNT = 10
_PEERS_FOR_SWING = 10


class _Pairs(NamedTuple):
    """Counts that an alert would make small and large, and the variance of their difference."""

    small: Floats
    large: Floats
    variance: Floats

    def fall(self, reference: Floats | float, noise: Floats) -> tuple[Floats, Floats]:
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


def open_spans(comparison: Comparison, window: int, most_missing: float) -> Bools:
    lengths = np.minimum(SPANS * window // 7, comparison.length).tolist()
    return np.array([comparison.gaps.share(length) <= most_missing for length in lengths])


def judge_changes(comparison: Comparison, is_open: Bools) -> dict[str, Scores]:
    sums = comparison.sums
    # An item that came, or came back from eviction, has no full past to compare with.
    has_past = comparison.oldest >= comparison.length * 6 // 7
    returns = _return_visits(sums)
    once_now, once_before = sums[..., kinds.ONCE_NOW], sums[..., kinds.ONCE_BEFORE]
    # Where returning visitors grew too, that is growth and no surge.
    growth = np.exp(np.maximum(returns.log_ratio - np.sqrt(returns.log_ratio_variance), 0))
    once = _Pairs(once_before, once_now / growth, once_before + once_now / growth)
    swing = _one_timer_swing(once)

    drop = _judge(comparison, returns, has_past, _ITEM_SWING, _SITE_SWING)
    surge = _judge(comparison, once, has_past, swing, _ONE_TIMER_SWING)
    result = {}
    for signal, (names, z, size), least in ((DROP, drop, _LEAST_FALL), (SURGE, surge, _LEAST_RISE)):
        effect = -np.expm1(-size) if signal == DROP else np.expm1(size)
        evidence = evidence_of(z, _LOOKS, len(names))
        result[signal] = scores_of(
            names, z[:, is_open], evidence[:, is_open], effect[:, is_open], least
        )
    return result


def _return_visits(sums: Floats) -> _Pairs:
    """The variance is what the visitors show around their common change, so visits that come in
    bursts count for less. One item shows it poorly, so it takes the site's unless its own is well
    above.
    """
    now, before = sums[..., kinds.NOW], sums[..., kinds.BEFORE]
    share = (now + 0.5) / (now + before + 1)
    residuals = (1 - share) ** 2 * sums[..., kinds.NOW_SQUARES]
    residuals += share**2 * sums[..., kinds.BEFORE_SQUARES]
    residuals -= 2 * share * (1 - share) * sums[..., kinds.PRODUCTS]
    seen = residuals / (share * (1 - share))
    # With nobody left, there is no spread to see. Then each visitor's leaving is one event.
    alone = sums[..., kinds.BEFORE_SQUARES] / (1 + now)
    poisson = sums[..., kinds.POISSON]
    dispersion = seen[REST:].sum(axis=0) / np.maximum(poisson[REST:].sum(axis=0), 1)
    pooled = poisson * np.maximum(dispersion, _LEAST_DISPERSION)
    return _Pairs(now, before, np.maximum(pooled, np.maximum(seen, alone) / _OWN_DISPERSION))


def _one_timer_swing(once: _Pairs) -> float:
    """As the site's larger items show it in the last day, if that is more than the usual."""
    is_large = np.minimum(once.small, once.large)[REST + 1 :, 0] >= 3 * _LEAST_COUNT
    ratios = once.log_ratio[REST + 1 :, 0][is_large]
    if len(ratios) < _PEERS_FOR_SWING:
        return _ONE_TIMER_SWING
    spread = 1.4826 * np.median(np.abs(ratios - np.median(ratios)))
    counting = np.median(once.log_ratio_variance[REST + 1 :, 0][is_large])
    return max(_ONE_TIMER_SWING, float(np.sqrt(max(spread**2 - counting, 0) / 2)))


def _judge(
    comparison: Comparison, pairs: _Pairs, has_past: Bools, item_swing: float, site_swing: float
) -> tuple[list[str], Floats, Floats]:
    """z and size for each span: first the site's, then those of the items that can be judged."""
    volume = pairs.small + pairs.large
    is_judged = has_past & (volume[:, -1] >= 2 * _LEAST_COUNT)
    is_judged[[SITE, REST]] = False
    items = _Pairs(*(column[is_judged] for column in pairs))
    # A session can have several items, and their visits then rise and fall as one.
    scaled = volume * comparison.weights[:, None]
    together = np.maximum(scaled[REST:].sum(axis=0) / np.maximum(scaled[SITE], 1), 1)
    site = _Pairs(*(column[REST:].sum(axis=0, keepdims=True) for column in pairs))
    others = _Pairs(*(whole - own for whole, own in zip(site, items, strict=True)))
    site, others = (each._replace(variance=each.variance * together) for each in (site, others))

    noise, site_noise = 2 * item_swing**2 / SPANS, 2 * site_swing**2 / SPANS
    z, size = items.fall(0.0, noise)
    # The other items show how the site as a whole swung, as far as they are many enough to.
    usual, uncertain = 2 * _COMMON_SWING**2 / SPANS, others.log_ratio_variance
    trust = usual / (usual + uncertain)
    own_z, _ = items.fall(trust * others.log_ratio, noise + trust * uncertain)
    # What an item shares with the others is the site's alert.
    others_z, others_size = others.fall(0.0, 0 * noise)
    beyond_z, beyond_size = items.fall(others.log_ratio, noise + uncertain)
    is_shared = others_z >= _MOVED
    is_own = (z >= _MOVED) & (~is_shared | (beyond_size >= np.minimum(others_size, _BEYOND_OTHERS)))
    item_z = np.where(is_shared, np.minimum(own_z, beyond_z), own_z) * is_own

    # And what one item explains is that item's.
    site_z, site_size = site.fall(0.0, site_noise)
    # A few large baskets more or less move many items at once, and leave the sessions as they were.
    sessions_z, _ = _Pairs(*(column[SITE] for column in pairs)).fall(0.0, 0 * noise)
    site_z *= sessions_z >= _MOVED
    is_broad = np.all(is_shared & (others_size >= site_size / 2), axis=0)
    names = [comparison.names[row] for row in np.flatnonzero(is_judged).tolist()]
    return [SITE_NAME, *names], np.vstack([site_z * is_broad, item_z]), np.vstack([site_size, size])
