"""The daily, weekly and monthly terms of Corsi's (2009) heterogeneous autoregression."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.errors import DataError, SpecError

SPANS = {"day": 1, "week": 5, "month": 22}
MONTH = SPANS["month"]


def har_terms(rv: Any, *, next_day: Any = None) -> pd.DataFrame:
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
    rv = as_variances(rv)
    index = rv.index if next_day is None else _extended(rv.index, next_day)
    measured = rv.to_numpy() > 0
    if measured.sum() < MONTH:
        raise DataError(f"rv needs {MONTH} positive values, and has {measured.sum()}.")
    by_count = np.vstack([np.full((MONTH, len(SPANS)), np.nan), log_means(rv.to_numpy()[measured])])
    days_before = np.append(0, np.cumsum(measured))[: len(index)]
    return pd.DataFrame(by_count[days_before], index, list(SPANS))


def log_means(rv: np.ndarray) -> np.ndarray:
    """A row for the day after each full month of ``rv``."""
    months = sliding_window_view(rv, MONTH)
    return np.log(np.column_stack([months[:, -n:].mean(axis=1) for n in SPANS.values()]))


def as_variances(rv: Any) -> pd.Series:
    """Return daily variances as a checked series."""
    if isinstance(rv, pd.DataFrame) and rv.shape[1] == 1:
        rv = rv.iloc[:, 0]
    if np.ndim(rv) != 1:
        raise DataError(f"rv must be one series, a variance a day; its shape is {np.shape(rv)}.")
    try:
        series = pd.Series(rv).astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"rv must hold numbers: {error}.") from None
    if (wrong := (series < 0) | np.isinf(series)).any():
        raise DataError(f"rv is negative or infinite at {wrong.idxmax()}. It must be a variance.")
    axis = TimeAxis(series.index, "rv")
    axis.refuse_repeats()
    return series.iloc[axis.order()]


def _extended(index: pd.Index, label: Any) -> pd.Index:
    try:
        following = pd.Index([label], name=index.name).astype(index.dtype)
        if following[0] > index[-1]:
            return index.append(following)
    except (TypeError, ValueError):
        pass
    raise SpecError(f"next_day must come after rv's last day, {index[-1]}; got {label!r}.")
