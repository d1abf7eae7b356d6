"""Turning what users pass from Python into one checked series, and cautions about its values."""

from collections.abc import Mapping, Sized
from numbers import Number
from os import PathLike

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis, plain_index
from ddms_bayes.data.frames import as_pandas
from ddms_bayes.errors import DataError, DataWarning, notice, warn
from ddms_bayes.support.aliases import SeriesLike
from ddms_bayes.support.formatting import describe_label
from ddms_bayes.support.limits import check_size

# Values that differ by less than this share of their size are the same up to rounding. Doubles
# carry about 16 digits, so it leaves room for errors that have built up.
ROUNDING_TOLERANCE = 1e-12


def as_series(y: SeriesLike) -> pd.Series:
    """Return a float copy of ``y``, oldest first, without the NaNs at its ends.

    ``y`` may be of any library. A NaN between two values is a period that passed unobserved.
    """
    series = as_floats(y)
    axis = TimeAxis(series.index)
    rows = kept_rows(series, axis)
    tell_of_order(axis)

    # A slice keeps the frequency of the dates, and a range of row numbers.
    is_slice = np.all(np.diff(rows) == 1)
    series = series.iloc[rows[0] : rows[-1] + 1] if is_slice else series.iloc[rows]
    n_missing = series.isna().sum()
    if n_missing > 0:
        notice(f"y has {n_missing:,} missing value(s); each is a period that passes unobserved.")

    if axis.is_ordered:
        if not series.index.equals(axis.index):
            axis = TimeAxis(series.index, beside=axis)
        axis.warn_of_repeated_periods()
        axis.warn_of_gaps(
            "The values on either side are taken for neighbours. Add the missing periods as NaN, "
            "with y.reindex(), or use the data on one side."
        )
    return series


def tell_of_order(axis: TimeAxis) -> None:
    """Say that rows are being sorted, or warn if they seem out of order and cannot be."""
    name = axis.name
    index = axis.index
    if axis.is_ordered:
        if np.any(np.diff(axis.order()) < 0):
            notice(f"{name}'s dates were not in order; they have been sorted, oldest first.")
    elif axis.numbers is not None:
        fault = "repeat" if index.has_duplicates else "do not rise"
        warn(
            f"{name}'s row numbers {fault}, and its rows are taken as they stand. If the numbers "
            f"tell the time, pass each once, with {name}.sort_index(); if not, pass "
            f"{name}.reset_index(drop=True).",
            DataWarning,
        )
    # A few names may be in falling order by accident.
    elif len(index) > 10 and index.is_monotonic_decreasing and index.is_unique:
        warn(
            f"{name}'s labels fall, from {axis.label(0)} to {axis.label(-1)}, but are not known as "
            "dates, so its rows are taken as they stand. If the newest is first, pass "
            f"{name}[::-1].",
            DataWarning,
        )


def kept_rows(series: pd.Series, axis: TimeAxis) -> np.ndarray:
    """Return the positions of the rows from the first value to the last, oldest first."""
    if axis.dated:
        axis.refuse_repeats()
    oldest_first = axis.order()
    observed = np.flatnonzero(series.notna().to_numpy()[oldest_first])
    if observed.size == 0:
        raise DataError("y is empty: every value is missing.")
    return oldest_first[observed[0] : observed[-1] + 1]


def as_floats(y: SeriesLike, name: str = "y") -> pd.Series:
    """Return a float copy of ``y`` with its own labels, in its own order."""
    series = _one_dimensional(y, name)
    if series.empty:
        raise DataError(f"{name} is empty.")
    if series.dtype.kind not in "fiu":
        for label, value in series.dropna().items():
            if isinstance(value, bool | complex) or not isinstance(value, Number):
                raise DataError(f"{name} must be numeric, but holds {value!r} at {label}.")

    values = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    series = pd.Series(values, index=plain_index(series.index).copy(), name=series.name)
    is_infinite = np.isinf(values)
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
        if y.shape[1] != 1:
            listed = ", ".join(map(str, y.columns[:8]))
            raise DataError(
                f"{name} has {y.shape[1]} columns ({listed}); pass one of them. If they are the "
                "levels of indicators, dd.composite makes one series of them."
            )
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
    # Beyond these sizes, powers of the values overflow or vanish.
    if not 1e-30 < magnitude < 1e30:
        raise DataError(
            f"y runs from {lowest:g} to {highest:g}, where its variances would be lost to "
            "rounding. Rescale it, or remove the values that are not real."
        )


# Cautions about values that will fit, but will mislead. Ordinary returns pass them in silence.


def wanders(y: pd.Series) -> bool:
    """Tell whether ``y`` is positive and moves slowly, as prices and other levels do.

    Von Neumann's ratio, the mean squared step over the variance, is about 2(1 - ρ), where ρ is
    the first autocorrelation. That is near 1 for levels, and near 0 for returns.
    """
    values = y.dropna().to_numpy()
    # The autocorrelation of fewer values says too little.
    if values.size < 10 or values.min() <= 0 or np.ptp(values) == 0:
        return False
    values = values / values.max()
    autocorrelation = 1 - np.mean(np.diff(values) ** 2) / (2 * values.var())
    return bool(autocorrelation > 0.9)


def warn_if_prices(y: pd.Series) -> bool:
    """Warn if ``y`` `wanders`, and tell whether it does."""
    if not wanders(y):
        return False
    warn(
        "y looks like price levels, not returns: it is positive and moves slowly. Pass "
        "100 * np.log(prices).diff(), or read the file with dd.read_returns.",
        DataWarning,
    )
    return True


def count_of_zeros(y: pd.Series) -> str | None:
    """Return a sentence on the exact zeros, with the remedy, if there are many."""
    n_zeros = int((y == 0).sum())
    n_values = y.count()
    if n_zeros < max(10, 0.1 * n_values):
        return None
    return (
        f"{n_zeros:,} of y's {n_values:,} values ({n_zeros / n_values:.0%}) are exactly zero, "
        "which a regime will try to fit. If they are days without trading, drop them with "
        "y[y != 0], or make them NaN."
    )


def warn_of_outliers(y: pd.Series) -> None:
    """Warn of a few values that dwarf all the others."""
    y = y.dropna()
    distances = abs(y - y.median()).to_numpy()
    farthest_first = np.argsort(-distances, kind="stable")

    # Three are looked for, or in a long series one value in 500. One in 20 would not be a few.
    max_outliers = min(max(3, len(y) // 500), len(y) // 20)
    for n_outliers in range(max_outliers, 0, -1):
        outliers = farthest_first[:n_outliers]
        others = farthest_first[n_outliers:]
        others_sd = y.iloc[others].std()
        # The crash of 1987 was 22 standard deviations, but under three times the next largest move.
        threshold = max(15 * others_sd, 4 * distances[others[0]])
        if distances[outliers[-1]] > threshold:
            listed = [f"{y.iloc[row]:.4g} at {describe_label(y.index[row])}" for row in outliers]
            warn(
                f"y has {', '.join(listed)}, where the rest have a standard deviation of "
                f"{others_sd:.3g}. A regime will be spent on that, and will inflate the forecasts. "
                "If it is an error, such as an unadjusted split, correct it or make it NaN. If it "
                "is real, use dist='t'.",
                DataWarning,
            )
            return


def warn_of_mean(y: pd.Series) -> None:
    """Warn if the mean is large beside the standard deviation, and clearly not zero."""
    mean = y.mean()
    sd = y.std()
    standard_error = sd / np.sqrt(y.count())
    if abs(mean) > max(0.4 * sd, 5 * standard_error):
        warn(
            f"y has a mean of {mean:.3g}, far from zero beside its standard deviation of {sd:.3g}. "
            "With mean='zero' that is counted as variance. Use mean='constant' or 'switching'.",
            DataWarning,
        )
