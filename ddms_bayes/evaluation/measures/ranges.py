"""A daily variance from the open, high, low and close, for those without intraday data."""

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.errors import DataError, DataWarning, warn

_PRICES = ["open", "high", "low", "close"]
# Vendors' highs and lows miss the open or the close now and then. If they do on more than this
# share of the days, the columns are probably swapped.
_MAX_SHARE_OUTSIDE_RANGE = 0.25
# An overnight return, in percent, nearly as large as a three-for-two split. Prices seldom make one.
_SPLIT_RETURN = 100 * np.log(1.45)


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
    # Differences of these are returns in percent.
    log_prices = 100 * np.log(_checked_prices(bars))

    # The open and the close were traded too, so the range holds them.
    highest = log_prices[_PRICES].max(axis=1, skipna=False)
    lowest = log_prices[_PRICES].min(axis=1, skipna=False)
    open_to_close = log_prices["close"] - log_prices["open"]
    variance = (highest - lowest) ** 2 / 2 - (2 * np.log(2) - 1) * open_to_close**2

    if overnight:
        log_close = log_prices.get("adj close", log_prices["close"])
        close_to_close = log_close.ffill().diff()
        overnight_return = close_to_close - open_to_close
        _warn_of_splits(overnight_return)
        variance += overnight_return**2

    has_range = log_prices["high"] > log_prices["low"]
    return variance.where(has_range).rename("range variance")


def _warn_of_splits(overnight_return: pd.Series) -> None:
    is_like_split = overnight_return.abs() > _SPLIT_RETURN
    if is_like_split.any():
        warn(
            f"The price jumps overnight as at a split, on {is_like_split.idxmax()}. Use adjusted "
            "prices, or overnight=False.",
            DataWarning,
        )


def _checked_prices(bars: object) -> pd.DataFrame:
    """Return the prices under lower-case names, oldest first."""
    if not isinstance(bars, pd.DataFrame):
        raise DataError("bars must be a DataFrame. Read a file with dd.read_ohlc.")
    renamed = bars.rename(columns=lambda name: str(name).strip().lower())
    if any(list(renamed).count(name) != 1 for name in _PRICES):
        raise DataError(f"bars needs one column each of {', '.join(_PRICES)}; it has {list(bars)}.")
    try:
        prices = renamed.filter([*_PRICES, "adj close"]).astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"bars must hold numbers: {error}.") from None

    is_invalid = ((prices < 0) | np.isinf(prices)).any(axis=1)
    if is_invalid.any():
        raise DataError(f"A price is negative or infinite, at {is_invalid.idxmax()}.")
    # A price of zero is a vendor's way to say that it is missing.
    prices = prices.where(prices > 0)

    if "adj close" in prices:
        # A day without an adjusted close takes its neighbour's adjustment.
        adjustment = (prices["adj close"] / prices["close"]).ffill().bfill().fillna(1)
        prices["adj close"] = adjustment * prices["close"]

    _check_high_and_low(prices)
    return prices.iloc[TimeAxis(prices.index, "bars").order()]


def _check_high_and_low(prices: pd.DataFrame) -> None:
    open_and_close = prices[["open", "close"]]
    is_above = open_and_close.max(axis=1) > prices["high"]
    is_below = open_and_close.min(axis=1) < prices["low"]
    outside = is_above | is_below
    if outside.mean() > _MAX_SHARE_OUTSIDE_RANGE:
        raise DataError(
            f"The open or the close is outside the low and the high on {outside.sum():,} days, the "
            f"first {outside.idxmax()}. Check the columns, and that all four are adjusted alike."
        )
