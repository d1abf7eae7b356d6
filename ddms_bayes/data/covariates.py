"""Putting covariates on the rows of a series."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.matching import match_rows
from ddms_bayes.data.series import (
    ROUNDING_TOLERANCE,
    as_floats,
    from_xarray,
    is_data_array,
    is_labelled,
)
from ddms_bayes.errors import DataError
from ddms_bayes.support.aliases import SeriesLike, TableLike
from ddms_bayes.support.formatting import describe_label

# A column is collinear if its residuals on those before it have less than this share of its
# standard deviation. It is a tuning choice.
_COLLINEARITY_TOLERANCE = 1e-6


def match_covariates(
    values: TableLike,
    y: SeriesLike | pd.Index,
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
    y_index, kept_rows = _index_and_kept_rows(y)
    y_is_labelled = isinstance(y, pd.Index) or is_labelled(y)
    labels = y_index[kept_rows]

    table = {}
    for title, column in _named_columns(values, name, columns).items():
        series = pd.Series(column)
        both_labelled = y_is_labelled and isinstance(column, pd.Series)
        if both_labelled and _needs_matching_by_label(y_index, series.index):
            rows = match_rows(y_index, series.index, name)[kept_rows]
        else:
            rows = _rows_by_position(len(series), len(y_index), kept_rows, name)

        # Reindexing gives NaN for a row of -1, which is a period that the column lacks.
        matched = series.reset_index(drop=True).reindex(rows).set_axis(labels)
        table[title] = _checked_floats(matched, f"{name}'s column {title!r}", complete)
    return pd.DataFrame(table, labels)


def column_names(values: TableLike, name: str) -> tuple[str, ...]:
    """Return what `match_covariates` will call the columns."""
    return tuple(_named_columns(values, name, wanted=None))


def require_independent(name: str, table: pd.DataFrame) -> None:
    """Refuse a column that is constant, or that follows from a constant and those before it."""
    values = table.to_numpy()
    for title, column in zip(table.columns, values.T, strict=True):
        if np.ptp(column) <= ROUNDING_TOLERANCE * abs(column).max():
            raise DataError(
                f"{name}'s column {title!r} is constant. Leave it out: the model has its own "
                "intercepts, in mean='constant' or 'switching', in the scale and in staying."
            )

    # In X = QR, |R[k, k]| is the norm of column k's residuals on the columns before it.
    centred = values - values.mean(axis=0)
    normalised = centred / np.linalg.norm(centred, axis=0)
    residual_norms = abs(np.diag(np.linalg.qr(normalised, mode="r")))
    is_collinear = residual_norms < _COLLINEARITY_TOLERANCE
    if is_collinear.any():
        position = int(is_collinear.argmax())
        earlier = ", ".join(repr(title) for title in table.columns[:position])
        raise DataError(
            f"{name}'s column {table.columns[position]!r} is collinear with a constant and "
            f"{earlier}. Leave one of them out."
        )


def _index_and_kept_rows(y: SeriesLike | pd.Index) -> tuple[pd.Index, np.ndarray]:
    """Return y's labels, and the positions of the rows that `as_series` keeps, in order."""
    if isinstance(y, pd.Index):
        return y, np.arange(len(y))

    series = as_floats(y)
    oldest_first = TimeAxis(series.index).order()
    observed = np.flatnonzero(series.notna().to_numpy()[oldest_first])
    if observed.size == 0:
        return series.index, oldest_first[:0]
    return series.index, oldest_first[observed[0] : observed[-1] + 1]


def _needs_matching_by_label(y_index: pd.Index, column_index: pd.Index) -> bool:
    """Tell labels that say when the rows are from the numbers that pandas gives any table."""
    if column_index.dtype == y_index.dtype and column_index.equals(y_index):
        return False
    counts_from_zero = column_index.equals(pd.RangeIndex(len(column_index)))
    if column_index.name is not None or not counts_from_zero:
        return True
    # Even pandas' numbers are labels if y has some of them, as a slice of the same table does.
    return y_index.dtype.kind in "iu" and bool(y_index.isin(column_index).any())


def _rows_by_position(n_given: int, n_needed: int, kept_rows: np.ndarray, name: str) -> np.ndarray:
    """Match a column that is as long as y, either before or after y's missing ends are cut."""
    if n_given == n_needed:
        return kept_rows
    y_was_in_order = np.all(np.diff(kept_rows) > 0)
    if n_given == len(kept_rows) and y_was_in_order:
        return np.arange(n_given)
    raise DataError(
        f"{name} has {n_given:,} row(s) and needs {n_needed:,}. Unless both it and y "
        "have dates, its rows are matched by position."
    )


def _named_columns(values: object, name: str, wanted: Sequence[str] | None) -> dict[str, object]:
    """Return the ``wanted`` columns by title, or all of them if none are named."""
    labelled_columns = _split_into_columns(values, name)
    if not labelled_columns:
        raise DataError(f"{name} has no columns.")

    titles = _titles([label for label, _ in labelled_columns], name, wanted)
    columns = [column for _, column in labelled_columns]
    by_title = dict(zip(titles, columns, strict=True))
    if not wanted:
        return by_title

    for title in wanted:
        if title not in by_title:
            raise DataError(f"{name} lacks the model's column {title!r}; it has {titles}.")
    return {title: by_title[title] for title in wanted}


def _split_into_columns(values: object, name: str) -> list[tuple[Hashable, object]]:
    """Return each column with its label. Columns without one are numbered from 0."""
    if is_data_array(values) and values.ndim == 2:
        table = values.to_pandas()
    else:
        table = from_xarray(values)
    if isinstance(table, pd.Series):
        table = table.to_frame(table.name or 0)
    if isinstance(table, pd.DataFrame | Mapping):
        return [(label, from_xarray(column)) for label, column in table.items()]

    masked = np.ma.array(table, dtype=object)
    array = np.atleast_1d(np.ma.filled(masked, np.nan))
    if isinstance(table, str) or array.ndim > 2:
        raise DataError(f"{name} must be a series or a table of numbers, with a row a period.")
    if array.ndim == 1:
        return [(0, array)]
    return list(enumerate(array.T))


def _titles(labels: list[Hashable], name: str, wanted: Sequence[str] | None) -> list[str]:
    """Return the columns' titles. Numbered columns take the ``wanted`` ones, or x1, x2, ..."""
    n_columns = len(labels)
    if labels != list(range(n_columns)):
        titles = [str(label) for label in labels]
    elif wanted:
        titles = list(wanted)
    else:
        titles = [f"x{number}" for number in range(1, n_columns + 1)]

    if len(titles) != n_columns:
        raise DataError(f"{name} has {n_columns} column(s), and the model has {titles}.")
    if len(set(titles)) < len(titles):
        raise DataError(f"The columns of {name} need different names; they have {titles}.")
    return titles


def _checked_floats(column: pd.Series, where: str, complete: bool) -> np.ndarray:
    """Return a column as floats. None may be infinite, and if ``complete`` none may be missing."""
    if column.dtype.kind not in "bfiu":
        for label, value in column.dropna().items():
            if not isinstance(value, Real | np.bool_):
                raise DataError(
                    f"{where} must be numeric, but holds {value!r} at {describe_label(label)}. "
                    "Dates belong in the index, and categories in columns of 0 and 1."
                )

    values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    is_bad = ~np.isfinite(values) if complete else np.isinf(values)
    bad_rows = np.flatnonzero(is_bad)
    n_bad = bad_rows.size
    if n_bad == 0:
        return values

    only_at_the_start = bad_rows[-1] == n_bad - 1 and n_bad < len(values)
    if only_at_the_start:
        first_good = describe_label(column.index[n_bad])
        advice = f"If it is lagged, or starts later than y, start y at {first_good}."
    else:
        advice = "Fill it in, or leave out the rows of y that it does not cover."
    fault = "has no value" if np.isnan(values[bad_rows[0]]) else "is infinite"
    raise DataError(
        f"{where} {fault} at {describe_label(column.index[bad_rows[0]])} ({n_bad:,} of "
        f"{len(values):,} rows lack a number). {advice}"
    )
