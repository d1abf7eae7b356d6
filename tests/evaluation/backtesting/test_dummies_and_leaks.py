import logging

import numpy as np
import pandas as pd
import pytest
from arch.data import sp500 as bars
from arch.data import vix

import ddms_bayes as dd
from ddms_bayes.evaluation.backtesting.leaks import find_leak
from ddms_bayes.evaluation.forecasters.covariates import matched_covariates

SPEC = dd.Spec(k_regimes=1, tau=1, scale="constant")
Y = dd.datasets.sp500()
DAYS = Y.index
MONTH = DAYS.to_period("M")


def run(y, model, **options):
    settings = {"start": -20, "refit_every": 20, "levels": [], "workers": 1, "progress": False}
    return dd.backtest(y, {"m": model}, **settings | options)


@pytest.mark.parametrize("priors", [None, "default"])
def test_a_window_in_which_a_dummy_is_constant_is_fitted_without_it(priors):
    y = Y[-200:]
    episode = pd.Series(np.arange(200) >= 180, y.index, name="episode")
    model = dd.DDMSForecaster(SPEC, exog_scale=episode.to_frame().to_xarray(), priors=priors)
    result = run(y, model, start=-40, refit_every=30)
    assert result.failures.empty

    forecasts = result.forecasts["m"]
    # The variances that maximise the likelihood are the groups' mean squares.
    np.testing.assert_allclose(forecasts[:30], (y[:160] ** 2).mean(), rtol=0.02 if priors else 1e-4)
    assert forecasts.iloc[-1] == pytest.approx(
        (y[180:190] ** 2).mean(), rel=0.5 if priors else 1e-4
    )


def test_categories_that_a_window_lacks_do_no_harm_but_a_constant_is_warned_of():
    y = Y[-200:]
    days = pd.date_range(y.index[0], y.index[-1])
    # The base category, 0, is Saturday.
    weekday = pd.Series((days.day_of_week + 2) % 7, days, dtype="category")
    result = run(y, dd.DDMSForecaster(SPEC, exog_scale=weekday))
    by_weekday = (y[:180] ** 2).groupby(y.index[:180].day_of_week).mean()
    np.testing.assert_allclose(
        result.forecasts["m"], by_weekday[y.index[180:].day_of_week], rtol=1e-3
    )

    with pytest.warns(dd.DataWarning, match="constant or collinear throughout"):
        run(y, dd.DDMSForecaster(SPEC, exog=np.ones(200)))


def rows_ahead(column, origin, horizon=25, known_ahead=()):
    model = dd.DDMSForecaster(SPEC, exog=pd.DataFrame({"x": column}, DAYS), known_ahead=known_ahead)
    covariate = matched_covariates(model, Y)["exog"]
    return covariate.for_forecast(slice(0, origin + 1), horizon)[origin + 1 :, 0]


@pytest.mark.parametrize(
    "column",
    [
        DAYS.day_of_week == 0,
        DAYS.month == 1,
        (DAYS.day_of_week == 4) & (DAYS.day >= 15) & (DAYS.day <= 21),
        np.append(MONTH[1:] != MONTH[:-1], True),
        np.append(0, np.diff(DAYS).astype("timedelta64[D]").astype(int)).clip(max=3) == 3,
    ],
    ids=["Monday", "January", "third Friday", "month's last", "after a weekend"],
)
def test_a_calendar_column_is_foreseen_without_reading_ahead(column):
    origin = DAYS.get_loc("2017-12-14")
    tampered = np.where(np.arange(len(DAYS)) > origin + 1, 7.0, column)
    np.testing.assert_array_equal(rows_ahead(tampered, origin), column[origin + 1 : origin + 26])


def test_other_columns_are_held_unless_they_are_named():
    rng = np.random.default_rng(0)
    for column in (rng.normal(size=len(Y)), rng.random(len(Y)) < 0.03, MONTH == "2018-01"):
        origin = DAYS.get_loc("2017-12-14")
        assert (rows_ahead(column, origin) == column[origin + 1]).all()
        named = rows_ahead(column, origin, known_ahead=["x"])
        np.testing.assert_array_equal(named, column[origin + 1 : origin + 26])
    with pytest.raises(dd.SpecError, match="known_ahead names 'z'"):
        dd.DDMSForecaster(SPEC, exog=Y, known_ahead="z")


def test_a_monday_dummy_raises_mondays_forecasts_days_ahead(caplog):
    monday = pd.Series(DAYS.day_of_week == 0, DAYS, name="monday")
    y = (1 + 2 * monday) * np.random.default_rng(0).normal(size=len(DAYS))
    with caplog.at_level(logging.INFO, "ddms_bayes"):
        result = run(y, dd.DDMSForecaster(SPEC, exog_scale=monday, exog=Y.shift()), horizon=3)
    np.testing.assert_allclose(result.forecasts["m"], 1 + 8 * monday[-20:], rtol=0.25)
    assert "will keep the value" in caplog.text and "monday" not in caplog.text


@pytest.mark.parametrize("n", [250, 1200])
def test_the_same_days_values_leak_and_the_day_befores_do_not(n):
    fear = vix.load()["vix"].reindex(DAYS)
    log_range = np.log(dd.range_variance(bars.load())).reindex(DAYS)
    columns = [fear, fear.diff(), log_range, Y, Y**2, Y.rolling(5).mean(), (Y < 0).astype(float)]
    y = Y.to_numpy()[-n:]
    for column in columns:
        assert find_leak(y, column.to_numpy()[-n:]).lead == 0
        assert find_leak(y, column.shift().to_numpy()[-n:]) is None
    assert find_leak(y, Y.shift(-1).to_numpy()[-n:]).lead == 1
    assert find_leak(y, np.arange(float(n))) is None


def test_a_backtest_names_the_column_that_leaks():
    table = pd.DataFrame({"yesterday": Y.shift(), "today": Y.abs()})
    with pytest.warns(dd.DataWarning, match=r"'today' may leak.*size of the same period"):
        run(Y[-200:], dd.DDMSForecaster(SPEC, exog=table))
