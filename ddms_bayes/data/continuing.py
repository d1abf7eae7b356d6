"""Covariates for periods past the end of a model's series: those of a forecast, or of an update.

``updating.py`` joins later observations to y alone. This module finds the covariates' rows for
such periods. ``given`` is always the user's tables by the name of their argument, such as "exog",
with None for one that was left out.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.calendar import following_labels
from ddms_bayes.data.categories import dummies_of
from ddms_bayes.data.covariates import match_covariates, row_labels
from ddms_bayes.data.future_days import future_days
from ddms_bayes.data.matching import match_rows
from ddms_bayes.data.observations import Data
from ddms_bayes.data.updating import extend_series
from ddms_bayes.errors import SpecError
from ddms_bayes.support.aliases import Calendar, SeriesLike, TableLike


def future_rows(
    data: Data, given: Mapping[str, TableLike | None], count: int, dates: Calendar | None = None
) -> tuple[np.ndarray, pd.Index]:
    """Return the covariates of the next ``count`` periods, and those periods' labels.

    The array has a row a period, and the columns of the model's tables side by side.
    """
    _refuse_unknown_tables(data, given)
    _require_all_tables(data, given, f"the {count:,} period(s) ahead")

    for name in data.covariates:
        table_axis = _dated_axis(given[name], name, data.y.index)
        if dates is None and table_axis is not None:
            dates = future_days(TimeAxis(data.y.index), table_axis, count)
    labels = following_labels(data.y.index, count, dates)

    # The empty block gives a model without covariates an array of the right shape.
    blocks = [np.zeros((count, 0))]
    for name, table in data.covariates.items():
        blocks.append(_rows_at(labels, given[name], name, list(table.columns)))
    return np.hstack(blocks), labels


def extend_data(
    data: Data, new: SeriesLike, given: Mapping[str, TableLike | None], revise: bool
) -> Data:
    """Return the data with later values of y taken in, and the covariates of their periods."""
    y = extend_series(data.y, new, revise=revise)
    old_rows = _old_rows(data, y.index)
    is_added = old_rows < 0

    _refuse_unknown_tables(data, given)
    if is_added.any():
        _require_all_tables(data, given, "the new periods")

    tables = {}
    for name, old_table in data.covariates.items():
        columns = list(old_table.columns)
        values = old_table.to_numpy()[old_rows]
        if is_added.any():
            values[is_added] = _rows_at(y.index[is_added], given[name], name, columns)
        # Only dates can say which of the old rows a table revises.
        if revise and _dated_axis(given.get(name), name, y.index) is not None:
            revised = match_covariates(given[name], y.index, name, columns, complete=False)
            values = np.where(revised.isna(), values, revised)
        tables[name] = pd.DataFrame(values, y.index, old_table.columns)
    return Data(y, tables)


def _old_rows(data: Data, extended_index: pd.Index) -> np.ndarray:
    """Return, for each row of the extended series, its position in the old one, or -1."""
    n_old = len(data.y)
    if data.covariates and not extended_index[:n_old].equals(data.y.index):
        return match_rows(extended_index, data.y.index)
    rows = np.arange(len(extended_index))
    rows[n_old:] = -1
    return rows


def _refuse_unknown_tables(data: Data, given: Mapping[str, TableLike | None]) -> None:
    for name, values in given.items():
        if values is not None and name not in data.covariates:
            raise SpecError(f"This model has no {name}.")


def _require_all_tables(data: Data, given: Mapping[str, TableLike | None], needed_for: str) -> None:
    for name, table in data.covariates.items():
        if given.get(name) is None:
            raise SpecError(
                f"This model has covariates, so give {name}= with the values of "
                f"{', '.join(table.columns)} for {needed_for}."
            )


def _rows_at(labels: pd.Index, values: TableLike, name: str, columns: list[str]) -> np.ndarray:
    """Return the user's values as an array, with a row for each label and these columns."""
    # A lone row may come as a Series by column name, as table.iloc[-1] does, or as a flat list.
    if isinstance(values, pd.Series) and _names_a_column(values.index, columns):
        values = {title: [value] for title, value in values.items()}
    is_one_row = len(labels) == 1
    if is_one_row and isinstance(values, list | np.ndarray) and np.size(values) == len(columns):
        values = np.reshape(values, (1, -1))
    return match_covariates(values, labels, name, columns).to_numpy()


def _names_a_column(labels: pd.Index, columns: list[str]) -> bool:
    if labels.inferred_type != "string":
        return False
    return any(label in columns or dummies_of(label, columns) for label in labels)


def _dated_axis(values: TableLike | None, name: str, y_index: pd.Index) -> TimeAxis | None:
    """Return the time axis of a table, if it has dates."""
    labels = None if values is None else row_labels(values, name)
    if labels is None:
        return None
    axis = TimeAxis(labels, name, beside=TimeAxis(y_index))
    return axis if axis.dated else None
