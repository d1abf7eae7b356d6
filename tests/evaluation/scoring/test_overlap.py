import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import StationaryBootstrap
from scipy import stats

import ddms_bayes as dd
from ddms_bayes.evaluation.scoring.long_run_variance import (
    bootstrap_share,
    fluctuation_critical_value,
)


def overlapping(n, horizon, count):
    """Loss differences of two equally good models."""
    noise = np.random.default_rng(0).normal(size=(count, n + horizon - 1))
    return [np.convolve(row, np.ones(horizon), "valid") for row in noise]


@pytest.mark.parametrize(("n", "horizon"), [(100, 5), (250, 22), (1_000, 10)])
@pytest.mark.parametrize("told", [True, False])
def test_dmw_keeps_its_size(n, horizon, told):
    options = {"horizon": horizon} if told else {}
    pvalues = np.array(
        [dd.dmw_test(d, 0 * d, **options).pvalue for d in overlapping(n, horizon, 500)]
    )
    assert np.mean(pvalues < 0.05) == pytest.approx(0.05, abs=0.03)


def test_dmw_past_one_step_is_a_t_test_on_cosines_and_has_power():
    (d,) = overlapping(250, 10, 1)
    cosines = np.cos(np.pi * np.outer(np.arange(1, 13), np.arange(250) + 0.5) / 250)
    statistic = (d + 3).mean() / np.sqrt(np.mean(2 * (cosines @ d) ** 2) / 250**2)
    result = dd.dmw_test(d + 3, 0 * d, horizon=10)
    assert (result.statistic, result.df) == (pytest.approx(statistic), 12)
    assert result.pvalue == pytest.approx(2 * stats.t.sf(statistic, 12))
    assert result.pvalue < 0.01


def test_the_fluctuation_test_keeps_its_size():
    tests = [
        dd.fluctuation_test(d, 0 * d, share=0.3, horizon=10) for d in overlapping(500, 10, 400)
    ]
    assert np.mean([test.rejected for test in tests]) == pytest.approx(0.05, abs=0.03)


def test_with_many_cosines_the_bound_is_that_of_giacomini_and_rossi():
    assert fluctuation_critical_value(0.5, 0.05, 400) == pytest.approx(2.779, rel=0.03)


def test_the_share_that_the_bootstrap_finds():
    def spread(d):
        return StationaryBootstrap(10, d, seed=0).apply(np.mean, 100).var(ddof=1)

    found = np.mean([spread(d) for d in overlapping(100, 10, 300)])
    true = np.sum(np.convolve(np.ones(100), np.ones(10)) ** 2) / 100**2
    assert bootstrap_share(100, 10, 10) == pytest.approx(found / true, rel=0.1)


def test_the_confidence_set_keeps_its_size():
    tables = [pd.DataFrame({"a": d, "b": 0 * d}) for d in overlapping(250, 22, 200)]
    sets = [dd.model_confidence_set(table, reps=100, horizon=22) for table in tables]
    assert np.mean([not s["included"].all() for s in sets]) == pytest.approx(0.2, abs=0.08)


def test_the_tests_take_the_horizon_from_a_backtest(sp500):
    models = [dd.GARCH(), dd.GJR()]
    result = dd.backtest(sp500, models, start=-60, horizon=5, refit_every=60, levels=[], workers=1)
    losses = result.losses()[10:]
    assert dd.dmw_test(losses["garch"], losses["gjr"]).horizon == 5
    assert dd.fluctuation_test(losses["garch"], losses["gjr"]).horizon == 5
    assert dd.model_confidence_set(losses, reps=10).attrs["horizon"] == 5
    sums = [dd.loss((sp500**2).rolling(5).sum(), f) for _, f in result.cumulative_forecasts.items()]
    assert dd.dmw_test(*sums).horizon == 5
    assert dd.dmw_test(*sums, horizon=1).horizon == 1
