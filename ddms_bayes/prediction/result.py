"""What a fit and a posterior have in common."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ddms_bayes.data.continuing import future_rows
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.prediction.forecasting.forecast_state import ForecastState
from ddms_bayes.prediction.scenario import At, scenario
from ddms_bayes.prediction.spells import SpellTables, spell_tables
from ddms_bayes.specification.model import Model
from ddms_bayes.support.aliases import TableLike
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.limits import check_horizon, check_paths
from ddms_bayes.support.options import Seed, random_generator


class Result:
    """A model with its data and parameters: the base of a fit and of a posterior.

    Parameters
    ----------
    model : Model
    vectors : (vectors, parameters) ndarray
        One row for a fit, and a row a draw for a posterior.
    periods : int, optional
        How many of the first periods they were estimated from; by default all. An update adds
        periods and keeps the parameters.
    """

    def __init__(self, model: Model, vectors: np.ndarray, periods: int | None = None) -> None:
        self.spec = model.spec
        self.n_estimated = periods or len(model.data.y)
        self._model = model
        self._vectors = vectors
        self._terms = model.terms
        self._y = model.data.y
        self._regimes = pd.RangeIndex(self._terms.regimes, name="regime")

    @property
    def y(self) -> pd.Series:
        """The series."""
        return self._model.data.users_y()

    @property
    def covariates(self) -> dict[str, pd.DataFrame]:
        """The model's ``exog``, ``exog_tvtp`` and ``exog_scale``, with a row for each of ``y``."""
        return self._model.data.users_covariates()

    @property
    def n(self) -> int:
        """The number of observations, less any that are missing or that AR terms condition on."""
        return int(self._y.iloc[self._terms.order :].count())

    @property
    def forecast_state(self) -> ForecastState:
        """Each parameter vector with its filtered state at the end of the series."""
        return ForecastState.of(self._terms, self._model.data.values, self._vectors, self._ends)

    # Its name in an earlier release.
    outlook = forecast_state

    @interruptible()
    def simulate(
        self,
        horizon: int = 10,
        paths: int = 1000,
        seed: Seed = 0,
        *,
        exog: TableLike | None = None,
        exog_tvtp: TableLike | None = None,
        exog_scale: TableLike | None = None,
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
        horizon = check_horizon(horizon)
        rng = random_generator(seed)
        n_paths = check_paths(paths, periods_kept=horizon)
        vector_of_path = rng.integers(len(self._vectors), size=n_paths)

        future = {"exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
        covariates, _ = future_rows(self._model.data, future, horizon)
        periods = self.forecast_state.paths(covariates, vector_of_path, rng)
        y = np.empty((horizon, n_paths))
        for h, period in enumerate(periods):
            y[h] = period.y
        index = pd.RangeIndex(1, horizon + 1, name="horizon")
        return pd.DataFrame(y, index, pd.RangeIndex(n_paths, name="path"), copy=False)

    def transition_matrix(self, *, at: At = None) -> pd.DataFrame:
        """Return the chance of moving from each regime and duration, a row each, to each other.

        ``at`` is as in `stay_probabilities`. A posterior gives its mean.
        """
        states = self._terms.states
        size = self._terms.regimes * self._terms.tau
        source = states.spell[states.chain.source]
        target = states.spell[states.chain.target]
        matrix = np.zeros((size, size))
        matrix[source, target] = np.exp(self._tables_at(at).log_edge).mean(axis=0)
        labels = pd.MultiIndex.from_arrays(states.spells, names=["regime", "duration"])
        return pd.DataFrame(matrix, index=labels, columns=labels)

    @cached_property
    def _estimated(self) -> Model:
        """The model of only those periods that the parameters were estimated from."""
        return self._model.head(self.n_estimated)

    @cached_property
    def _tables(self) -> SpellTables:
        """Each vector's tables by regime and duration, at the means of the estimation sample."""
        return spell_tables(self._terms, self._vectors, scenario(self._estimated, None))

    def _tables_at(self, at: At) -> SpellTables:
        """Return the same tables at chosen values of the covariates."""
        if at is None:
            return self._tables
        return spell_tables(self._terms, self._vectors, scenario(self._estimated, at))

    @cached_property
    def _ends(self) -> np.ndarray:
        """`Filtered.end` for each vector."""
        run_filter = filter_of(self._terms, self._model.data.values)
        return np.array([run_filter(vector).end for vector in self._vectors])

    def _durations(self, at: At = None) -> np.ndarray:
        """Return the expected length of a spell, of shape (vectors, regimes)."""
        with np.errstate(over="ignore"):
            return np.exp(logsumexp(self._tables_at(at).log_occupancy, axis=2))

    def _by_duration(self, table: np.ndarray) -> pd.DataFrame:
        """Label a table of shape (regimes, τ), with a row for each duration."""
        durations = pd.RangeIndex(1, self._terms.tau + 1, name="duration")
        return pd.DataFrame(table.T, index=durations, columns=self._regimes)

    def _by_length(self, table: np.ndarray) -> pd.DataFrame:
        """Label a table of shape (regimes, longest), with a row for each length of a spell."""
        lengths = pd.RangeIndex(1, table.shape[1] + 1, name="length")
        return pd.DataFrame(table.T, index=lengths, columns=self._regimes)

    def _conditional(self, values: np.ndarray, name: str) -> pd.Series:
        """Label values that are given the past. Those of the periods before AR terms are NaN."""
        has_enough_past = np.arange(len(values)) >= self._terms.order
        return pd.Series(np.where(has_enough_past, values, np.nan), self._y.index, name=name)
