"""A series with its covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ddms_bayes.data.covariates import as_numbers, matched_columns, require_independent
from ddms_bayes.data.origin import reading_of, sources_of, with_reading
from ddms_bayes.data.series import as_series
from ddms_bayes.data.sources import remember_sources
from ddms_bayes.errors import DataWarning, warn
from ddms_bayes.support.aliases import SeriesLike, TableLike
from ddms_bayes.support.formatting import describe_label


@dataclass(frozen=True, eq=False)
class Data:
    """What a model is fitted to.

    Attributes
    ----------
    y : Series
        The checked observations, oldest first.
    covariates : dict of str to DataFrame
        Each table by the name of its argument, such as "exog". They have the rows of ``y``.

    Both know where they came from, if that is known: see ``origin.py``.
    """

    y: pd.Series
    covariates: dict[str, pd.DataFrame] = field(default_factory=dict)

    @classmethod
    def of(cls, y: "pd.Series | Data", covariates: dict[str, pd.DataFrame] | None = None) -> "Data":
        """Return the data of a series and tables that a user holds, or the data that are given."""
        return y if isinstance(y, Data) else cls(y, covariates or {})

    def users_y(self) -> pd.Series:
        """Return a copy of y for a user to hold. It tells a new model how it was made."""
        return self.y.copy(deep=False)

    def users_covariates(self) -> dict[str, pd.DataFrame]:
        """Return copies of the covariates, as `users_y` does of y."""
        return {name: table.copy() for name, table in self.covariates.items()}

    @property
    def columns(self) -> tuple[tuple[str, tuple[str, ...]], ...]:
        """Each table's name, with those of its columns."""
        return tuple((name, tuple(table.columns)) for name, table in self.covariates.items())

    @cached_property
    def values(self) -> np.ndarray:
        """One matrix with a row a period: y, and then the columns of each table."""
        return np.column_stack([self.y, *self.covariates.values()])

    def head(self, periods: int) -> "Data":
        """Return the first periods."""
        return self._select(slice(periods))

    def tail(self, periods: int) -> "Data":
        """Return the last periods."""
        return self._select(slice(-periods, None))

    def _select(self, rows: slice) -> "Data":
        covariates = {name: table.iloc[rows] for name, table in self.covariates.items()}
        return Data(self.y.iloc[rows], covariates)


def as_data(y: SeriesLike, given: Mapping[str, TableLike | None]) -> Data:
    """Return a checked series with the tables of covariates that were given, row for row.

    Lagged covariates lack their first values, so those periods are left out, with a warning.
    """
    series = as_series(y)
    tables = {
        name: matched_columns(values, y, name)
        for name, values in given.items()
        if values is not None
    }

    is_missing = np.column_stack([series.isna(), *(table.isna() for table in tables.values())])
    is_complete_row = ~is_missing.any(axis=1)
    start = int(is_complete_row.argmax())

    # This refuses any value that is missing after the start.
    trimmed = {name: as_numbers(table.iloc[start:], name) for name, table in tables.items()}
    for name, table in tables.items():
        require_independent(name, trimmed[name])
        _warn_of_late_start(name, table, start)

    kept = series.iloc[start:]
    covariates = {
        name: remember_sources(table, kept, sources_of(given[name]))
        for name, table in trimmed.items()
    }
    return Data(with_reading(kept, reading_of(y, kept)), covariates)


def _warn_of_late_start(name: str, table: pd.DataFrame, start: int) -> None:
    starts_late = table.iloc[:start].isna().any()
    if starts_late.any():
        warn(
            f"{name}'s column {starts_late.idxmax()!r} starts later than y, so the first "
            f"{start:,} period(s) of y are left out. The sample starts at "
            f"{describe_label(table.index[start])}.",
            DataWarning,
        )
