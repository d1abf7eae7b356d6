"""A daily variance from the open, high, low and close, for those without intraday data."""

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.frames import as_pandas
from ddms_bayes.data.origin import Origin, Reading, with_origin
from ddms_bayes.data.readers.bars import bar_fields
from ddms_bayes.errors import DataError, DataWarning, warn
from ddms_bayes.support.aliases import TableLike
from ddms_bayes.support.formatting import describe_label

_PRICES = ["open", "high", "low", "close"]
# The days over which bars are compared with their neighbours: about a month on either side.
_NEIGHBOURHOOD = 41
# With fewer days than this, a pattern may be chance.
_MIN_DAYS_FOR_A_PATTERN = 10


def range_variance(bars: TableLike, *, overnight: bool = True) -> pd.Series:
    """Estimate each day's variance from its range (Garman and Klass 1980), in percent squared.

    It is log(high/low)²/2 − (2·log 2 − 1)·log(close/open)², and can stand in for RV.

    Parameters
    ----------
    bars : table, of any library
        A row a day, with ``open``, ``high``, ``low`` and ``close`` under any of the names that
        `read_ohlc` knows. The dates may be the index or a column. An adjusted close keeps splits
        and dividends out of the night's move.
    overnight : bool
        Whether to add the squared return from the close before to the open, so that the whole is
        the variance from close to close.

    Returns
    -------
    Series
        NaN on days that lack a price or whose high equals their low, and, with ``overnight``, on
        the first.

    Warns
    -----
    DataWarning
        Of a stray price, a split, a long gap, closes that copy the opens, or reversed rows.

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

    has_range = log_prices["high"] > log_prices["low"]
    has_stray_price = _warn_of_stray_prices(log_prices[has_range])
    _warn_of_copied_closes(open_to_close[has_range], (highest - lowest)[has_range])

    if overnight:
        _warn_if_backwards(log_prices)
        axis = TimeAxis(log_prices["close"].dropna().index, "bars")
        if axis.dated:
            axis.warn_of_gaps("The whole move across it counts as one night's.")

        log_close = log_prices.get("adj close", log_prices["close"])
        close_to_close = log_close.ffill().diff()
        overnight_return = close_to_close - open_to_close
        variance += overnight_return**2

        # Prices seldom jump nearly as far as at a three-for-two split, but a stray one does.
        is_like_split = overnight_return.abs() > 100 * np.log(1.45)
        if is_like_split.any() and not has_stray_price:
            warn(
                f"The price jumps overnight as at a split, on {is_like_split.idxmax()}. Use "
                "adjusted prices, or overnight=False.",
                DataWarning,
            )

    variance = variance.where(has_range).rename("range variance")
    # An update makes later values from a file's bars, with the night included.
    return with_origin(variance, Origin(Reading(column=None, kind="bars") if overnight else None))


def _warn_of_stray_prices(log_prices: pd.DataFrame) -> bool:
    """Warn of prices far from both the close before and the next open, and tell if there are any.

    After a real crash or a split, the next day opens at the new level.
    """
    prices = log_prices[_PRICES]
    middle = prices.median(axis=1)
    before = prices["close"].shift().fillna(middle)
    after = prices["open"].shift(-1).fillna(middle)
    above = prices.max(axis=1) - np.maximum(before, after)
    below = np.minimum(before, after) - prices.min(axis=1)

    ranges = prices["high"] - prices["low"]
    usual_range = ranges.rolling(_NEIGHBOURHOOD, center=True, min_periods=1).median()
    excursion = np.maximum(above, below)
    # Ten usual ranges, and 5%. In the flash crash of 2010 the S&P 500 went about three ranges out.
    is_stray = excursion > np.maximum(10 * usual_range, 5)
    if not is_stray.any():
        return False

    row = int(excursion.where(is_stray).argmax())
    bar = ", ".join(f"{name} {np.exp(value / 100):.6g}" for name, value in prices.iloc[row].items())
    warn(
        f"The bar of {describe_label(prices.index[row])} has a price far from those of the days "
        f"around it ({bar}); {is_stray.sum():,} bar(s) do. That will dominate any mean of the "
        "variances. If it is an error, correct it or make it NaN.",
        DataWarning,
    )
    return True


def _warn_of_copied_closes(open_to_close: pd.Series, ranges: pd.Series) -> None:
    # A random walk ends within 5% of its range from its start on about one day in 20.
    is_flat = (open_to_close.abs() < 0.05 * ranges)[ranges.notna()]
    if len(is_flat) < _MIN_DAYS_FOR_A_PATTERN:
        return
    is_copied = is_flat.rolling(min(_NEIGHBOURHOOD, len(is_flat))).mean() > 0.75
    if is_copied.any():
        warn(
            "The close is about the same as the open day after day, first in the weeks up to "
            f"{describe_label(is_copied.idxmax())}, so one seems to be a copy of the other. The "
            "variances are then far too large. Use the next day's open as the close, or the last "
            "day's close as the open.",
            DataWarning,
        )


def _warn_if_backwards(log_prices: pd.DataFrame) -> None:
    opens = log_prices["open"]
    closes = log_prices["close"]
    from_last_close = (opens - closes.shift()).abs()
    from_next_close = (opens - closes.shift(-1)).abs()
    if from_last_close.count() < _MIN_DAYS_FOR_A_PATTERN:
        return
    if from_last_close.median() > 2 * from_next_close.median():
        warn(
            "Each bar opens near the close of the next row, and not of the one before. Either the "
            "newest is first, so give the dates or pass bars[::-1]; or the open and the close are "
            "swapped.",
            DataWarning,
        )


def _checked_prices(bars: object) -> pd.DataFrame:
    """Return the prices under lower-case names, oldest first."""
    table = as_pandas(bars, "bars")
    if not isinstance(table, pd.DataFrame):
        raise DataError("bars must be a table, such as a DataFrame. Read a file with dd.read_ohlc.")
    prices = bar_fields(table, required=_PRICES, optional=["adj close"])

    axis = TimeAxis(prices.index, "bars")
    if axis.dated:
        # A day that is merely repeated is dropped, and two different bars of one day are refused.
        prices = prices[~prices.assign(day=axis.sort_keys).duplicated().to_numpy()]
        axis = TimeAxis(prices.index, "bars", beside=axis)
        axis.refuse_repeats()
    prices = prices.iloc[axis.order()]

    is_invalid = ((prices < 0) | np.isinf(prices)).any(axis=1)
    if is_invalid.any():
        raise DataError(f"A price is negative or infinite, at {is_invalid.idxmax()}.")
    # A price of zero is a vendor's way to say that it is missing.
    prices = prices.where(prices > 0)

    if "adj close" in prices:
        # A day without an adjusted close takes its neighbour's adjustment.
        adjustment = (prices["adj close"] / prices["close"]).ffill().bfill().fillna(1)
        prices["adj close"] = adjustment * prices["close"]

    open_and_close = prices[["open", "close"]]
    is_above = open_and_close.max(axis=1) > prices["high"]
    is_below = open_and_close.min(axis=1) < prices["low"]
    outside = is_above | is_below
    # Vendors' highs and lows miss the open or the close now and then, but not so often.
    if outside.mean() > 0.25:
        raise DataError(
            f"The open or the close is outside the low and the high on {outside.sum():,} days, the "
            f"first {outside.idxmax()}. Check the columns, and that all four are adjusted alike."
        )
    return prices
