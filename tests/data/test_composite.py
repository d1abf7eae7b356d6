import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_series_equal

import ddms_bayes as dd

MONTHS = pd.period_range("1960-01", periods=600, freq="M")


def indicators(trend=0.2, seed=0):
    rng = np.random.default_rng(seed)
    growth = np.c_[trend] + rng.normal(size=(600, 1)) + rng.normal(size=(600, 4)) * [1, 1, 2, 2]
    return pd.DataFrame(100 * np.exp(growth.cumsum(axis=0) / 100), MONTHS, list("abcd"))


LEVELS = indicators()


def test_one_column_is_its_growth_in_interquartile_ranges():
    growth = np.diff(np.log(LEVELS["a"]))
    expected = (growth - np.median(growth)) / np.subtract(*np.percentile(growth, [75, 25]))
    found = dd.composite(LEVELS["a"], trend_years=None, limit=None)
    assert found.to_numpy() == pytest.approx(expected) and found.index.equals(MONTHS[1:])


def test_units_order_and_library_make_no_difference():
    expected = dd.composite(LEVELS)
    assert_series_equal(dd.composite(LEVELS.iloc[::-1, ::-1] * [1, 1e6, 3, 0.01]), expected)
    dated = pl.from_pandas(LEVELS.to_timestamp().reset_index(names="month"))
    for other in (dated, LEVELS.to_numpy()):
        assert dd.composite(other).to_numpy() == pytest.approx(expected.to_numpy())


def test_it_is_as_variable_with_one_indicator_as_with_four():
    levels = LEVELS.copy()
    levels.iloc[:300, 1:] = np.nan
    levels.iloc[-1, :2] = np.nan
    growth = dd.composite(levels)
    assert growth.notna().all() and growth.index.equals(MONTHS[1:])
    assert growth[:299].std() / growth[300:].std() == pytest.approx(1, abs=0.15)


def test_a_slowing_trend_is_taken_out():
    levels = indicators(trend=np.linspace(2, 0, 600))
    assert dd.composite(levels, trend_years=None)[-120:].mean() < -0.3
    assert abs(dd.composite(levels)[-120:].mean()) < 0.2


def test_growth_across_a_missing_row_is_unobserved():
    growth = dd.composite(LEVELS.drop(MONTHS[200]))
    assert growth.index[growth.isna()].tolist() == [MONTHS[201]]


def test_a_collapse_counts_for_no_more_than_the_limit():
    levels = LEVELS["a"] * np.where(MONTHS >= "2005-04", 0.5, 1)
    assert dd.composite(levels).min() == -3


def test_doubtful_indicators_are_named():
    with pytest.warns(dd.DataWarning, match="'e' moves against the others"):
        dd.composite(LEVELS.assign(e=1 / LEVELS["a"]))
    with pytest.warns(dd.DataWarning, match="'e' is left out"):
        growth = dd.composite(LEVELS.assign(e=LEVELS["a"][::3]))
    assert_series_equal(growth, dd.composite(LEVELS))


@pytest.mark.parametrize(
    ("levels", "cause"),
    [
        (LEVELS.diff(), "positive levels"),
        (LEVELS.assign(e=5.0), "'e' grows at one and the same rate"),
        (LEVELS.assign(e="x"), "'e' must be numeric"),
        (LEVELS[:5], "at least 8"),
        (pd.concat([LEVELS, LEVELS]), "two values at 1960-01"),
        (LEVELS[["a", "a"]], "same name"),
        (LEVELS[:30].set_axis(range(1990, 2020)).T, "dates that run across"),
        (LEVELS[["a"]].groupby([MONTHS.year, MONTHS.month]).last().unstack(), "run across"),
        (pd.DataFrame(), "empty"),
        ("levels.csv", "must be a table"),
    ],
)
def test_bad_levels_are_refused(levels, cause):
    with pytest.raises(dd.DataError, match=cause):
        dd.composite(levels)


@pytest.mark.parametrize(
    ("index", "n_dropped"),
    [
        (pd.date_range("2010-01-01", periods=600, freq="W-FRI"), 1),
        (pd.date_range("2010-01-01", periods=600, freq="2W-WED"), 1),
        (pd.date_range("2010-01-01", periods=600), 1),
        (pd.bdate_range("2010-01-01", periods=600), 5),
        (pd.RangeIndex(600), 1),
    ],
)
def test_growth_across_a_gap_is_unobserved_at_any_frequency(index, n_dropped):
    growth = dd.composite(LEVELS.set_axis(index).drop(index[200 : 200 + n_dropped]))
    assert growth.index[growth.isna()].tolist() == [index[200 + n_dropped]]


def test_holidays_are_no_gaps():
    days = pd.bdate_range("2010-01-01", periods=602).drop(["2010-04-02", "2010-04-05"])
    mondays = pd.date_range("2010-01-04", periods=600, freq="W-MON")
    moved = mondays.where(np.arange(600) % 50 > 0, mondays - pd.Timedelta(days=1))
    for index in (days, moved):
        assert dd.composite(LEVELS.set_axis(index)).notna().all()


@pytest.mark.parametrize(
    "columns",
    [
        {"year": MONTHS.year, "month": MONTHS.month},
        {"Month": MONTHS.strftime("%b"), "Year": MONTHS.year.astype(float)},
        {"when": 100 * MONTHS.year + MONTHS.month},
        {"TIME": (MONTHS.year + (MONTHS.month - 1) / 12).round(3)},
    ],
)
def test_columns_that_say_when_a_row_is_place_it(columns):
    table = LEVELS.assign(**columns).drop(MONTHS[200]).reset_index(drop=True)
    expected = dd.composite(LEVELS.drop(MONTHS[200]))
    np.testing.assert_allclose(dd.composite(table[::-1]), expected)


def test_a_year_places_later_levels_too():
    table = LEVELS[:60].reset_index(drop=True).assign(year=range(1960, 2020))
    params = {"mu": [-1, 0.2], "sigma": 1, "gamma1": [1, 2], "gamma2": [0, 0]}
    fit = dd.DDMS(table[:-2], spec="recession_quarterly", link="logit").fix(params)
    updated = fit.update(table[-3:])
    assert updated.y.index.tolist() == list(range(1961, 2020))
    assert updated.y.equals(fit.update(table[-2:].set_index("year")).y)


def test_columns_that_only_count_are_left_out():
    table = LEVELS.assign(year=MONTHS.year, obs=range(1, 601))
    with pytest.warns(dd.DataWarning, match="'(year|obs)' only counts the periods"):
        assert_series_equal(dd.composite(table), dd.composite(LEVELS))
