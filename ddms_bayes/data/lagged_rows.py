"""Later rows of lagged covariates, made from their sources: for an update, or for a forecast."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.calendar import following_labels
from ddms_bayes.data.covariates import match_covariates
from ddms_bayes.data.lags import lagged_table, source_names
from ddms_bayes.data.later_series import FileRows
from ddms_bayes.data.matching import match_rows
from ddms_bayes.data.observations import Data
from ddms_bayes.data.origin import sources_of
from ddms_bayes.data.sources import extend_source, make_table
from ddms_bayes.errors import DataError
from ddms_bayes.support.formatting import describe_label

_NO_HISTORY = (
    "The result does not hold the history that its lags need, so the file must reach further "
    "back, by as many rows as the longest lag: 22 for HAR terms. Once it is saved, it will."
)


def can_make(table: pd.DataFrame, rows: FileRows | None) -> bool:
    """Tell whether a table's new rows can be made: from a file's ``rows``, or else from y alone."""
    if rows is None:
        return sources_of(table) == {}
    return source_names(table.columns) is not None


def later_tables(
    data: Data, names: list[str], y: pd.Series, rows: FileRows | None, revise: bool
) -> dict[str, pd.DataFrame]:
    """Make the named tables again, for ``y`` extended and with the file's ``rows`` taken in."""
    # Tables may share a source, which is then read and checked once.
    extended: dict[tuple[str, int], pd.Series] = {}
    tables = {}
    for name in names:
        table = data.covariates[name]
        history = sources_of(table)
        sources = {}
        for source in source_names(table.columns) or []:
            past = pd.Series(np.nan, data.y.index) if history is None else history[source]
            key = (source, hash(past.to_numpy().tobytes()))
            if key not in extended and rows is not None:
                new = rows.source(source, past, y)
                extended[key] = extend_source(source, past, new, y, revise)
            sources[source] = extended[key]

        try:
            tables[name] = make_table(table.columns, y, sources)
        except DataError as error:
            raise DataError(f"{error} {_NO_HISTORY}" if history is None else str(error)) from None
        _require_new_rows(tables[name], data.y, y, has_history=history is not None)
    return tables


def _require_new_rows(
    table: pd.DataFrame, old_y: pd.Series, y: pd.Series, has_history: bool
) -> None:
    later = y.index[match_rows(old_y.index, y.index)[-1] + 1 :]
    is_missing = match_covariates(table, y.index, complete=False).loc[later].isna()
    if not is_missing.any(axis=None):
        return
    row = int(is_missing.any(axis=1).argmax())
    advice = "A value that it is made from is missing. Give a file with that row filled in."
    raise DataError(
        f"The covariate {is_missing.iloc[row].idxmax()!r} cannot be made for "
        f"{describe_label(later[row])}. {advice if has_history else _NO_HISTORY}"
    )


class TableAhead(NamedTuple):
    """A table of lags that runs past the end of y, and those later rows alone.

    A lag that is not yet known is NaN.
    """

    whole: pd.DataFrame
    later: pd.DataFrame

    @property
    def periods_known(self) -> int:
        """The number of later rows before the first that lacks a value."""
        return int(self.later.notna().all(axis=1).cummin().sum())

    def describe_limit(self) -> str:
        """Say which column runs out first, and when."""
        title = self.later.iloc[self.periods_known].isna().idxmax()
        return f"{title!r} is known only {self.periods_known} period(s) ahead"

    def held(self) -> "TableAhead":
        """Return the table with each column kept at its last known value."""
        whole = self.whole.ffill()
        return TableAhead(whole, whole.iloc[len(whole) - len(self.later) :])

    def rows(self, count: int, by_date: bool = True) -> pd.DataFrame | np.ndarray:
        """Return what a forecast of ``count`` periods takes: by date, if the dates are known."""
        if by_date and not self.later.index.hasnans:
            return self.whole
        return self.later.to_numpy()[:count]


def table_ahead(y: pd.Series, table: pd.DataFrame, count: int) -> TableAhead | None:
    """Carry a table on for at least ``count`` periods, if it knows its sources."""
    sources = sources_of(table)
    if sources is None:
        return None
    labels = following_labels(y.index, count)
    if labels.hasnans:
        columns = {title: _by_position(title, y, sources, count) for title in table.columns}
        later = pd.DataFrame(columns).set_axis(labels)
        return TableAhead(pd.concat([table, later]), later)

    whole = make_table(table.columns, y, sources, ahead=count)
    last_row = match_rows(y.index, whole.index)[-1]
    return TableAhead(whole, whole.iloc[last_row + 1 :])


def _by_position(title: str, y: pd.Series, sources: dict[str, pd.Series], count: int) -> np.ndarray:
    """Return a column's next values where the calendar cannot be guessed, as for most bars."""
    (name,) = source_names([title]) or ["y"]
    source = sources.get(name, y)
    last_row = match_rows(y.index, source.index)[-1]
    if last_row < 0:
        return np.full(count, np.nan)
    column = lagged_table([title], lambda name: source.reset_index(drop=True), count)
    return column[title].to_numpy()[last_row + 1 :][:count]
