"""Maximum likelihood: Newton for q, EM for π, and standard errors."""

import math

from stream_retention.compiled.jit import kernel
from stream_retention.model.likelihood import Curve, SufficientCounts, curve_at

_MAX_STEPS = 200


@kernel
def _newton(target: float, start: float, repeaters_only: bool) -> Curve:
    """Solve for the t whose excess (of all, or of the repeaters) is `target`."""
    lsd = curve_at(start)
    for _ in range(_MAX_STEPS):
        if repeaters_only:
            step = (lsd.repeater_excess - target) / lsd.repeater_excess_slope
        else:
            step = (lsd.excess - target) / lsd.excess_slope
        if abs(step) < 1e-13 * lsd.t:
            break
        # Both curves rise convexly, so only an overshoot from the left needs a guard.
        lsd = curve_at(min(max(lsd.t - step, lsd.t / 2), lsd.t + 2))
        if abs(step) < 1e-8 * lsd.t:  # The error left is about this, squared.
            break
    return lsd


@kernel
def _with_excess(excess: float) -> Curve:
    scale = math.log1p(excess)
    return _newton(excess, scale * (1 + 3 / (3 + scale)), False)  # starts within a few percent


@kernel
def fit_lsd(counts: SufficientCounts) -> Curve:
    return _with_excess(
        (counts.repeaters + counts.beyond_two) / (counts.singles + counts.repeaters)
    )


@kernel
def fit_repeaters(counts: SufficientCounts) -> Curve:
    """The maximum of the repeaters' part alone. Needs a visitor with r > 2."""
    excess = counts.beyond_two / counts.repeaters
    scale = math.log1p(excess)
    return _newton(excess, scale * (1 + 35 / (70 + scale * scale)), True)


@kernel
def _expected_lsd_singles(counts: SufficientCounts, lsd: Curve, pi: float) -> float:
    lsd_single = (1 - pi) * lsd.q / lsd.t
    return counts.singles * lsd_single / (pi + lsd_single)


@kernel
def run_em(counts: SufficientCounts, lsd: Curve, pi: float) -> tuple[Curve, float, int]:
    """The maximum (curve, π) and the steps taken to it, from any start with 0 < π < 1.

    The missing datum is how many of the single visitors are LSD users. Plain EM nears it by ever
    smaller steps, so a small step proves nothing. This stops once the fit reproduces the number
    of repeaters, which holds only at the maximum, and extrapolates along the secant through its
    last two iterates, within the bracket that their directions give.
    """
    singles, repeaters = counts.singles, counts.repeaters
    hidden = _expected_lsd_singles(counts, lsd, pi)
    low, high = 0.0, math.inf
    last_hidden = last_miss = math.nan
    steps = 0
    while steps < _MAX_STEPS:
        steps += 1
        users = repeaters + hidden  # M-step
        pi = (singles - hidden) / (singles + repeaters)
        excess = (repeaters + counts.beyond_two) / users
        is_near = abs(lsd.excess - excess) < 0.1 * excess
        lsd = _newton(excess, lsd.t, False) if is_near else _with_excess(excess)
        miss = users * lsd.repeating / repeaters - 1
        if miss < 0:
            low = hidden
        else:
            high = hidden
        if abs(miss) < 1e-14 or low == singles or high - low < 1e-15 * users:
            break
        if steps == 1:
            following = _expected_lsd_singles(counts, lsd, pi)
        else:
            following = hidden - miss * (hidden - last_hidden) / (miss - last_miss)
        if not low < following < high:  # Halve the bracket on a log scale: it can span decades.
            following = math.sqrt((repeaters + low) * (repeaters + high)) - repeaters
        last_hidden, last_miss = hidden, miss
        hidden = min(max(following, 0.0), singles)
    return lsd, pi, steps


@kernel
def fit_lsd_otb(counts: SufficientCounts, plain: Curve) -> tuple[Curve, float]:
    """The maximum (curve, π), given the plain LSD fit. EM starts where it should end."""
    repeat_share = counts.repeaters / (counts.singles + counts.repeaters)
    if counts.beyond_two == 0 or repeat_share >= plain.repeating:
        return plain, 0.0
    start = fit_repeaters(counts)
    pi = 1 - repeat_share / start.repeating
    if pi <= 0:
        return plain, 0.0
    lsd, pi, _ = run_em(counts, start, pi)
    return lsd, pi


@kernel
def lsd_t_stderr(counts: SufficientCounts, lsd: Curve) -> float:
    return math.sqrt(lsd.odds / ((counts.singles + counts.repeaters) * lsd.excess_slope))


@kernel
def lsd_otb_stderrs(counts: SufficientCounts, lsd: Curve, pi: float) -> tuple[float, float]:
    """Standard errors of t and π.

    Inside the square this is the observed information, which equals the expected one there. On
    π = 0 the observed one need not be positive definite, and this is the expected one.
    """
    visitors = counts.singles + counts.repeaters
    repeat_share = (1 - pi) * lsd.repeating
    t_variance = lsd.odds / (visitors * repeat_share * lsd.repeater_excess_slope)
    share_variance = repeat_share * (pi + (1 - pi) * lsd.q / lsd.t) / visitors
    pi_variance = share_variance + ((1 - pi) * lsd.repeating_slope) ** 2 * t_variance
    return math.sqrt(t_variance), math.sqrt(pi_variance) / lsd.repeating
