"""The daily, weekly and monthly terms of the heterogeneous autoregression (HAR).

Corsi (2009), "A simple approximate long-memory model of realized volatility", Journal of Financial
Econometrics 7(2). Here the term for a span of k days is log((RV[t-1] + ... + RV[t-k]) / k).
"""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.series import as_floats
from ddms_bayes.errors import DataError, SpecError
from ddms_bayes.support.aliases import SeriesLike

# The trading days in each of Corsi's three spans.
HAR_SPANS = {"day": 1, "week": 5, "month": 22}
HAR_MONTH_DAYS = HAR_SPANS["month"]


def har_terms(rv: SeriesLike, *, next_day: Hashable | None = None) -> pd.DataFrame:
    """Return the logs of the mean realized variance over the 1, 5 and 22 days before each day.

    Parameters
    ----------
    rv : Series or array_like
        A variance a day. Days on which it is missing or zero are passed over: they have a row,
        and the means reach further back. ``rv.reindex(y.index)`` gives a row for each return.
    next_day : date or label, optional
        Adds a row for this day after the last, which a forecast from the end of the data needs.

    Returns
    -------
    DataFrame
        ``day``, ``week`` and ``month`` on ``rv``'s index. Row t uses nothing from day t on. The
        first 22 rows are NaN.

    Examples
    --------
    >>> from arch.data import sp500
    >>> rv = dd.range_variance(sp500.load())
    >>> model = dd.DDMS(dd.datasets.sp500(), exog_scale=dd.har_terms(rv))
    """
    variances = as_variances(rv)
    index = variances.index
    if next_day is not None:
        with suppress(TypeError, ValueError):
            following = pd.Index([next_day], name=index.name).astype(index.dtype)
            if following[0] > index[-1]:
                index = index.append(following)
        if len(index) == len(variances):
            raise SpecError(
                f"next_day must come after rv's last day, {index[-1]}; got {next_day!r}."
            )

    values = variances.to_numpy()
    is_measured = values > 0
    if is_measured.sum() < HAR_MONTH_DAYS:
        raise DataError(f"rv needs {HAR_MONTH_DAYS} positive values, and has {is_measured.sum()}.")

    # Row k holds the terms once k days have been measured.
    unknown = np.full((HAR_MONTH_DAYS, len(HAR_SPANS)), np.nan)
    terms_by_count = np.vstack([unknown, log_means(values[is_measured])])
    n_measured_before = np.append(0, np.cumsum(is_measured))[: len(index)]
    return pd.DataFrame(terms_by_count[n_measured_before], index, list(HAR_SPANS))


def log_means(rv: np.ndarray) -> np.ndarray:
    """Return the three terms for the day after each full month of ``rv``: shape (n - 21, 3)."""
    months = sliding_window_view(rv, HAR_MONTH_DAYS)
    means = [months[:, -days:].mean(axis=1) for days in HAR_SPANS.values()]
    return np.log(np.column_stack(means))


def as_variances(rv: SeriesLike) -> pd.Series:
    """Return daily variances as a checked series, oldest first."""
    if isinstance(rv, pd.Series | list):
        # The numbers may be written as text.
        with suppress(TypeError, ValueError):
            rv = pd.Series(rv).astype(float)
    series = as_floats(rv, "rv")
    if (series < 0).any():
        raise DataError(f"rv is negative at {(series < 0).idxmax()}. It must be a variance.")

    axis = TimeAxis(series.index, "rv")
    axis.refuse_repeats()
    return series.iloc[axis.order()]
