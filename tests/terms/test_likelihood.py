import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.core import event
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import ddms_bayes as dd
from ddms_bayes.terms.assembly import terms_of
from ddms_bayes.terms.likelihood import plain_likelihood
from tests.reference import GENERAL, VOLATILITY, Dense, central_differences

Y = np.random.default_rng(0).standard_t(5, 150)
SHAPES = [
    (mean, scale)
    for mean in ("zero", "constant", "switching")
    for scale in ("constant", "switching", "duration")
    if mean == "switching" or scale != "constant"
]


class Probit(dd.Link):
    name = "probit"

    def log_probabilities(self, x, lam):
        return pm.logcdf(pm.Normal.dist(), x), pm.logcdf(pm.Normal.dist(), -x)


def params_for(mean, scale, link, dist):
    params = {name: GENERAL[name] for name in ("gamma1", "gamma2")}
    params |= {"zero": {}, "constant": {"mu": 0.2}, "switching": {"mu": GENERAL["mu"]}}[mean]
    params |= {
        "constant": {"sigma": 1.1},
        "switching": {"sigma": [0.6, 1.7]},
        "duration": {"omega": GENERAL["omega"], "zeta": GENERAL["zeta"]},
    }[scale]
    return (
        params
        | ({"lam": 2.5} if link == "aranda-ordaz" else {})
        | ({"nu": 6.0} if dist == "t" else {})
    )


def assert_score_matches_differences(model, params):
    at = model.fix(params).params
    numeric = central_differences(lambda x: model.loglik(pd.Series(x, at.index)), at)
    np.testing.assert_allclose(model.score(params), numeric, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("dist", ["normal", "t"])
@pytest.mark.parametrize(("link", "tau"), [("aranda-ordaz", 4), ("logit", 1), ("cloglog", 2)])
@pytest.mark.parametrize(("mean", "scale"), SHAPES)
def test_every_model_matches_the_dense_appendix_and_finite_differences(
    mean, scale, link, tau, dist
):
    y = np.where(np.arange(Y.size) % 37 == 5, np.nan, Y)
    model, params = dd.DDMS(y, tau, link, mean, scale, dist), params_for(mean, scale, link, dist)
    expected = Dense(y, tau, params, link).loglik
    assert model.loglik(params) == pytest.approx(expected, abs=1e-9)
    assert model.fix(params).loglik == pytest.approx(expected, abs=1e-9)
    assert_score_matches_differences(model, params)


@pytest.mark.slow
def test_the_scan_backend_gives_the_same_value_and_gradient():
    kernel, scan = (dd.DDMS(Y, mean="switching", backend=b) for b in ("numba", "scan"))
    assert scan.loglik(GENERAL) == pytest.approx(kernel.loglik(GENERAL), abs=1e-10)
    np.testing.assert_allclose(scan.score(GENERAL), kernel.score(GENERAL), atol=1e-9)


def test_a_users_link_is_evaluated_fitted_and_saved(tmp_path, sp500):
    model = dd.DDMS(Y, tau=3, link=Probit())
    assert model.loglik(VOLATILITY) == pytest.approx(Dense(Y, 3, VOLATILITY, "probit").loglik)
    assert_score_matches_differences(model, VOLATILITY)
    # With two durations any link gives any pair of stay probabilities.
    fit, logit = (dd.DDMS(sp500, tau=2, link=link).fit() for link in (Probit(), "logit"))
    assert fit.converged
    assert fit.loglik == pytest.approx(logit.loglik, abs=1e-3)
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(dd.SpecError, match="pass that link again"):
        dd.load(tmp_path / "fit.nc")
    assert dd.load(tmp_path / "fit.nc", link=Probit()).loglik == fit.loglik


@pytest.mark.parametrize("tau", [1, 2, 12])
def test_without_duration_dependence_it_is_statsmodels_hamilton_model(tau):
    params = {"mu": [0.3, -0.2], "sigma": [0.6, 1.7], "gamma1": [2.0, 1.0], "gamma2": [0.0, 0.0]}
    stay = 1 / (1 + np.exp(-np.array(params["gamma1"])))
    theirs = MarkovRegression(Y, 2, switching_variance=True).smooth(
        [stay[0], 1 - stay[1], 0.3, -0.2, 0.6**2, 1.7**2], cov_type="none"
    )
    model = dd.DDMS(Y, tau, "logit", "switching", "switching")
    assert model.loglik(params) == pytest.approx(theirs.llf, abs=1e-9)
    smoothed = model.fix(params).probabilities("smoothed")
    np.testing.assert_allclose(smoothed, theirs.smoothed_marginal_probabilities, atol=1e-9)


@pytest.mark.parametrize("case", range(4))
def test_reference_values_at_fixed_parameters(shared_data, paper_sample, case):
    known = json.loads((shared_data / "reference.json").read_text())["at_fixed_parameters"][case]
    model = dd.DDMS(paper_sample, *(known[key] for key in ("tau", "link", "mean", "scale")))
    assert model.loglik(known["params"]) == pytest.approx(known["loglik"], abs=1e-6)
    fixed = model.fix(known["params"])
    forecasts = fixed.forecast(10)["variance"][[1, 10]]
    np.testing.assert_allclose(forecasts, known["variance_forecast_h1_h10"], atol=1e-6)
    for kind, probability in known["regime1_on_2018_12_03"].items():
        assert fixed.probabilities(kind).loc["2018-12-03", 1] == pytest.approx(
            probability, abs=1e-6
        )


@pytest.mark.filterwarnings("ignore::ddms_bayes.DataWarning")
@settings(max_examples=150)
@given(
    ends=st.lists(st.sampled_from([-500, -40, -1, 0, 18, 40, 500]), min_size=4, max_size=4),
    lam=st.sampled_from([1e-8, 0.01, 1.0, 100.0]),
    omega=st.sampled_from([0.05, 1.0]),
    dist=st.sampled_from(["normal", "t"]),
)
def test_everything_is_finite_at_the_extremes(ends, lam, omega, dist):
    first, last = np.reshape(ends, (2, 2))
    slope = (last - first) / 4
    params = {
        "omega": [omega, 1.0],
        "zeta": [0.01, -0.25],
        "gamma1": first - slope,
        "gamma2": slope,
    }
    params |= {"lam": lam} | ({"nu": 2.05} if dist == "t" else {})
    model = dd.DDMS(np.r_[Y, 50 * Y.std(), 0.0, Y], dist=dist)
    fixed = model.fix(params)
    assert np.isfinite(model.score(params)).all()
    assert fixed.loglik == pytest.approx(model.loglik(params), rel=1e-9)
    assert np.isfinite(fixed.loglik)
    for kind in ("predicted", "filtered", "smoothed"):
        np.testing.assert_allclose(fixed.probabilities(kind).sum(axis=1), 1)


def test_a_hundred_thousand_observations():
    spec = dd.Spec(tau=25, link="logit")
    model = dd.DDMS(dd.simulate(spec, VOLATILITY, 100_000)["y"], spec=spec)
    assert model.loglik(VOLATILITY) == pytest.approx(model.fix(VOLATILITY).loglik, rel=1e-12)
    assert np.isfinite(model.score(VOLATILITY)).all()


def test_the_limits_of_lambda_are_the_cloglog_and_the_logit():
    for lam, link in ((1e-10, "cloglog"), (1.0, "logit")):
        general = dd.DDMS(Y).loglik(VOLATILITY | {"lam": lam})
        assert general == pytest.approx(dd.DDMS(Y, link=link).loglik(VOLATILITY), abs=1e-7)
    assert_score_matches_differences(dd.DDMS(Y), VOLATILITY | {"lam": 2e-6})


def test_new_data_size_and_tau_compile_nothing(sp500_fit):
    sp500_fit.summary()
    with event.install_recorder("numba:compile") as recorder:
        dd.DDMS(Y, tau=7, link="logit", mean="constant").fit(search={"starts": 5}).summary()
    assert recorder.buffer == []


@pytest.mark.parametrize("dist", ["normal", "t"])
def test_many_vectors_at_once_give_what_each_gives_alone(dist):
    terms = terms_of(dd.Spec(mean="switching", dist=dist, garch="gjr", leverage=True, order=1))
    likelihood = plain_likelihood(terms, Y[:, None], "numba")
    shakes = np.random.default_rng(0).uniform(0.9, 1.05, (19, terms.size))
    vectors = terms.to_vector(terms.examples()) * shakes
    values, gradients = zip(*map(likelihood, vectors), strict=True)
    np.testing.assert_allclose(likelihood.many(vectors)[0], values, rtol=1e-12)
    np.testing.assert_allclose(likelihood.many(vectors)[1], gradients, rtol=1e-8, atol=1e-9)
    np.testing.assert_allclose(likelihood.many(vectors, exact=False)[0], values, rtol=1e-12)
