"""The model straight from its formulas, in q. Shares no code with the product."""

import math

from scipy.optimize import brentq, minimize_scalar


def probability(r, q, pi):
    return pi * (r == 1) + (1 - pi) * -(q**r) / (r * math.log1p(-q))


def log_likelihood(histogram, q, pi):
    return sum(f * math.log(probability(r, q, pi)) for r, f in histogram.items())


def lsd_q(mean):
    return brentq(lambda q: -q / ((1 - q) * math.log1p(-q)) - mean, 1e-12, 1 - 1e-15, xtol=1e-16)


def plain_em(histogram, q, pi, steps):
    n, total = sum(histogram.values()), sum(r * f for r, f in histogram.items())
    for _ in range(steps):
        one_timers = histogram.get(1, 0) * pi / probability(1, q, pi)
        pi, q = one_timers / n, lsd_q((total - one_timers) / (n - one_timers))
    return q, pi


def highest(function, low, high):
    options = {"xatol": 1e-12}
    found = minimize_scalar(lambda x: -function(x), bounds=(low, high), options=options)
    return max(-found.fun, function(low))


def chi_square(histogram, q, pi):
    """The statistic and the number of cells."""
    n = sum(histogram.values())
    cells, first, last = [], 1, 1
    while n * (1 - sum(probability(r, q, pi) for r in range(1, last + 1))) >= 5:
        expected = n * sum(probability(r, q, pi) for r in range(first, last + 1))
        if expected >= 5:
            cells.append((sum(f for r, f in histogram.items() if first <= r <= last), expected))
            first = last + 1
        last += 1
    cells.append((n - sum(o for o, _ in cells), n - sum(e for _, e in cells)))
    return sum((o - e) ** 2 / e for o, e in cells), len(cells)
