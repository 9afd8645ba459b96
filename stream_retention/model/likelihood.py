"""The LSD/OTB likelihood, in t = −ln(1−q) so that both ends of q keep their digits.

It splits into two independent parts: how many visitors repeat at all (binomial, with share
ρ = (1−π)·P_LSD(r > 1)), and how often the repeaters came (the LSD cut off below r = 2).
Log-likelihoods here leave out the constant −Σ f·ln r.
"""

import math
from typing import NamedTuple

from stream_retention.compiled.jit import kernel


class SufficientCounts(NamedTuple):
    """All that the likelihood needs of a histogram: (n, f₁, S) in a form that never cancels."""

    singles: float  # visitors with r = 1
    repeaters: float  # visitors with r > 1
    beyond_two: float  # Σ (r − 2)·f over the repeaters


class Curve(NamedTuple):
    """The LSD at one value of t. A slope is a derivative in t."""

    t: float
    q: float
    odds: float  # q / (1−q)
    excess: float  # mean − 1
    excess_slope: float
    repeating: float  # P(r > 1)
    repeating_slope: float
    repeater_excess: float  # the repeaters' mean − 2
    repeater_excess_slope: float


@kernel
def curve_at(t: float) -> Curve:
    odds = math.expm1(t)
    rest = 1 / (1 + odds)
    q = odds * rest
    even = 0.5 * odds * q  # cosh t − 1
    if t < 0.1:  # The differences in the other branch would cancel.
        s = t * t
        odd = t * s / 6 * (1 + s / 20 * (1 + s / 42 * (1 + s / 72 * (1 + s / 110))))  # sinh t − t
        t_minus_q = even - odd
    else:
        odd = odds - even - t
        t_minus_q = t - q
    excess = (even + odd) / t
    repeater_excess = 2 * odd / t_minus_q
    return Curve(
        t,
        q,
        odds,
        excess,
        (odds - excess) / t,
        t_minus_q / t,
        excess * rest / t,
        repeater_excess,
        (2 * even - repeater_excess * q) / t_minus_q,
    )


@kernel
def share_log_likelihood(counts: SufficientCounts, repeat_odds: float) -> float:
    """The binomial part, at ρ / (1−ρ) = `repeat_odds`, which may be infinite."""
    total = -counts.repeaters * math.log1p(1 / repeat_odds)
    if counts.singles > 0:
        total -= counts.singles * math.log1p(repeat_odds)
    return total


@kernel
def repeater_log_likelihood(counts: SufficientCounts, lsd: Curve) -> float:
    log_q = -math.log1p(1 / lsd.odds)
    log_p2 = math.log(lsd.q * lsd.q / (lsd.t * lsd.repeating))
    return counts.beyond_two * log_q + counts.repeaters * log_p2


@kernel
def log_likelihood(counts: SufficientCounts, lsd: Curve, one_time_ruled_out: bool) -> float:
    """At this t: with π = 0, or else with the best π ≥ 0."""
    repeat_odds = lsd.repeating * lsd.t / lsd.q
    if not one_time_ruled_out:
        repeat_odds = min(repeat_odds, counts.repeaters / counts.singles)
    return share_log_likelihood(counts, repeat_odds) + repeater_log_likelihood(counts, lsd)
