"""Covariates for periods past the end of a model's series: those of a forecast, or of an update.

``later_series.py`` joins later observations to y alone. This module finds the covariates' rows for
such periods. ``given`` is always the user's tables by the name of their argument, such as "exog",
with None for one that was left out. ``lagged_rows.py`` makes those that a result can make itself.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.calendar import following_labels
from ddms_bayes.data.categories import dummies_of
from ddms_bayes.data.covariates import match_covariates, row_labels
from ddms_bayes.data.future_days import future_days
from ddms_bayes.data.lagged_rows import can_make, later_tables, table_ahead
from ddms_bayes.data.later_series import NewData, take_in
from ddms_bayes.data.matching import match_rows
from ddms_bayes.data.observations import Data
from ddms_bayes.data.origin import sources_of, with_sources
from ddms_bayes.data.sources import remember_sources, warn_of_changed_past
from ddms_bayes.errors import SpecError
from ddms_bayes.support.aliases import Calendar, TableLike


def future_rows(
    data: Data, given: Mapping[str, TableLike | None], count: int, dates: Calendar | None = None
) -> tuple[np.ndarray, pd.Index]:
    """Return the covariates of the next ``count`` periods, and those periods' labels.

    The array has a row a period, and the columns of the model's tables side by side.
    """
    _refuse_unknown_tables(data, given)
    given = _with_known_lags(data, given, count, by_date=dates is None)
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


def _with_known_lags(
    data: Data, given: Mapping[str, TableLike | None], count: int, by_date: bool
) -> dict[str, TableLike | None]:
    """Add the tables that were left out and that are lags of what is already known."""
    tables = dict(given)
    for name, table in data.covariates.items():
        ahead = table_ahead(data.y, table, count) if given.get(name) is None else None
        if ahead is None:
            continue
        if ahead.periods_known < count:
            raise SpecError(
                f"{ahead.describe_limit()}, so give {name}= with the values of "
                f"{', '.join(table.columns)} for the {count:,} period(s) ahead."
            )
        tables[name] = ahead.rows(count, by_date)
    return tables


def extend_data(
    data: Data, new: NewData, given: Mapping[str, TableLike | None], revise: bool
) -> Data:
    """Return the data with later values of y taken in, and the covariates of their periods."""
    _refuse_unknown_tables(data, given)
    y, file_rows = take_in(data.y, new, revise)
    old_rows = _old_rows(data, y.index)

    to_make = [
        name
        for name, table in data.covariates.items()
        if given.get(name) is None and can_make(table, file_rows)
    ]
    made = later_tables(data, to_make, y, file_rows, revise)
    if (old_rows < 0).any():
        _require_all_tables(data, {**given, **made}, "the new periods")

    tables = {}
    for name, old_table in data.covariates.items():
        old_sources = sources_of(old_table)
        if name in made:
            # Any change in the sources has been taken or named already.
            follows_sources = revise or old_sources is not None
            table = _extend_table(name, old_table, made[name], y.index, old_rows, follows_sources)
            tables[name] = with_sources(table, sources_of(made[name]) or {})
            continue

        table = _extend_table(name, old_table, given.get(name), y.index, old_rows, revise)
        # The old sources stop short of any period that has been added.
        sources = sources_of(given.get(name)) or (None if (old_rows < 0).any() else old_sources)
        tables[name] = remember_sources(table, y, sources)
    return Data(y, tables)


def _extend_table(
    name: str,
    old_table: pd.DataFrame,
    given: TableLike | None,
    labels: pd.Index,
    old_rows: np.ndarray,
    revise: bool,
) -> pd.DataFrame:
    """Return a table with rows for the added periods. Any old rows that are given are compared."""
    columns = list(old_table.columns)
    is_added = old_rows < 0
    values = old_table.to_numpy()[old_rows]
    if given is not None and is_added.any():
        values[is_added] = _rows_at(labels[is_added], given, name, columns)
    table = pd.DataFrame(values, labels, old_table.columns)

    if given is None or not _may_have_old_rows(given, name, labels, n_added=int(is_added.sum())):
        return table
    latest = match_covariates(given, labels, name, columns, complete=False)
    if revise:
        return table.mask(latest.notna().to_numpy(), latest.to_numpy())
    for title in columns:
        warn_of_changed_past(f"{name}'s column {title!r}", table[title], latest[title])
    return table


def _may_have_old_rows(given: TableLike, name: str, labels: pd.Index, n_added: int) -> bool:
    """Tell whether a table's labels say which of the old rows it has, as dates do."""
    if _dated_axis(given, name, labels) is not None:
        return True
    table_labels = row_labels(given, name)
    if table_labels is None or len(table_labels) <= n_added:
        return False
    return labels.dtype.kind in "iu" and bool(labels[-1] in table_labels)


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
