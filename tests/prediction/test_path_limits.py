"""Past a limit the refusal comes first, and below it memory does not grow with the model."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.prediction.forecasting import paths

CHAIN = {"sigma": [0.5, 1.5], "gamma1": [3, 2.5], "gamma2": [0.01, 0.01]}
GARCH = CHAIN | {"garch_alpha": 0.05, "garch_beta": 0.85}


@pytest.fixture(scope="module")
def fit(sp500):
    return dd.DDMS(sp500[-100:], tau=40, link="logit", scale="switching", garch="garch").fix(GARCH)


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("error", [dd.LimitError, dd.SpecError])
def test_input_past_a_limit_is_refused_by_name(fit, error):
    calls = [
        (lambda: fit.forecast(10_001), "horizon = 10,001"),
        (lambda: fit.simulate(10_001, paths=1), "horizon = 10,001"),
        (lambda: dd.backtest(fit.y, [dd.GARCH()], horizon=10_001), "horizon = 10,001"),
        (lambda: fit.forecast(2, paths=10_000_001), "limit of 10,000,000"),
        (lambda: fit.simulate(1, paths=10**12), "limit of 10,000,000"),
        (lambda: fit.simulate(101, paths=10**6), "limit of 100,000,000"),
    ]
    for call, cause in calls:
        with pytest.raises(error, match=cause):
            call()


def test_a_path_takes_a_few_doubles_however_many_states_there_are(fit):
    fit.forecast(2, paths=100)
    fewer = peak_bytes(lambda: fit.forecast(2, paths=20_000))
    more = peak_bytes(lambda: fit.forecast(2, paths=60_000))
    # One path's tables alone have 320 doubles.
    assert (more - fewer) / 40_000 < 25 * 8


def test_batches_do_not_change_the_paths(sp500, monkeypatch):
    y = sp500[-100:]
    x = pd.DataFrame({"x": np.sin(np.arange(100))}, y.index)
    model = dd.DDMS(y, tau=2, link="logit", scale="switching", garch="garch", order=2, exog=x)
    fit = model.fix(GARCH | {"phi": [0.3, -0.2], "beta": [[0.5, -0.5]]})
    future = {"exog": [1.0, -2.0, 0.5, 3.0]}
    at_once = fit.simulate(4, paths=50, **future)
    monkeypatch.setattr(paths, "_MAX_CELLS_PER_BATCH", 1000)
    pd.testing.assert_frame_equal(fit.simulate(4, paths=50, **future), at_once)
