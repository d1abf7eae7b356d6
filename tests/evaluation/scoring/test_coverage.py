import numpy as np
import pytest
from scipy import stats

from ddms_bayes.errors import DataError, SpecError
from ddms_bayes.evaluation.scoring.coverage import coverage_test


def with_exceptions(days):
    y = np.zeros(200)
    y[days] = -3
    return coverage_test(y, np.full(200, 2.0), 0.05)


def test_kupiec_is_a_binomial_likelihood_ratio():
    result = with_exceptions(np.arange(5, 200, 10))
    ratio = 2 * (stats.binom.logpmf(20, 200, 0.1) - stats.binom.logpmf(20, 200, 0.05))
    assert (result["exceptions"], result["rate"]) == (20, 0.1)
    assert result["unconditional"] == pytest.approx(ratio)
    assert result["unconditional_pvalue"] == pytest.approx(stats.chi2.sf(ratio, 1))


def test_independence_is_a_g_test_of_the_transitions():
    result = with_exceptions(np.arange(50, 60))
    counts = [[188, 1], [1, 9]]
    g = stats.chi2_contingency(counts, correction=False, lambda_="log-likelihood")
    assert result["independence"] == pytest.approx(g.statistic)
    assert result["unconditional_pvalue"] == pytest.approx(1)
    assert result["conditional_pvalue"] < 1e-6


def test_no_exception_at_all_is_a_finding():
    result = with_exceptions([])
    assert result["unconditional"] == pytest.approx(-400 * np.log(0.95))
    assert result.notna().all()


def test_bad_input():
    with pytest.raises(DataError, match="minus the quantiles"):
        coverage_test([0, 1], [-2, -2], 0.05)
    with pytest.raises(SpecError, match="tail probability"):
        coverage_test([0, 1], [2, 2], 0.99)
