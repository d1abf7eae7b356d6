"""A series with its covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.data.covariates import match_covariates, require_independent
from ddms_bayes.data.series import as_series
from ddms_bayes.errors import DataWarning, warn
from ddms_bayes.support.summary import describe_label


@dataclass(frozen=True, eq=False)
class Data:
    """A checked series, and tables of covariates by name, each with a row for each of its own."""

    y: pd.Series
    covariates: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def columns(self) -> tuple[tuple[str, tuple[str, ...]], ...]:
        """Each table's name, with those of its columns."""
        return tuple((name, tuple(table.columns)) for name, table in self.covariates.items())

    @cached_property
    def values(self) -> np.ndarray:
        """One matrix: y, and then each table."""
        return np.column_stack([self.y, *self.covariates.values()])

    def head(self, periods: int) -> "Data":
        """Return the first periods."""
        return self._part(slice(periods))

    def tail(self, periods: int) -> "Data":
        """Return the last periods."""
        return self._part(slice(-periods, None))

    def _part(self, rows: slice) -> "Data":
        return Data(self.y.iloc[rows], {name: x.iloc[rows] for name, x in self.covariates.items()})


def as_data(y: Any, given: Mapping[str, Any]) -> Data:
    """Return a checked series with the tables of covariates that were given, row for row.

    Lagged covariates lack their first values, so those periods are left out, with a warning.
    """
    series, given = as_series(y), {name: x for name, x in given.items() if x is not None}
    tables = {name: match_covariates(x, y, name, complete=False) for name, x in given.items()}
    first = int((~np.isnan(np.column_stack([series, *tables.values()])).any(axis=1)).argmax())
    kept = {k: match_covariates(x.iloc[first:], series.index[first:], k) for k, x in tables.items()}
    for name, table in tables.items():
        require_independent(name, kept[name])
        if (lacking := table.iloc[:first].isna().any()).any():
            warn(
                f"{name}'s column {lacking.idxmax()!r} starts later than y, so the first "
                f"{first:,} period(s) of y are left out. The sample starts at "
                f"{describe_label(series.index[first])}.",
                DataWarning,
            )
    return Data(series.iloc[first:], kept)
