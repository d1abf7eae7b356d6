"""Putting covariates on the rows of a series."""

from collections.abc import Hashable, Mapping, Sequence
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.categories import as_dummies, dummies_of, dummy_names
from ddms_bayes.data.frames import as_pandas, counts_from_zero, is_labelled, with_dates_as_index
from ddms_bayes.data.matching import match_rows
from ddms_bayes.data.series import ROUNDING_TOLERANCE, as_floats, kept_rows
from ddms_bayes.errors import DataError
from ddms_bayes.support.aliases import SeriesLike, TableLike
from ddms_bayes.support.formatting import describe_label

# A user's tables by the name of their argument, such as "exog", with None for one left out.
type Tables = Mapping[str, TableLike | None]


def match_covariates(
    values: TableLike,
    y: SeriesLike | pd.Index,
    name: str = "exog",
    columns: Sequence[str] | None = None,
    *,
    complete: bool = True,
) -> pd.DataFrame:
    """Return covariates as a table of finite floats, with a row for each of ``as_series(y)``.

    Parameters
    ----------
    values : array, dict of columns, or any library's series or table
        Rows are matched by period, and spare ones are ignored. They are matched by position if
        either side has no labels. A column of categories becomes dummies.
    y : list, array, Series, DataArray, one-column DataFrame or Index
        The series as the user gave it, before sorting and trimming; or just the labels wanted.
    name : str
        What to call the covariates in messages.
    columns : sequence of str, optional
        The columns that a model already has. They are picked by name, or name unnamed ones.
    complete : bool
        Whether every row needs a value. If not, those that lack one are NaN.
    """
    return as_numbers(matched_columns(values, y, name, columns), name, columns, complete=complete)


def matched_columns(
    values: TableLike, y: SeriesLike | pd.Index, name: str, columns: Sequence[str] | None = None
) -> pd.DataFrame:
    """Return covariates on the rows of y, by `match_covariates`' rules, with values unchecked."""
    if isinstance(y, pd.Index):
        y_index = y
        kept = np.arange(len(y))
    else:
        y_series = as_floats(y)
        y_index = y_series.index
        kept = kept_rows(y_series, TimeAxis(y_index))
    labels = y_index[kept]
    y_is_labelled = isinstance(y, pd.Index) or is_labelled(y)

    table = {}
    for title, column in _named_columns(values, name, columns).items():
        series = pd.Series(column)
        both_labelled = y_is_labelled and isinstance(column, pd.Series)
        if both_labelled and _are_same_labels(labels, series.index):
            rows = np.arange(len(kept))
        elif both_labelled and _needs_matching_by_label(y_index, series.index):
            rows = match_rows(y_index, series.index, name)[kept]
        elif len(series) == len(y_index):
            rows = kept
        elif len(series) == len(kept) and np.all(np.diff(kept) > 0):
            # The column is as long as y once its missing ends are cut.
            rows = np.arange(len(kept))
        else:
            raise DataError(
                f"{name} has {len(series):,} row(s) and needs {len(y_index):,}. Unless both it and "
                "y have dates, its rows are matched by position."
            )

        # Reindexing gives NaN for a row of -1, which is a period that the column lacks.
        table[title] = series.reset_index(drop=True).reindex(rows).reset_index(drop=True)
    return pd.DataFrame(table).set_axis(labels)


def as_numbers(
    table: pd.DataFrame, name: str, columns: Sequence[str] | None = None, *, complete: bool = True
) -> pd.DataFrame:
    """Return `matched_columns` as checked floats, with dummies for any categories."""
    numbers = {}
    for title, column in table.items():
        where = f"{name}'s column {title!r}"
        if columns:
            dummies = [] if title in columns else dummies_of(title, columns)
        else:
            dummies = dummy_names(title, column, where)

        coded = as_dummies(title, column, dummies, where) if dummies else {title: column}
        for label, values in coded.items():
            numbers[label] = _checked_floats(values, where, complete)
    return pd.DataFrame(numbers, table.index, list(columns or numbers))


def column_names(values: TableLike, name: str) -> tuple[str, ...]:
    """Return what `match_covariates` would call the columns, if it kept every row."""
    names = []
    for title, column in _named_columns(values, name, wanted=None).items():
        names += dummy_names(title, pd.Series(column), f"{name}'s column {title!r}") or [title]
    return tuple(names)


def row_labels(values: TableLike, name: str) -> pd.Index | None:
    """Return the labels of a table's rows, if it has any. A dict has its first column's."""
    labelled = (column for _, column in _split_into_columns(values, name))
    return next((column.index for column in labelled if isinstance(column, pd.Series)), None)


def dated_axis(values: TableLike, name: str, y_index: pd.Index) -> TimeAxis | None:
    """Return the time axis of a table, if it has dates."""
    labels = row_labels(values, name)
    if labels is None:
        return None
    axis = TimeAxis(labels, name, beside=TimeAxis(y_index))
    return axis if axis.dated else None


def rows_at(labels: pd.Index, values: TableLike, name: str, columns: Sequence[str]) -> np.ndarray:
    """Return a user's later values as an array, with a row for each label and these columns."""
    # A lone row may come as a Series by column name, as table.iloc[-1] does, or as a flat list.
    if isinstance(values, pd.Series) and values.index.inferred_type == "string":
        by_name = {title: [value] for title, value in values.items()}
        if any(title in columns or dummies_of(title, columns) for title in by_name):
            values = by_name
    is_one_row = len(labels) == 1
    if is_one_row and isinstance(values, list | np.ndarray) and np.size(values) == len(columns):
        values = np.reshape(values, (1, -1))
    return match_covariates(values, labels, name, columns).to_numpy()


def require_independent(name: str, table: pd.DataFrame) -> None:
    """Refuse a column that is constant, or that follows from a constant and those before it."""
    for title in redundant_columns(table):
        if _is_constant(table[title].to_numpy()):
            raise DataError(
                f"{name}'s column {title!r} is constant. Leave it out: the model has its own "
                "intercepts, in mean='constant' or 'switching', in the scale and in staying."
            )
        earlier = ", ".join(map(repr, table.columns[: table.columns.get_loc(title)]))
        raise DataError(
            f"{name}'s column {title!r} is collinear with a constant and {earlier}. Leave one of "
            "them out."
        )


def redundant_columns(table: pd.DataFrame) -> list[str]:
    """Return the columns that are constant, or that follow from a constant and those before."""
    redundant = []
    # Gram and Schmidt's orthonormal basis of the columns that are kept.
    basis = np.empty((len(table), 0))
    for title, column in zip(table.columns, table.to_numpy().T, strict=True):
        centred = column - column.mean()
        residuals = centred - basis @ (basis.T @ centred)
        norm = np.linalg.norm(residuals)
        # Values that were written with six or seven digits are collinear only that far.
        if _is_constant(column) or norm < 1e-6 * np.linalg.norm(centred):
            redundant.append(title)
        else:
            basis = np.column_stack([basis, residuals / norm])
    return redundant


def column_scales(values: np.ndarray) -> np.ndarray:
    """Return the standard deviation of y and of each covariate; 1 for a constant covariate."""
    sds = np.nanstd(values, axis=0)
    is_constant = sds <= ROUNDING_TOLERANCE * np.nanmax(abs(values), axis=0)
    is_constant[0] = False
    return np.where(is_constant, 1.0, sds)


def _is_constant(column: np.ndarray) -> bool:
    return bool(np.ptp(column) <= ROUNDING_TOLERANCE * abs(column).max())


def _are_same_labels(index: pd.Index, other: pd.Index) -> bool:
    return index.dtype == other.dtype and index.equals(other)


def _needs_matching_by_label(y_index: pd.Index, column_index: pd.Index) -> bool:
    """Tell labels that say when the rows are from the numbers that pandas gives any table."""
    if _are_same_labels(y_index, column_index):
        return False
    if column_index.name is not None or not counts_from_zero(column_index):
        return True
    # Even pandas' numbers are labels if y has some of them, as a slice of the same table does.
    return y_index.dtype.kind in "iu" and bool(y_index.isin(column_index).any())


def _named_columns(values: object, name: str, wanted: Sequence[str] | None) -> dict[str, object]:
    """Return the ``wanted`` columns by title, or all of them if none are named."""
    labelled_columns = _split_into_columns(values, name)
    if not labelled_columns:
        raise DataError(f"{name} has no columns.")

    # Numbered columns take the wanted titles, or x1, x2, ...
    labels = [label for label, _ in labelled_columns]
    if labels != list(range(len(labels))):
        titles = [str(label) for label in labels]
    elif not wanted:
        titles = [f"x{number}" for number in range(1, len(labels) + 1)]
    elif len(labels) == 1 and dummies_of("x1", wanted) == list(wanted):
        # A lone column of categories that had no name was called x1.
        titles = ["x1"]
    else:
        titles = list(wanted)
    if len(titles) != len(labels):
        raise DataError(f"{name} has {len(labels)} column(s), and the model has {titles}.")
    if len(set(titles)) < len(titles):
        raise DataError(f"The columns of {name} need different names; they have {titles}.")

    by_title = {title: column for title, (_, column) in zip(titles, labelled_columns, strict=True)}
    if not wanted:
        return by_title

    # A model's dummies may be given as they are, or as the column of categories.
    source_of = {dummy: title for title in titles for dummy in dummies_of(title, wanted)}
    picked = {}
    for title in wanted:
        source = title if title in by_title else source_of.get(title)
        if source is None:
            raise DataError(f"{name} lacks the model's column {title!r}; it has {titles}.")
        picked[source] = by_title[source]
    return picked


def _split_into_columns(values: object, name: str) -> list[tuple[Hashable, object]]:
    """Return each column with its label. Columns without one are numbered from 0.

    A column is a Series only if its rows have labels.
    """
    table = as_pandas(values, name)
    if isinstance(table, Mapping):
        return _columns_of_mapping(table, name)
    if isinstance(table, pd.Series):
        table = table.to_frame(table.name or 0)
    if isinstance(table, pd.DataFrame):
        if is_labelled(values):
            return list(table.items())
        return [(label, column.array) for label, column in table.items()]
    if isinstance(table, pd.Categorical | pd.CategoricalIndex):
        return [(0, pd.Categorical(table))]
    if isinstance(table, np.ndarray) and table.dtype.names:
        return _columns_of_mapping({field: table[field] for field in table.dtype.names}, name)

    array = np.ma.filled(np.ma.array(table, dtype=object), np.nan)
    if isinstance(table, str) or array.ndim > 2:
        raise DataError(f"{name} must be a series or a table of numbers, with a row a period.")
    return list(enumerate(np.atleast_2d(array.T)))


def _columns_of_mapping(table: Mapping[str, object], name: str) -> list[tuple[Hashable, object]]:
    """Return a dict's columns. If none has labels, one that holds dates labels the others."""
    columns: dict[Hashable, object] = {}
    for label, given in table.items():
        column = as_pandas(given, name)
        if np.ndim(column) > 1:  # type: ignore[arg-type]
            raise DataError(f"{name}'s column {label!r} must be one series, with a row a period.")
        columns[label] = column if is_labelled(given) else pd.Series(column).array

    series = {label: pd.Series(column) for label, column in columns.items()}
    lengths = {len(column) for column in series.values()}
    if len(lengths) == 1 and not any(map(is_labelled, columns.values())):
        dated = with_dates_as_index(pd.DataFrame(series))
        if dated.shape[1] < len(columns):
            return list(dated.items())
    return list(columns.items())


def _checked_floats(column: pd.Series, where: str, complete: bool) -> np.ndarray:
    """Return a column as floats. None may be infinite, and if ``complete`` none may be missing."""
    if column.dtype.kind not in "bfiu":
        for label, value in column.dropna().items():
            if not isinstance(value, Real | Decimal | np.bool_):
                raise DataError(
                    f"{where} must be numeric, but holds {value!r} at {describe_label(label)}. "
                    "Dates belong in the index. Convert text to numbers, or to categories with "
                    ".astype('category')."
                )
        column = column.astype(object)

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
