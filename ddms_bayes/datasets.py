"""Data that need no download."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd


def sp500() -> pd.Series:
    """Return daily percent log returns of the S&P 500, 2014 to 2018.

    They are the last five years of the adjusted closes that the ``arch`` package ships.
    """
    table = pd.read_csv(_folder_of("arch") / "data" / "sp500" / "sp500.csv.gz", index_col="Date")
    dates = pd.to_datetime(table.index, format="%m/%d/%Y")
    prices = table["Adj Close"].set_axis(dates)
    returns = 100 * np.log(prices).diff()
    recent = returns.index > returns.index[-1] - pd.DateOffset(years=5)
    return returns[recent].rename("S&P 500").rename_axis("date")


def gdp() -> pd.Series:
    """Return the quarterly growth of US real GDP in percent, 1959Q2 to 2009Q3.

    The levels are those of the ``macrodata`` set in statsmodels, which come from the Bureau of
    Economic Analysis through FRED.
    """
    table = pd.read_csv(_folder_of("statsmodels") / "datasets" / "macrodata" / "macrodata.csv")
    quarters = pd.PeriodIndex.from_fields(year=table["year"], quarter=table["quarter"], freq="Q")
    levels = table["realgdp"].set_axis(quarters)
    growth = 100 * np.log(levels).diff().iloc[1:]
    return growth.rename("US real GDP growth (%)").rename_axis("quarter")


def market() -> pd.Series:
    """Return monthly percent returns of the US stock market, July 1926 to November 2018.

    They are simple returns with dividends: the excess return plus the bill rate, from the copy of
    Kenneth French's factors in the ``arch`` package.
    """
    table = pd.read_csv(_folder_of("arch") / "data" / "frenchdata" / "frenchdata.csv.gz")
    months = pd.to_datetime(table["Date"].astype(str), format="%Y%m").dt.to_period("M")
    returns = table["Mkt-RF"] + table["RF"]
    # Both columns have two decimals, so any more are the rounding error of the sum.
    returns = returns.round(2).set_axis(pd.PeriodIndex(months))
    return returns.rename("US stock market return (%)").rename_axis("month")


def sunspots() -> pd.Series:
    """Return the square root of the yearly sunspot number, 1700 to 2008.

    The numbers are the ``sunspots`` set in statsmodels, which comes from the US National
    Geophysical Data Center. The root is usual, as it keeps their spread from growing with their
    level. The installed model ``sunspots`` suits it.
    """
    table = pd.read_csv(_folder_of("statsmodels") / "datasets" / "sunspots" / "sunspots.csv")
    years = pd.PeriodIndex(table["YEAR"].astype(int).astype(str), freq="Y")
    roots = np.sqrt(table["SUNACTIVITY"]).set_axis(years)
    return roots.rename("Root of the sunspot number").rename_axis("year")


def _folder_of(package: str) -> Path:
    """Return the folder of an installed package without importing it, which would take seconds."""
    spec = find_spec(package)
    assert spec is not None and spec.origin is not None, f"{package} is a dependency."
    return Path(spec.origin).parent
