"""A series with its covariates, and how they were made."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ddms_bayes.data.covariates import Tables, as_numbers, matched_columns, require_independent
from ddms_bayes.data.lags import first_complete_row, histories_behind, tell_of_late_start
from ddms_bayes.data.origin import (
    Origin,
    histories_of,
    implied_prices,
    origin_of,
    with_histories,
    with_last_price,
    with_origin,
    without_notes,
)
from ddms_bayes.data.series import as_series
from ddms_bayes.errors import SpecError
from ddms_bayes.support.aliases import SeriesLike


@dataclass(frozen=True, eq=False)
class Data:
    """What a model is fitted to.

    Attributes
    ----------
    y : Series
        The checked observations, oldest first.
    covariates : dict of str to DataFrame
        Each table by the name of its argument, such as "exog". They have the rows of ``y``.
    origin : Origin
        How they were made. It comes in by `as_data` or `of`, and goes out by `users_y` and
        `users_covariates`.
    """

    y: pd.Series
    covariates: dict[str, pd.DataFrame] = field(default_factory=dict)
    origin: Origin = field(default_factory=Origin)

    @classmethod
    def of(cls, y: "pd.Series | Data", covariates: dict[str, pd.DataFrame] | None = None) -> "Data":
        """Return the data of a series and tables that a user holds, or the data that are given."""
        if isinstance(y, Data):
            return y
        tables = {}
        histories = {}
        for name, table in (covariates or {}).items():
            tables[name] = without_notes(table)
            if (behind := histories_of(table)) is not None:
                histories[name] = behind
        return cls(without_notes(y), tables, replace(origin_of(y), histories=histories))

    def users_y(self) -> pd.Series:
        """Return a copy of y for a user to hold. It tells a new model how it was made."""
        return with_origin(self.y, self.origin)

    def users_covariates(self) -> dict[str, pd.DataFrame]:
        """Return copies of the covariates, as `users_y` does of y."""
        return {
            name: with_histories(table.copy(), self.origin.histories.get(name))
            for name, table in self.covariates.items()
        }

    @property
    def columns(self) -> tuple[tuple[str, tuple[str, ...]], ...]:
        """Each table's name, with those of its columns."""
        return tuple((name, tuple(table.columns)) for name, table in self.covariates.items())

    @cached_property
    def values(self) -> np.ndarray:
        """One matrix with a row a period: y, and then the columns of each table."""
        return np.column_stack([self.y, *self.covariates.values()])

    @property
    def longest(self) -> pd.Series:
        """The series, or the longest of a panel."""
        return self.y

    def y_in_own_units(self, y: np.ndarray) -> np.ndarray:
        """Return values like ``y``'s in the user's units. Only a panel's are in others."""
        return y

    def with_y(self, y: np.ndarray) -> "Data":
        """Return other values in the same periods, such as simulated ones."""
        origin = Origin(histories=self.origin.histories)
        return Data(pd.Series(y, self.y.index), self.covariates, origin)

    def head(self, periods: int) -> "Data":
        """Return the first periods."""
        origin = self.origin
        if origin.reading is not None:
            prices = implied_prices(self.y, origin.reading.last_price)
            origin = with_last_price(origin, prices[:periods][-1])
        covariates = {name: table.iloc[:periods] for name, table in self.covariates.items()}
        return Data(self.y.iloc[:periods], covariates, origin)

    def tail(self, periods: int) -> "Data":
        """Return the last periods."""
        covariates = {name: table.iloc[-periods:] for name, table in self.covariates.items()}
        return Data(self.y.iloc[-periods:], covariates, self.origin)

    def refuse_other_tables(self, given: Tables) -> None:
        """Refuse later rows for a table that the model does not have."""
        for name, values in given.items():
            if values is not None and name not in self.covariates:
                raise SpecError(f"This model has no {name}.")


def as_data(y: SeriesLike, given: Tables, alone: bool = True) -> Data:
    """Return a checked series with the tables of covariates that were given, row for row.

    Lagged covariates lack their first values, so those periods are left out, and the user is told.
    A covariate may be constant in a series that is not ``alone``, but one of a panel.
    """
    series = as_series(y)
    matched = {
        name: matched_columns(values, y, name)
        for name, values in given.items()
        if values is not None
    }
    start = first_complete_row(series, matched)
    kept = series.iloc[start:]

    # This refuses any value that is missing after the start.
    tables = {name: as_numbers(table.iloc[start:], name) for name, table in matched.items()}
    noted = {name: histories_of(given[name]) for name in tables}
    histories = {}
    for name, table in tables.items():
        if alone:
            require_independent(name, table)
        if (behind := histories_behind(table, kept, noted[name])) is not None:
            histories[name] = behind
    tell_of_late_start(series, matched, noted)
    return Data(kept, tables, replace(origin_of(y, kept), histories=histories))
