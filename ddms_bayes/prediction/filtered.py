"""What a series says about the hidden states, under one parameter vector."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pytensor.tensor as pt

from ddms_bayes.compiling.function import Function
from ddms_bayes.filtering import log_space
from ddms_bayes.filtering.viterbi import most_likely_regimes
from ddms_bayes.support.options import check_choice
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.period import by_regime

Kind = Literal["predicted", "filtered", "smoothed"]
KINDS: tuple[Kind, ...] = ("predicted", "filtered", "smoothed")


def filter_of(terms: Terms, values: np.ndarray) -> Callable[[np.ndarray], "Filtered"]:
    """Return the function that runs the filter through a series at a parameter vector."""
    tables = tables_of(terms, values)
    return lambda vector: Filtered(terms, *tables(vector))


def tables_of(terms: Terms, values: np.ndarray) -> Callable[[np.ndarray], list[np.ndarray]]:
    """Return the function from a parameter vector to the tables that `Filtered` takes."""

    def graph(vector: Any, rows: Any) -> list[Any]:
        period = terms.period(terms.named(vector), rows, vector[terms.size :])
        sd, factor = period.sd(terms.states.lagged[0]), pt.exp(period.log_factor)
        tables = [period.log_initial, period.tables.log_emit, period.log_edge]
        ar = [by_regime(each, terms.states.lagged[0]) + 0 * sd for each in period.ar] or [0 * sd]
        return [*tables, period.mean, sd, factor, period.following, pt.stack(ar)]

    rows = terms.rows(values)
    function = terms.cached(
        "series", lambda: Function(graph, terms.size + terms.row_width, terms.row_width)
    )
    tables = function.along(rows)
    return lambda vector: tables(np.r_[vector, rows[0]])


class Filtered:
    """The filter's results. `filter_of` makes them.

    Attributes
    ----------
    terms : (n,) ndarray
        log p(y_t | y_1, ..., y_{t-1}); zero for a period that gives no term.
    last, end : ndarray
        P(state_n | all y); and the same followed by what the model remembers of the series.
    ar : (order, states) ndarray
        The AR coefficients in each state.
    """

    def __init__(self, model: Terms, *tables: np.ndarray) -> None:
        self.log_initial, self.log_emit, self.log_edge, self.mean, *scale, following, self.ar = (
            tables
        )
        self._sd, self._factor = scale
        self._chain, self._regime = model.states.chain, model.states.lagged[0].regime
        self.terms, self.log_filtered = log_space.forward(*tables[:3], *self._chain)
        self.last = np.exp(self.log_filtered[-1])
        self.end = np.append(self.last, following[-1, 0])

    @property
    def sd(self) -> np.ndarray:
        """The standard deviation of y in each state, given the past; ``mean`` is its mean."""
        return self._sd * self._factor

    @cached_property
    def log_smoothed(self) -> np.ndarray:
        """The logarithm of P(state_t | all y)."""
        table = self.log_filtered.copy()
        log_space.smooth_in_place(table, self.log_edge, *self._chain)
        return table

    def states(self, kind: Kind) -> np.ndarray:
        """Return P(state_t | y before t, y up to t, or all y), of shape (n, states)."""
        check_choice("kind", kind, KINDS)
        if kind != "predicted":
            return np.exp(self.log_filtered if kind == "filtered" else self.log_smoothed)
        edges = np.exp(self.log_edge[len(self.log_edge) > 1 :])
        later = self._chain.advance(np.exp(self.log_filtered[:-1]), edges)
        return np.vstack([np.exp(self.log_initial), later])

    def regimes(self, kind: Kind) -> np.ndarray:
        """Return the probability of each regime, of shape (n, regimes)."""
        return by_regimes(self.states(kind), self._regime)

    def moments(self, kind: Kind) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of the mixture over states in each period."""
        states = self.states(kind)
        mean = (states * self.mean).sum(axis=1)
        return mean, (states * (self.sd**2 + (self.mean - mean[:, None]) ** 2)).sum(axis=1)

    def leave_one_out(self) -> np.ndarray:
        """Return log p(y_t | all other y), if y_t enters no later period; zero if it is missing."""
        ratio = self.log_smoothed - self.log_emit
        peak = ratio.max(axis=1)
        return -peak - np.log(np.exp(ratio - peak[:, None]).sum(axis=1))

    def most_likely_regimes(self) -> np.ndarray:
        """Return the most likely path of regimes."""
        tables = self.log_initial, self.log_emit, self.log_edge
        return most_likely_regimes(*tables, self._chain, self._regime)


def by_regimes(states: np.ndarray, regime: np.ndarray) -> np.ndarray:
    """Add up rows of states' probabilities, given each state's regime, into regimes'."""
    mass = states @ np.eye(regime.max() + 1)[regime]
    return mass / mass.sum(axis=-1, keepdims=True)
