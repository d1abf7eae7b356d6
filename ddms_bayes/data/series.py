"""Turning what users pass from Python into one checked series."""

from collections.abc import Mapping, Sized
from numbers import Number
from os import PathLike

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.frames import as_pandas
from ddms_bayes.data.labels import plain_index
from ddms_bayes.errors import DataError, DataWarning, notice, warn
from ddms_bayes.support.aliases import SeriesLike
from ddms_bayes.support.limits import check_size

# Values that differ by less than this share of their size are the same up to rounding. Doubles
# carry about 16 digits, so it leaves room for errors that have built up.
ROUNDING_TOLERANCE = 1e-12
# Values must be within this factor of 1, so that their powers neither overflow nor vanish.
_LARGEST_MAGNITUDE = 1e30
# The first autocorrelation of prices is near 1, and that of returns near 0.
_PRICE_AUTOCORRELATION = 0.9
# With fewer values than this, an autocorrelation says too little.
_MIN_VALUES_TO_TELL_PRICES = 10
# Up to this many names may be in falling order by accident.
_MAX_LABELS_FALLING_BY_ACCIDENT = 10
# A message lists this many columns, so that it stays short.
_MAX_QUOTED_COLUMNS = 8


def as_series(y: SeriesLike) -> pd.Series:
    """Return a float copy of ``y``, oldest first, without the NaNs at its ends.

    Parameters
    ----------
    y : list, array, or any library's series or table of one column
        The observations. A NaN between two of them is a period that passed unobserved.
    """
    series = as_floats(y)
    axis = TimeAxis(series.index)
    if axis.dated:
        axis.refuse_repeats()

    series = _oldest_first(series, axis)
    series = _without_missing_ends(series)

    if axis.is_ordered:
        if not series.index.equals(axis.index):
            axis = TimeAxis(series.index, beside=axis)
        axis.warn_of_repeated_periods()
        axis.warn_of_gaps(
            "The values on either side are taken for neighbours. Add the missing periods as NaN, "
            "with y.reindex(), or use the data on one side."
        )
    return series


def _oldest_first(series: pd.Series, axis: TimeAxis) -> pd.Series:
    """Sort the rows if their labels tell the time. If not, warn of any doubt about their order."""
    if not axis.is_ordered:
        _warn_of_doubtful_order(series.index, axis)
        return series

    order = axis.order()
    if np.any(np.diff(order) < 0):
        notice("y's dates were not in order; they have been sorted, oldest first.")
        return series.iloc[order]
    return series


def _warn_of_doubtful_order(index: pd.Index, axis: TimeAxis) -> None:
    if axis.numbers is not None:
        fault = "repeat" if index.has_duplicates else "do not rise"
        warn(
            f"y's row numbers {fault}, and its rows are taken as they stand. If the numbers tell "
            "the time, pass each once, with y.sort_index(); if not, pass y.reset_index(drop=True).",
            DataWarning,
        )
    elif len(index) > _MAX_LABELS_FALLING_BY_ACCIDENT and _is_falling(index):
        warn(
            f"y's labels fall, from {axis.label(0)} to {axis.label(-1)}, but are not known as "
            "dates, so its rows are taken as they stand. If the newest is first, pass y[::-1].",
            DataWarning,
        )


def _is_falling(index: pd.Index) -> bool:
    return index.is_monotonic_decreasing and index.is_unique


def _without_missing_ends(series: pd.Series) -> pd.Series:
    observed = np.flatnonzero(series.notna())
    if observed.size == 0:
        raise DataError("y is empty: every value is missing.")

    series = series.iloc[observed[0] : observed[-1] + 1]
    n_missing = len(series) - observed.size
    if n_missing > 0:
        notice(f"y has {n_missing:,} missing value(s); each is a period that passes unobserved.")
    return series


def as_floats(y: SeriesLike, name: str = "y") -> pd.Series:
    """Return a float copy of ``y`` with its own labels, in its own order."""
    series = _to_floats(_one_dimensional(y, name), name)
    if series.empty:
        raise DataError(f"{name} is empty.")

    is_infinite = np.isinf(series.to_numpy())
    if is_infinite.any():
        raise DataError(
            f"{name} has {is_infinite.sum()} infinite value(s), the first at "
            f"{series.index[is_infinite][0]}. A price of zero gives one; remove it or mark it "
            "missing with NaN."
        )
    return series


def _one_dimensional(y: object, name: str) -> pd.Series:
    """Return any container of one dimension as a Series, whatever its values are."""
    if isinstance(y, str | bytes | PathLike):
        raise DataError(
            f"{name} must be numeric values, not text. Read a file with dd.read_returns."
        )
    y = as_pandas(y, name)
    if not isinstance(y, Sized) or isinstance(y, set) or getattr(y, "ndim", 1) == 0:
        raise DataError(
            f"{name} must be a list, array or Series of numbers; got {type(y).__name__}."
        )
    check_size(len(y))

    if isinstance(y, pd.DataFrame):
        return _only_column(y, name)
    if isinstance(y, pd.Series | Mapping):
        return pd.Series(y)

    if isinstance(y, np.ma.MaskedArray):
        y = np.ma.filled(y.astype(float), np.nan)
    values = y if isinstance(y, np.ndarray) else np.asarray(y, dtype=object)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise DataError(f"{name} must be one-dimensional; its shape is {values.shape}.")
    return pd.Series(values)


def _only_column(table: pd.DataFrame, name: str) -> pd.Series:
    if table.shape[1] != 1:
        listed = ", ".join(str(column) for column in table.columns[:_MAX_QUOTED_COLUMNS])
        raise DataError(
            f"{name} has {table.shape[1]} columns ({listed}); pass one of them. If they are the "
            "levels of indicators, dd.composite makes one series of them."
        )
    return table.iloc[:, 0]


def _to_floats(series: pd.Series, name: str) -> pd.Series:
    if series.dtype.kind not in "fiu":
        for label, value in series.dropna().items():
            if isinstance(value, bool | complex) or not isinstance(value, Number):
                raise DataError(f"{name} must be numeric, but holds {value!r} at {label}.")
    values = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    return pd.Series(values, index=plain_index(series.index).copy(), name=series.name)


def require_estimable(values: np.ndarray, minimum: int) -> None:
    """Refuse a series that is constant, or has fewer than ``minimum`` observed values."""
    observed = values[~np.isnan(values)]
    if observed.size < minimum:
        raise DataError(
            f"y is too short: it has {observed.size} observation(s), and estimating this model "
            f"needs at least {minimum}."
        )
    require_variation(observed)


def require_variation(values: np.ndarray) -> None:
    """Refuse a series whose values are all the same up to rounding, or absurd in size."""
    lowest = np.nanmin(values)
    highest = np.nanmax(values)
    magnitude = max(abs(lowest), abs(highest))
    if highest - lowest <= ROUNDING_TOLERANCE * magnitude:
        raise DataError(f"y is constant (every value is {lowest:g}), so it has no regimes.")
    if not 1 / _LARGEST_MAGNITUDE < magnitude < _LARGEST_MAGNITUDE:
        raise DataError(
            f"y runs from {lowest:g} to {highest:g}, where its variances would be lost to "
            "rounding. Rescale it, or remove the values that are not real."
        )


def warn_if_prices(y: pd.Series) -> bool:
    """Warn if ``y`` is positive and wanders as price levels do, and tell whether it does.

    Von Neumann's ratio, the mean squared step over the variance, is about 2(1 - ρ), where ρ is
    the first autocorrelation.
    """
    values = y.dropna().to_numpy()
    if values.size < _MIN_VALUES_TO_TELL_PRICES or values.min() <= 0:
        return False

    values = values / values.max()
    mean_squared_step = np.mean(np.diff(values) ** 2)
    autocorrelation = 1 - mean_squared_step / (2 * values.var())
    if autocorrelation > _PRICE_AUTOCORRELATION:
        warn(
            "y looks like price levels, not returns: it is positive and moves slowly. Pass "
            "100 * np.log(prices).diff(), or read the file with dd.read_returns.",
            DataWarning,
        )
        return True
    return False
