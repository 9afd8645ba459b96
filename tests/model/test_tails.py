import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from stream_retention.model.tails import chi_square_tail, normal_score


def test_chi_square_tails_equal_scipys():
    grid = np.meshgrid([np.nan, 0, *range(1, 60), 301], [np.nan, 0, *np.geomspace(1e-9, 1400, 200)])
    freedom, statistic = (each.ravel() for each in grid)
    assert_allclose(chi_square_tail(freedom, statistic), stats.chi2.sf(statistic, freedom), 1e-11)


def test_far_tails_equal_scipys_too():
    grid = np.meshgrid([1, 2, 301, 1400, 1601], [*np.linspace(1190, 3000, 50), 1e9, np.inf])
    freedom, statistic = (each.ravel() for each in grid)
    expected = stats.chi2.sf(statistic, freedom)
    assert_allclose(chi_square_tail(freedom, statistic), expected, 1e-11, 1e-305)
    scores = np.array([34.6, 35, 1e3, 1e9, np.inf])
    assert_allclose(normal_score(stats.norm.logsf(scores)), scores, 1e-12)


def test_normal_scores_invert_the_tail():
    scores = np.geomspace(1e-3, 200, 300)
    assert_allclose(normal_score(stats.norm.logsf(scores)), scores, 1e-10)
    assert normal_score(np.log([0.5, 0.9, 1])).tolist() == [0, 0, 0]
