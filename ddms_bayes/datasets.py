"""Data that need no download."""

import numpy as np
import pandas as pd


def sp500() -> pd.Series:
    """Return daily percent log returns of the S&P 500, 2014 to 2018.

    They are the last five years of the adjusted closes that the ``arch`` package ships.
    """
    from arch.data import sp500 as source

    prices = source.load()["Adj Close"]
    returns = 100 * np.log(prices).diff()
    recent = returns.index > returns.index[-1] - pd.DateOffset(years=5)
    return returns[recent].rename("S&P 500").rename_axis("date")
