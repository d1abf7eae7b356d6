import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.bootstrap import MCS

from ddms_bayes.errors import DataError, SpecError
from ddms_bayes.evaluation.scoring.accuracy import dmw_test, fluctuation_test, model_confidence_set


@pytest.fixture
def losses():
    noise = np.random.default_rng(0).normal(size=(401, 3))
    values = 10 + noise[1:] + 0.5 * noise[:-1] + [0, 0.02, 1]
    return pd.DataFrame(values, pd.bdate_range("2020-01-06", periods=400), ["a", "b", "bad"])


def newey_west(difference, lags):
    d = np.asarray(difference - difference.mean())
    return (
        d @ d + 2 * sum((1 - k / (lags + 1)) * d[k:] @ d[:-k] for k in range(1, lags + 1))
    ) / 400


@pytest.mark.parametrize(
    ("options", "lags"), [({}, 8), ({"lags": 0}, 0), ({"horizon": 20, "lags": 19}, 19)]
)
def test_dmw_agrees_with_statsmodels_and_with_the_formula(losses, options, lags):
    result = dmw_test(losses["a"], losses["b"], **options)
    difference = losses["a"] - losses["b"]
    ols = sm.OLS(difference.to_numpy(), np.ones(400)).fit(
        cov_type="HAC", cov_kwds={"maxlags": lags}
    )
    assert (result.statistic, result.pvalue) == pytest.approx((ols.tvalues[0], ols.pvalues[0]))
    by_hand = difference.mean() / np.sqrt(newey_west(difference, lags) / 400)
    assert result.statistic == pytest.approx(by_hand)


def test_positive_means_that_the_first_is_worse(losses):
    result = dmw_test(losses["bad"], losses["a"][5:])
    assert result.statistic > 5
    assert (result.n, result.dropped) == (395, 5)
    assert result.sign == "positive if bad has a larger loss than a"
    assert fluctuation_test(losses["bad"], losses["a"]).statistic.min() > 0


def test_the_fluctuation_statistic_by_hand(losses):
    result = fluctuation_test(losses["a"], losses["b"], share=0.3, size=0.1, lags=3)
    difference = losses["a"] - losses["b"]
    expected = difference[10:130].sum() / np.sqrt(120 * newey_west(difference, 3))
    assert result.statistic[losses.index[129]] == pytest.approx(expected)
    assert (len(result.statistic), result.critical_value) == (281, pytest.approx(2.766))


def test_the_fluctuation_test_sees_a_reversal_that_dmw_misses(losses):
    reversal = losses["a"] + np.repeat([0, 3, -3, 0], [140, 40, 40, 180])
    assert dmw_test(reversal, losses["b"]).pvalue > 0.1
    assert fluctuation_test(reversal, losses["b"]).rejected


def test_the_fluctuation_test_has_about_its_size():
    draws = np.random.default_rng(0).normal(size=(300, 1_000))
    rate = np.mean([fluctuation_test(d, 0 * d, size=0.1, lags=0).rejected for d in draws])
    assert rate == pytest.approx(0.1, abs=0.05)


def test_the_confidence_set_is_that_of_arch(losses):
    result = model_confidence_set(losses, reps=500, seed=3)
    reference = MCS(losses, 0.2, 500, seed=3)
    reference.compute()
    assert result["pvalue"].to_dict() == reference.pvalues["Pvalue"].to_dict()
    assert list(result.index[result["included"]]) == sorted(reference.included)
    assert result.loc["bad", ["included", "rank"]].tolist() == [False, 3]


def test_copies_share_a_place_in_the_confidence_set(losses):
    result = model_confidence_set(losses.assign(copy=losses["a"]), reps=200)
    assert result.loc["copy"].equals(result.loc["a"])
    assert model_confidence_set(losses[["a"]].assign(b=losses["a"]))["included"].all()


def test_bad_input(losses):
    a, b = losses["a"], losses["b"]
    with pytest.raises(DataError, match="nothing to test"):
        dmw_test(a, a + 1)
    with pytest.raises(DataError, match="needs 10 dates"):
        dmw_test(a[:5], b)
    with pytest.raises(SpecError, match="share"):
        fluctuation_test(a, b, share=0.05)
    with pytest.raises(SpecError, match="size"):
        fluctuation_test(a, b, size=0.01)
    with pytest.raises(DataError, match="two or more"):
        model_confidence_set(losses[["a"]])
