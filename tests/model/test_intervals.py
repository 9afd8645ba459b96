from collections import Counter

import numpy as np
import pytest
from pytest import approx

from stream_retention import Tracker, fit
from stream_retention.model.fitting import fit_all
from stream_retention.model.histograms import Histograms
from tests.support import reference_model as reference
from tests.support.events import simulated


def covered(column, name, truth):
    is_fitted = column("status") == 0
    return np.mean(
        ((column(f"{name}_low") <= truth) & (truth <= column(f"{name}_high")))[is_fitted]
    )


def drawn(visitors, q, pi, model="lsd-otb"):
    random, histograms = np.random.default_rng(1), []
    for users in random.binomial(visitors, 1 - pi, 4000).tolist():
        histograms.append(
            Counter(random.logseries(q, users).tolist()) + Counter({1: visitors - users})
        )
    return fit_all(Histograms.of(histograms), model, 11).get


@pytest.mark.parametrize("q", [0.6, 0.8, 0.95])
@pytest.mark.parametrize("pi", [0, 0.02, 0.1, 0.4, 0.8])
@pytest.mark.slow
def test_cover_at_1000_visitors(q, pi):
    column = drawn(1000, q, pi)
    assert 0.93 <= covered(column, "q", q) <= 0.97
    assert 0.93 <= covered(column, "pi", pi) <= 0.97


@pytest.mark.parametrize(("q", "pi"), [(0.6, 0), (0.8, 0.1), (0.8, 0.5), (0.95, 0.8)])
def test_do_not_undercover_at_30_visitors(q, pi):
    column = drawn(30, q, pi)
    assert 0.93 <= covered(column, "q", q) <= 0.98
    assert 0.93 <= covered(column, "pi", pi) <= 0.98


def test_cover_for_the_plain_model():
    assert 0.93 <= covered(drawn(100, 0.8, 0, "lsd"), "q", 0.8) <= 0.97


@pytest.mark.slow
@pytest.mark.parametrize(("q", "pi"), [(0.7, 0.0), (0.9, 0.5)])
def test_cover_the_simulators_truth_through_the_whole_sketch(q, pi):
    tracker = Tracker("7d")
    tracker.observe_many(*simulated(2, days=8, items=1000, visitors=1000, q=q, pi=pi))
    column = tracker.snapshot().items.column
    assert 0.93 <= covered(column, "q", q) <= 0.97
    assert 0.93 <= covered(column, "pi", pi) <= 0.97
    assert column("visitors").mean() == approx(1000, rel=0.005)
    assert 0.03 <= np.mean(column("p_value") < 0.05) <= 0.08


@pytest.mark.parametrize(
    "histogram", [{1: 330, 2: 21, 3: 11, 4: 6, 5: 5, 22: 1}, {1: 900, 2: 50, 3: 25, 4: 13, 5: 7}]
)
def test_away_from_the_edge_limits_lie_at_a_profile_deviance_of_3_84(histogram):
    found = fit(histogram)
    for q in (found.q_low, found.q_high):
        best = reference.highest(
            lambda pi, q=q: reference.log_likelihood(histogram, q, pi), 0, 0.999
        )
        assert 2 * (found.log_likelihood - best) == approx(3.841459, abs=1e-4)
    for pi in (found.pi_low, found.pi_high):
        best = reference.highest(
            lambda q, pi=pi: reference.log_likelihood(histogram, q, pi), 0.01, 0.999
        )
        assert 2 * (found.log_likelihood - best) == approx(3.841459, abs=1e-2)
