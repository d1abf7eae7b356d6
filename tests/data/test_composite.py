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
        (pd.DataFrame(), "empty"),
        ("levels.csv", "must be a table"),
    ],
)
def test_bad_levels_are_refused(levels, cause):
    with pytest.raises(dd.DataError, match=cause):
        dd.composite(levels)
