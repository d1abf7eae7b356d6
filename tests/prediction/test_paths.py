"""Forecasts of the general model, against enumeration and simulation."""

import itertools

import numpy as np
import pytest
from arch.univariate import SkewStudent
from scipy import integrate, optimize, stats

import ddms_bayes as dd
from ddms_bayes.terms.assembly import terms_of
from tests.general import General, random_model
from tests.reference import VOLATILITY, Dense

pytestmark = pytest.mark.filterwarnings("ignore::ddms_bayes.DataWarning")


def fixed_with_future(seed, horizon, n=30, **forced):
    spec, params, y, covariates = random_model(seed, n=n + horizon, **forced)
    past, future = (
        {k: x[rows] for k, x in covariates.items()} for rows in (slice(n), slice(n, None))
    )
    return dd.DDMS(y[:n], spec=spec, **past).fix(params), future, (spec, params, y, covariates)


@pytest.mark.parametrize("seed", range(8))
def test_one_step_ahead_is_the_ratio_of_two_enumerated_likelihoods(seed):
    fit, future, (spec, params, y, covariates) = fixed_with_future(
        seed, 1, n=4, tau=2, dist="normal"
    )
    grid, row = np.linspace(-25, 25, 201), fit.forecast(1, **future).iloc[0]
    density = np.array(
        [dd.DDMS(np.r_[y[:4], x], spec=spec, **covariates).loglik(params) for x in grid]
    )
    assert density[100] == pytest.approx(
        np.log(sum(General(spec, params, np.r_[y[:4], 0], covariates).paths().values()))
    )
    density = np.exp(density - fit.loglik) * 0.25
    assert row["mean"] == pytest.approx(density @ grid, abs=1e-4)
    assert row["variance"] == pytest.approx(density @ (grid - row["mean"]) ** 2, rel=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_forecasts_agree_with_paths_simulated_onward(seed):
    fit, future, _ = fixed_with_future(seed, 4)
    table, paths = fit.forecast(4, paths=50_000, **future), fit.simulate(4, 50_000, 1, **future)
    assert (abs(table["mean"] - paths.mean(axis=1)) < 0.025 * table["variance"] ** 0.5).all()
    np.testing.assert_allclose(table["variance"], paths.var(axis=1), rtol=0.08)
    np.testing.assert_allclose(table["cumulative_variance"], paths.cumsum().var(axis=1), rtol=0.08)
    for values, name in ((paths, "VaR_0.05"), (paths.cumsum(), "cumulative_VaR_0.05")):
        np.testing.assert_allclose(values.lt(-table[name], axis=0).mean(axis=1), 0.05, atol=0.006)
    linear = not (fit.spec.garch or fit.spec.leverage)
    assert ("variance" not in table.attrs["simulated"]) == linear


@pytest.mark.parametrize("seed", range(6))
def test_a_simulated_series_has_the_distribution_that_the_filter_predicts(seed):
    spec, params, _, covariates = random_model(seed, n=3000)
    series = dd.simulate(spec, params, 3000, **covariates)
    fit = dd.DDMS(series["y"], spec=spec, **covariates).fix(params)
    residuals = fit.residuals().dropna()
    assert abs(residuals.mean()) < 0.07 and abs(residuals.var() - 1) < 0.2
    assert abs(residuals.autocorr()) < 0.07
    shares = np.bincount(series["regime"], minlength=spec.k_regimes) / 3000
    np.testing.assert_allclose(fit.probabilities().mean(), shares, atol=0.06)


def test_ten_day_risk_is_that_of_the_exact_mixture_over_paths(sp500):
    dense, weights, variances = Dense(sp500, 5, VOLATILITY, "logit"), [], []
    for first, moves in itertools.product(range(10), itertools.product((0, 1), repeat=10)):
        state, weight, variance = first, dense.filtered[-1, first], 0.0
        for stays in moves:
            s, d = divmod(state, 5)
            following = 5 * s + min(d + 1, 4) if stays else 5 * (1 - s)
            weight, state = weight * dense.matrix[state, following], following
            variance += dense.sd[state] ** 2
        weights.append(weight)
        variances.append(variance)
    sd = np.sqrt(variances)
    quantile = optimize.brentq(lambda x: weights @ stats.norm.cdf(x / sd) - 0.01, -50, 0)
    shortfall = weights @ (sd * stats.norm.pdf(quantile / sd)) / 0.01
    row = dd.DDMS(sp500, link="logit").fix(VOLATILITY).forecast(10, levels=0.01).loc[10]
    assert row["cumulative_VaR_0.01"] == pytest.approx(-quantile, rel=0.02)
    assert row["cumulative_ES_0.01"] == pytest.approx(shortfall, rel=0.02)


def test_a_confidence_level_is_met_with_a_warning(sp500_fit):
    with pytest.warns(dd.DDMSWarning, match="tail probabilities.*99% VaR is levels=0.01"):
        sp500_fit.forecast(1, levels=0.99)


@pytest.mark.parametrize("skew", [-0.4, 0.25])
def test_the_skewed_errors_tails_are_archs(skew):
    errors, p = terms_of(dd.Spec(dist="skew-t")).errors, {"nu": 5.0, "skew": skew}
    z, theirs = np.array([-3, -0.2, 0.1, 2]), SkewStudent()
    np.testing.assert_allclose(errors.cdf(p, z), theirs.cdf(z, [5, skew]))
    logs = theirs.loglikelihood([5, skew], z, np.ones(4), individual=True)
    np.testing.assert_allclose(errors.log_density(p, z), logs)
    below = [
        integrate.quad(lambda x: x * np.exp(errors.log_density(p, x)), -np.inf, x)[0] for x in z
    ]
    np.testing.assert_allclose(errors.partial_mean(p, z), below, atol=1e-7)
    draws = errors.draw(p, np.random.default_rng(0), 20_000)
    assert stats.kstest(draws, lambda x: theirs.cdf(x, [5, skew])).pvalue > 0.01
