"""The NBD fits, the test of π = 0, and censoring. scipy's distributions are the reference."""

from collections import Counter

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special, stats

from stream_retention import Tracker, fit
from stream_retention.model.nbd import Nbd
from tests.support.events import HOUR, T0


def drawn(seed, visitors, k, q, pi):
    random = np.random.default_rng(seed)
    if k:
        visits = random.negative_binomial(k, 1 - q, 50 * visitors)
        visits = visits[visits > 0][:visitors]
    else:
        visits = random.logseries(q, visitors)
    return dict(Counter(np.where(random.random(visitors) < pi, 1, visits).tolist()))


def log_likelihood(histogram, k, q, pi, limit=np.inf):
    r, f = np.array(list(histogram.items())).T
    law = stats.nbinom(k, 1 - q) if k else stats.logser(q)
    regular = np.where(r > limit, law.sf(min(limit, 10**6)), law.pmf(r)) / law.sf(0)
    return float(f @ np.log(pi * (r == 1) + (1 - pi) * regular))


def optimum(histogram, model, limit=np.inf):
    def parameters(x):
        k, q, pi = np.exp(x[0]), *special.expit(x[1:])
        return k * model.startswith("nbd"), q, pi * model.endswith("otb")

    def cost(x):
        with np.errstate(all="ignore"):
            return np.nan_to_num(-log_likelihood(histogram, *parameters(x), limit), nan=1e300)

    options = {"xatol": 1e-6, "fatol": 1e-9, "maxfev": 1200}
    best = optimize.minimize(cost, [0, 1, -1], method="Nelder-Mead", options=options)
    return parameters(best.x), -best.fun


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        ("nbd", (0.5, 0.8, 0)),
        ("nbd", (4, 0.4, 0)),
        ("nbd-otb", (1.5, 0.75, 0.4)),
        ("nbd-otb", (0.3, 0.9, 0.7)),
    ],
)
@pytest.mark.slow
def test_nbd_fits_recover_the_truth_and_agree_with_another_optimiser(model, truth):
    histogram = drawn(0, 200_000, *truth)
    result = fit(histogram, model)
    assert (result.k, result.q, result.pi) == approx(truth, rel=0.04, abs=0.02)
    parameters, height = optimum(histogram, model)
    assert (result.k, result.q, result.pi) == approx(parameters, rel=1e-3)
    assert result.log_likelihood == approx(height, abs=1e-4)
    assert result.aic == approx(2 * (2 + model.endswith("otb")) - 2 * height, abs=1e-3)
    assert result.aic < fit(histogram).aic and result.p_value > 0.01
    r, f = np.array(list(histogram.items())).T
    assert (result.mean, result.variance) == approx(
        (np.average(r, weights=f), float(np.cov(r, fweights=f))), rel=0.02
    )


def test_the_nbds_expected_return_is_that_of_its_process():
    random = np.random.default_rng(0)
    first, second = random.poisson(random.gamma(0.7, 3, 300_000), (2, 300_000))
    result = fit(Counter(first[first > 0].tolist()), "nbd")
    assert result.expected_return == approx(np.mean(second[first > 0] > 0), abs=0.004)


def test_as_k_goes_to_0_they_meet_the_lsd():
    r = np.arange(1, 200)
    errors = [
        np.abs(Nbd(k, -np.log(0.1)).log_regular(r) - stats.logser(0.9).logpmf(r)).max()
        for k in (1e-2, 1e-5, 0)
    ]
    assert errors[0] > 500 * errors[1] > 0 and errors[2] < 1e-12
    histogram = {1: 900, 2: 120, 3: 40, 4: 20, 6: 10, 12: 6, 40: 2}  # It would take a negative k.
    for model in ("nbd", "nbd-otb"):
        general, plain = fit(histogram, model), fit(histogram, model.replace("nbd", "lsd"))
        assert general.k == approx(0, abs=1e-7)
        for name in (
            "q",
            "pi",
            "log_likelihood",
            "chi_square",
            "expected_return",
            "mean",
            "variance",
        ):
            assert getattr(general, name) == approx(getattr(plain, name), rel=1e-5)
        assert general.aic == approx(plain.aic + 2)


@pytest.mark.parametrize(
    "histogram", [{2: 20}, {1: 10**9, 2: 1}, {1: 5, 1000: 5}, {10**7: 3}, {1: 50}, {}]
)
def test_any_histogram_gives_nested_likelihoods(histogram):
    heights = {model: fit(histogram, model).log_likelihood for model in ("lsd", "nbd", "nbd-otb")}
    if heights["lsd"] is None:
        assert set(heights.values()) == {None}
    else:
        assert heights["lsd"] - 1e-4 <= heights["nbd"] <= heights["nbd-otb"] <= 0


@pytest.mark.slow
def test_the_test_of_no_one_timers_keeps_its_level_and_has_power():
    p_values = np.array([fit(drawn(seed, 1000, 0, 0.8, 0)).pi_p_value for seed in range(3000)])
    assert 0.035 < np.mean(p_values < 0.05) < 0.062  # Without the boundary it would be 0.025.
    assert 0.45 < np.mean(p_values == 1) < 0.58
    assert fit(drawn(0, 1000, 0, 0.8, 0.4)).pi_p_value < 1e-6
    histogram = drawn(0, 1000, 1.5, 0.75, 0.15)
    gain = optimum(histogram, "nbd-otb")[1] - optimum(histogram, "nbd")[1]
    assert fit(histogram, "nbd-otb").pi_p_value == approx(stats.chi2(1).sf(2 * gain) / 2, rel=1e-3)


@pytest.mark.parametrize("model", ["lsd", "lsd-otb", "nbd-otb"])
@pytest.mark.parametrize(("q", "limit"), [(0.9, 8), (0.6, 30)])
def test_censored_fits_agree_with_another_optimiser(model, q, limit):
    histogram = drawn(1, 5000, model.startswith("nbd"), q, 0.4) | {700: 1}
    result = fit(histogram, model, censor_above=limit)
    (_, *parameters), height = optimum(histogram, model, limit)
    assert (result.q, result.pi) == approx(parameters, abs=1e-4)
    assert result.log_likelihood == approx(height, abs=1e-5)
    assert result.censored_visitors == sum(f for r, f in histogram.items() if r > limit)


def test_censored_intervals_cover():
    fits = [fit(drawn(seed, 1000, 0, 0.9, 0.4), censor_above=5) for seed in range(600)]
    assert 0.925 < np.mean([each.q_low < 0.9 < each.q_high for each in fits]) < 0.975
    assert 0.925 < np.mean([each.pi_low < 0.4 < each.pi_high for each in fits]) < 0.975
    assert 0.025 < np.mean([each.p_value < 0.05 for each in fits]) < 0.08


def test_a_visitor_who_decides_the_fit_is_flagged_and_censoring_takes_that_away():
    usual = drawn(0, 500, 0, 0.7, 0.25)
    clean, skewed, censored = (
        fit(usual),
        fit(usual | {300: 1}),
        fit(usual | {300: 1}, censor_above=10),
    )
    assert (clean.decided_by_one, skewed.decided_by_one, censored.decided_by_one) == (
        False,
        True,
        False,
    )
    assert skewed.pi - clean.pi > 0.1 and censored.pi == approx(clean.pi, abs=0.07)
    assert fit(usual, censor_above=1000) == clean
    assert fit({1: 20, 50: 3}, censor_above=10).status == "too_few"

    tracker = Tracker("30d", censor_above=10)
    visits = [r for r, f in (usual | {300: 1}).items() for _ in range(f)]
    events = sorted((T0 + n * HOUR, visitor) for visitor, r in enumerate(visits) for n in range(r))
    tracker.observe_many([v for _, v in events], ["/"] * len(events), [t for t, _ in events])
    assert tracker.snapshot().items["/"].q == censored.q
