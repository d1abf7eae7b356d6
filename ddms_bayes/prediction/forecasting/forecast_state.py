"""A model at the end of a series, and the periods that follow."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ddms_bayes.prediction.forecasting.moments import (
    PeriodForecast,
    exact_forecasts,
    forecast_from_paths,
)
from ddms_bayes.prediction.forecasting.one_period import PeriodAhead
from ddms_bayes.prediction.forecasting.paths import RandomInputs, SimulatedPeriod, simulate_paths
from ddms_bayes.prediction.forecasting.tail_risk import Components
from ddms_bayes.regimes.weights import evenly_spaced
from ddms_bayes.terms.assembly import Terms


class ForecastState(NamedTuple):
    """All that a forecast needs of a series, under each of several parameter vectors.

    The methods take ``covariates`` with a row for each period ahead. A model without covariates
    takes rows of no columns, which still give the horizon.

    Attributes
    ----------
    ahead : PeriodAhead
        The first period after the series, with a case for each vector.
    last : (vectors, states) ndarray
        P(state_n | all y), for the series' last period n.
    """

    ahead: PeriodAhead
    last: np.ndarray

    @classmethod
    def of(
        cls, terms: Terms, values: np.ndarray, vectors: np.ndarray, ends: np.ndarray
    ) -> "ForecastState":
        """Build one from a series' values, and from `Filtered.end` for each vector."""
        rows = terms.rows(values)
        # A row holds its period's values and those before it, the latest first, and then a flag.
        latest_values = rows[-1, :-1].reshape(-1, terms.n_columns)[: terms.lags]
        past = np.broadcast_to(latest_values, (len(vectors), *latest_values.shape))
        ahead = PeriodAhead(terms, vectors, first_row=rows[0], past=past, memory=ends[:, -1])
        return cls(ahead, last=ends[:, :-1])

    def select(self, rows: list[int]) -> "ForecastState":
        """Return the state under some of the vectors."""
        return ForecastState(self.ahead.select(np.array(rows)), self.last[rows])

    def paths(
        self, covariates: np.ndarray, case: np.ndarray, rng: np.random.Generator
    ) -> Iterator[SimulatedPeriod]:
        """Simulate onward, with a path for each entry of ``case``, which picks its vector."""
        n_vectors, n_states = self.last.shape
        cumulative = self.last.cumsum(axis=1)
        # Vector k's distribution function is lifted to run from k to k + 1. One search through
        # them all, laid end to end, then draws every path's state in the series' last period.
        lifted = cumulative / cumulative[:, -1:] + np.arange(n_vectors)[:, None]
        position = np.searchsorted(lifted.ravel(), case + rng.random(len(case)), side="right")
        state = np.minimum(position - case * n_states, n_states - 1)

        errors = self.ahead.terms.errors
        params = self.ahead.terms.named(self.ahead.vectors)
        error_params = {each.name: params[each.name][case, 0] for each in errors.parameters}
        # Each period's random numbers are drawn when they are asked for.
        random_inputs = (
            RandomInputs(rng.random(len(case)), errors.draw(error_params, rng, len(case)))
            for _ in covariates
        )
        return simulate_paths(
            self.ahead, case=case, state=state, covariates=covariates, random_inputs=random_inputs
        )

    def steps(
        self, covariates: np.ndarray, paths: int, rng: np.random.Generator, risk: bool
    ) -> Iterator[PeriodForecast]:
        """Yield the forecast of each period ahead: exactly if possible, and otherwise from paths.

        Paths are drawn if the moments need them, or if the tail ``risk`` of sums is wanted.
        """
        linear = self.ahead.terms.linear
        if len(covariates) == 1 or (linear and not risk):
            return exact_forecasts(self.ahead, self.last, covariates)
        if linear:
            return self._exact_with_paths(covariates, paths, rng)
        return self._estimated_from_paths(covariates, paths, rng)

    def distribution(self, covariates: np.ndarray, paths: int) -> Components:
        """Return the mixture that the last period's y comes from, under the first vector."""
        terms = self.ahead.terms
        if len(covariates) == 1 or not terms.feeds_back:
            forecast = _final(exact_forecasts(self.ahead, self.last, covariates))
            assert forecast.components is not None
            return forecast.components

        # A fixed seed makes the density the same function every time that it is asked for.
        rng = np.random.default_rng(0)
        period = _final(self.paths(covariates, np.zeros(paths, int), rng))
        return Components(
            weight=np.full(paths, 1 / paths),
            mean=period.mean,
            sd=period.sd,
            errors=terms.errors,
            params=terms.named(self.ahead.vectors[0]),
        )

    def _exact_with_paths(
        self, covariates: np.ndarray, n_paths: int, rng: np.random.Generator
    ) -> Iterator[PeriodForecast]:
        """Yield exact moments, with paths that are shared evenly among the vectors."""
        case = evenly_spaced(n_paths, among=len(self.last))
        periods = self.paths(covariates, case, rng)
        forecasts = exact_forecasts(self.ahead, self.last, covariates)

        sums = np.zeros(n_paths)
        for period, forecast in zip(periods, forecasts, strict=True):
            sums = sums + period.y
            yield forecast._replace(simulated_y=period.y, simulated_sums=sums)

    def _estimated_from_paths(
        self, covariates: np.ndarray, n_paths: int, rng: np.random.Generator
    ) -> Iterator[PeriodForecast]:
        """Yield exact moments for the first period, and moments from paths for the later ones."""
        n_vectors = len(self.last)
        case = np.arange(n_vectors).repeat(math.ceil(n_paths / n_vectors))
        # Rounding up gives every vector equally many paths. Only n_paths of them are handed on,
        # since that number stands for this model's weight in a mixture.
        kept = evenly_spaced(n_paths, among=len(case))

        sums = np.zeros(len(case))
        correction = np.zeros(len(case))
        for h, period in enumerate(self.paths(covariates, case, rng)):
            if h == 0:
                forecast = next(exact_forecasts(self.ahead, self.last, covariates))
            else:
                forecast = forecast_from_paths(self.ahead, period, sums, correction)
            correction += period.sd**2 - (period.y - period.mean) ** 2
            sums = sums + period.y
            yield forecast._replace(simulated_y=period.y[kept], simulated_sums=sums[kept])


def _final[T](items: Iterable[T]) -> T:
    """Return the last item, without holding the others in memory."""
    return deque(items, maxlen=1)[0]
