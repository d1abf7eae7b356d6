"""A model evaluated one period at a time, as forecasts and simulations need it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.function import rowwise
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.period import Period, by_regime

# Picks from a period's graph the tables that are to be computed together.
type Formula = Callable[[Period], list[TensorVariable]]


class SamplingTables(NamedTuple):
    """What is needed to draw a period.

    Attributes
    ----------
    edge : (cases, edges) ndarray
        The probability of each transition into the period.
    mean, sd : (cases, states) ndarray
        The mean and the standard deviation of y in each state, given the past.
    """

    edge: np.ndarray
    mean: np.ndarray
    sd: np.ndarray


class MomentTables(NamedTuple):
    """The `SamplingTables` with ``level``, which is each state's mean before AR terms."""

    edge: np.ndarray
    level: np.ndarray
    sd: np.ndarray
    mean: np.ndarray


class PeriodAhead(NamedTuple):
    """The period that is about to happen, in each of several cases.

    A case is a parameter vector with a past: a posterior draw, say, or a simulated path. The
    methods take ``covariates``, which is this period's row of them, the same in every case.

    Attributes
    ----------
    terms : Terms
    vectors : (cases, parameters) ndarray
    first_row : ndarray
        The first of the series' `Terms.rows`, which sets the chain's starting distribution.
    past : (cases, lags, columns) ndarray
        The values of y and of the covariates in the periods before, the latest first.
    memory : (cases,) ndarray
        The value of the model's recursion over the past, such as a GARCH factor's.
    """

    terms: Terms
    vectors: np.ndarray
    first_row: np.ndarray
    past: np.ndarray
    memory: np.ndarray

    def select(self, cases: np.ndarray) -> "PeriodAhead":
        """Return the cases at these positions, which may repeat."""
        return self._replace(
            vectors=self.vectors[cases], past=self.past[cases], memory=self.memory[cases]
        )

    def initial_probabilities(self, covariates: np.ndarray) -> np.ndarray:
        """Return the chain's starting distribution, of shape (cases, states)."""
        (probabilities,) = self._evaluate(_initial_formula, covariates)
        return probabilities

    def sampling_tables(self, covariates: np.ndarray, with_ar: bool) -> SamplingTables:
        """Return the tables to draw from, with or without the AR terms in the mean."""
        formula = _sampling_formula if with_ar else _sampling_formula_without_ar
        return SamplingTables(*self._evaluate(formula, covariates))

    def moment_tables(self, covariates: np.ndarray) -> MomentTables:
        """Return the tables from which the exact moments are computed."""
        return MomentTables(*self._evaluate(_moment_formula, covariates))

    def ar_tables(self, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the AR coefficients and the errors that they multiply: (cases, order, states)."""
        coefficients, errors = self._evaluate(_ar_formula, covariates)
        shape = (len(self.vectors), self.terms.order, -1)
        return coefficients.reshape(shape), errors.reshape(shape)

    def advance(self, covariates: np.ndarray, y: np.ndarray, observed: bool) -> "PeriodAhead":
        """Return the period after this one, in which each case has had its value of ``y``.

        A period that AR terms only condition on is not ``observed``, and leaves ``memory`` alone.
        """
        memory = self.memory
        if observed and self.terms.has_memory:
            (following,) = self._evaluate(_carried_formula, covariates, y)
            memory = following[:, 0]

        latest = self._values(covariates, y)[:, None]
        past = np.concatenate([latest, self.past], axis=1)[:, :-1]
        return self._replace(past=past, memory=memory)

    def _values(self, covariates: np.ndarray, y: np.ndarray | float) -> np.ndarray:
        """Return y beside the covariates, of shape (cases, columns)."""
        values = np.empty((len(self.vectors), self.terms.n_columns))
        values[:, 0] = y
        values[:, 1:] = covariates
        return values

    def _evaluate(
        self, formula: Formula, covariates: np.ndarray, y: np.ndarray | float = 0.0
    ) -> list[np.ndarray]:
        """Return a formula's tables, each with a row a case. Only ``memory`` depends on ``y``."""
        terms = self.terms
        n_cases = len(self.vectors)
        evaluate = terms.cached(formula.__name__, lambda: _compile(terms, formula))

        first_rows = np.broadcast_to(self.first_row, (n_cases, terms.row_width))
        # These three make up one of `Terms.rows`.
        present = self._values(covariates, y)
        past = self.past.reshape(n_cases, -1)
        observed = np.ones(n_cases)
        inputs = [self.vectors, first_rows, present, past, observed, self.memory]
        return evaluate(np.column_stack(inputs))


def _compile(terms: Terms, formula: Formula) -> Callable[[np.ndarray], list[np.ndarray]]:
    """Return a formula as a function of a matrix with a row a case.

    A row holds the parameters, the series' first row, the period's row and the carried value.
    """

    def graph(inputs: TensorVariable) -> list[TensorVariable]:
        first_row = inputs[terms.size :][: terms.row_width]
        row = inputs[None, -terms.row_width - 1 : -1]
        period = terms.period(terms.named(inputs), row, first_row, memory=inputs[None, -1:])
        return [table.ravel() for table in formula(period)]

    return rowwise(graph, terms.size + 2 * terms.row_width + 1)


def _level(period: Period) -> TensorVariable:
    return period.level(period.states.lagged[0], period.data[0])


def _sd(period: Period) -> TensorVariable:
    return period.sd(period.states.lagged[0]) * pt.exp(period.log_factor)


def _initial_formula(period: Period) -> list[TensorVariable]:
    return [pt.exp(period.log_initial)]


def _sampling_formula(period: Period) -> list[TensorVariable]:
    return [pt.exp(period.log_edge), period.mean, _sd(period)]


def _sampling_formula_without_ar(period: Period) -> list[TensorVariable]:
    return [pt.exp(period.log_edge), _level(period), _sd(period)]


def _moment_formula(period: Period) -> list[TensorVariable]:
    return [pt.exp(period.log_edge), _level(period), _sd(period), period.mean]


def _ar_formula(period: Period) -> list[TensorVariable]:
    current = period.states.lagged[0]
    # Adding zeros gives each state its own column, even where the regimes share a coefficient.
    coefficients = [by_regime(ar, current) + 0 * _level(period) for ar in period.ar]
    errors = [period.error(lag) for lag in range(1, len(period.ar) + 1)]
    return [pt.stack(coefficients), pt.stack(errors)]


def _carried_formula(period: Period) -> list[TensorVariable]:
    return [period.next_memory]
