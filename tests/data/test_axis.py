"""Order, repeats, gaps and the labels that follow."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ddms_bayes as dd
from ddms_bayes.data.calendar import following_labels
from ddms_bayes.data.series import as_series
from ddms_bayes.plots.canvas import time_axis
from tests.data.forms import PARAMS, noise

DAYS = pd.bdate_range("2001-06-01", periods=200)
MONTHS = pd.date_range("2010", "2019-02", freq="MS")


def test_a_newest_first_download_is_sorted_however_it_was_loaded(sp500):
    y = sp500[-400:]
    text = y[::-1].to_csv()
    expected = dd.DDMS(y).fix(PARAMS).forecast(1).iloc[0]
    for form in (
        pd.read_csv(io.StringIO(text), index_col=0),
        pd.read_csv(io.StringIO(text), index_col=0, engine="pyarrow", dtype_backend="pyarrow"),
        y.set_axis(pd.Index(y.index, dtype="timestamp[us][pyarrow]"))[::-1],
        y.set_axis(pd.CategoricalIndex(y.index))[::-1],
        y.set_axis(y.index.strftime("%m/%d/%Y"))[::-1],
        xr.DataArray(y[::-1]),
        xr.DataArray(y.to_numpy()[::-1], {"day": ("row", y.index[::-1])}, "row"),
    ):
        row = dd.DDMS(form).fix(PARAMS).forecast(1).iloc[0]
        assert row["variance"] == pytest.approx(expected["variance"])
        assert row["target"] == pd.Timestamp("2019-01-02")


@pytest.mark.parametrize(
    "index",
    [
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month]),
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.strftime("%b")]),
        pd.MultiIndex.from_product([range(1990, 2010), [1, 2, 3, 4]]),
        pd.MultiIndex.from_product([["SPX"], DAYS]),
        pd.MultiIndex.from_product([DAYS.date[:20], ["09:30", "12:00", "15:00"]]),
        pd.Index(1990 + np.arange(40) / 4),
        pd.Index(1990.0 + np.arange(20)),
        MONTHS.strftime("%Y%m").astype(int),
        MONTHS.strftime("%m/%d/%Y"),
    ],
)
def test_dates_in_levels_or_numbers_are_sorted_and_keep_their_labels(index):
    pd.testing.assert_series_equal(as_series(noise(index).iloc[::-1]), noise(index))


@pytest.mark.parametrize("index", [range(99, -1, -1), [*range(50), *range(50)]])
def test_row_numbers_that_do_not_rise_keep_their_order_with_a_warning(index):
    with pytest.warns(dd.DataWarning, match="row numbers.*sort_index.*reset_index"):
        assert as_series(noise(index)).equals(noise(index))


@pytest.mark.parametrize(
    "index",
    [
        pd.timedelta_range("0D", periods=30),
        pd.Index(np.arange(30) / 10),
        pd.Index([f"FY{year}/{year - 1899}" for year in range(1950, 1980)]),
    ],
)
def test_other_labels_that_fall_keep_their_order_with_a_warning(index):
    assert as_series(noise(index)).equals(noise(index))
    with pytest.warns(dd.DataWarning, match="labels fall.*newest is first"):
        assert as_series(noise(index[::-1])).equals(noise(index[::-1]))


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        (pd.concat([noise(DAYS)[:150], noise(DAYS)[50:]]), "two values at 2001-08-10.*100 label"),
        (noise(DAYS.append(DAYS).strftime("%d %b %Y")), "two values at 01 Jun 2001"),
        (pd.DataFrame({"A": noise(DAYS), "B": 1.0}).stack(), r"stacks 2 series \(A, B\)"),
        (pd.concat({"A": noise(DAYS), "B": noise(DAYS)}), r"stacks 2 series \(A, B\)"),
        (pd.DataFrame({"A": noise(range(1950, 2000)), "B": 1.0}).stack(), "stacks 2 series"),
        (noise(["01/02/2020", "02/02/2020", "03/02/2020"]), "day or the month first"),
        (noise([*DAYS.strftime("%F"), "Total"]), "row 200 has 'Total'"),
        (noise(DAYS.insert(3, pd.NaT)), "missing date, at row 3"),
    ],
)
def test_an_index_that_is_not_one_series_is_refused(y, cause):
    with pytest.raises(dd.DataError, match=cause):
        dd.DDMS(y)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (DAYS.delete(slice(20, 42)), "gap in y from 2001-06-28 to 2001-07-31"),
        (MONTHS.delete([5, 6]).to_period("M"), "gap in y from 2010-05 to 2010-08"),
        (pd.period_range("1990Q1", periods=40, freq="Q").delete(4), "1990Q4 to 1991Q2"),
        ([*range(1900, 1914), *range(1920, 1940)], "gap in y from 1913 to 1920"),
        (MONTHS.append(pd.DatetimeIndex(["2019-02-12"])), "last row, 2019-02-12.*same month"),
        (DAYS.append(DAYS[-1:] + pd.Timedelta(hours=11)), "last row.*same day"),
        (pd.date_range("2020", periods=20, freq="W-MON").union(["2020-05-21"]), "same week"),
    ],
)
def test_gaps_and_repeated_periods_are_named(index, message):
    with pytest.warns(dd.DataWarning, match=message):
        assert len(as_series(noise(index))) == len(index)


@pytest.mark.parametrize(
    "index",
    [
        DAYS.difference(pd.date_range("2001-09-11", "2001-09-14")),
        DAYS.difference(pd.date_range("2002-02-09", "2002-02-24")),
        pd.date_range("2020", periods=60, freq="28D"),
        pd.date_range("2020", periods=60, freq="30D"),
        pd.date_range("2020", periods=60, freq="SMS"),
        pd.date_range("1990", periods=60, freq="6MS"),
        pd.date_range("2020-10-24", periods=60, freq="h", tz="Europe/Berlin"),
        pd.date_range("1500", periods=60, freq="YS"),
        pd.RangeIndex(3000).delete(slice(100, 900)),
    ],
)
def test_closures_and_other_calendars_raise_nothing(index):
    assert as_series(noise(index)).index.equals(index)


def test_the_last_trading_day_of_a_month_is_followed_by_the_next(sp500):
    days = sp500[:"2018-09"].index
    traded = days[~days.to_period("M").duplicated(keep="last")]
    assert list(following_labels(traded, 2)) == list(pd.to_datetime(["2018-10-31", "2018-11-30"]))


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.date_range("2010", "2019-03", freq="ME").delete(50), ["2019-03-31", "2019-04-30"]),
        (MONTHS.append(pd.DatetimeIndex(["2019-02-12"])), ["2019-03-01", "2019-04-01"]),
        (MONTHS + pd.Timedelta(days=14), ["2019-03-15", "2019-04-15"]),
        (pd.date_range("2010", "2019-04", freq="BMS").delete(9), ["2019-05-01", "2019-06-03"]),
        (pd.date_range("2010", "2019", freq="QE").delete(9), ["2019-03-31", "2019-06-30"]),
        (pd.date_range("1990", "2019", freq="YE-JUN").delete(9), ["2019-06-30", "2020-06-30"]),
        (DAYS[:6].to_period("D"), ["2001-06-11", "2001-06-12"]),
    ],
)
def test_targets_keep_their_place_in_the_period(index, expected):
    assert [str(label)[:10] for label in following_labels(index, 2)] == expected


def test_a_calendar_of_the_users_may_be_in_another_form():
    labels = following_labels(MONTHS.strftime("%Y-%m"), 1, dates=["2019-02-28", "2019-03-31"])
    assert list(labels) == [pd.Timestamp("2019-03-31")]


def test_plots_place_text_dates_in_time():
    assert (time_axis(DAYS.strftime("%d %b %Y")) == DAYS.to_numpy()).all()
