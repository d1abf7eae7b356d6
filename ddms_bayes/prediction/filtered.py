"""A model's tables along a series, and the filter's results from them, at one parameter vector."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.function import Function
from ddms_bayes.regimes.filtered import FilteredChain, Kind
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.period import by_regime


class SeriesTables(NamedTuple):
    """A model's formula, evaluated along a series of n periods at one parameter vector.

    A table that is the same in every period may have one row in place of n.

    Attributes
    ----------
    log_initial, log_emit, log_edge : ndarray
        As in `FilteredChain`.
    mean : (n, states) ndarray
        The mean of y in each state, given the past.
    base_sd, factor : (states,) and (n, 1) ndarray
        Their product is the standard deviation of y in each state, given the past.
    next_memory : (n, 1) ndarray
        What the model carries into the next period; see `Period.remember`.
    ar : (order, states) ndarray
        The AR coefficients in each state. Without AR terms it is one row of zeros.
    """

    log_initial: np.ndarray
    log_emit: np.ndarray
    log_edge: np.ndarray
    mean: np.ndarray
    base_sd: np.ndarray
    factor: np.ndarray
    next_memory: np.ndarray
    ar: np.ndarray

    @property
    def sd(self) -> np.ndarray:
        """The standard deviation of y in each state, given the past."""
        return self.base_sd * self.factor


def filter_of(terms: Terms, values: np.ndarray) -> Callable[[np.ndarray], "Filtered"]:
    """Return the function that runs the filter through a series or a panel, at a vector."""
    rows = terms.rows(values)
    tables_by_series = [tables_of(terms.one, rows[span]) for span in terms.spans]

    def run_filter(vector: np.ndarray) -> Filtered:
        pairs = zip(tables_by_series, terms.by_series(vector), strict=True)
        series = [Filtered(terms.one, tables_at(own)) for tables_at, own in pairs]
        return series[0] if len(series) == 1 else FilteredPanel(series)

    return run_filter


def tables_of(terms: Terms, rows: np.ndarray) -> Callable[[np.ndarray], SeriesTables]:
    """Return the function from a parameter vector to the tables of a series' `Terms.rows`."""

    def graph(inputs: TensorVariable, rows: TensorVariable) -> list[TensorVariable]:
        # The inputs are the parameters, and then the series' first row.
        period = terms.period(terms.named(inputs), rows, inputs[terms.size :])
        current = terms.states.lagged[0]
        base_sd = period.sd(current)
        factor = pt.exp(period.log_factor)
        log_emit = period.tables.log_emit
        # Adding zeros gives each state its own column, even where the regimes share a coefficient.
        ar = [by_regime(coefficient, current) + 0 * base_sd for coefficient in period.ar]
        if not ar:
            ar = [0 * base_sd]
        return [
            period.log_initial,
            log_emit,
            period.log_edge,
            period.mean,
            base_sd,
            factor,
            period.next_memory,
            pt.stack(ar),
        ]

    n_inputs = terms.size + terms.row_width
    function = terms.cached("series", lambda: Function(graph, n_inputs, terms.row_width))
    evaluate = function.along(rows)
    return lambda vector: SeriesTables(*evaluate(np.r_[vector, rows[0]]))


class Filtered(FilteredChain):
    """The filter's results for a model of terms, with their moments. `filter_of` makes them.

    Attributes
    ----------
    end : (states + 1,) ndarray
        Where a forecast starts: P(state_n | all y), and then what the model carries onward.
    mean, ar : ndarray
        As in `SeriesTables`.
    """

    def __init__(self, terms: Terms, tables: SeriesTables) -> None:
        states = terms.states
        super().__init__(
            tables.log_initial,
            tables.log_emit,
            tables.log_edge,
            states.chain,
            states.current.regime,
            states.current.duration,
        )
        self._tables = tables
        self.mean = tables.mean
        self.ar = tables.ar
        self.end = np.append(np.exp(self.log_filtered[-1]), tables.next_memory[-1, 0])

    @property
    def by_series(self) -> list["Filtered"]:
        """The results of each series, of which only a panel has several."""
        return [self]

    @property
    def sd(self) -> np.ndarray:
        """The standard deviation of y in each state, given the past."""
        return self._tables.sd

    def moments(self, kind: Kind) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of the mixture over states in each period."""
        probabilities = self.states(kind)
        mean = (probabilities * self.mean).sum(axis=1)
        mean_squared_deviation = self.sd**2 + (self.mean - mean[:, None]) ** 2
        variance = (probabilities * mean_squared_deviation).sum(axis=1)
        return mean, variance


class FilteredPanel(Filtered):
    """The log-likelihood and the probabilities of a panel's periods, series after series."""

    def __init__(self, series: list[Filtered]) -> None:
        self._series = series
        self.chain = series[0].chain
        self.regime = series[0].regime
        self.duration = series[0].duration
        self.loglik_obs = np.concatenate([each.loglik_obs for each in series])

    @property
    def by_series(self) -> list[Filtered]:
        """The results of each series."""
        return self._series

    def states(self, kind: Kind) -> np.ndarray:
        """Return the probability of each state, of shape (n, states)."""
        return np.concatenate([each.states(kind) for each in self._series])
