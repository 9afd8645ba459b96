"""Fitting, for each item, against scipy's L-BFGS-B on the same likelihood."""

from collections.abc import Callable
from time import perf_counter, process_time

import numpy as np
from scipy.optimize import minimize

from benchmarks.measuring import Targets, best_seconds, require
from stream_retention.compiled.arrays import Floats
from stream_retention.model.fitting import fit_all
from stream_retention.model.histograms import Histograms

ITEMS, PEER_ITEMS = 100_000, 500


def draw(random: np.random.Generator) -> dict[int, int]:
    """An item of 30 to 3,000 visitors, evenly on a log scale, with a visitor who repeats."""
    visitors = int(30 * 100 ** random.random())
    users = random.binomial(visitors, 1 - random.uniform(0.3, 0.7))
    counts = np.bincount(random.logseries(random.uniform(0.7, 0.92), users), minlength=2)
    counts[1] += visitors - users
    return (
        {int(r): int(counts[r]) for r in np.flatnonzero(counts)}
        if len(counts) > 2
        else draw(random)
    )


def fit_with_scipy(histogram: dict[int, int]) -> float:
    """The highest log-likelihood that it finds."""
    r, f = np.array(list(histogram.items()), float).T

    def cost(point: Floats) -> float:
        q, pi = point
        return -float(f @ np.log(pi * (r == 1) - (1 - pi) * q**r / (r * np.log1p(-q))))

    bounds = [(1e-3, 1 - 1e-9), (0, 1 - 1e-9)]
    with np.errstate(all="ignore"):
        return -float(minimize(cost, (0.5, 0.5), method="L-BFGS-B", bounds=bounds).fun)


def main() -> None:
    random = np.random.default_rng(0)
    drawn = [draw(random) for _ in range(ITEMS)]
    histograms = Histograms.of(drawn)
    ours = fit_all(histograms, "lsd-otb", 1)["log_likelihood"][:PEER_ITEMS]
    lead = ours - [fit_with_scipy(each) for each in drawn[:PEER_ITEMS]]
    require(lead.min() > -1e-8, "scipy found a higher likelihood")
    require(float(np.mean(lead < 1e-4)) > 0.95, "scipy does not reach the same maxima")

    def fit_some_with_scipy() -> None:
        for each in drawn[:PEER_ITEMS]:
            fit_with_scipy(each)

    def fit(intervals: bool, clock: Callable[[], float]) -> float:
        return best_seconds(lambda: fit_all(histograms, "lsd-otb", 1, intervals), 9, clock) / ITEMS

    peer = best_seconds(fit_some_with_scipy, 3) / PEER_ITEMS
    print(f"scipy, q and π alone: {peer * 1e6:,.0f} µs an item")
    for work, intervals in {"with errors and χ²": False, "with intervals too": True}.items():
        for name, clock in {"elapsed": perf_counter, "CPU": process_time}.items():
            seconds = fit(intervals, clock)
            print(f"{work}, {name}: {seconds * 1e6:.2f} µs, {peer / seconds:,.0f} times scipy")
    ratio, targets = peer / fit(False, perf_counter), Targets()
    targets.check(f"fitting is {ratio:,.0f} times as fast as scipy", "3,000", ratio >= 3000)
    targets.finish()


if __name__ == "__main__":
    main()
