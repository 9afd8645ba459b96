import dataclasses
import doctest
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import chi2

from stream_retention import fit
from stream_retention.model import result
from stream_retention.model.estimation import run_em
from stream_retention.model.fitting import fit_all
from stream_retention.model.histograms import Histograms
from stream_retention.model.likelihood import SufficientCounts, curve_at
from stream_retention.model.usage import usage_of
from tests.support import reference_model as reference

VGAM = {1: 130, 2: 21, 3: 11, 4: 6, 5: 5, 7: 3, 9: 2, 14: 1, 22: 1}
RIGHT_ANSWERS = [
    (VGAM, 0.802604482, 0.450317796),
    ({1: 900, 2: 50, 3: 25, 4: 13, 5: 7}, 0.569998963, 0.705879438),
    ({1: 10, 2: 3}, 0.330912528, 0),
    ({2: 40}, 0.715331863, 0),
    ({1: 3, 9000: 1}, 0.999989369, 0.726080894),
]
ordinary = st.dictionaries(st.integers(1, 30), st.integers(1, 500), min_size=2, max_size=12)
any_size = st.integers(0, 62).flatmap(lambda bits: st.integers(1, 2**bits))


@pytest.mark.parametrize(("histogram", "q", "pi"), RIGHT_ANSWERS)
def test_right_answers(histogram, q, pi):
    found = fit(histogram)
    assert (found.status, found.q, found.pi) == ("ok", approx(q, abs=1e-7), approx(pi, abs=1e-7))
    if pi == 0:
        assert (found.q, found.pi) == (fit(histogram, "lsd").q, 0)


def test_agrees_with_vgam():
    plain, full = fit(VGAM, model="lsd"), fit(VGAM)
    assert (plain.q, plain.log_likelihood) == approx((0.668919676, -209.2924687), abs=1e-7)
    assert full.log_likelihood == approx(-199.1522978, abs=1e-7)
    assert (full.q_stderr, full.pi_stderr) == approx((0.039393, 0.077110), abs=1e-6)


@pytest.mark.parametrize("histogram", [{1: 239, 15370: 1}, {65: 231, 66: 9}])
def test_fishers_moths(histogram):
    found = fit(histogram, "lsd")
    assert (found.visitors, found.visits) == (240, 15609)
    assert found.q == approx(0.997428165, abs=1e-7)


@pytest.mark.parametrize(
    ("q", "printed"),
    [
        (0.717, (2.519, 0.572, 0.717, 1.327)),
        (0.807, (3.205, 0.640, 0.807, 1.364)),
        (0.916, (5.456, 0.737, 0.916, 1.409)),
    ],
)
def test_the_papers_table_4_within_the_rounding_of_q(q, printed):
    def figures(q):
        usage = usage_of(curve_at(-math.log1p(-q)), 0.0)
        shares = usage.repeat_user_share, usage.repeat_usage_share
        return usage.visits_per_repeat_user, *shares, usage.visits_per_new_user

    for low, value, high in zip(figures(q - 0.0005), printed, figures(q + 0.0005), strict=True):
        assert round(low, 3) <= value <= round(high, 3)


@pytest.mark.parametrize(("histogram", "q", "pi"), RIGHT_ANSWERS)
def test_em_reaches_the_same_point_from_any_start(histogram, q, pi):
    repeaters = {r: f for r, f in histogram.items() if r > 1}
    beyond_two = sum((r - 2) * f for r, f in repeaters.items())
    counts = SufficientCounts(
        float(histogram.get(1, 0)), float(sum(repeaters.values())), float(beyond_two)
    )
    edges = [1e-12, 1e-6, 0.5, 1 - 1e-6, 1 - 1e-12]
    starts = [(a, b) for a in edges for b in edges] + np.random.default_rng(0).random(
        (200, 2)
    ).tolist()
    for start_q, start_pi in starts:
        curve, found_pi, steps = run_em(counts, curve_at(-math.log1p(-start_q)), start_pi)
        assert (curve.q, found_pi) == approx((q, pi), abs=1e-8), (start_q, start_pi)
        assert steps < 60
    if pi:
        best = fit(histogram)
        assert run_em(counts, curve_at(-math.log1p(-best.q)), best.pi)[2] <= 3


def test_plain_em_ends_where_the_kernel_does():
    found = fit(VGAM)
    assert reference.plain_em(VGAM, 0.1, 0.9, 1500) == approx((found.q, found.pi), abs=1e-9)


@given(ordinary)
def test_nothing_is_more_likely_than_the_fit(histogram):
    found = fit(histogram, min_visits=1)
    best = reference.highest(
        lambda pi: reference.highest(
            lambda q: reference.log_likelihood(histogram, q, pi), 1e-6, 0.9999
        ),
        0,
        0.9999,
    )
    assert found.log_likelihood == approx(reference.log_likelihood(histogram, found.q, found.pi))
    assert found.log_likelihood >= best - 1e-8


@given(ordinary, st.sampled_from([("lsd", 1), ("lsd-otb", 2)]))
def test_chi_square_and_moments_match_the_formulas(histogram, model):
    found = fit(histogram, model[0], min_visits=1)
    statistic, cells = reference.chi_square(histogram, found.q, found.pi)
    freedom = cells - 1 - model[1]
    expected = (statistic, freedom, chi2.sf(statistic, freedom)) if freedom > 0 else (None,) * 3
    assert (found.chi_square, found.degrees_of_freedom, found.p_value) == approx(expected)

    shares = {r: reference.probability(r, found.q, found.pi) for r in range(1, 6000)}
    assert found.mean == approx(found.visits / found.visitors)
    assert found.variance == approx(sum((r - found.mean) ** 2 * p for r, p in shares.items()))
    repeat_users = 1 + math.log(1 + found.q) / math.log(1 - found.q)
    assert found.expected_return == approx((1 - found.pi) * repeat_users)


def test_the_plain_models_error_is_the_observed_information():
    found, step = fit(VGAM, "lsd"), 1e-4
    low, mid, high = (reference.log_likelihood(VGAM, found.q + k * step, 0) for k in (-1, 0, 1))
    assert found.q_stderr == approx(step / math.sqrt(2 * mid - low - high), rel=1e-5)


@pytest.mark.parametrize(
    ("histogram", "status"),
    [
        ({}, "too_few"),
        ({1: 0, 5: 0}, "too_few"),
        ({1: 6, 2: 2}, "too_few"),
        ({1: 10}, "too_few"),
        ({1: 11}, "no_repeats"),
        ({1: 10**18}, "no_repeats"),
    ],
)
def test_without_ok_there_are_no_parameters(histogram, status):
    found = dataclasses.asdict(fit(histogram))
    assert found["status"] == status
    known = {name for name, value in found.items() if value is not None}
    assert known == {"status", "visitors", "visits", "repeat_visitors", "histogram"}


@pytest.mark.slow
@settings(max_examples=500)
@given(st.dictionaries(any_size | st.integers(1, 3), any_size, min_size=1, max_size=4))
def test_extreme_histograms_give_finite_figures_that_keep_the_mean(histogram):
    found = fit(histogram, min_visits=1)
    if set(histogram) == {1}:
        assert found.status == "no_repeats"
        return
    assert 0 <= found.q_low <= found.q <= found.q_high <= 1
    assert 0 <= found.pi_low <= found.pi <= found.pi_high <= 1
    figures = [found.q_stderr, found.pi_stderr, found.log_likelihood, found.variance]
    assert all(map(math.isfinite, figures))
    if found.pi < 1 - 1e-6:
        assert found.mean == approx(found.visits / found.visitors, rel=1e-6)


def test_a_tiny_q_keeps_its_digits():
    assert fit({1: 10**12, 2: 1}).q == approx(2e-12, rel=1e-9)


def test_all_items_at_once_equal_one_by_one():
    histograms = [{}, *(answer[0] for answer in RIGHT_ANSWERS), {1: 50}]
    together = fit_all(Histograms.of(histograms), "lsd-otb", 11)
    assert result.plain_values("q", together["q"]) == [fit(each).q for each in histograms]


def test_takes_a_histogram_from_the_json_output():
    assert fit({str(r): f for r, f in VGAM.items()}) == fit(VGAM)


@pytest.mark.parametrize("histogram", [{0: 5}, {1: -1}, {1.5: 2}, {1: math.nan}, {"x": 1}, [1, 2]])
def test_nonsense_is_a_clear_error(histogram):
    with pytest.raises((TypeError, ValueError), match="number of visit"):
        fit(histogram)


def test_an_unknown_model_is_named():
    with pytest.raises(ValueError, match="'poisson'"):
        fit(VGAM, "poisson")


def test_the_docstring_example():
    assert doctest.testmod(result) == (0, 4)
