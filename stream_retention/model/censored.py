"""The fit when visitors with over `limit` visits count only as "over the limit".

That leaves no closed forms, so it searches. Only items with such a visitor come here.
"""

import math
from typing import NamedTuple

from stream_retention.compiled.jit import kernel

_LOG_T_RANGE = (-14.0, 3.4)
_GOLDEN = (math.sqrt(5) - 1) / 2
_CUT = 1.920729410347062  # half of χ²'s 95% point
_BEST_PI = -1.0


class Censored(NamedTuple):
    """All that the censored likelihood needs of a histogram."""

    singles: float
    within: float  # visitors with 2 to `limit` visits
    visits_within: float
    beyond: float
    limit: int


@kernel
def _log_tail(t: float, q: float, limit: int) -> float:
    """ln Σ q^r / r over r > limit."""
    if (limit + 1) * (1 - q) < 5:
        total, power = t, 1.0
        for r in range(1, limit + 1):
            power *= q
            total -= power / r
        return math.log(total)
    total, power, r = 0.0, 1.0, limit + 1  # The difference would cancel.
    while power > 1e-15:
        total, power, r = total + power / r, power * q, r + 1
    return (limit + 1) * math.log(q) + math.log(total)


@kernel
def best_pi(data: Censored, t: float) -> float:
    repeaters = data.within + data.beyond
    return max(1 - repeaters / (repeaters + data.singles) / (1 + math.expm1(-t) / t), 0.0)


@kernel
def height(data: Censored, t: float, pi: float) -> float:
    """The log-likelihood without −Σ f·ln r. A negative π stands for the best one."""
    q = -math.expm1(-t)
    pi = best_pi(data, t) if pi < 0 else pi
    total = data.singles * math.log(pi + (1 - pi) * q / t) + data.visits_within * math.log(q)
    total += (data.within + data.beyond) * math.log((1 - pi) / t)
    return total + data.beyond * _log_tail(t, q, data.limit)


@kernel
def best_t(data: Censored, pi: float) -> float:
    low, high = _LOG_T_RANGE
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = height(data, math.exp(left), pi), height(data, math.exp(right), pi)
    for _ in range(42):
        if at_left > at_right:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = height(data, math.exp(left), pi)
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = height(data, math.exp(right), pi)
    return math.exp((low + high) / 2)


@kernel
def _limit(
    data: Censored, inside: float, outside: float, floor: float, pi: float, of_pi: bool
) -> float:
    """Where the profile, in π or else in ln t, falls to `floor`."""
    for step in range(24):
        middle = outside if step == 0 else (inside + outside) / 2
        t = best_t(data, middle) if of_pi else math.exp(middle)
        if height(data, t, middle if of_pi else pi) < floor:
            outside = middle
        elif step == 0:
            return outside
        else:
            inside = middle
    return (inside + outside) / 2


@kernel
def estimate(data: Censored, plain_only: bool) -> tuple[float, float]:
    """t and π."""
    t = best_t(data, 0.0 if plain_only else _BEST_PI)
    return t, 0.0 if plain_only else best_pi(data, t)


@kernel
def q_limits(data: Censored, t: float, pi: float, plain_only: bool) -> tuple[float, float]:
    floor, fixed = height(data, t, pi) - _CUT, 0.0 if plain_only else _BEST_PI
    low = _limit(data, math.log(t), _LOG_T_RANGE[0], floor, fixed, False)
    high = _limit(data, math.log(t), _LOG_T_RANGE[1], floor, fixed, False)
    return -math.expm1(-math.exp(low)), -math.expm1(-math.exp(high))


@kernel
def pi_limits(data: Censored, t: float, pi: float) -> tuple[float, float]:
    floor = height(data, t, pi) - _CUT
    return _limit(data, pi, 0.0, floor, pi, True), _limit(data, pi, 1 - 1e-12, floor, pi, True)
