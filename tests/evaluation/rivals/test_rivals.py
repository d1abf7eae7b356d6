from itertools import product

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import optimize, stats
from threadpoolctl import threadpool_limits

from ddms_bayes.data.readers import read_returns
from ddms_bayes.datasets import sp500
from ddms_bayes.errors import ConvergenceWarning, DataError, FitError, ParameterError
from ddms_bayes.evaluation.backtesting.run import backtest
from ddms_bayes.evaluation.forecasters.protocol import Estimate
from ddms_bayes.evaluation.rivals import msgarch_likelihood
from ddms_bayes.evaluation.rivals.base import RivalFit
from ddms_bayes.evaluation.rivals.garch import GARCH, GJR
from ddms_bayes.evaluation.rivals.msgarch import MSGARCH
from ddms_bayes.evaluation.rivals.msgarch_likelihood import LABELS, run_filter
from ddms_bayes.evaluation.rivals.process import BATCHES

THETA = np.array([0.02, 0.05, 0.85, 0.4, 0.25, 0.6, 0.95, 0.8])
# The fits of R's MSGARCH; DEM/GBP's parameters were published to four places.
PUBLISHED = {
    "smi": (
        {
            "omega": [0.021631876185, 0.020659831566],
            "alpha": [0.087024443479, 0.005396009353],
            "beta": [0.881493722371, 0.994040728662],
            "stay": [0.978348086740, 1 - 0.998703301894],
        },
        pytest.approx(-3389.296243, abs=1e-6),
        -3389.296243,
    ),
    "dem2gbp": (
        {
            "omega": [0.0007, 0.2813],
            "alpha": [0.0515, 0.4805],
            "beta": [0.9178, 0.3996],
            "stay": [0.9109, 1 - 0.5947],
        },
        pytest.approx(-971.916, abs=5e-4),
        -971.9115,
    ),
}


@pytest.fixture(scope="module")
def y():
    return sp500().iloc[-700:]


@pytest.mark.parametrize(("model", "asymmetric"), [(GARCH(), 0), (GJR(), 1)])
def test_garch_fits_and_forecasts_as_arch_does(y, model, asymmetric):
    fit, reference = model.fit(y), arch_model(y, mean="Zero", o=asymmetric).fit(disp="off")
    assert fit.converged
    assert fit.loglik == pytest.approx(reference.loglikelihood, abs=1e-3)
    forecast = fit.forecast(10, levels=[0.01])
    variances = reference.forecast(horizon=10).variance.iloc[-1]
    np.testing.assert_allclose(forecast["variance"], variances, rtol=2e-3)
    np.testing.assert_allclose(forecast["cumulative_variance"], variances.cumsum(), rtol=2e-3)
    sd = np.sqrt(forecast.loc[1, "variance"])
    assert forecast.loc[1, "VaR_0.01"] == pytest.approx(sd * stats.norm.isf(0.01))


@pytest.mark.parametrize("model", [GARCH(), GJR(), MSGARCH(starts=10)])
def test_fractions_and_percent_give_the_same_forecast(y, model):
    percent, fraction = (model.fit(y / unit).forecast()["variance"].item() for unit in (1, 100))
    assert 10_000 * fraction == pytest.approx(percent, rel=1e-3)


@pytest.mark.parametrize("name", PUBLISHED)
def test_msgarch_meets_the_published_fits(shared_data, name):
    y = pd.read_csv(shared_data / f"{name}.csv")["return_pct"]
    params, at_params, maximum = PUBLISHED[name]
    assert MSGARCH().loglik(y, params) == at_params
    fit = MSGARCH().fit(y)
    assert fit.converged
    assert fit.loglik >= maximum
    assert MSGARCH().loglik(y, fit.params) == pytest.approx(fit.loglik)


def enumerate_paths(y):
    """Return the joint density of y[1:] and the next regime, and the next variances."""
    omega, alpha, beta = THETA[:6].reshape(2, 3).T
    h = [omega / (1 - alpha - beta)]
    for value in y:
        h.append(omega + alpha * value**2 + beta * h[-1])
    move, joint = np.array([[0.95, 0.05], [0.2, 0.8]]), np.zeros(2)
    for path in product((0, 1), repeat=len(y)):
        densities = stats.norm.pdf(y[1:], 0, np.sqrt([h[t][s] for t, s in enumerate(path[:-1], 1)]))
        joint[path[-1]] += [0.8, 0.2][path[0]] * move[path[:-1], path[1:]].prod() * densities.prod()
    return joint, h[-1]


def test_the_msgarch_filter_equals_a_sum_over_paths(y):
    short = y.to_numpy(copy=True)[-7:]
    loglik, gradient, variances, calm = run_filter(short, THETA)
    joint, following = enumerate_paths(short)
    assert (loglik, calm) == pytest.approx((np.log(joint.sum()), joint[0] / joint.sum()))
    np.testing.assert_allclose(variances[-1], following)
    numerical = optimize.approx_fprime(THETA, lambda theta: run_filter(short, theta)[0], 1e-8)
    np.testing.assert_allclose(gradient, numerical, rtol=1e-4, atol=1e-5)


def test_msgarch_forecasts_agree_with_simulation(y):
    short, paths, rng = y[-7:], 400_000, np.random.default_rng(1)
    fit = RivalFit(MSGARCH(), short, pd.Series(THETA, LABELS), 0.0, True)
    joint, following = enumerate_paths(short.to_numpy())
    omega, alpha, beta = THETA[:6].reshape(2, 3).T
    wild, h, total = rng.random(paths) < joint[1] / joint.sum(), np.tile(following, (paths, 1)), 0
    for _, row in fit.forecast(4, levels=[0.05]).iterrows():
        draws = np.sqrt(np.where(wild, h[:, 1], h[:, 0])) * rng.standard_normal(paths)
        total, quantile = total + draws, np.quantile(draws, 0.05)
        simulated = [draws.var(), total.var(), -quantile, -draws[draws < quantile].mean()]
        of_sum = np.quantile(total, 0.05)
        simulated += [-of_sum, -total[total < of_sum].mean()]
        np.testing.assert_allclose(row.drop("mean"), simulated, rtol=0.02)
        h = omega + alpha * draws[:, None] ** 2 + beta * h
        wild = rng.random(paths) < np.where(wild, 0.8, 0.05)


def test_a_warm_msgarch_refit_reaches_the_maximum_of_a_search(y):
    model, values = MSGARCH(), y.to_numpy()
    with threadpool_limits(1):
        earlier = model.estimate(values[:-5], None, search=True, seed=0)
        warm = model.estimate(values, earlier, search=False, seed=0)
    assert warm.loglik == pytest.approx(model.fit(y, seed=1).loglik, abs=0.01)


def test_a_maximum_is_carried_through_a_window_where_omega_reaches_zero(shared_data):
    y = read_returns(shared_data / "sp500_2015_2020.csv")[:880]
    path = backtest(y, MSGARCH(), start=874).estimates("msgarch")
    assert path["omega[0]"].min() < 1e-4
    assert path["loglik"].iloc[-1] == pytest.approx(MSGARCH().fit(y[:-1]).loglik, abs=0.01)


def test_zero_returns_do_not_give_msgarch_a_spike(y):
    thin = y.mask(np.random.default_rng(0).random(len(y)) < 0.03, 0.0)
    fit = MSGARCH().fit(thin)
    variances = run_filter(thin.to_numpy(copy=True), fit.params.to_numpy(copy=True))[2]
    assert fit.converged
    assert np.sqrt(variances.min()) > 0.02 * thin.std()


def test_msgarch_keeps_the_best_end_of_each_regular_maximum(monkeypatch):
    heights = [(True, -10.001), (False, 0.0), (True, -10.005), (True, -10.0), (True, -12.0)]
    ends = [msgarch_likelihood.MSGARCHMaximum(*height, []) for height in heights]
    monkeypatch.setattr(msgarch_likelihood, "_local_search", lambda y, end, floor: end)
    found = msgarch_likelihood.distinct_maxima(np.ones(3), ends)
    assert [end.loglik for end in found] == [-10.0, -10.005, -12.0]


def test_a_simulated_var_is_an_order_statistic_as_that_of_a_ddms_model_is(y):
    fit = GJR("t").fit(y)
    process = fit.model._process(y.to_numpy(), fit.params.to_dict(), {})
    second_returns = []
    for seed in range(BATCHES):
        simulation = process.simulate(np.random.default_rng(seed))
        next(simulation)
        second_returns.extend(next(simulation)[1])
    tail = np.sort(second_returns)[: len(second_returns) // 100]
    forecast = fit.forecast(2, levels=[0.01]).loc[2]
    assert forecast["VaR_0.01"] == -tail[-1]
    assert forecast["ES_0.01"] == pytest.approx(-tail.mean())


def test_a_failed_fit_says_so(y, monkeypatch):
    monkeypatch.setattr(msgarch_likelihood, "SD_FLOOR", 100)
    with pytest.warns(ConvergenceWarning, match="Do not rely"):
        assert not MSGARCH(starts=2).fit(y).converged
    with pytest.raises(FitError, match="clear of zero"):
        MSGARCH(starts=2).estimate(y.to_numpy(), None, search=True, seed=0)


@pytest.mark.parametrize(
    "model", [GARCH(), GJR(), GARCH("t"), GJR("skew-t"), MSGARCH(starts=4)], ids=repr
)
@pytest.mark.parametrize("value", [0.0, 0.3])
def test_earlier_estimates_stand_in_through_a_halt_longer_than_the_window(y, model, value):
    halted = y[:200].copy()
    halted.iloc[120:190] = value
    with pytest.warns(ConvergenceWarning, match="stood in"):
        result = backtest(halted, model, start=120, window=60, refit_every=20, workers=1)
    assert (result.forecasts > 0).all(axis=None)
    assert "constant" in result.failures.set_index("origin").loc[y.index[179], "cause"]


def test_after_a_flat_window_garch_forecasts_its_floor():
    estimate = Estimate({"omega": 0.1, "alpha": 0.2, "beta": 0.5}, 0.0)
    assert GARCH().predict(np.zeros(60), estimate, 1, []).variance == pytest.approx(0.1 / 0.5)
    with pytest.raises(DataError, match="window is missing"):
        GARCH().predict(np.full(60, np.nan), estimate, 1, [])


def test_bad_input(y):
    with pytest.raises(DataError, match="too short"):
        GARCH().fit(y[:10])
    with pytest.raises(ParameterError, match=r"alpha \+ beta < 1"):
        MSGARCH().loglik(y, PUBLISHED["smi"][0] | {"beta": [0.99, 0.5]})
    with pytest.raises(ParameterError, match="two numbers"):
        MSGARCH().loglik(y, {"omega": [1, 1]})
