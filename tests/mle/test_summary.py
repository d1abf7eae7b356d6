"""Intervals, tests and the summary's words, against statsmodels and closed forms."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import ddms_bayes as dd
from tests.posteriors import posterior

SPEC = dd.Spec(1, "logit", "switching", "switching")
TRUTH = {"mu": [0.5, -1.0], "sigma": [0.6, 2.0], "gamma1": [2.5, 1.5], "gamma2": [0.0, 0.0]}
Y = dd.simulate(SPEC, TRUTH, 500, seed=0)["y"]


@cache
def markov(tau=1):
    return dd.DDMS(Y, spec=SPEC.replace(tau=tau)).fit(search={"starts": 8}, progress=False)


def words(result):
    return " ".join(str(result.summary()).split())


def test_intervals_and_z_tests_are_those_of_statsmodels():
    fit, p = markov(), markov().params
    values = [expit(p["gamma1[0]"]), expit(-p["gamma1[1]"]), *p[:2], *p[2:4] ** 2]
    theirs = MarkovRegression(Y.to_numpy(), 2, switching_variance=True).smooth(
        values, cov_type="approx"
    )
    np.testing.assert_allclose(fit.conf_int(0.1)[:2], theirs.conf_int(0.1)[2:4], rtol=1e-3)
    np.testing.assert_allclose(fit.zvalues[:2], theirs.tvalues[2:4], rtol=1e-3)
    np.testing.assert_allclose(np.log(fit.pvalues[:2]), np.log(theirs.pvalues[2:4]), rtol=1e-2)
    assert list(fit.zvalues.dropna().index) == ["mu[0]", "mu[1]", "gamma1[0]", "gamma1[1]"]
    assert fit.status["gamma2[0]"] == "held"


@pytest.mark.parametrize("kind", ["classical", "sandwich"])
def test_the_regimes_intervals_match_closed_forms(kind):
    fit, z = markov(), stats.norm.ppf(0.95) * np.array([0, -1, 1])
    table, p, covariance = fit.regime_table(0.9, kind), fit.params, fit.covariance(kind)
    errors = pd.Series(np.diag(covariance) ** 0.5, p.index)
    odds = p["gamma1[1]"] + z * errors["gamma1[1]"]
    gammas = ["gamma1[0]", "gamma1[1]"]
    slopes = expit(p[gammas]) * [-1, 1]
    spread = np.sqrt(slopes @ covariance.loc[gammas, gammas] @ slopes)
    expected = {
        "mean": p["mu[1]"] + z * errors["mu[1]"],
        "volatility": p["sigma[1]"] * np.exp(z * errors["sigma[1]"] / p["sigma[1]"]),
        "long-run share": expit(np.diff(np.logaddexp(0, p[gammas])) + z * spread),
        "expected duration": 1 + np.exp(odds),
        "P(stay) at d = 1": expit(odds),
    }
    assert list(table.index.unique("quantity")) == list(expected)
    np.testing.assert_allclose(table.xs(1, level="regime"), list(expected.values()), rtol=1e-5)


def test_the_summary_leads_with_what_is_known_and_marks_what_is_not(sp500_fit):
    text, fit = words(sp500_fit), sp500_fit
    order = ["P(stay) at d = 1", "duration matters", "most spells are brief", "told from the logit"]
    assert np.all(np.diff([text.index(x) for x in (*order, "gamma2[0]")]) > 0)
    assert "no sign that duration matters" in text and "and a GARCH factor" in text
    unknown = fit.params.index.str.match("gamma|lam")
    assert (fit.status == "not identified").tolist() == unknown.tolist()
    assert list(fit.pvalues.dropna().index) == ["zeta[0]", "zeta[1]"]
    assert fit.conf_int().loc["gamma2[0]"].isna().all()
    assert tuple(fit.conf_int().loc["lam"]) == fit.lambda_interval()


def test_the_released_tables_keep_their_rows_and_columns(sp500_fit):
    tables = sp500_fit.summary().tables
    assert list(tables["Parameters"])[:3] == ["estimate", "std error", "sandwich"]
    assert list(tables["Regimes"]) == ["regime 0", "regime 1"]
    np.testing.assert_allclose(
        tables["Regimes"].loc["expected duration"], sp500_fit.expected_duration()
    )
    assert "std deviation at d = 1" in markov().summary().tables["Regimes"].index


def test_a_markov_chain_shows_no_dependence_on_duration():
    assert "no sign that duration matters" in words(markov(3))
    assert "brief" not in words(markov(3))
    assert "matters" not in words(markov())


def test_one_regime_with_a_named_covariate():
    x = pd.DataFrame({"spread": np.random.default_rng(0).normal(size=len(Y))}, Y.index)
    model = dd.DDMS(Y, mean="constant", scale="constant", k_regimes=1, exog=x)
    fit = model.fit(search={"starts": 2}, progress=False)
    assert "In the mean spread" in words(fit)
    assert "P(stay)" not in words(fit)
    assert fit.regime_table().loc[("mean", 0), "estimate"] == pytest.approx(Y.mean(), abs=1e-4)


def test_a_posterior_leads_with_quantiles_of_its_draws():
    post = posterior()
    found = post.regime_table(0.8).loc[("P(stay) at d = 8", 1)]
    draws = post.draws["stay_last"].to_numpy()[..., 1]
    np.testing.assert_allclose(found, np.quantile(draws, [0.5, 0.1, 0.9]), rtol=1e-3)
    assert "post.duration_verdict() gives the full verdict" in words(post)
    assert words(post).index("told from the logit") < words(post).index("gamma2[0]")
