"""What a fit and a posterior have in common."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ddms_bayes.data.continuing import future_rows
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.prediction.forecasting.forecast_state import ForecastState
from ddms_bayes.prediction.spells import SpellTables, spell_tables
from ddms_bayes.specification.model import Model
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.limits import MAX_HORIZON
from ddms_bayes.support.options import Seed, check_integer, random_generator


class Result:
    """A model with its data, and rows of parameters that were set from its first ``periods``."""

    def __init__(self, model: Model, vectors: np.ndarray, periods: int | None = None) -> None:
        self._model, self._vectors, self._terms, self._y = model, vectors, model.terms, model.data.y
        self.spec, self.n_estimated = model.spec, periods or len(model.data.y)
        self._regimes = pd.RangeIndex(self._terms.regimes, name="regime")

    @property
    def y(self) -> pd.Series:
        """The series."""
        return self._y.copy(deep=False)

    @property
    def covariates(self) -> dict[str, pd.DataFrame]:
        """The model's ``exog``, ``exog_tvtp`` and ``exog_scale``, with a row for each of ``y``."""
        return {name: table.copy() for name, table in self._model.data.covariates.items()}

    @property
    def n(self) -> int:
        """The number of observations, less any that are missing or that AR terms condition on."""
        return int(self._y.iloc[self._terms.order :].count())

    @cached_property
    def _estimated(self) -> Model:
        return self._model.head(self.n_estimated)

    @cached_property
    def _tables(self) -> SpellTables:
        means = np.nanmean(self._estimated.data.values, axis=0)
        return spell_tables(self._terms, self._vectors, means)

    def _by_duration(self, table: np.ndarray) -> pd.DataFrame:
        durations = pd.RangeIndex(1, self._terms.tau + 1, name="duration")
        return pd.DataFrame(table.T, durations, self._regimes)

    @property
    def forecast_state(self) -> ForecastState:
        """Each parameter vector with its filtered state at the end of the series."""
        return ForecastState.of(self._terms, self._model.data.values, self._vectors, self._ends)

    # Its name in an earlier release.
    outlook = forecast_state

    @cached_property
    def _ends(self) -> np.ndarray:
        run = filter_of(self._terms, self._model.data.values)
        return np.array([run(vector).end for vector in self._vectors])

    @interruptible()
    def simulate(
        self,
        horizon: int = 10,
        paths: int = 1000,
        seed: Seed = 0,
        *,
        exog: Any = None,
        exog_tvtp: Any = None,
        exog_scale: Any = None,
    ) -> pd.DataFrame:
        """Simulate onward from the end of the series. A posterior's paths each take a draw.

        Parameters
        ----------
        horizon, paths : int
        seed : int, numpy.random.Generator or None
        exog, exog_tvtp, exog_scale : array_like, optional
            The rows of the model's covariates for the periods ahead.

        Returns
        -------
        DataFrame
            Values of y, with a row for each period ahead and a column for each path.
        """
        horizon, rng = check_integer("horizon", horizon, 1, MAX_HORIZON), random_generator(seed)
        case = rng.integers(
            len(self._vectors), size=check_integer("paths", paths, 1, 10**8 // horizon)
        )
        future = {"exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
        periods = self.forecast_state.paths(
            future_rows(self._model.data, future, horizon)[0], case, rng
        )
        index = pd.RangeIndex(1, horizon + 1, name="horizon")
        return pd.DataFrame(np.array([x.y for x in periods]), index).rename_axis(columns="path")

    def transition_matrix(self) -> pd.DataFrame:
        """Return the chance of moving from each regime and duration, a row each, to each other.

        Any covariates, and the last value of y, are at their means. A posterior gives its mean.
        """
        states, tau = self._terms.states, self._terms.tau
        matrix = np.zeros((self._terms.regimes * tau,) * 2)
        source, target = (states.spell[ends] for ends in states.chain)
        matrix[source, target] = np.exp(self._tables.log_edge).mean(axis=0)
        labels = pd.MultiIndex.from_arrays(states.spells, names=["regime", "duration"])
        return pd.DataFrame(matrix, labels, labels)

    def _durations(self) -> np.ndarray:
        """The expected length of a spell, for each vector and regime."""
        with np.errstate(over="ignore"):
            return np.exp(logsumexp(self._tables.log_visits, axis=2))

    def _conditional(self, values: np.ndarray, name: str) -> pd.Series:
        """Label values that are given the past, of which the first periods have too little."""
        known = np.arange(len(values)) >= self._terms.order
        return pd.Series(np.where(known, values, np.nan), self._y.index, name=name)
