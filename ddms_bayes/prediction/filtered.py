"""What a series says about the hidden states, under one parameter vector."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.function import Function
from ddms_bayes.filtering import log_space
from ddms_bayes.filtering.viterbi import most_likely_regimes
from ddms_bayes.support.options import check_choice
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.period import by_regime

# What a probability is conditional on: y before its period, y up to it, or all y.
Kind = Literal["predicted", "filtered", "smoothed"]
KINDS: tuple[Kind, ...] = ("predicted", "filtered", "smoothed")


class SeriesTables(NamedTuple):
    """A model's formula, evaluated along a series of n periods at one parameter vector.

    A table that is the same in every period may have one row in place of n.

    Attributes
    ----------
    log_initial : (states,) ndarray
        The logarithm of the first period's probability of each state.
    log_emit : (n, states) ndarray
        The logarithm of the density of y in each state, given the past.
    log_edge : (n, edges) ndarray
        The logarithm of the probability of each transition into the period.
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
    """Return the function that runs the filter through a series at a parameter vector."""
    tables_at = tables_of(terms, values)
    return lambda vector: Filtered(terms, tables_at(vector))


def tables_of(terms: Terms, values: np.ndarray) -> Callable[[np.ndarray], SeriesTables]:
    """Return the function from a parameter vector to the tables of a series."""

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

    rows = terms.rows(values)
    n_inputs = terms.size + terms.row_width
    function = terms.cached("series", lambda: Function(graph, n_inputs, terms.row_width))
    evaluate = function.along(rows)
    return lambda vector: SeriesTables(*evaluate(np.r_[vector, rows[0]]))


class Filtered:
    """The results of Hamilton's filter over the extended states. `filter_of` makes them.

    Attributes
    ----------
    loglik_obs : (n,) ndarray
        log p(y_t | y_1, ..., y_{t-1}). It is zero for a period that the likelihood leaves out.
    log_filtered : (n, states) ndarray
        The logarithm of P(state_t | y_1, ..., y_t).
    end : (states + 1,) ndarray
        Where a forecast starts: P(state_n | all y), and then what the model carries onward.
    log_edge, mean, ar : ndarray
        As in `SeriesTables`.
    """

    def __init__(self, terms: Terms, tables: SeriesTables) -> None:
        self._tables = tables
        self._chain = terms.states.chain
        self._regime_of_state = terms.states.lagged[0].regime
        self.log_edge = tables.log_edge
        self.mean = tables.mean
        self.ar = tables.ar

        self.loglik_obs, self.log_filtered = log_space.forward(
            tables.log_initial,
            tables.log_emit,
            tables.log_edge,
            self._chain.source,
            self._chain.target,
        )
        self.end = np.append(np.exp(self.log_filtered[-1]), tables.next_memory[-1, 0])

    @property
    def sd(self) -> np.ndarray:
        """The standard deviation of y in each state, given the past."""
        return self._tables.sd

    @cached_property
    def log_smoothed(self) -> np.ndarray:
        """The logarithm of P(state_t | all y), of shape (n, states)."""
        table = self.log_filtered.copy()
        log_space.smooth_in_place(table, self.log_edge, self._chain.source, self._chain.target)
        return table

    def states(self, kind: Kind) -> np.ndarray:
        """Return the probability of each state, of shape (n, states)."""
        check_choice("kind", kind, KINDS)
        if kind == "filtered":
            return np.exp(self.log_filtered)
        if kind == "smoothed":
            return np.exp(self.log_smoothed)

        log_edge = self.log_edge
        if len(log_edge) > 1:
            # The transitions vary over time, and none leads into the first period.
            log_edge = log_edge[1:]
        later = self._chain.advance(np.exp(self.log_filtered[:-1]), np.exp(log_edge))
        return np.vstack([np.exp(self._tables.log_initial), later])

    def regimes(self, kind: Kind) -> np.ndarray:
        """Return the probability of each regime, of shape (n, regimes)."""
        return sum_by_regime(self.states(kind), self._regime_of_state)

    def moments(self, kind: Kind) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of the mixture over states in each period."""
        probabilities = self.states(kind)
        mean = (probabilities * self.mean).sum(axis=1)
        mean_squared_deviation = self.sd**2 + (self.mean - mean[:, None]) ** 2
        variance = (probabilities * mean_squared_deviation).sum(axis=1)
        return mean, variance

    def leave_one_out(self) -> np.ndarray:
        """Return log p(y_t | all other y), if y_t enters no later period; zero if it is missing.

        By Bayes' rule, 1 / p(y_t | all other y) = Σ_j P(state_t = j | all y) / p(y_t | j).
        """
        log_ratio = self.log_smoothed - self._tables.log_emit
        largest = log_ratio.max(axis=1)
        return -largest - np.log(np.exp(log_ratio - largest[:, None]).sum(axis=1))

    def most_likely_regimes(self) -> np.ndarray:
        """Return the most likely path of regimes, by the Viterbi algorithm."""
        tables = self._tables
        return most_likely_regimes(
            tables.log_initial, tables.log_emit, tables.log_edge, self._chain, self._regime_of_state
        )


def sum_by_regime(probabilities: np.ndarray, regime_of_state: np.ndarray) -> np.ndarray:
    """Add up probabilities of shape (..., states) into those of shape (..., regimes)."""
    membership = np.eye(regime_of_state.max() + 1)[regime_of_state]
    totals = probabilities @ membership
    return totals / totals.sum(axis=-1, keepdims=True)
