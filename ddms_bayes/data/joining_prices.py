"""Joining later prices, down to one, to a series of returns, by way of the price at its end.

A return is taken between two of the new prices wherever it can be, because a vendor rescales all
its adjusted prices at each dividend. The series' own price serves only where they have none.
"""

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.joining import NEW_DATA, SAME_WITHIN_SDS, extend_series
from ddms_bayes.data.matching import shared_periods
from ddms_bayes.data.origin import implied_prices
from ddms_bayes.errors import DataError, DataWarning, notice, warn

_NO_LAST_PRICE = "the result does not hold its own last price"


def extend_by_prices(
    y: pd.Series, last_price: float | None, prices: pd.Series, *, adjusted: bool, revise: bool
) -> tuple[pd.Series, float | None]:
    """Return ``y`` with the percent log returns of dated or numbered prices, and its last price.

    ``adjusted`` is whether their column is named as adjusted for dividends and splits.
    """
    axis = TimeAxis(y.index)
    new_axis = TimeAxis(prices.index, NEW_DATA, beside=axis)
    old_periods, periods = shared_periods(axis, new_axis)
    old_logs = np.log(implied_prices(y, last_price))
    logs = np.log(prices.to_numpy())
    returns = 100 * np.diff(logs, prepend=np.nan)

    # A return starts from y's price if y has a period after the new price before it.
    row_before = np.searchsorted(old_periods, periods) - 1
    starts_from_y = row_before >= 0
    starts_from_y[1:] &= old_periods[row_before[1:]] > periods[:-1]

    is_in_y = np.isin(periods, old_periods)
    if is_in_y[0] and len(prices) > 1:
        # The first price is there for the second return. If it alone is old, nothing checks it.
        starts_from_y[0] = False
        if periods[0] == old_periods[-1] and _differs(100 * (logs[0] - old_logs[-1]), y):
            if revise and not adjusted:
                starts_from_y[0] = True
            else:
                _tell_of_other_price(axis.label(-1), prices.iloc[0], last_price, adjusted)

    from_y = 100 * (logs - old_logs[row_before])
    returns[starts_from_y] = from_y[starts_from_y]
    if periods[0] > old_periods[-1] and last_price is None:
        advice = f"{_NO_LAST_PRICE}. Begin the file with the price of {axis.label(-1)}."
        if len(prices) == 1:
            raise DataError(f"There is only one new price, and {advice}")
        warn(f"There is no return for {new_axis.label(0)}, as {advice}", DataWarning)

    # The smallest usual split is three for two.
    is_like_split = starts_from_y & (np.abs(returns) > max(100 * np.log(1.45), y.abs().max()))
    if is_like_split.any():
        row = int(is_like_split.argmax())
        warn(
            f"The price on {new_axis.label(row)} is {np.exp(returns[row] / 100):.3g} times the "
            "result's last, as after a split. If so, give adjusted prices, from the period before.",
            DataWarning,
        )

    if periods[-1] >= old_periods[-1]:
        last_price = float(prices.iloc[-1])
    if np.isnan(returns).all():
        notice(f"None of the new values is later than {axis.label(-1)}.")
        return y, last_price

    is_revised = starts_from_y & is_in_y & revise
    y = _with_returns_divided(y, old_periods, periods, returns, moves_next=~is_in_y | is_revised)
    return extend_series(y, pd.Series(returns, prices.index).dropna(), revise=revise), last_price


def unlabelled_returns(y: pd.Series, last_price: float | None, prices: pd.Series) -> np.ndarray:
    """Return the percent log returns that follow ``y``, from prices that are only in order."""
    logs = np.log(prices.to_numpy())
    returns = 100 * np.diff(logs)
    if last_price is None:
        if len(prices) == 1:
            raise DataError(f"There is only one new price, and {_NO_LAST_PRICE}. Give that too.")
        return returns

    # The prices may repeat the series' last ones. A price alone could recur by accident.
    for row in np.flatnonzero(prices == last_price)[::-1]:
        n_shared = min(row, len(y))
        overlap = returns[row - n_shared : row]
        if not _differs(overlap - y.to_numpy()[len(y) - n_shared :], y):
            return returns[row:]
    return np.append(100 * (logs[0] - np.log(last_price)), returns)


def _differs(difference: np.ndarray | float, y: pd.Series) -> bool:
    return bool(np.any(np.abs(difference) > SAME_WITHIN_SDS * y.std()))


def _with_returns_divided(
    y: pd.Series,
    old_periods: np.ndarray,
    periods: np.ndarray,
    returns: np.ndarray,
    moves_next: np.ndarray,
) -> pd.Series:
    """Return ``y`` with less of a return where an inserted or revised price now takes part of it.

    So a day that was skipped can be given later, and the returns still add up to the whole move.
    """
    old = pd.Series(y.to_numpy(), old_periods).groupby(level=0).first()
    gains = returns - old.reindex(periods, fill_value=0).to_numpy()
    next_rows = np.searchsorted(old_periods, periods, side="right")
    is_inside = moves_next & ~np.isnan(gains) & (next_rows > 0) & (next_rows < len(y))
    if not is_inside.any():
        return y
    divided = y - np.bincount(next_rows[is_inside], gains[is_inside], minlength=len(y))

    # A row that the user dropped took its return with it, as the new prices then show.
    given = pd.Series(returns, periods).reindex(old_periods).to_numpy()
    return divided.mask((y - given).abs() < (divided - given).abs(), y)


def _tell_of_other_price(day: str, price: float, last_price: float | None, adjusted: bool) -> None:
    message = (
        f"The price on {day} is now {price:.10g}, and was {last_price:.10g}. That is taken for "
        "an adjustment, as at a dividend or a split, so the earlier returns stay as they are."
    )
    if adjusted:
        notice(message)
    else:
        warn(f"{message} If it is a correction, give it alone with --revise.", DataWarning)
