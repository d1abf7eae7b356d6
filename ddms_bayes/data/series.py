"""Turning what users pass from Python into one checked series."""

from collections.abc import Mapping, Sized
from numbers import Number
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.labels import plain_index
from ddms_bayes.errors import DataError, DataWarning, notice, warn
from ddms_bayes.support.limits import check_size

_PRICE_AUTOCORRELATION = 0.9
_LARGEST_SIZE = 1e30


def as_series(y: Any) -> pd.Series:
    """Return a float copy of ``y``, oldest first, without the NaNs at its ends.

    Parameters
    ----------
    y : list, array, Series, DataArray or one-column DataFrame
        The observations. A NaN between two of them is a period that passed unobserved.
    """
    series = as_floats(y)
    axis = TimeAxis(series.index)
    if axis.dated:
        axis.refuse_repeats()
    if np.any(np.diff(order := axis.order()) < 0):
        notice("y's dates were not in order; they have been sorted, oldest first.")
        series = series.iloc[order]
    elif axis.numbers is not None and not axis.is_ordered:
        fault = "repeat" if series.index.has_duplicates else "do not rise"
        warn(
            f"y's row numbers {fault}, and its rows are taken as they stand. If the numbers tell "
            "the time, pass each once, with y.sort_index(); if not, pass y.reset_index(drop=True).",
            DataWarning,
        )
    elif not axis.is_ordered and len(series) > 10 and _falls(series.index):
        warn(
            f"y's labels fall, from {axis.label(0)} to {axis.label(-1)}, but are not known as "
            "dates, so its rows are taken as they stand. If the newest is first, pass y[::-1].",
            DataWarning,
        )
    observed = np.flatnonzero(series.notna())
    if not observed.size:
        raise DataError("y is empty: every value is missing.")
    series = series.iloc[observed[0] : observed[-1] + 1]
    if gaps := len(series) - observed.size:
        notice(f"y has {gaps:,} missing value(s); each is a period that passes unobserved.")
    if axis.is_ordered:
        axis = axis if series.index.equals(axis.index) else TimeAxis(series.index, beside=axis)
        axis.warn_of_repeated_periods()
        axis.warn_of_gaps(
            "The values on either side are taken for neighbours. Add the missing periods as NaN, "
            "with y.reindex(), or use the data on one side."
        )
    return series


def as_floats(y: Any, name: str = "y") -> pd.Series:
    """Return a float copy of ``y`` with its own labels, in its own order."""
    series = _to_floats(_one_dimensional(y, name), name)
    if series.empty:
        raise DataError(f"{name} is empty.")
    infinite = np.isinf(series.to_numpy())
    if infinite.any():
        raise DataError(
            f"{name} has {infinite.sum()} infinite value(s), the first at "
            f"{series.index[infinite][0]}. A price of zero gives one; remove it or mark it missing "
            "with NaN."
        )
    return series


def is_labelled(values: Any) -> bool:
    """Tell whether values come with labels, as a Series does and a list does not."""
    return isinstance(values, Mapping | pd.Series | pd.DataFrame) or bool(
        getattr(values, "coords", None)
    )


def from_xarray(values: Any) -> Any:
    """Return a DataArray as a Series on its own axis, and anything else as it is."""
    if not (hasattr(values, "coords") and hasattr(values, "ndim")):
        return values
    array = values.squeeze() if values.ndim > 1 and values.size > 1 else values
    if array.ndim != 1:
        return array.to_numpy()
    # The dates may be a coordinate along a dimension that has no labels of its own.
    dates = [c for c in array.coords.values() if c.ndim == 1 and c.dtype.kind == "M"]
    if dates and not array.indexes:
        return pd.Series(array.to_numpy(), dates[0].to_numpy(), name=array.name)
    return array.to_series()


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
    low, high = np.nanmin(values), np.nanmax(values)
    if high - low <= 1e-12 * max(abs(low), abs(high)):
        raise DataError(f"y is constant (every value is {low:g}), so it has no regimes.")
    if not 1 / _LARGEST_SIZE < max(abs(low), abs(high)) < _LARGEST_SIZE:
        raise DataError(
            f"y runs from {low:g} to {high:g}, where its variances would be lost to rounding. "
            "Rescale it, or remove the values that are not real."
        )


def warn_if_prices(y: pd.Series) -> bool:
    """Warn if ``y`` is positive and wanders as price levels do, and tell whether it does."""
    values = y.dropna().to_numpy()
    if values.size < 10 or values.min() <= 0:
        return False
    # Von Neumann's ratio: steps that are small beside the spread mean a wandering level.
    values = values / values.max()
    if 1 - np.mean(np.diff(values) ** 2) / (2 * values.var()) > _PRICE_AUTOCORRELATION:
        warn(
            "y looks like price levels, not returns: it is positive and moves slowly. Pass "
            "100 * np.log(prices).diff(), or read the file with dd.read_returns.",
            DataWarning,
        )
        return True
    return False


def _falls(index: pd.Index) -> bool:
    return index.is_monotonic_decreasing and index.is_unique


def _one_dimensional(y: Any, name: str) -> pd.Series:
    if isinstance(y, str | bytes | PathLike):
        raise DataError(
            f"{name} must be numeric values, not text. Read a file with dd.read_returns."
        )
    if not isinstance(y, Sized) or isinstance(y, set) or getattr(y, "ndim", 1) == 0:
        raise DataError(
            f"{name} must be a list, array or Series of numbers; got {type(y).__name__}."
        )
    check_size(len(y))
    y = from_xarray(y)
    if isinstance(y, pd.DataFrame):
        if y.shape[1] != 1:
            columns = ", ".join(map(str, y.columns[:8]))
            raise DataError(f"{name} has {y.shape[1]} columns ({columns}); pass one of them.")
        return y.iloc[:, 0]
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


def _to_floats(series: pd.Series, name: str) -> pd.Series:
    if series.dtype.kind not in "fiu":
        for label, value in series.dropna().items():
            if isinstance(value, bool | complex) or not isinstance(value, Number):
                raise DataError(f"{name} must be numeric, but holds {value!r} at {label}.")
    values = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    return pd.Series(values, index=plain_index(series.index).copy(), name=series.name)
