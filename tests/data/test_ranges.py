import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from arch.data import nasdaq, sp500
from pandas.testing import assert_series_equal

import ddms_bayes as dd


@pytest.fixture(scope="module")
def bars():
    """A Brownian price with a variance of 1 by day and 0.25 by night, in percent squared."""
    rng = np.random.default_rng(0)
    steps = rng.normal(0, np.sqrt(1 / 2_000), (2_000, 2_001))
    steps[:, 0] = rng.normal(0, 0.5, 2_000)
    path = 100 * np.exp(steps.cumsum().reshape(steps.shape) / 100)
    prices = {"Open": path[:, 0], "High": path.max(1), "Low": path.min(1), "Close": path[:, -1]}
    return pd.DataFrame(prices, pd.bdate_range("2010-01-04", periods=2_000, name="date"))


def test_the_range_measures_a_brownian_variance(bars):
    # The range of 2,000 steps is a little short of the continuous one.
    assert dd.range_variance(bars, overnight=False).mean() == pytest.approx(1, rel=0.06)
    assert dd.range_variance(bars).mean() == pytest.approx(1.25, rel=0.06)


def test_a_split_is_removed_by_the_adjusted_close_or_warned_of(bars):
    split = bars.mul(np.where(np.arange(2_000) < 50, 2, 1), axis=0)
    adjusted = split.assign(**{"Adj Close": bars["Close"]})
    assert_series_equal(dd.range_variance(adjusted), dd.range_variance(bars))
    with pytest.warns(dd.DataWarning, match="split, on 2010-03-15"):
        dd.range_variance(split)


def test_days_without_a_range_or_an_open_are_missing(bars):
    patchy = bars[:9].copy()
    patchy.iloc[3], patchy.iloc[5, 0] = patchy.iloc[3, 3], 0
    assert np.flatnonzero(dd.range_variance(patchy).isna()).tolist() == [0, 3, 5]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"header": False},
        {"sep": ";", "decimal": ",", "header": ["Erster", "Hoch", "Tief", "Schlusskurs"]},
    ],
)
def test_a_file_gives_the_same_bars(bars, options):
    read = dd.read_ohlc(io.StringIO(bars[:50][::-1].to_csv(**options)))
    assert list(read) == ["open", "high", "low", "close"]
    np.testing.assert_allclose(read, bars[:50])


@pytest.mark.parametrize(
    "name",
    ["yahoo_gspc", "stooq_spx", "nasdaq_aapl", "yfinance_multiheader_gspc", "investing_spx_weekly"],
)
def test_vendors_ranges_are_the_size_of_their_squared_returns(shared_data, name):
    path = shared_data / "vendor" / f"{name}.csv"
    variance, y = dd.range_variance(dd.read_ohlc(path)), dd.read_returns(path)
    assert 0.5 < variance.mean() / (y**2).mean() < 2


def test_bad_input(bars):
    with pytest.raises(dd.DataError, match="outside the low and the high"):
        dd.range_variance(bars.rename(columns={"High": "Low", "Low": "High"}))
    with pytest.raises(dd.DataError, match="one column each"):
        dd.range_variance(bars[["Close"]])
    with pytest.raises(dd.DataError, match="found no low"):
        dd.read_ohlc(io.StringIO(bars.drop(columns="Low").to_csv()))


def test_bars_in_every_form_give_the_same_variances(bars):
    dated = bars[:100].mul(np.where(np.arange(100) < 50, 1.25, 1), axis=0)
    dated["Adj Close"] = bars["Close"]
    wanted = dd.range_variance(bars[:100])
    download = pd.read_csv(io.StringIO(dated[::-1].to_csv()))
    forms = [
        download,
        pl.from_pandas(download),
        pl.from_pandas(dated.reset_index()).lazy(),
        pa.Table.from_pandas(dated),
        dated.to_xarray(),
        dated.to_xarray().to_dataarray(),
        dated.set_axis(["o", "h", "l", "c", "AdjClose"], axis=1),
        dated.set_axis(["X.Open", "X.High", "X.Low", "X.Close", "X.Adjusted"], axis=1),
        dated.assign(adjOpen=1, adjHigh=1).rename(columns={"Adj Close": "adjusted_close"}),
        pd.concat({"LOW": dated}, axis=1),
        pd.concat({"LOW": dated}, axis=1).swaplevel(axis=1),
        pd.concat([dated[:60], dated[55:]]),
    ]
    for form in forms:
        np.testing.assert_allclose(dd.range_variance(form), wanted)

    with pytest.raises(dd.DataError, match=r"several tickers.*xs\('A', axis=1, level=0\)"):
        dd.range_variance(pd.concat({"A": dated, "B": dated}, axis=1))
    with pytest.raises(dd.DataError, match="two values at"):
        dd.range_variance(pd.concat([dated, 2 * dated]))


@pytest.mark.parametrize("row", [0, 50, 99])
@pytest.mark.parametrize(
    ("columns", "factor"),
    [(["Low"], 0.01), (["High"], 1.3), (["Close"], 0.1), (["Open"], 10), (["Low", "Close"], 0.01)],
)
def test_a_stray_price_is_named(bars, row, columns, factor):
    faulty = bars[:100].copy()
    faulty.loc[faulty.index[row], columns] *= factor
    with pytest.warns(dd.DataWarning, match=f"bar of {faulty.index[row]:%Y-%m-%d} has a price far"):
        dd.range_variance(faulty)


def test_copied_closes_reversed_rows_and_gaps_are_warned_of(bars):
    copied = bars.assign(Close=bars["Close"].where(np.arange(2_000) < 1_900, bars["Open"]))
    with pytest.warns(dd.DataWarning, match="copy of the other"):
        dd.range_variance(copied)
    with pytest.warns(dd.DataWarning, match="newest is first"):
        dd.range_variance(bars[::-1].reset_index(drop=True))
    with pytest.warns(dd.DataWarning, match="gap in bars"):
        dd.range_variance(bars.drop(bars.index[100:130]))


def test_twenty_years_of_real_bars_pass_in_silence():
    for index in (nasdaq, sp500):
        assert dd.range_variance(index.load()).count() == len(index.load()) - 1
