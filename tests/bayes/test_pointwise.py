"""Leave-one-out terms with AR terms, and in a user's own model; and the general posterior."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import integrate

import ddms_bayes as dd
from ddms_bayes.bayes.leave_one_out import leave_one_out
from ddms_bayes.terms.likelihood import plain_likelihood
from tests.benchmarks import one_step_refits
from tests.general import random_model
from tests.posteriors import SMALL, draw_posterior, series

pytestmark = pytest.mark.filterwarnings("ignore::ddms_bayes.DDMSWarning")
TINY = SMALL | {"draws": 20, "tune": 40}


@pytest.mark.parametrize("seed", range(6))
def test_terms_with_lags_agree_with_numerical_integration(seed):
    forced = {"order": 1 + seed % 3, "dist": ("normal", "t", "skew-t")[seed // 2], "k_regimes": 2}
    spec, params, y, covariates = random_model(seed, n=14, garch=None, leverage=False, **forced)
    fit = dd.DDMS(y, spec=spec, **covariates).fix(params)
    terms, values, vector = fit._terms, fit._model.data.values, fit.params.to_numpy()
    ours = leave_one_out(terms, fit._filter(0), vector, y)

    def ratio(value, t):
        changed = values.copy()
        changed[t, 0] = value
        return np.exp(plain_likelihood(terms, changed, "numba")(vector)[0] - fit.loglik)

    for t in (spec.order, 8, 12, 13):
        parts = [integrate.quad(ratio, *ends, (t,), epsrel=1e-8, limit=200)[0] for ends in HALVES]
        assert ours[t] == pytest.approx(-np.log(sum(parts)), abs=1e-6)


HALVES = (-np.inf, 0), (0, np.inf)


@pytest.mark.filterwarnings("ignore:.*Pareto")
def test_models_of_different_orders_are_compared_on_the_same_periods():
    y = series()[50:130]
    posts = {k: draw_posterior(dd.DDMS(y, 1, scale="switching", order=k), **SMALL) for k in (0, 2)}
    assert posts[2].idata["log_likelihood"].sizes["time"] == 78
    table = dd.compare(posts)
    assert table.loc[0, "elpd"] == pytest.approx(
        az.loo(posts[0].idata, pointwise=True).elpd_i[2:].sum()
    )
    assert table["probability"].isna().all()


@pytest.mark.filterwarnings("ignore::UserWarning:arviz")
def test_with_a_factor_all_models_are_scored_by_their_one_step_terms(caplog):
    y = series()[50:130]
    posts = {k: draw_posterior(dd.DDMS(y, 1, garch=k), **SMALL) for k in ("gjr", None)}
    with caplog.at_level("INFO", "ddms_bayes"):
        table = dd.compare(posts)
    assert "In 'gjr'" in caplog.text and "one-step terms" in caplog.text
    assert "one-step" in table.attrs["score"]
    assert "log_likelihood" not in posts["gjr"].idata.children
    for name, post in posts.items():
        # Plain importance sampling, without Pareto smoothing.
        terms = post.idata["log_likelihood_one_step/y"].to_numpy()
        plain = -np.log(np.exp(-terms).mean(axis=(0, 1))).sum()
        assert table["elpd"].to_dict()[name] == pytest.approx(plain, abs=0.3)
    pd.testing.assert_frame_equal(dd.compare(posts, terms="one-step"), table)
    assert "one-step" in dd.Stack(posts).summary(0).facts["Score"]

    with pytest.raises(dd.SpecError, match="'gjr' has a GARCH factor"):
        dd.compare(posts, terms="leave-one-out")
    with pytest.raises(dd.SpecError, match="terms must be one of"):
        dd.compare(posts, terms="onestep")
    assert np.isfinite(dd.compare_future(posts, 5, cores=1, progress=False)["elpd"]).all()


def test_values_of_tau_are_compared_under_leverage():
    options = {"draws": 20, "tune": 40, "cores": 1, "random_seed": 3, "progressbar": False}
    stack = dd.compare_tau(series()[50:130], [1, 2], spec=dd.Spec(leverage=True), **options)
    assert "one-step" in stack.table.attrs["score"] and stack.posteriors[2].run.seed == 3


@pytest.mark.slow
def test_the_one_step_score_is_that_of_refits():
    refits, error, ours, in_sample = one_step_refits.scores()
    allowed = 2 * np.hypot(error, ours.std(ddof=1))
    assert abs(ours[0] - refits) < allowed < abs(in_sample[0] - refits) / 5


def test_too_few_draws_are_refused_before_any_sampling():
    with pytest.raises(dd.SpecError, match=r"at least 25 draws.*Raise draws"):
        dd.compare_tau(series(), [1, 3], draws=10, chains=2)


def test_a_users_model_gets_the_likelihood_less_that_without_each_period():
    y, x = series()[30:50].to_numpy(), np.linspace(-1, 1, 20)
    params = {"sigma": [0.4, 2.0], "gamma1": [2.0, 1.0], "gamma2": [0.1, 0.1]}
    with pm.Model() as model:
        slope = pm.Normal("slope")
        dd.DDMSDistribution("y", tau=3, link="logit", loc=slope * x, observed=y, **params)
    draws = xr.Dataset({"slope": (("chain", "draw"), [[0.5, -1]])}, {"chain": [0], "draw": [0, 1]})
    idata = dd.compute_log_likelihood(xr.DataTree.from_dict({"posterior": draws}), model=model)
    terms = idata["log_likelihood/y"]
    assert terms.shape == (1, 2, 18)
    whole, without = (
        dd.DDMS(each + x, 3, "logit", scale="switching").loglik(params)
        for each in (y, np.where(np.arange(20) == 15, np.nan, y))
    )
    assert terms.sel(draw=1, y_period=15).item() == pytest.approx(whole - without)


@pytest.mark.parametrize("seed", [2, 3, 5])
def test_any_model_samples_summarises_forecasts_and_saves(seed, tmp_path):
    spec, params, _, covariates = random_model(seed, n=82)
    past, future = (
        {k: x[rows] for k, x in covariates.items()} for rows in (slice(80), slice(80, 82))
    )
    model = dd.DDMS(dd.simulate(spec, params, 80, **past)["y"], spec=spec, **past)
    post = draw_posterior(model, **TINY)
    post.save(tmp_path / "post.nc")
    back = dd.load(tmp_path / "post.nc")
    assert str(back.summary()) == str(post.summary()) and back.log_evidence == post.log_evidence
    fits = [model.fix(row) for _, row in post.params.iterrows()]
    means = [
        fit.forecast(1, **{k: x[:1] for k, x in future.items()})["mean"].item() for fit in fits
    ]
    assert back.forecast(2, paths=2000, **future).loc[1, "mean"] == pytest.approx(np.mean(means))
    volatilities = [fit.volatility() for fit in fits]
    np.testing.assert_allclose(
        post.volatility_bands()["upper"], np.quantile(volatilities, 0.95, axis=0)
    )
    durations = np.median([fit.expected_duration() for fit in fits], axis=0)
    np.testing.assert_allclose(post.expected_duration(), durations)
    bands = post.residual_bands().dropna()
    assert (bands["lower"] < bands["upper"]).all() and post.residuals().count() == post.n
    assert post.predictive(3)["posterior_predictive/y"].shape == (1, 3, post.n)
    assert post.simulate(2, 7, **future).shape == (2, 7)
