"""Spells and residual checks, against enumeration, simulation and statsmodels."""

from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera

import ddms_bayes as dd
from tests.posteriors import GAPS, fixed, posterior

SPEC = dd.Spec(4, "logit", "switching", "switching", "t")
TRUTH = {"mu": [1, -1], "sigma": [0.5, 2], "gamma1": [-1, 0.5], "gamma2": [0.9, 0.1], "nu": 6}
Y = dd.simulate(SPEC, TRUTH, 300, seed=0)["y"].set_axis(
    pd.period_range("2000", periods=300, freq="M")
)


@pytest.fixture(scope="module")
def fit():
    return dd.DDMS(Y, spec=SPEC).fix(TRUTH)


def test_spells_are_the_runs_of_the_most_probable_regime(fit):
    spells = fit.spells()
    runs = [(s, len(list(run))) for s, run in groupby(fit.probabilities().idxmax(axis=1))]
    assert list(zip(spells["regime"], spells["length"], strict=True)) == runs
    assert spells["complete"].tolist() == [False, *[True] * (len(runs) - 2), False]
    longest = spells.loc[spells["length"].idxmax()]
    inside = slice(longest["start"], longest["end"])
    assert longest["mean"] == pytest.approx(Y[inside].mean())
    assert longest["probability"] == pytest.approx(
        fit.probabilities()[longest["regime"]][inside].mean()
    )


def test_the_lengths_of_spells_match_a_long_simulation(fit):
    path = dd.simulate(SPEC, TRUTH, 100_000, seed=1)["regime"]
    runs, shares = np.array([(s, len(list(run))) for s, run in groupby(path)]), fit.spell_lengths()
    for s in (0, 1):
        lengths = runs[runs[:, 0] == s, 1]
        for n in (1, 2, 4, 9, 20):
            assert shares["spells"][s][n] == pytest.approx((lengths >= n).mean(), abs=0.015)
            time = lengths[lengths >= n].sum() / lengths.sum()
            assert shares["time"][s][n] == pytest.approx(time, abs=0.02)


def test_the_transform_is_the_mixture_of_the_regimes_distributions(fit):
    each = stats.t.cdf(Y.to_numpy()[:, None], 6, [1, -1], np.array([0.5, 2]) * np.sqrt(4 / 6))
    np.testing.assert_allclose(fit.pit(), (fit.probabilities("predicted") * each).sum(axis=1))


def test_the_transform_of_a_var_is_its_level_in_a_general_model():
    spec = dd.Spec(3, mean="switching", dist="skew-t", k_regimes=3, order=1, garch="gjr")
    model = dd.DDMS(Y[:60], spec=spec)
    fit = model.fix(model._model.terms.examples())
    pit = fit.update([-fit.forecast(1, levels=0.05)["VaR_0.05"][1]]).pit()
    assert np.isnan(pit.iloc[0]) and pit.iloc[-1] == pytest.approx(0.05)


def test_the_tests_are_those_of_statsmodels_and_reject_a_wrong_model(fit):
    z, table = fit.quantile_residuals().to_numpy(), fit.residual_tests(7)
    expected = [acorr_ljungbox(x, [7]).iloc[0] for x in (z, z**2)] + [jarque_bera(z)[:2]]
    np.testing.assert_allclose(table[["statistic", "pvalue"]][:3], np.array(expected))
    assert table["pvalue"].min() > 0.01
    wrong = dd.DDMS(Y, spec=SPEC).fix(TRUTH | {"mu": [0, 0]})
    assert wrong.residual_tests()["pvalue"]["right distribution"] < 1e-4
    with pytest.raises(dd.DataError, match="300 residual"):
        fit.residual_tests(300)


def test_a_posterior_averages_the_transform_and_keeps_gaps():
    post = posterior()
    assert np.flatnonzero(post.pit().isna()).tolist() == GAPS
    some = np.mean([each.pit() for each in fixed(post, range(0, 400, 20))], axis=0)
    np.testing.assert_allclose(post.pit(), some, atol=0.04)
    assert post.residual_tests()["pvalue"].notna().all()
    assert post.spells()["length"].sum() == len(post.y)
