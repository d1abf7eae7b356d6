import numpy as np
import pytest
from scipy import stats

from ddms_bayes.errors import DataError, DataWarning, SpecError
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


def overlapping_sums(seed, n=500, horizon=10):
    """Sums of normal returns, and their true 5% Value-at-Risk."""
    y = np.convolve(np.random.default_rng(seed).normal(size=n + horizon - 1), np.ones(horizon))
    return y[horizon - 1 : 1 - horizon], np.full(n, 1.645 * np.sqrt(horizon))


def test_overlap_is_allowed_for_by_bonferronis_bound():
    y, value_at_risk = overlapping_sums(0)
    value_at_risk /= 2
    counts = (y < -value_at_risk).reshape(50, 10).sum(axis=0)
    ratio = 2 * (stats.binom.logpmf(counts, 50, counts / 50) - stats.binom.logpmf(counts, 50, 0.05))
    result = coverage_test(y, value_at_risk, 0.05, horizon=10)
    assert result["exceptions"] == counts.sum()
    assert result["unconditional_pvalue"] == pytest.approx(10 * stats.chi2.sf(ratio.max(), 1))
    assert coverage_test(y[:19], value_at_risk[:19], 0.05, horizon=10)[4:].isna().all()


def test_a_true_model_of_overlapping_sums_is_seldom_rejected():
    tests = [coverage_test(*overlapping_sums(seed), 0.05, horizon=10) for seed in range(40)]
    rejections = sum(test.filter(like="pvalue") < 0.05 for test in tests)
    assert rejections.max() <= stats.binom.ppf(0.99, 40, 0.05)
    with pytest.warns(DataWarning, match=r"overlap.*horizon="):
        assert coverage_test(*overlapping_sums(0), 0.05)["independence_pvalue"] < 1e-6
