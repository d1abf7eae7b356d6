"""Carrying a model's covariates past the end of its series."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import INTRADAY, TimeAxis
from ddms_bayes.data.calendar import following_labels
from ddms_bayes.data.covariates import match_covariates
from ddms_bayes.data.matching import match_rows, shared_periods
from ddms_bayes.data.observations import Data
from ddms_bayes.data.updating import extend_series
from ddms_bayes.errors import SpecError


def future_rows(
    data: Data, given: Mapping[str, Any], count: int, dates: Any = None
) -> tuple[np.ndarray, pd.Index]:
    """Return the covariates of the next ``count`` periods side by side, and those periods."""
    _check_given(data, given, f"the {count:,} period(s) ahead")
    for name in data.covariates:
        dates = _later_days(data.y.index, given[name], name, count) if dates is None else dates
    labels = following_labels(data.y.index, count, dates)
    tables = [_rows(given[name], labels, name, own) for name, own in data.covariates.items()]
    return np.hstack([np.zeros((count, 0)), *tables]), labels


def extend_data(data: Data, new: Any, given: Mapping[str, Any], revise: bool) -> Data:
    """Return the data with later values of y taken in, and the covariates of their periods."""
    y, tables = extend_series(data.y, new, revise=revise), {}
    old = np.where(np.arange(len(y)) < len(data.y), np.arange(len(y)), -1)
    if data.covariates and not y.index[: len(data.y)].equals(data.y.index):
        old = match_rows(y.index, data.y.index)
    added = old < 0
    _check_given(data, given, "the new periods" if added.any() else None)
    for name, own in data.covariates.items():
        values = own.to_numpy()[old]
        if added.any():
            values[added] = _rows(given[name], y.index[added], name, own)
        if revise and _dates_of(given.get(name), name):
            offered = match_covariates(given[name], y.index, name, list(own), complete=False)
            values = np.where(offered.isna(), values, offered)
        tables[name] = pd.DataFrame(values, y.index, own.columns)
    return Data(y, tables)


def _check_given(data: Data, given: Mapping[str, Any], needed_for: str | None) -> None:
    for name, values in given.items():
        if values is not None and name not in data.covariates:
            raise SpecError(f"This model has no {name}.")
    for name, own in data.covariates.items():
        if needed_for and given.get(name) is None:
            raise SpecError(
                f"This model has covariates, so give {name}= with the values of "
                f"{', '.join(own)} for {needed_for}."
            )


def _rows(values: Any, labels: pd.Index, name: str, own: pd.DataFrame) -> np.ndarray:
    # A lone row may come without its axis, as table.iloc[-1] does.
    if isinstance(values, pd.Series) and list(values.index) == list(own):
        values = values.to_numpy()
    if (
        len(labels) == 1
        and isinstance(values, list | np.ndarray)
        and np.size(values) == own.shape[1]
    ):
        values = np.reshape(values, (1, -1))
    return match_covariates(values, labels, name, list(own)).to_numpy()


def _dates_of(values: Any, name: str) -> TimeAxis | None:
    if (
        isinstance(values, pd.Series | pd.DataFrame)
        and (axis := TimeAxis(values.index, name)).dated
    ):
        return axis
    return None


def _later_days(index: pd.Index, values: Any, name: str, count: int) -> pd.Index | None:
    """Return a table's own days after the series' end: it knows the holidays, which we guess."""
    axis, other = TimeAxis(index), _dates_of(values, name)
    if not (other and axis.dated and axis.freq in ("D", INTRADAY)):
        return None
    ours, theirs = shared_periods(axis, other)
    later = other.order()[theirs[other.order()] > ours[-1]]
    return other.index[later[:count]] if len(later) >= count else None
