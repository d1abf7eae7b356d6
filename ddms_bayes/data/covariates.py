"""Putting covariates on the rows of a series."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.matching import match_rows
from ddms_bayes.data.series import as_floats, from_xarray, is_labelled
from ddms_bayes.errors import DataError
from ddms_bayes.support.summary import describe_label

# A column is collinear if those before it leave less than this share of its spread unexplained.
_COLLINEAR = 1e-6


def match_covariates(
    values: Any,
    y: Any,
    name: str = "exog",
    columns: Sequence[str] | None = None,
    *,
    complete: bool = True,
) -> pd.DataFrame:
    """Return covariates as a table of floats, with a row for each of ``as_series(y)``.

    Parameters
    ----------
    values : array, Series, DataFrame, DataArray or dict of columns
        Rows are matched by period, and spare ones are ignored. They are matched by position if
        either side has no labels.
    y : list, array, Series, DataArray, one-column DataFrame or Index
        The series as the user gave it, before sorting and trimming; or just the labels wanted.
    name : str
        What to call the covariates in messages.
    columns : sequence of str, optional
        The columns that a model already has. They are picked by name, or name unnamed ones.
    complete : bool
        Whether every row needs a value. If not, those that lack one are NaN.

    Raises
    ------
    DataError
        If a value is missing, infinite or not a number, or the rows cannot be matched.
    """
    index, kept = _wanted_rows(y)
    labelled = isinstance(y, pd.Index) or is_labelled(y)
    table = {}
    for title, column in _named_columns(values, name, columns).items():
        where = f"{name}'s column {title!r}"
        series = pd.Series(column)
        if labelled and isinstance(column, pd.Series) and _labels_count(index, series.index):
            rows = match_rows(index, series.index, name)[kept]
        elif len(series) == len(index):
            rows = kept
        elif len(series) == len(kept) and np.all(np.diff(kept) > 0):
            rows = np.arange(len(kept))
        else:
            raise DataError(
                f"{name} has {len(series):,} row(s) and needs {len(index):,}. Unless both it and y "
                "have dates, its rows are matched by position."
            )
        placed = series.reset_index(drop=True).reindex(rows).set_axis(index[kept])
        table[title] = _numbers(placed, where, complete)
    return pd.DataFrame(table, index[kept])


def column_names(values: Any, name: str) -> tuple[str, ...]:
    """Return what `match_covariates` will call the columns."""
    return tuple(_named_columns(values, name, None))


def require_independent(name: str, table: pd.DataFrame) -> None:
    """Refuse a column that is constant, or that follows from a constant and those before it."""
    values = table.to_numpy()
    for label, column in zip(table, values.T, strict=True):
        if np.ptp(column) <= 1e-12 * abs(column).max():
            raise DataError(
                f"{name}'s column {label!r} is constant. Leave it out: the model has its own "
                "intercepts, in mean='constant' or 'switching', in the scale and in staying."
            )
    centred = values - values.mean(axis=0)
    left = abs(np.diag(np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r")))
    if (left < _COLLINEAR).any():
        k = int((left < _COLLINEAR).argmax())
        raise DataError(
            f"{name}'s column {table.columns[k]!r} is collinear with a constant and "
            f"{', '.join(map(repr, table.columns[:k]))}. Leave one of them out."
        )


def _wanted_rows(y: Any) -> tuple[pd.Index, np.ndarray]:
    """Return the labels of ``y``, and the positions of the rows that a model keeps, in order."""
    if isinstance(y, pd.Index):
        return y, np.arange(len(y))
    series = as_floats(y)
    order = TimeAxis(series.index).order()
    observed = np.flatnonzero(series.notna().to_numpy()[order])
    return series.index, order[observed.min(initial=len(order)) : observed.max(initial=0) + 1]


def _named_columns(values: Any, name: str, wanted: Sequence[str] | None) -> dict[str, Any]:
    is_table = hasattr(values, "coords") and getattr(values, "ndim", 0) == 2
    values = values.to_pandas() if is_table else from_xarray(values)
    if isinstance(values, pd.Series):
        values = values.to_frame(values.name or 0)
    if isinstance(values, pd.DataFrame | Mapping):
        found = [(title, from_xarray(column)) for title, column in values.items()]
    else:
        array = np.atleast_1d(np.ma.filled(np.ma.array(values, dtype=object), np.nan))
        if isinstance(values, str) or array.ndim > 2:
            raise DataError(f"{name} must be a series or a table of numbers, with a row a period.")
        found = list(enumerate(array[None] if array.ndim == 1 else array.T))
    if not found:
        raise DataError(f"{name} has no columns.")
    titles = [str(title) for title, _ in found]
    if [title for title, _ in found] == list(range(len(found))):
        titles = list(wanted or (f"x{k + 1}" for k in range(len(found))))
        if len(titles) != len(found):
            raise DataError(f"{name} has {len(found)} column(s), and the model has {titles}.")
    if len(set(titles)) < len(titles):
        raise DataError(f"The columns of {name} need different names; they have {titles}.")
    if absent := [title for title in wanted or () if title not in titles]:
        raise DataError(f"{name} lacks the model's column {absent[0]!r}; it has {titles}.")
    return {title: found[titles.index(title)][1] for title in wanted or titles}


def _labels_count(index: pd.Index, other: pd.Index) -> bool:
    """Tell labels that say when the rows are from the numbers that pandas gives any table."""
    if other.dtype == index.dtype and other.equals(index):
        return False
    if other.name is not None or not other.equals(pd.RangeIndex(len(other))):
        return True
    return index.dtype.kind in "iu" and bool(index.isin(other).any())


def _numbers(column: pd.Series, where: str, complete: bool) -> np.ndarray:
    if column.dtype.kind not in "bfiu":
        for label, value in column.dropna().items():
            if not isinstance(value, Real | np.bool_):
                raise DataError(
                    f"{where} must be numeric, but holds {value!r} at {describe_label(label)}. "
                    "Dates belong in the index, and categories in columns of 0 and 1."
                )
    values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if (bad := np.flatnonzero(~np.isfinite(values) if complete else np.isinf(values))).size:
        fault = "has no value" if np.isnan(values[bad[0]]) else "is infinite"
        advice = "Fill it in, or leave out the rows of y that it does not cover."
        if bad[-1] + 1 == bad.size < len(values):
            first = describe_label(column.index[bad.size])
            advice = f"If it is lagged, or starts later than y, start y at {first}."
        raise DataError(
            f"{where} {fault} at {describe_label(column.index[bad[0]])} ({bad.size:,} of "
            f"{len(values):,} rows lack a number). {advice}"
        )
    return values
