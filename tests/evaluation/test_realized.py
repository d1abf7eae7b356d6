import logging

import numpy as np
import pandas as pd
import polars as pl
import pytest

from ddms_bayes.data.readers import read_intraday
from ddms_bayes.errors import DataError, SpecError
from ddms_bayes.evaluation.realized import realized_measures


def day_of_bars(first, returns, price=100.0):
    """Five-minute bars with these percent log returns."""
    path = price * np.exp(np.cumsum([0, *returns]) / 100)
    times = pd.date_range(first, periods=len(returns), freq="5min")
    return pd.DataFrame({"open": path[:-1], "close": path[1:]}, times)


def test_the_formulas_by_hand():
    measures = realized_measures(day_of_bars("2020-01-06 09:30", [1, -2, 3, -0.5]))
    assert measures.loc["2020-01-06"].to_dict() == pytest.approx(
        {
            "RV": 1 + 4 + 9 + 0.25,
            "BV": np.pi / 2 * 4 / 3 * (2 + 6 + 1.5),
            "MinRV": np.pi / (np.pi - 2) * 4 / 3 * (1 + 4 + 0.25),
            "MedRV": np.pi / (6 - 4 * np.sqrt(3) + np.pi) * 4 / 2 * (4 + 4),
        }
    )


def test_all_estimate_the_variance_and_only_rv_takes_in_a_jump():
    returns = np.random.default_rng(0).normal(0, np.sqrt(2 / 78), (300, 78))
    days = pd.bdate_range("2020-01-06 09:30", periods=300, normalize=False)
    smooth = realized_measures(pd.concat(map(day_of_bars, days, returns))).mean()
    np.testing.assert_allclose(smooth, 2, rtol=0.04)
    returns[:, 40] += 2
    rise = realized_measures(pd.concat(map(day_of_bars, days, returns))).mean() - smooth
    assert rise["RV"] == pytest.approx(4, rel=0.05)
    assert rise[["MinRV", "MedRV"]].max() < 0.2


def test_agreement_with_the_measures_of_r_highfrequency(shared_data):
    ours = realized_measures(read_intraday(shared_data / "spy_5min_2018_2020.csv"))
    path = shared_data / "spy_realized_2014_2019.csv"
    theirs = 10_000 * pd.read_csv(path, index_col=0, parse_dates=True)
    for name, other in {"RV": "RV5", "BV": "BPV5", "MedRV": "medRV5"}.items():
        assert ours[name].corr(theirs[other]) > 0.997
        assert (ours[name] / theirs[other]).median() == pytest.approx(1, abs=0.02)
    assert (len(ours), ours.attrs["m"], len(ours.attrs["short_days"])) == (443, 78, 31)


def test_no_overnight_return_and_short_days_are_reported(caplog):
    bars = pd.concat(
        [
            day_of_bars("2020-01-06 09:30", [1] * 6),
            day_of_bars("2020-01-07 09:30", [1] * 6, price=500),
            day_of_bars("2020-01-08 09:30", [1] * 4),
            day_of_bars("2020-01-09 09:30", [1] * 2),
        ]
    )
    with caplog.at_level(logging.INFO, "ddms_bayes"):
        measures = realized_measures(bars.iloc[::-1])
    np.testing.assert_allclose(measures["RV"], [6, 6, 4])
    np.testing.assert_allclose(measures["BV"], np.pi / 2 * np.array([6, 6, 4]))
    assert measures.attrs["short_days"] == {"2020-01-08": 4, "2020-01-09": 2}
    assert "2 short day(s)" in caplog.text


@pytest.mark.parametrize(("stamp", "first"), [("start", "09:20"), ("end", "09:25")])
def test_bars_outside_the_session_are_left_out(stamp, first):
    bars = day_of_bars(f"2020-01-06 {first}", [9, 9, *[1] * 78, 9, 9])
    assert realized_measures(bars, stamp=stamp)["RV"].item() == pytest.approx(78)
    bars["volume"] = [1, 1, *[100] * 78, 1, 1]
    assert realized_measures(bars)["RV"].item() == pytest.approx(78)
    hour = realized_measures(bars, session=("10:00", "11:00"), stamp=stamp)
    assert hour["RV"].item() == pytest.approx(12)


def test_a_session_across_midnight_belongs_to_the_day_it_ends():
    bars = day_of_bars("2020-01-06 23:00", [1] * 24).tz_localize("Asia/Tokyo")
    measures = realized_measures(bars, session=("23:00", "01:00"))
    assert measures["RV"].to_dict() == {pd.Timestamp("2020-01-07"): pytest.approx(24)}


def test_prices_read_from_the_open_to_the_close_give_every_return():
    prices = day_of_bars("2020-01-06 09:30", [1] * 79)["close"]
    assert realized_measures(prices)["RV"].item() == pytest.approx(78)


BARS = day_of_bars("2020-01-06 09:30", [1] * 5)


@pytest.mark.parametrize(
    ("bars", "cause"),
    [
        (BARS.reset_index(drop=True), "indexed by time"),
        (BARS[["open"]], "'close' column"),
        (BARS.assign(close=0.0), "not positive"),
        (BARS.assign(close="x"), "must hold numbers"),
        (pd.concat([BARS, 2 * BARS]), "two prices at 2020-01-06 09:30"),
        (BARS.shift(9, freq="h"), "in the session 09:30 to 16:00"),
    ],
)
def test_bad_bars(bars, cause):
    with pytest.raises(DataError, match=cause):
        realized_measures(bars)


@pytest.mark.parametrize("session", ["09:30-16:00", ("9", "16"), ("09:30", "25:00")])
def test_bad_session(session):
    with pytest.raises(SpecError, match="session"):
        realized_measures(BARS, session=session)


def test_bars_with_a_ticker_or_from_polars_give_the_same_measures():
    times = pd.date_range("2022-05-02 09:35", periods=78, freq="5min", tz="America/New_York")
    path = 50 * np.exp(np.random.default_rng(0).normal(0, 0.001, 79).cumsum())
    flat = pd.DataFrame({"Close": path[1:], "Open": path[:-1]}, times)
    wanted = np.sum((100 * np.diff(np.log(path))) ** 2)
    with_ticker = pd.concat({"ABC": flat}, axis=1).swaplevel(axis=1)
    for form in (with_ticker, flat.reset_index(), pl.from_pandas(flat.reset_index())):
        assert realized_measures(form)["RV"].item() == pytest.approx(wanted)
