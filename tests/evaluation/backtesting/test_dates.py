"""Dates in a backtest: its bounds, its scores and the session of its bars."""

import datetime

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.evaluation.backtesting.schedule import forecast_bounds
from ddms_bayes.evaluation.scoring.proxies import as_proxies

DAYS = pd.bdate_range("2016", "2018-12-31")
QUARTERS = pd.period_range("1960Q1", periods=200, freq="Q")


@pytest.mark.parametrize(
    ("start", "end", "first", "last"),
    [
        ("2017-12-20", 2017, "2017-12-20", "2017-12-29"),
        ("03.12.2018", None, "2018-12-03", "2018-12-31"),
        ("2017Q2", "Q3 2017", "2017-04-03", "2017-09-29"),
        ("Mar 2017", "201704", "2017-03-01", "2017-04-28"),
        ("13/03/2017", "March 15, 2017", "2017-03-13", "2017-03-15"),
        (20170313, datetime.datetime(2017, 3, 15, 9), "2017-03-13", "2017-03-15"),
        (pd.Period("2017Q2"), pd.Period("2017"), "2017-04-03", "2017-12-29"),
        (pd.Timestamp("2017-03-14", tz="UTC"), "2017-03-15 16:00", "2017-03-14", "2017-03-15"),
    ],
)
def test_a_bound_means_its_whole_period(start, end, first, last):
    for index in (DAYS, DAYS.to_period("D"), DAYS.tz_localize("America/New_York")):
        assert forecast_bounds(index, start, end) == (DAYS.get_loc(first), DAYS.get_loc(last) + 1)


@pytest.mark.parametrize(
    "index",
    [QUARTERS, QUARTERS.start_time, QUARTERS.end_time, QUARTERS.astype(str)],
)
def test_quarters_are_found_however_they_are_dated(index):
    assert (
        forecast_bounds(index, "2008Q1", "2008Q4")
        == forecast_bounds(index, "2008", 2008)
        == (192, 196)
    )


def test_a_fiscal_quarter_is_its_own_label():
    assert (
        forecast_bounds(pd.period_range("1960Q1", periods=200, freq="Q-MAR"), "2008Q1", "2008Q2")[0]
        == 192
    )


def test_a_week_belongs_to_the_year_of_its_date():
    fridays = pd.date_range("2016", "2019-03", freq="W-FRI")
    for index in (fridays, fridays.to_period("W-FRI")):
        assert set(fridays[slice(*forecast_bounds(index, "2018", "2018"))].year) == {2018}


def test_intraday_bounds_may_have_a_time_and_a_zone():
    hours = pd.date_range("2020-01-06", periods=96, freq="h", tz="America/New_York")
    assert forecast_bounds(hours, "2020-01-07 15:00+00:00", "2020-01-08") == (34, 72)


def test_a_bound_may_be_a_label_that_is_no_date():
    for index in (pd.timedelta_range("0D", periods=9), pd.Index(list("abcdefghi"))):
        assert forecast_bounds(index, index[3], index[5]) == (3, 6)


def test_doubtful_bounds_are_named():
    with pytest.raises(dd.SpecError, match="day or the month first"):
        forecast_bounds(DAYS, "03/12/2018", None)
    with pytest.warns(dd.DataWarning, match='position.*start="2008"'):
        assert forecast_bounds(pd.bdate_range("2000", "2010"), 2008, None)[0] == 2008


def test_the_same_instants_in_two_zones_score_alike(sp500):
    y = sp500[-400:].tz_localize("Europe/Berlin")
    result = dd.backtest(y, [dd.GARCH()], start=-100, refit_every=50, workers=1)
    utc = y.tz_convert("UTC")
    assert result.losses(utc**2)["garch"].agg(["size", "mean"]).tolist() == pytest.approx(
        [100, 2.249], abs=1e-3
    )
    assert dd.coverage_test(utc, result.value_at_risk(0.05)["garch"], 0.05)["exceptions"] == 10
    assert as_proxies(y, utc[5:] ** 2).iloc[:, 0].equals((y**2).mask(y.index < y.index[5]))


def test_a_proxy_of_another_frequency_is_named():
    daily = pd.Series(1.0, DAYS)
    with pytest.warns(dd.DataWarning, match="frequencies differ"):
        assert len(dd.loss(daily, daily[DAYS.day_of_week == 4])) == 157
    with pytest.raises(dd.DataError, match="frequencies differ"):
        dd.loss(daily.resample("MS").sum().to_period(), daily)


def bars(times, count):
    steps = np.random.default_rng(0).normal(0, 0.01 / count**0.5, len(times) + 1)
    price = 100 * np.exp(steps.cumsum())
    return pd.DataFrame({"open": price[:-1], "close": price[1:]}, times)


ALWAYS = pd.date_range("2024-01-02", periods=288 * 40, freq="5min")
STOCK = ALWAYS[ALWAYS.indexer_between_time("09:30", "15:55")].tz_localize("America/New_York")


@pytest.mark.parametrize(
    ("times", "options", "zone"),
    [
        (STOCK.tz_convert("UTC"), {}, "UTC"),
        (STOCK.tz_convert("UTC"), {"session": ("09:00", "16:30")}, "UTC"),
        (ALWAYS, {}, "no time zone"),
    ],
)
def test_bars_mostly_outside_the_session_are_named(times, options, zone):
    with pytest.warns(dd.DataWarning, match=f"outside the session.*{zone}.*session="):
        dd.realized_measures(bars(times, 78), **options)


@pytest.mark.parametrize(
    "times", [STOCK, STOCK.astype(str), STOCK.tz_localize(None).to_period("min")]
)
def test_bars_on_the_markets_clock_give_the_days_variance(times):
    assert dd.realized_measures(bars(times, 78))["RV"].mean() == pytest.approx(1, abs=0.01)


def test_quiet_extended_hours_raise_nothing():
    extended = bars(ALWAYS[ALWAYS.indexer_between_time("04:00", "19:55")], 78)
    extended["volume"] = np.where(extended.index.isin(STOCK.tz_localize(None)), 1000, 10)
    assert dd.realized_measures(extended).attrs["m"] == 78


def test_equal_labels_match_even_if_they_cannot_be_read():
    doubtful = pd.Series([1.0, 2.0, 3.0], ["01/02/2020", "02/02/2020", "03/02/2020"])
    assert dd.loss(doubtful, doubtful + 1, "mse").tolist() == [0.5] * 3
