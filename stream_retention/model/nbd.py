"""The zero-truncated negative binomial, with or without one-timers. At k = 0 it is the LSD.

P(r) = (k+1)(k+2)…(k+r−1) / r! · q^r · k / ((1−q)^−k − 1). It serves comparison, one item at a time.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betainc, chdtrc, gammaln

from stream_retention.model.fitting import boundary_p_value

_LARGEST_K = 1e5  # as good as Poisson
_MIN_EXPECTED = 5.0
_MAX_CELLS = 100_000


class Nbd(NamedTuple):
    """A zero-truncated negative binomial distribution, with a share π of one-time visitors."""

    k: float
    t: float  # −ln(1−q)
    pi: float = 0.0

    @property
    def log_mass(self) -> float:
        """ln of ((1−q)^−k − 1) / k, which the terms of P add up to."""
        x = self.k * self.t
        return math.log(self.t) + (x + math.log(-math.expm1(-x) / x) if x > 0 else 0)

    def log_regular(self, r: Any) -> Any:
        """ln P(r) among the regular visitors."""
        rising = gammaln(self.k + r) - gammaln(self.k + 1)
        return rising - gammaln(r + 1) + r * math.log(-math.expm1(-self.t)) - self.log_mass

    def regular_beyond(self, limit: int) -> float:
        k = max(self.k, 1e-12)
        return float(betainc(limit + 1, k, -math.expm1(-self.t)) / -math.expm1(-k * self.t))


def _maximum(function: Callable[[float], float], grid: Any) -> float:
    """Near the best point of the grid, which may be an end of it."""
    best = int(np.argmax([function(each) for each in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(lambda x: -function(x), bounds=bounds, options={"xatol": 1e-10})
    return float(max(grid[best], found.x, key=function))


def estimate(cells: Mapping[int, int], has_one_timers: bool, limit: float) -> tuple[Nbd, float]:
    """The maximum and its log-likelihood. Visitors with over `limit` visits are censored."""
    singles, beyond = cells.get(1, 0), sum(f for r, f in cells.items() if r > limit)
    r, f = (
        np.array([cell for cell in cells.items() if 1 < cell[0] <= limit], float).reshape(-1, 2).T
    )
    repeaters = float(f.sum()) + beyond

    def with_best_pi(k: float, log_scale: float) -> Nbd:
        plain = Nbd(
            k, math.exp(log_scale) / (1 + k)
        )  # On this scale the best t barely moves with k.
        repeating = max(plain.regular_beyond(1), 1e-300)
        return plain._replace(
            pi=has_one_timers * max(1 - repeaters / (singles + repeaters) / repeating, 0)
        )

    def height(model: Nbd) -> float:
        once = np.logaddexp(
            math.log(model.pi or 1e-320), math.log1p(-model.pi) + model.log_regular(1)
        )
        total = singles * once + repeaters * math.log1p(-model.pi) + f @ model.log_regular(r)
        return float(
            total + (beyond and beyond * math.log(max(model.regular_beyond(int(limit)), 1e-300)))
        )

    def best_at(log_k: float) -> Nbd:
        k = math.expm1(log_k)
        largest = math.log(min(30 * (1 + k), 30 + 2 * max(cells)))
        return with_best_pi(
            k, _maximum(lambda x: height(with_best_pi(k, x)), np.linspace(-45, largest, 20))
        )

    grid = np.linspace(0, math.sqrt(math.log1p(_LARGEST_K)), 16) ** 2
    best = best_at(_maximum(lambda log_k: height(best_at(log_k)), grid))
    return best, height(best)


def chi_square(model: Nbd, cells: Mapping[int, int], limit: float) -> tuple[float, int]:
    """The statistic and the number of cells, pooled as for the LSD."""
    visitors = float(sum(cells.values()))
    r = np.arange(1, min(limit, _MAX_CELLS) + 1)
    terms = visitors * ((1 - model.pi) * np.exp(model.log_regular(r)) + model.pi * (r == 1))
    pooled, expected, observed, left = [], 0.0, 0.0, np.array([visitors, visitors])
    for visits, term in enumerate(terms.tolist(), 1):
        expected, observed = expected + term, observed + cells.get(visits, 0)
        if left[0] - expected < _MIN_EXPECTED:
            break
        if expected >= _MIN_EXPECTED:
            pooled.append((expected, observed))
            left, expected, observed = left - (expected, observed), 0.0, 0.0
    pooled.append((left[0], left[1]))
    return float(sum((seen - due) ** 2 / due for due, seen in pooled)), len(pooled)


def figures_of(cells: Mapping[int, int], has_one_timers: bool, limit: float) -> dict[str, Any]:
    model, height = estimate(cells, False, limit)
    gain = None
    if has_one_timers:
        plain_height = height
        model, height = max((model, height), estimate(cells, True, limit), key=lambda each: each[1])
        gain = height - plain_height if model.pi > 0 else 0.0
    k, odds, regular = max(model.k, 1e-12), math.expm1(model.t), 1 - model.pi
    seen, seen_in_two = (-math.expm1(-k * math.log1p(windows * odds)) for windows in (1, 2))
    mean = model.pi + regular * k * odds / seen
    statistic, count = chi_square(model, cells, limit)
    freedom = count - 3 - has_one_timers
    return {
        "k": model.k,
        "q": -math.expm1(-model.t),
        "pi": float(model.pi),
        "log_likelihood": height,
        "aic": 2 * (2 + has_one_timers - height),
        "pi_p_value": None if gain is None else float(boundary_p_value(np.array([gain]))[0]),
        "mean": mean,
        "variance": model.pi + regular * k * odds * (1 + odds + k * odds) / seen - mean**2,
        "expected_return": regular * (2 - seen_in_two / seen),
    } | (
        {
            "chi_square": statistic,
            "degrees_of_freedom": freedom,
            "p_value": float(chdtrc(freedom, statistic)),
        }
        if freedom >= 1
        else {}
    )
