"""Real downloads, each against a parse that is told the file's layout."""

import csv
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from ddms_bayes.data.readers import read_intraday, read_measures, read_prices, read_returns
from ddms_bayes.errors import DataError

ISO = None


def parse(path, header_rows, column, key):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        lines = list(csv.reader(stream))[header_rows:]
    cells = {key(line[0]): line[column].strip(" $").replace(",", "") for line in lines}
    return pd.Series({k: float(v) for k, v in sorted(cells.items()) if v not in (".", "")})


def by(form):
    return datetime.fromisoformat if form is ISO else lambda text: datetime.strptime(text, form)


def assert_same(found, expected):
    np.testing.assert_array_equal(found.index, expected.index)
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "header_rows", "column", "form"),
    [
        ("sp500_2015_2020.csv", 1, 1, ISO),
        ("sp500_1990_2022.csv", 1, 1, ISO),
        ("spy_5min_2018_2020.csv", 1, 4, ISO),
        ("vendor/firstrate_spx_5min.txt", 0, 4, ISO),
        ("vendor/fred_dexusuk.csv", 1, 1, ISO),
        ("vendor/investing_spx_weekly.csv", 1, 1, "%Y/%m/%d"),
        ("vendor/nasdaq_aapl.csv", 1, 1, "%m/%d/%Y"),
        ("vendor/stooq_spx.csv", 1, 4, ISO),
        ("vendor/yahoo_gspc.csv", 1, 5, ISO),
        ("vendor/yfinance_multiheader_gspc.csv", 3, 1, ISO),
    ],
)
def test_prices(shared_data, name, header_rows, column, form):
    prices = parse(shared_data / name, header_rows, column, by(form))
    assert_same(read_prices(shared_data / name), prices)
    assert_same(read_returns(shared_data / name), 100 * np.log(prices).diff().iloc[1:])


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("smi.csv", by(ISO)),
        ("dem2gbp.csv", int),
        ("us_gnp_growth.csv", lambda text: pd.Period(text).start_time),
    ],
)
def test_returns(shared_data, name, key):
    assert_same(read_returns(shared_data / name), parse(shared_data / name, 1, 1, key))


@pytest.mark.parametrize(
    ("name", "header_rows"), [("spy_5min_2018_2020.csv", 1), ("vendor/firstrate_spx_5min.txt", 0)]
)
def test_bars(shared_data, name, header_rows):
    bars = read_intraday(shared_data / name)
    for column, field in enumerate(["open", "high", "low", "close"], start=1):
        assert_same(bars[field], parse(shared_data / name, header_rows, column, by(ISO)))


def test_measures(shared_data):
    path = shared_data / "spy_realized_2014_2019.csv"
    measures = read_measures(path)
    for column, name in enumerate(["RV5", "BPV5", "medRV5"], start=1):
        assert_same(measures[name], 1e4 * parse(path, 1, column, by(ISO)))
    with pytest.raises(DataError, match="read_measures"):
        read_returns(path)
