import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import ddms_bayes as dd
from tests.reference import GENERAL, Dense, central_differences, stationary

SPEC = dd.Spec(tau=4, mean="switching")
Y = dd.simulate(SPEC, GENERAL, 120)["y"]


@pytest.fixture(scope="module")
def fixed():
    return dd.DDMS(Y, spec=SPEC).fix(GENERAL)


@pytest.fixture(scope="module")
def identified():
    """A fit on so much data, from so bent a link, that λ is bounded on both sides."""
    spec = dd.Spec(tau=12, mean="switching", scale="constant")
    truth = {
        "mu": [-2.0, 2.0],
        "sigma": 1.0,
        "gamma1": [-1.0, 6.0],
        "gamma2": [0.7, -0.6],
        "lam": 2.0,
    }
    model = dd.DDMS(dd.simulate(spec, truth, 8000)["y"], spec=spec)
    return model, model.fit(search={"starts": 8})


@pytest.mark.parametrize("kind", ["predicted", "filtered", "smoothed"])
def test_probabilities_and_volatility_match_the_dense_filter(fixed, kind):
    dense = Dense(Y, 4, GENERAL)
    states = getattr(dense, kind)
    probabilities = fixed.probabilities(kind)
    assert probabilities.index.equals(Y.index)
    assert list(probabilities) == [0, 1]
    np.testing.assert_allclose(probabilities[1], states[:, 4:].sum(axis=1), atol=1e-10)
    mean = states @ dense.mean
    sd = np.sqrt(states @ (dense.sd**2 + dense.mean**2) - mean**2)
    np.testing.assert_allclose(fixed.volatility(kind), sd)
    if kind == "predicted":
        np.testing.assert_allclose(fixed.residuals(), (Y - mean) / sd)


def test_expected_duration_is_the_time_in_a_regime_for_each_entry(fixed):
    weights = stationary(Dense(Y, 4, GENERAL).matrix).reshape(2, 4)
    np.testing.assert_allclose(fixed.expected_duration(), weights.sum(axis=1) / weights[:, 0])


def test_the_likeliest_path_finds_well_separated_regimes():
    params = GENERAL | {"mu": [15.0, -15.0]}
    series = dd.simulate(SPEC, params, 300)
    assert list(dd.DDMS(series["y"], spec=SPEC).fix(params).regimes()) == list(series["regime"])


def test_fixed_values_keep_their_labels_and_claim_no_estimate(fixed):
    swapped = {name: np.flip(value) for name, value in GENERAL.items()}
    assert dd.DDMS(Y, spec=SPEC).fix(swapped).params["omega[0]"] == GENERAL["omega"][1]
    assert not fixed.converged
    assert fixed.stderr.isna().all()
    assert "fixed parameters" in str(fixed.summary())
    with pytest.raises(dd.FitError, match="maximum likelihood"):
        fixed.lambda_interval()


def test_standard_errors_match_differences_in_the_papers_parameters(identified):
    model, fit = identified
    hessian = central_differences(lambda x: model.score(pd.Series(x, fit.params.index)), fit.params)
    np.testing.assert_allclose(fit.covariance(), np.linalg.inv(-hessian), rtol=0.01, atol=1e-6)
    # The model is true here, so the sandwich agrees.
    np.testing.assert_allclose(fit.robust_stderr, fit.stderr, rtol=0.2)


def test_the_profile_interval_ends_where_an_independent_search_has_dropped_enough(identified):
    model, fit = identified
    interval = fit.lambda_interval(0.9)
    assert 0 < interval.lower < fit.params["lam"] < interval.upper < np.inf

    def profile(lam):
        def loss(x):
            params = pd.Series([*x, lam], fit.params.index)
            return -model.loglik(params) / 1e4, -model.score(params)[:-1].to_numpy() / 1e4

        return -1e4 * optimize.minimize(loss, fit.params[:-1], jac=True, tol=1e-8).fun

    for end in interval:
        assert 2 * (fit.loglik - profile(end)) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=0.01)
    assert fit.lr_test().logit_loglik == pytest.approx(profile(1.0), abs=1e-3)


def test_on_real_returns_lambda_is_flagged_and_not_bounded(paper_sample):
    fit = dd.DDMS(paper_sample).fit()
    assert fit.converged
    assert fit.flags == ("lam at zero",)
    assert fit.lambda_interval() == (0, np.inf)
    assert list(fit.stderr.index[fit.stderr.isna()]) == ["lam"]


def test_the_likelihood_ratio_test_uses_the_logits_own_maximum(sp500, sp500_fit):
    statistic = 2 * (sp500_fit.loglik - dd.DDMS(sp500, link="logit").fit().loglik)
    test = sp500_fit.lr_test()
    assert test.statistic == pytest.approx(statistic, abs=1e-3)
    assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, 1), abs=1e-3)


def test_a_singular_hessian_keeps_the_fit_and_says_why():
    # Spells of exactly three periods put the stay probabilities at 0 and 1.
    y = np.tile([-5.0] * 3 + [5.0] * 3, 30) + np.random.default_rng(0).normal(size=180)
    fit = dd.DDMS(y, 3, "logit", "switching", "constant").fit(search={"starts": 10})
    assert fit.converged
    assert fit.stderr.isna().tolist() == [False] * 3 + [True] * 4
    assert "singular" in fit.stderr_note
    assert "no standard errors for gamma1[0], gamma1[1], gamma2" in " ".join(
        str(fit.summary()).split()
    )
    with pytest.raises(dd.SpecError, match="not estimated"):
        fit.profile()


def test_the_summary_shows_the_estimates_and_keeps_users_text_as_text(sp500_fit):
    text = str(sp500_fit.summary())
    assert f"{sp500_fit.loglik:.3f}" in text
    assert f"{sp500_fit.params['omega[1]']:.4f}" in text
    summary = dd.DDMS(Y.rename("<script>\x1b[2J"), spec=SPEC).fix(GENERAL).summary()
    assert "&lt;script&gt;" in summary._repr_html_()
    assert "<script>" not in summary._repr_html_()
    assert "\x1b" not in str(summary)
