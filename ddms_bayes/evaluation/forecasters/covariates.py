"""Dated data that a model carries: matched to the returns once, then handed out by window."""

from dataclasses import dataclass

import numpy as np

from ddms_bayes.data.covariates import column_names, match_covariates
from ddms_bayes.data.frames import as_pandas
from ddms_bayes.errors import DataError, SpecError, notice
from ddms_bayes.support.aliases import SeriesLike, TableLike


@dataclass(frozen=True, eq=False)
class Covariate:
    """Data that a model asks a backtest for, from its ``dated_covariates()`` method.

    Attributes
    ----------
    values : Series, DataFrame or array_like
        Matched to ``y`` by date, or by position if either is an array or a list.
    lagged : bool
        Whether row t is known before y_t is. If so, a forecast also gets the row after its origin.
    """

    values: TableLike
    lagged: bool = False


@dataclass(frozen=True, eq=False)
class MatchedCovariate:
    """A `Covariate` as an array with a row for each of ``y``, which is NaN where it lacks one."""

    values: np.ndarray
    lagged: bool

    def for_estimation(self, window: slice) -> np.ndarray:
        """Copy a window's rows."""
        return self.values[window].copy()

    def for_forecast(self, window: slice) -> np.ndarray:
        """Copy a window's rows, and the next one too if it is known by the window's end."""
        stop = window.stop + 1 if self.lagged else window.stop
        return self.values[window.start : stop].copy()


type MatchedCovariates = dict[str, MatchedCovariate]


def matched_covariates(model: object, y: SeriesLike) -> MatchedCovariates:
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
        rows = match_covariates(covariate.values, y, name, columns, complete=False).to_numpy()
        _check_gaps(name, rows)
        if len(columns) == 1 and np.ndim(as_pandas(covariate.values, name)) == 1:  # type: ignore[arg-type]
            rows = rows[:, 0]
        matched[name] = MatchedCovariate(rows, covariate.lagged)
    return matched


def _check_gaps(name: str, rows: np.ndarray) -> None:
    """Refuse a covariate without a complete row, and give notice of gaps after its first."""
    is_complete = ~np.isnan(rows).any(axis=1)
    if not is_complete.any():
        raise DataError(f"y and {name} have no date in common.")

    first_complete = is_complete.argmax()
    n_gaps = np.sum(~is_complete[first_complete:])
    if n_gaps:
        notice(f"{name} lacks a value on {n_gaps:,} of y's dates after its own first.")
