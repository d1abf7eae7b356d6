"""A daily variance from the open, high, low and close, for those without intraday data."""

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.errors import DataError, DataWarning, warn

_PRICES = ["open", "high", "low", "close"]
# Vendors' highs and lows miss the open or the close now and then. More often, columns are swapped.
_MOST_OUTSIDE = 0.25
# A night's move as large as a three-for-two split, which prices seldom make.
_SPLIT = 100 * np.log(1.45)


def range_variance(bars: pd.DataFrame, *, overnight: bool = True) -> pd.Series:
    """Estimate each day's variance from its range (Garman and Klass 1980), in percent squared.

    It is log(high/low)²/2 − (2·log 2 − 1)·log(close/open)², and can stand in for RV.

    Parameters
    ----------
    bars : DataFrame
        A row a day, with ``open``, ``high``, ``low`` and ``close`` in any letter case, as
        `read_ohlc` gives. An ``adj close`` keeps splits and dividends out of the night's move.
    overnight : bool
        Whether to add the squared return from the close before to the open, so that the whole is
        the variance from close to close.

    Returns
    -------
    Series
        NaN on days that lack a price or whose high equals their low, and, with ``overnight``, on
        the first.

    Examples
    --------
    >>> from arch.data import sp500
    >>> rv = dd.range_variance(sp500.load())  # or dd.read_ohlc("prices.csv")
    >>> yearly_volatility = np.sqrt(252 * rv.loc["2018"].mean())
    """
    logs = 100 * np.log(_checked(bars))
    # The open and the close were traded too, so the range holds them.
    span = logs[_PRICES].max(axis=1, skipna=False) - logs[_PRICES].min(axis=1, skipna=False)
    day = logs["close"] - logs["open"]
    variance = span**2 / 2 - (2 * np.log(2) - 1) * day**2
    if overnight:
        night = logs.get("adj close", logs["close"]).ffill().diff() - day
        if (large := night.abs() > _SPLIT).any():
            warn(
                f"The price jumps overnight as at a split, on {large.idxmax()}. Use adjusted "
                "prices, or overnight=False.",
                DataWarning,
            )
        variance += night**2
    return variance.where(logs["high"] > logs["low"]).rename("range variance")


def _checked(bars: pd.DataFrame) -> pd.DataFrame:
    """Return the prices, oldest first; a price of zero is a vendor's way to say missing."""
    if not isinstance(bars, pd.DataFrame):
        raise DataError("bars must be a DataFrame. Read a file with dd.read_ohlc.")
    named = bars.rename(columns=lambda name: str(name).strip().lower())
    if any(list(named).count(name) != 1 for name in _PRICES):
        raise DataError(f"bars needs one column each of {', '.join(_PRICES)}; it has {list(bars)}.")
    try:
        prices = named.filter([*_PRICES, "adj close"]).astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"bars must hold numbers: {error}.") from None
    if (wrong := ((prices < 0) | np.isinf(prices)).any(axis=1)).any():
        raise DataError(f"A price is negative or infinite, at {wrong.idxmax()}.")
    prices = prices.where(prices > 0)
    if "adj close" in prices:
        factor = (prices["adj close"] / prices["close"]).ffill().bfill().fillna(1)
        prices["adj close"] = factor * prices["close"]
    ends = prices[["open", "close"]]
    outside = (ends.max(axis=1) > prices["high"]) | (ends.min(axis=1) < prices["low"])
    if outside.mean() > _MOST_OUTSIDE:
        raise DataError(
            f"The open or the close is outside the low and the high on {outside.sum():,} days, the "
            f"first {outside.idxmax()}. Check the columns, and that all four are adjusted alike."
        )
    return prices.iloc[TimeAxis(prices.index, "bars").order()]
