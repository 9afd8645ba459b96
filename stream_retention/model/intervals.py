"""95% profile-likelihood intervals.

Wald intervals fail in small samples, where the likelihood is far from quadratic. A plain
profile interval for π covers 97.5% at π = 0, as it can miss on one side only; so its cut-off
falls towards that edge, by the unified ordering of Feldman and Cousins.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.jit import kernel
from stream_retention.model.estimation import fit_repeaters
from stream_retention.model.likelihood import (
    Curve,
    SufficientCounts,
    curve_at,
    log_likelihood,
    repeater_log_likelihood,
    share_log_likelihood,
)

_NORMAL = NormalDist()
_TWO_SIDED = _NORMAL.inv_cdf(0.975)
_ONE_SIDED = _NORMAL.inv_cdf(0.95)
_GRID = 64
_Q_OF_LSD, _Q, _PI = range(3)


def _cutoff_near_edge(distance: float) -> float:
    """The root deviance that 95% of samples stay under, `distance` standard errors from π = 0."""
    cutoff = _ONE_SIDED
    for _ in range(12 if distance else 0):
        missed_below = _NORMAL.cdf(-(distance**2 + cutoff**2) / (2 * distance))
        cutoff = (cutoff + _NORMAL.inv_cdf(0.95 + missed_below)) / 2  # undamped, it oscillates
    return cutoff


_CUTOFFS = np.array([_cutoff_near_edge(_TWO_SIDED * i / _GRID) for i in range(_GRID + 1)])


class _Profile(NamedTuple):
    """The profile likelihood of one parameter, around a fit."""

    parameter: int
    counts: SufficientCounts
    best: Curve
    peak: float  # the log-likelihood at the fit
    edge: float  # signed root deviance between π = 0 and the best π of either sign


@kernel
def _cutoff(distance: float) -> float:
    position = max(distance, 0.0) * _GRID / _TWO_SIDED
    if not position < _GRID:
        return _TWO_SIDED
    cell = int(position)
    return float(_CUTOFFS[cell] + (position - cell) * (_CUTOFFS[cell + 1] - _CUTOFFS[cell]))


@kernel
def _ridge_odds(counts: SufficientCounts, lsd: Curve) -> float:
    """ρ / (1−ρ) at the π for which this t is the best. So one search in t profiles π."""
    score = (counts.beyond_two - counts.repeaters * lsd.repeater_excess) / lsd.odds
    return (counts.repeaters + score * lsd.repeating / lsd.repeating_slope) / counts.singles


@kernel
def _overshoot(profile: _Profile, t: float) -> float:
    """Root deviance minus its cut-off: negative inside the interval, and nearly linear."""
    counts, lsd = profile.counts, curve_at(t)
    if profile.parameter != _PI:
        height = log_likelihood(counts, lsd, profile.parameter == _Q_OF_LSD)
        return math.sqrt(2 * max(profile.peak - height, 0.0)) - _TWO_SIDED
    odds = _ridge_odds(counts, lsd)
    if not odds > 0:
        return math.inf
    height = share_log_likelihood(counts, odds) + repeater_log_likelihood(counts, lsd)
    deviance = 2 * max(profile.peak - height, 0.0)
    travelled = math.sqrt(deviance + min(profile.edge, 0.0) ** 2)
    distance = profile.edge + (travelled if t > profile.best.t else -travelled)
    return math.sqrt(deviance) - _cutoff(distance)


@kernel
def _limit(profile: _Profile, step: float, reach: float) -> float:
    """The t at one end of the interval. Searches ln t from a first `step`, no further than `reach`.

    Takes secant steps, and halves the bracket when one would leave it.
    """
    direction = math.copysign(1.0, step)
    inside, outside = 0.0, reach
    last, last_over = 0.0, -_TWO_SIDED
    at = min(abs(step), 1.0, reach)
    for _ in range(80):
        over = _overshoot(profile, profile.best.t * math.exp(direction * at))
        if over < 0:
            inside = at
        else:
            outside = at
        following = at - over * (at - last) / (over - last_over)
        if not inside <= following <= min(outside, 4 * at) or math.isinf(last_over):
            following = min((inside + outside) / 2, 2 * at)
        elif abs(over) < 1e-4:
            at = following
            break
        last, last_over, at = at, over, following
    return profile.best.t * math.exp(direction * at)


@kernel
def _room_above(lsd: Curve) -> float:
    return math.log(300 / lsd.t)  # Keeps exp(t) finite. q rounds to 1 long before.


@kernel
def q_interval(
    counts: SufficientCounts, best: Curve, t_stderr: float, one_time_ruled_out: bool
) -> tuple[float, float]:
    peak = log_likelihood(counts, best, one_time_ruled_out)
    profile = _Profile(_Q_OF_LSD if one_time_ruled_out else _Q, counts, best, peak, 0.0)
    step = _TWO_SIDED * t_stderr / best.t
    low, high = _limit(profile, -step, 30.0), _limit(profile, step, _room_above(best))
    return min(-math.expm1(-low), best.q), max(-math.expm1(-high), best.q)


@kernel
def _pi_on_ridge(counts: SufficientCounts, t: float) -> float:
    lsd = curve_at(t)
    odds = max(_ridge_odds(counts, lsd), 0.0)
    return max(1 - odds / (1 + odds) / lsd.repeating, 0.0)


@kernel
def _peak_with_negative_pi(counts: SufficientCounts) -> float:
    share_part = share_log_likelihood(counts, counts.repeaters / counts.singles)
    if counts.beyond_two == 0:  # the limit as t goes to 0
        return share_part + counts.repeaters * math.log(2)
    return share_part + repeater_log_likelihood(counts, fit_repeaters(counts))


@kernel
def pi_interval(
    counts: SufficientCounts,
    best: Curve,
    pi: float,
    plain: Curve,
    t_stderr: float,
    pi_stderr: float,
) -> tuple[float, float]:
    if counts.singles == 0:  # The likelihood is (1−π)^n times a function of q.
        return 0.0, -math.expm1(-(_TWO_SIDED**2) / (2 * counts.repeaters))
    peak = log_likelihood(counts, best, False)
    if pi > 0:
        edge = math.sqrt(2 * max(peak - log_likelihood(counts, plain, True), 0.0))
    else:
        edge = -math.sqrt(2 * max(_peak_with_negative_pi(counts) - peak, 0.0))
    profile = _Profile(_PI, counts, best, peak, edge)
    covariance = (1 - pi) * best.repeating_slope / best.repeating * t_stderr**2
    step = _TWO_SIDED * covariance / (pi_stderr * best.t)
    low = 0.0
    if edge > _ONE_SIDED:
        low = _pi_on_ridge(counts, _limit(profile, -step, math.log(best.t / plain.t)))
    high = _pi_on_ridge(counts, _limit(profile, step, _room_above(best)))
    return min(low, pi), max(high, pi)
