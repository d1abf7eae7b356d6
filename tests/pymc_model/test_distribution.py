import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytensor
import pytest
from pytensor.compile.mode import Mode
from scipy import stats

import ddms_bayes as dd
from tests.reference import GENERAL, Dense, central_differences, stationary

PYTHON = Mode("py", "fast_compile")
RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=60), RNG.normal(size=60)


def test_a_users_model_with_priors_a_regression_mean_and_a_gap():
    y = np.where(np.arange(60) == 20, np.nan, Y)
    with pm.Model() as model:
        beta = pm.Normal("beta")
        dd.DDMSDistribution("y", tau=4, **GENERAL, loc=beta * X, observed=y)

    def expected(beta):
        return Dense(y - beta * X, 4, GENERAL).loglik + stats.norm.logpdf(beta)

    assert [variable.name for variable in model.free_RVs] == ["beta"]
    assert model.compile_logp(mode=PYTHON)({"beta": 0.4}) == pytest.approx(expected(0.4))
    gradient = model.compile_dlogp(mode=PYTHON)({"beta": 0.4})
    assert gradient == pytest.approx(central_differences(expected, 0.4), abs=1e-6)


def test_a_regression_mean_for_each_regime():
    params = {name: value for name, value in GENERAL.items() if name != "mu"}
    loc = 0.4 * X[:, None] + GENERAL["mu"]
    law = dd.DDMSDistribution.dist(tau=4, **params, loc=loc, steps=60)
    assert pm.logp(law, Y).eval(mode=PYTHON) == pytest.approx(Dense(Y - 0.4 * X, 4, GENERAL).loglik)


@pytest.mark.parametrize("extra", [{}, {"nu": 5.0}])
def test_draws_have_the_stationary_law_and_the_models_dependence(extra):
    params = GENERAL | {"mu": [1.0, -2.0]} | extra
    law = dd.DDMSDistribution.dist(tau=4, **params, loc=np.arange(6.0), shape=(20_000, 6))
    draws = pm.draw(law, random_seed=0, mode=PYTHON) - np.arange(6.0)
    truth = Dense([0.0], 4, params)
    weights = stationary(truth.matrix)
    for period in (0, 5):
        cdf = truth.law.cdf(draws[:, [period]]) @ weights
        assert stats.kstest(cdf, "uniform").pvalue > 0.001
    for lag in (1, 3):
        product = (weights * truth.mean) @ np.linalg.matrix_power(truth.matrix, lag) @ truth.mean
        sample = draws[:, 0] * draws[:, lag]
        assert abs(sample.mean() - product) < 4 * stats.sem(sample)


def test_prior_predictive_draws_take_the_shape_of_the_data():
    with pm.Model():
        dd.DDMSDistribution("y", tau=3, **GENERAL | {"lam": pm.LogNormal("lam")}, observed=Y)
        prior = pm.sample_prior_predictive(4, random_seed=0, compile_kwargs={"mode": PYTHON})
    assert prior["prior_predictive"]["y"].shape == (1, 4, 60)


def test_an_impossible_value_has_no_density():
    with pm.Model() as model:
        dd.DDMSDistribution("y", tau=3, link="logit", gamma1=1, sigma=pm.Flat("sigma"), observed=Y)
    with np.errstate(invalid="ignore"):
        assert model.compile_logp(mode=PYTHON)({"sigma": -1.0}) == -np.inf


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lam": None}, "needs lam"),
        ({"link": "logit"}, "has no lam"),
        ({"omega": None}, "Give the scale"),
        ({"mu": X}, "as loc"),
        ({"steps": None}, "length of the series"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(dd.DDMSError, match=message):
        dd.DDMSDistribution.dist(**{"tau": 3, "steps": 5} | GENERAL | changes)


@pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")
def test_the_scan_backend_has_the_same_density_and_also_second_derivatives():
    def build(backend):
        with pm.Model() as model:
            params = GENERAL | {"lam": pm.Flat("lam")}
            dd.DDMSDistribution("y", tau=3, **params, backend=backend, observed=Y[:8])
        return model

    def expected(lam):
        return Dense(Y[:8], 3, GENERAL | {"lam": lam}).loglik

    curvature = central_differences(lambda x: central_differences(expected, x, 1e-3), 2.0, 1e-3)
    scan = build("scan")
    assert scan.compile_logp(mode=PYTHON)({"lam": 2.0}) == pytest.approx(expected(2.0))
    hessian = scan.compile_d2logp(mode=PYTHON, negate_output=False)({"lam": 2.0})
    assert hessian == pytest.approx(curvature, abs=1e-5)
    with pytest.raises(TypeError, match='backend="scan"'):
        build("numba").d2logp(negate_output=False)


@pytest.mark.slow
def test_a_users_model_can_be_sampled_and_finds_its_regression_coefficient():
    spec, x = dd.Spec(3, "logit", scale="switching"), np.random.default_rng(1).normal(size=400)
    truth = {"sigma": [0.5, 2.0], "gamma1": [1.0, 1.0], "gamma2": [0.5, 0.5]}
    y = 0.7 * x + dd.simulate(spec, truth, 400)["y"]
    with pm.Model():
        beta = pm.Normal("beta")
        dd.DDMSDistribution("y", tau=3, link="logit", **truth, loc=beta * x, observed=y)
        trace = pm.sample(300, tune=300, chains=2, cores=1, random_seed=0, quiet=True)
    draws = trace["posterior/beta"]
    assert abs(draws.mean() - 0.7) < 3 * draws.std() < 0.15


DATES = pd.date_range("2001-01-01", periods=60, freq="MS")


def dated_loglik(observed, **covariates):
    with pm.Model() as model:
        dd.DDMSDistribution("y", tau=4, **GENERAL, observed=observed, **covariates)
    return model.logp().eval(mode=PYTHON)


def test_dated_covariates_are_matched_to_the_series_by_date():
    y = pd.Series(Y, DATES)[10:]
    expected = pytest.approx(Dense((Y - 0.4 * X)[10:], 4, GENERAL).loglik)
    assert dated_loglik(y[::-1], loc=0.4 * pd.Series(X, DATES.to_period("M"))) == expected
    table = pl.DataFrame({"date": DATES.to_numpy(), "x": X}).reverse()
    assert dated_loglik(y.to_frame(), exog=table, beta=[0.4]) == expected
    assert dated_loglik(y, loc=0.4 * X[10:]) == expected


def test_covariates_that_cannot_be_lined_up_are_refused():
    y = pd.Series(Y, DATES)
    with pytest.raises(dd.DataError, match="not oldest first"):
        dated_loglik(y[::-1], loc=X[::-1])
    with pytest.raises(dd.DataError, match=r"loc is matched .* no value at 2005-12"):
        dated_loglik(y[1:], loc=pd.Series(X, DATES)[:-1])


def test_the_variable_keeps_the_labels_of_its_data():
    with pm.Model():
        y = pd.Series(Y, DATES, name="growth")
        op = dd.DDMSDistribution("y", tau=4, **GENERAL, observed=y[::-1]).owner.op
    assert (op.observed.name, op.spec) == ("growth", None)
    assert op.observed.to_series().equals(y)
