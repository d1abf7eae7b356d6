"""What a series says about the hidden states, under one parameter vector."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import logsumexp

from ddms_bayes.compiling.function import Function
from ddms_bayes.filtering import log_space
from ddms_bayes.filtering.chain import LOG_ZERO, Chain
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


class FilteredChain:
    """The results of Hamilton's filter, for any chain whose states each belong to a regime.

    Attributes
    ----------
    loglik_obs : (n,) ndarray
        log p(y_t | y_1, ..., y_{t-1}). It is zero for a period that the likelihood leaves out.
    log_filtered : (n, states) ndarray
        The logarithm of P(state_t | y_1, ..., y_t).
    log_initial, log_emit, log_edge : ndarray
        As in `SeriesTables`.
    n_regimes : int
    """

    def __init__(
        self,
        log_initial: np.ndarray,
        log_emit: np.ndarray,
        log_edge: np.ndarray,
        chain: Chain,
        regime_of_state: np.ndarray,
    ) -> None:
        self.log_initial = log_initial
        self.log_emit = log_emit
        self.log_edge = log_edge
        self._chain = chain
        self._regime_of_state = regime_of_state
        self.n_regimes = int(regime_of_state.max()) + 1
        self.loglik_obs, self.log_filtered = log_space.forward(
            log_initial, log_emit, log_edge, chain.source, chain.target
        )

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
        return np.vstack([np.exp(self.log_initial), later])

    def regimes(self, kind: Kind) -> np.ndarray:
        """Return the probability of each regime, of shape (n, regimes)."""
        return sum_by_regime(self.states(kind), self._regime_of_state)

    def smoothed_moves(self) -> np.ndarray:
        """Return P(the chain takes each edge from period t to t + 1 | all y), (n - 1, edges)."""
        source, target = self._chain
        into_later = np.broadcast_to(self.log_edge, (len(self.log_emit), len(source)))[1:]
        log_predicted = _log_advance(self.log_filtered[:-1], into_later, self._chain)
        log_predicted = np.maximum(log_predicted, LOG_ZERO)
        # The share of the target's predicted probability that comes along this edge.
        log_share = self.log_filtered[:-1, source] + into_later - log_predicted[:, target]
        return np.exp(np.minimum(log_share, 0) + self.log_smoothed[1:, target])

    def leave_one_out(self) -> np.ndarray:
        """Return log p(y_t | all other y), if y_t enters no later period; zero if it is missing.

        By Bayes' rule, 1 / p(y_t | all other y) = Σ_j P(state_t = j | all y) / p(y_t | j).
        """
        if self.log_emit.min() < LOG_ZERO / 2:
            # The rule would leave out the states in which y_t is impossible.
            log_weight = self._log_weight_given_others()
            return logsumexp(log_weight + self.log_emit, axis=1) - logsumexp(log_weight, axis=1)
        log_ratio = self.log_smoothed - self.log_emit
        largest = log_ratio.max(axis=1)
        return -largest - np.log(np.exp(log_ratio - largest[:, None]).sum(axis=1))

    def _log_weight_given_others(self) -> np.ndarray:
        """Return log P(state_t | all y but y_t), up to a constant in each period.

        It is the prediction from the past, times that from the future by the filter run backwards.
        """
        source, target = self._chain
        into_later = np.broadcast_to(self.log_edge, (len(self.log_emit), len(source)))[1:]
        from_past = _log_advance(self.log_filtered[:-1], into_later, self._chain)

        flat = np.zeros(len(self.log_initial))
        # The filter never reads the first row of edges.
        reversed_edges = np.vstack([self.log_edge[:1], into_later[::-1]])
        _, backward = log_space.forward(
            flat, self.log_emit[::-1].copy(), reversed_edges, target, source
        )
        from_future = _log_advance(backward[::-1][1:], into_later, Chain(target, source))
        return np.vstack([self.log_initial, from_past]) + np.vstack([from_future, flat])

    def most_likely_regimes(self, n: int | None = None) -> np.ndarray:
        """Return the most likely path of regimes by Viterbi's algorithm, in the first n periods."""
        return most_likely_regimes(
            self.log_initial,
            self.log_emit[:n],
            self.log_edge[:n],
            self._chain,
            self._regime_of_state,
        )


def _log_advance(log_mass: np.ndarray, log_edge: np.ndarray, chain: Chain) -> np.ndarray:
    """Do as `Chain.advance` does, in logarithms, for each row."""
    log_advanced = np.full(log_mass.shape, -np.inf)
    np.logaddexp.at(log_advanced.T, chain.target, (log_mass[:, chain.source] + log_edge).T)
    return log_advanced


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
        )
        self._tables = tables
        self.mean = tables.mean
        self.ar = tables.ar
        self.end = np.append(np.exp(self.log_filtered[-1]), tables.next_memory[-1, 0])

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


def sum_by_regime(probabilities: np.ndarray, regime_of_state: np.ndarray) -> np.ndarray:
    """Add up probabilities of shape (..., states) into those of shape (..., regimes)."""
    membership = np.eye(regime_of_state.max() + 1)[regime_of_state]
    totals = probabilities @ membership
    return totals / totals.sum(axis=-1, keepdims=True)
