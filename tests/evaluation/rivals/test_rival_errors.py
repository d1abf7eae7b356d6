"""GARCH and GJR with each distribution of errors, against arch."""

import numpy as np
import pytest
from arch import arch_model
from scipy import integrate, stats

import ddms_bayes as dd
from ddms_bayes.evaluation.rivals.shocks import Shocks

ARCH_NAMES = {"normal": "normal", "t": "t", "skew-t": "skewt"}


@pytest.fixture(scope="module", params=ARCH_NAMES)
def fits(request, sp500):
    reference = arch_model(sp500, mean="Zero", o=1, dist=ARCH_NAMES[request.param]).fit(disp="off")
    return dd.GJR(dist=request.param).fit(sp500), reference


def test_the_fit_is_archs(fits):
    fit, reference = fits
    assert fit.loglik == pytest.approx(reference.loglikelihood, abs=1e-2)
    np.testing.assert_allclose(fit.params, reference.params, rtol=0.02, atol=1e-3)


def test_risk_and_variances_are_integrals_of_the_density(fits):
    fit, _ = fits
    estimate = dd.Estimate(fit.params.to_dict(), fit.loglik)
    made = fit.model.predict(fit.y.to_numpy(), estimate, 1, [0.01])

    def moment(power, upper):
        return integrate.quad(lambda x: x**power * np.exp(made.log_density(x)), -np.inf, upper)[0]

    assert moment(2, np.inf) == pytest.approx(made.variance, rel=1e-5)
    assert moment(0, -made.value_at_risk[0]) == pytest.approx(0.01)
    assert -moment(1, -made.value_at_risk[0]) / 0.01 == pytest.approx(made.expected_shortfall[0])
    assert made.cumulative_value_at_risk == made.value_at_risk

    # Skewed errors put more than half of the variance below zero. Simulation is too noisy to tell.
    p, variances = fit.params, fit.forecast(10)["variance"].to_numpy()
    persistence = p["alpha"] + p["beta"] + p["gamma"] * moment(2, 0) / made.variance
    np.testing.assert_allclose(variances[1:], p["omega"] + persistence * variances[:-1], rtol=1e-6)


def test_ten_day_forecasts_agree_with_archs_simulation(fits):
    fit, reference = fits
    family = type(reference.model.distribution)(seed=1)
    fixed, draw = reference.model.fix(fit.params), family.simulate(fit.params.iloc[4:])
    forecast = fixed.forecast(horizon=10, method="simulation", simulations=200_000, rng=draw)
    paths, table = forecast.simulations.values[-1], fit.forecast(10, levels=[0.01])
    # Each of the two simulations has a standard error of nearly 1%.
    for prefix, draws in {"": paths[:, -1], "cumulative_": paths.sum(axis=1)}.items():
        quantile, row = np.quantile(draws, 0.01), table.loc[10]
        assert row[f"{prefix}VaR_0.01"] == pytest.approx(-quantile, rel=0.04)
        assert row[f"{prefix}ES_0.01"] == pytest.approx(-draws[draws < quantile].mean(), rel=0.04)
    assert "cumulative_VaR_0.01" in table.attrs["simulated"]
    assert "variance" not in table.attrs["simulated"]
    assert table.equals(fit.forecast(10, levels=[0.01]))

    made = fit.model.predict(fit.y.to_numpy(), dd.Estimate(fit.params.to_dict(), 0), 10, [])
    near = np.mean(np.abs(paths[:, -1] + 1) < 0.1) / 0.2
    assert np.exp(made.log_density(-1.0)) == pytest.approx(near, rel=0.05)


def test_the_shape_of_errors_is_scipys_maximum():
    errors = stats.t.rvs(5, size=5_000, random_state=0) * np.sqrt(3 / 5)
    grid = np.arange(4, 7, 0.01)
    logliks = [stats.t.logpdf(errors, nu, scale=np.sqrt(1 - 2 / nu)).sum() for nu in grid]
    assert Shocks.fitted("t", errors).shape == pytest.approx([grid[np.argmax(logliks)]], abs=0.01)


def test_names_and_the_text_that_checkpoints_hold():
    models = [dd.GARCH(), dd.GJR(), dd.MSGARCH(), dd.GJR(dist="t"), dd.HAR([1.0], "normal")]
    texts = ["GARCH()", "GJR()", "MSGARCH(starts=40)", "GJR(dist='t')", "HAR(dist='normal')"]
    assert list(map(repr, models)) == texts
    assert [model.name for model in models] == ["garch", "gjr", "msgarch", "gjr-t", "har-normal"]
    with pytest.raises(dd.SpecError, match="'skew-t'"):
        dd.GJR(dist="ged")
