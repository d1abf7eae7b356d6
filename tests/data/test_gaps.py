"""A pause before new rows is judged by the series' own calendar."""

import warnings

import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.data.joining import extend_series
from tests.data.forms import noise


def gaps_a_row_at_a_time(y, first):
    """Return the labels after which an update of one row warns, among all that follow a pause."""
    steps = y.index.to_series().diff()
    is_weekend = (steps == pd.Timedelta(days=3)) & (y.index.day_of_week == 0)
    follows_pause = ((steps > steps.min()) & ~is_weekend).to_numpy()
    found = []
    for row in range(first, len(y)):
        if follows_pause[row] or row == first:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                extend_series(y.iloc[:row], y.iloc[row : row + 1])
            found += [f"{y.index[row - 1]:%Y-%m-%d}"] * len(caught)
    return found


def test_holidays_and_a_day_of_mourning_are_quiet(sp500):
    assert gaps_a_row_at_a_time(sp500, len(sp500) - 130) == []
    assert gaps_a_row_at_a_time(sp500["2018-09":], 30) == []


@pytest.mark.parametrize("n_missing", [3, 5, 9])
def test_missing_trading_days_are_named(sp500, n_missing):
    y = sp500[:"2018-10-01"]
    with pytest.warns(dd.DataWarning, match="gap.*from 2018-10-01"):
        extend_series(y, sp500.iloc[len(y) + n_missing :])


def test_one_missing_day_gets_a_notice_and_a_holiday_none(sp500, caplog):
    extend_series(sp500[:"2018-11-21"], sp500["2018-11-23":"2018-11-23"])
    assert not caplog.text
    extend_series(sp500[:"2018-10-01"], sp500["2018-10-03":"2018-10-03"])
    assert "closed between 2018-10-01 and 2018-10-03" in caplog.text


def test_a_yearly_festival_is_quiet_in_its_own_season_only():
    days = pd.bdate_range("2015", "2018-12-31")
    y = noise(days[(days.month != 10) | (days.day > 7)])
    assert len(extend_series(y[:"2018-09"], y["2018-10":])) == len(y)
    with pytest.warns(dd.DataWarning, match="gap.*2018-06-08 to 2018-06-18"):
        extend_series(y[:"2018-06-08"], y["2018-06-18":])


@pytest.mark.parametrize("freq", ["D", "B", "W-FRI", "5min"])
def test_a_series_that_never_pauses_may_not_skip_one_period(freq):
    y = noise(pd.date_range(end="2018-03-14 15:00", periods=400, freq=freq))
    assert len(extend_series(y[:-1], y[-1:])) == 400
    with pytest.warns(dd.DataWarning, match="gap"):
        extend_series(y[:-2], y[-1:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "holes"),
    [
        ("sp500_1990_2022.csv", ["2001-09-10"]),
        ("smi.csv", []),
        ("realized/aord.csv", []),
        ("realized/bvsp.csv", ["2001-10-05"]),
        ("realized/dax.csv", []),
        ("realized/ftse.csv", []),
        ("realized/hsi.csv", ["2003-04-14"]),
        ("realized/n225.csv", ["2003-03-14"]),
        ("realized/sp500.csv", ["2001-09-10"]),
    ],
)
def test_real_series_are_quiet_except_at_holes(shared_data, file, holes):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dd.DataWarning)
        y = dd.read_returns(shared_data / file)
    assert gaps_a_row_at_a_time(y, 100) == holes
