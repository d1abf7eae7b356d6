import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats
from scipy.special import expit

import ddms_bayes as dd
from tests.switching import (
    assert_frequencies,
    assert_means,
    dense_filter,
    dense_forecast,
    posterior_of,
)

RNG = np.random.default_rng(0)
N = 30
ENDS = [30, 27, 12]
MONTHS = pd.date_range("2020-01-01", periods=N, freq="MS")
Y = np.where(np.arange(N) < np.c_[ENDS], RNG.normal(1, 2, (3, N)), np.nan)
X = RNG.normal(size=N)
ODDS = np.array([[2.0, -0.5, 1], [0.5, 0.5, 0], [-1, 1.5, -2]])
SUCCESSOR = np.array([[0, 0.8, 0.2], [0.3, 0, 0.7], [0.9, 0.1, 0]])
LEVELS = np.array([-1.0, 1.0, 3.0])


def test_a_ragged_panel_with_covariates_agrees_with_a_dense_filter():
    own, own_ahead = RNG.normal(size=(3, N)), RNG.normal(size=(3, 4))
    shared_ahead = np.array([2.0, -2, 1, 3])
    with pm.Model() as model:
        b = pm.Normal("b")
        mean = b * pm.Data("own", np.where(np.isnan(Y), -999, own))
        stay = pm.math.sigmoid(ODDS + b * pm.Data("shared", X)[:, None, None])
        parts = [pm.Normal.dist(level + mean) for level in LEVELS]
        table = pd.DataFrame(Y.T, MONTHS, list("abc"))
        dd.RegimeSwitching("y", parts, stay, SUCCESSOR, time_varying=True, observed=table)
    slopes = [0.5, 0.9]
    regimes = dd.Regimes(posterior_of(b=slopes), model)
    ahead = regimes.forecast(4, 20_000, data={"own": own_ahead, "shared": shared_ahead})
    assert ahead["y"].dims == ahead["regime"].dims == ("draw", "series", "step")

    calendar = np.r_[X, shared_ahead]
    for series, end in enumerate(ENDS):
        probabilities, means = 0, 0
        for b in slopes:
            stay = expit(ODDS + b * calendar[:, None, None])
            density = stats.norm.pdf((Y - b * own)[series, :end, None], LEVELS)
            last = dense_filter(density, stay[:end], SUCCESSOR)
            by_regime = dense_forecast(last, stay[end : end + 4], SUCCESSOR).sum(axis=2)
            probabilities += by_regime / 2
            means += (by_regime @ LEVELS + b * own_ahead[series]) / 2
        drawn = ahead.isel(series=series)
        assert_frequencies(drawn["regime"].to_numpy()[..., None] == np.arange(3), probabilities)
        assert_means(drawn["y"].to_numpy(), means)
        assert drawn["time"][0] == MONTHS[end - 1] + pd.DateOffset(months=1)


def regimes_of(mean_of, y=Y[0], **draws):
    with pm.Model() as model:
        mean = mean_of(pm.Normal("b"))
        parts = [pm.Normal.dist(mean), pm.Normal.dist(mean + 3)]
        dd.RegimeSwitching("y", parts, [[0.9, 0.8]], observed=model.named_vars.get("y_data", y))
    return dd.Regimes(posterior_of(b=[0.5], **draws), model)


def test_values_follow_their_own_paths_regime_and_a_seed_repeats_them():
    regimes = regimes_of(lambda b: b)
    ahead = regimes.forecast(2, 4000, seed=3)
    errors = (ahead["y"] - 0.5 - 3 * ahead["regime"]).to_numpy()
    assert stats.kstest(errors.ravel(), "norm").pvalue > 1e-4
    first, second = ahead["regime"].to_numpy().T
    assert_frequencies(second[first == 1] == 1, 0.8)
    xr.testing.assert_identical(ahead, regimes.forecast(2, 4000, seed=3))
    assert not ahead.equals(regimes.forecast(2, 4000, seed=4))


LAGGED = np.r_[0, Y[0, :-1]]
UNKNOWABLE = {
    "an array": lambda b: b * X,
    "a centring": lambda b: b * ((x := pm.Data("x", X)) - x.mean()),
    "a trend": lambda b: b * pt.arange(pm.Data("x", X).shape[0]),
    "a running sum": lambda b: b * pm.Data("x", X).cumsum(),
    "a lag of y's own data": lambda b: b * pt.concatenate([[0], pm.Data("y_data", Y[0])[:-1]]),
}


@pytest.mark.parametrize("mean_of", UNKNOWABLE.values(), ids=UNKNOWABLE)
@pytest.mark.parametrize("horizon", [1, N])
def test_what_is_not_a_row_of_data_is_refused(mean_of, horizon):
    regimes = regimes_of(mean_of)
    data = {name: np.zeros(horizon) for name in regimes._variable.data}
    with pytest.raises(dd.SpecError, match="Cannot forecast 'y'"):
        regimes.forecast(horizon, data=data)


def test_a_parameter_for_each_period_is_named():
    regimes = regimes_of(lambda b: b + pm.Normal("drift", shape=N), drift=[X])
    with pytest.raises(dd.SpecError, match="'drift', which has a value for each period"):
        regimes.forecast()


def test_future_rows_are_asked_for_and_checked():
    def mean_of(b):
        pm.Data("unused", X)
        return b * pm.Data("table", np.c_[X, X**2]).sum(axis=1) + pm.Data("level", 1.0)

    regimes = regimes_of(mean_of)
    with pytest.raises(dd.SpecError, match=r"shapes: \{'table': \(5, 2\)\}"):
        regimes.forecast(5)
    with pytest.raises(dd.DataError, match=r"shape \(5, 2\); got \(2, 5\)"):
        regimes.forecast(5, data={"table": np.ones((2, 5))})
    with pytest.raises(dd.DataError, match="missing"):
        regimes.forecast(1, data={"table": [[np.nan, 1]]})
    with pytest.raises(dd.SpecError, match="'tabel', which is no"):
        regimes.forecast(1, data={"tabel": [[0, 1]]})
    ahead = regimes.forecast(1, data={"table": [[10, 30]]})
    assert_means((ahead["y"] - 3 * ahead["regime"]).to_numpy(), 21)


@pytest.mark.parametrize("covariate", [LAGGED, np.log1p(LAGGED**2), 1 - LAGGED / 7])
def test_past_values_of_y_serve_only_as_far_as_their_lag(covariate):
    regimes = regimes_of(lambda b: b * pm.Data("lagged", covariate))
    for data in (None, {"lagged": [1, 1]}):
        with pytest.raises(dd.SpecError, match="past values of 'y', at a lag of 1"):
            regimes.forecast(2, data=data)
    ahead = regimes.forecast(1, data={"lagged": [8]})
    assert_means((ahead["y"] - 3 * ahead["regime"]).to_numpy(), 4)
    with pytest.warns(dd.SamplingWarning, match="not its leave-one-out terms"):
        dd.compute_log_likelihood(posterior_of(b=[0.5]), regimes._variable.model)


def test_a_model_may_take_the_length_or_the_spread_of_its_own_data():
    for mean_of, expected in [
        (lambda b: b * pt.ones(pm.Data("y_data", Y[0]).shape), 0.5),
        (lambda b: b * pm.Data("y_data", Y[0]).std(), 0.5 * Y[0].std()),
    ]:
        ahead = regimes_of(mean_of).forecast(2)
        assert_means((ahead["y"] - 3 * ahead["regime"]).to_numpy(), expected)


def test_a_ddms_distributions_regression_needs_its_future_rows():
    def regimes(covariate):
        with pm.Model() as model:
            loc = pm.Normal("b") * covariate()
            options = {"tau": 1, "link": "logit", "gamma1": 2, "sigma": [1, 2]}
            dd.DDMSDistribution("y", loc=loc, observed=Y[0], **options)
        return dd.Regimes(posterior_of(b=[0.5]), model)

    with pytest.raises(dd.SpecError, match="Cannot forecast"):
        regimes(lambda: X).forecast(N)
    ahead = regimes(lambda: pm.Data("x", X)).forecast(2, data={"x": [10, -20]})
    assert_means(ahead["y"].to_numpy(), [5, -10])


def test_ages_lists_known_regimes_and_chains_by_series_agree_with_a_dense_filter():
    counts = np.where(RNG.random((3, N)) < 0.2, np.nan, RNG.poisson(2, (3, N)) + 0 * Y)
    known = np.full((3, N), np.nan)
    # The last label comes after its series' values have ended.
    known[[0, 1, 2], [28, 3, 13]] = [2, 0, 1]
    successors = np.array([SUCCESSOR, (1 - np.eye(3)) / 2, SUCCESSOR])
    initial = np.array([[1, 0, 0], [0.2, 0.3, 0.5], [0, 0.5, 0.5]])
    with pm.Model() as model:
        b = pm.Normal("b")
        parts = [
            lambda d, k=k: [pm.Normal.dist(LEVELS[k] + b * d, 2), pm.Poisson.dist(1 + k)]
            for k in range(3)
        ]
        y = np.dstack([Y, counts])
        dd.RegimeSwitching("y", parts, expit(ODDS), successors, initial, known=known, observed=y)
    regimes = dd.Regimes(posterior_of(b=[0.7]), model)
    ahead = regimes.forecast(2, 10_000)
    paths = regimes.regime_paths(4000)
    means = LEVELS[:, None] + 0.7 * np.arange(1, 4)

    for series, end in enumerate([30, 27, 14]):
        of_level = stats.norm.pdf(Y[series, :, None, None], means, 2)
        of_count = stats.poisson.pmf(counts[series, :, None, None], np.c_[1:4])
        label = known[series, :, None, None]
        density = np.nan_to_num(of_level, nan=1) * np.nan_to_num(of_count, nan=1)
        density *= np.isnan(label) | (label == np.c_[:3])
        chain = expit(ODDS), successors[series], initial[series]
        last = dense_filter(density[:end], *chain)
        assert_frequencies(
            paths.to_numpy()[:, series, end - 1, None] == range(3), last.reshape(3, 3).sum(axis=1)
        )

        spells = dense_forecast(last, [expit(ODDS)] * 2, successors[series])
        drawn = ahead["y"].to_numpy()[:, series]
        assert_means(drawn[..., 0], (spells * means).sum(axis=(1, 2)))
        assert_means(drawn[..., 1], spells.sum(axis=2) @ [1, 2, 3])
    assert (paths[:, 0, 28] == 2).all()
    assert "mean of 1" in str(regimes.summary())
