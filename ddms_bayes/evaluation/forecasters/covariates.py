"""Dated data that a model carries: matched to the returns once, then handed out by window."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ddms_bayes.data.categories import columns_named
from ddms_bayes.data.covariates import column_names, match_covariates
from ddms_bayes.data.frames import as_pandas
from ddms_bayes.errors import DataError, SpecError, notice
from ddms_bayes.evaluation.forecasters.calendar_rules import CalendarRule, calendar_keys, find_rules
from ddms_bayes.support.aliases import SeriesLike, TableLike


@dataclass(frozen=True, eq=False)
class Covariate:
    """Data that a model asks a backtest for, from its ``dated_covariates()`` method.

    Attributes
    ----------
    values : array_like, or any library's series or table
        Matched to ``y`` by date, or by position if either is an array or a list.
    lagged : bool
        Whether row t is known before y_t is. If so, a forecast also gets the row after its origin.
    known_ahead : sequence of str, optional
        If it is given, even empty, a forecast gets a row for every period up to its target. These
        columns have their own values there, and so do those that follow the calendar. The others
        keep their last known value.
    """

    values: TableLike
    lagged: bool = False
    known_ahead: Sequence[str] | None = None


@dataclass(frozen=True, eq=False)
class MatchedCovariate:
    """A `Covariate` as an array with a row for each of ``y``, which is NaN where it lacks one.

    ``rules`` has the calendar's rules that each of the ``columns`` follows.
    """

    values: np.ndarray
    columns: tuple[str, ...]
    lagged: bool
    known_ahead: list[str] | None
    rules: dict[str, list[CalendarRule]]

    @property
    def table(self) -> pd.DataFrame:
        """The values under the names of their columns."""
        return pd.DataFrame(self.values, columns=list(self.columns))

    def is_foreseen(self, column: str, last_known: int) -> bool:
        """Tell whether a column is known ahead, or seen to follow the calendar by this row."""
        if column in (self.known_ahead or ()):
            return True
        return any(last_known in rule.trusted for rule in self.rules[column])

    def for_forecast(self, window: slice, horizon: int) -> np.ndarray:
        """Copy a window's rows, and add what is known of later ones by the window's end."""
        stop = window.stop + 1 if self.lagged else window.stop
        known = self.values[window.start : stop]
        if self.known_ahead is None:
            return known.copy()

        ahead = slice(stop, window.stop + horizon)
        columns = [self._foresee(position, ahead) for position in range(len(self.columns))]
        later = np.column_stack(columns) if known.ndim == 2 else columns[0]
        return np.concatenate([known, later])

    def _foresee(self, position: int, ahead: slice) -> np.ndarray:
        title = self.columns[position]
        column = self.values[:, position] if self.values.ndim == 2 else self.values
        if title in (self.known_ahead or ()):
            return column[ahead]

        last_known = ahead.start - 1
        for rule in self.rules[title]:
            if rule.foretells(ahead, last_known):
                return column[rule.source[ahead]]
        return np.full(ahead.stop - ahead.start, column[last_known])


def matched_covariates(model: object, y: SeriesLike) -> dict[str, MatchedCovariate]:
    """Match the covariates that a model asks for, if it asks for any, to the rows of ``y``.

    ``y`` must be as the user passed it, not yet sorted or trimmed, since arrays match by position.
    """
    if not hasattr(model, "dated_covariates"):
        return {}

    matched = {}
    for name, covariate in model.dated_covariates().items():
        if not isinstance(covariate, Covariate):
            raise SpecError(f"dated_covariates() must give a dd.Covariate for {name!r}.")
        columns = column_names(covariate.values, name)
        table = match_covariates(covariate.values, y, name, columns, complete=False)
        rows = table.to_numpy()
        is_complete = ~np.isnan(rows).any(axis=1)
        if not is_complete.any():
            raise DataError(f"y and {name} have no date in common.")
        n_gaps = np.sum(~is_complete[is_complete.argmax() :])
        if n_gaps:
            notice(f"{name} lacks a value on {n_gaps:,} of y's dates after its own first.")

        given = as_pandas(covariate.values, name)
        if len(columns) == 1 and np.ndim(given) == 1:  # type: ignore[arg-type]
            rows = rows[:, 0]

        known_ahead = None
        if covariate.known_ahead is not None:
            known_ahead = columns_named(covariate.known_ahead, columns, "known_ahead")
        keys = calendar_keys(table.index)
        rules = {title: find_rules(table[title].to_numpy(), keys) for title in columns}
        matched[name] = MatchedCovariate(rows, columns, covariate.lagged, known_ahead, rules)
    return matched
