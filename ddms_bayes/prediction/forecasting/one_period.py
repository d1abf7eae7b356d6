"""A model evaluated one period at a time, as forecasts and simulations need it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.function import rowwise
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.period import Period, by_regime


class PeriodTables(NamedTuple):
    """What is needed to draw a period, or to find its moments.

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
        (initial,) = self._evaluate("initial", lambda p: [pt.exp(p.log_initial)], covariates)
        return initial

    def tables(self, covariates: np.ndarray, with_ar: bool) -> PeriodTables:
        """Return the period's tables, with or without the AR terms in the mean."""
        with_ar = with_ar and self.terms.order > 0

        def formula(period: Period) -> list[TensorVariable]:
            current = period.states.current
            mean = period.mean if with_ar else period.level(current, period.data[0])
            return [pt.exp(period.log_edge), mean, period.sd(current) * pt.exp(period.log_factor)]

        return PeriodTables(*self._evaluate(f"tables, {with_ar}", formula, covariates))

    def ar_tables(self, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the AR coefficients and the errors that they multiply: (cases, order, states)."""

        def formula(period: Period) -> list[TensorVariable]:
            # Adding zeros gives each state its own column, even where the regimes share a value.
            current = period.states.current
            zeros = 0 * period.level(current, period.data[0])
            coefficients = [by_regime(ar, current) + zeros for ar in period.ar]
            errors = [period.error(lag) for lag in range(1, len(period.ar) + 1)]
            return [pt.stack(coefficients), pt.stack(errors)]

        coefficients, errors = self._evaluate("ar", formula, covariates)
        shape = (len(self.vectors), self.terms.order, -1)
        return coefficients.reshape(shape), errors.reshape(shape)

    def advance(self, covariates: np.ndarray, y: np.ndarray, observed: bool) -> "PeriodAhead":
        """Return the period after this one, in which each case has had its value of ``y``.

        A period that AR terms only condition on is not ``observed``, and leaves ``memory`` alone.
        """
        memory = self.memory
        if observed and self.terms.has_memory:
            (following,) = self._evaluate("memory", lambda p: [p.next_memory], covariates, y)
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
        self,
        name: str,
        formula: Callable[[Period], list[TensorVariable]],
        covariates: np.ndarray,
        y: np.ndarray | float = 0.0,
    ) -> list[np.ndarray]:
        """Return the tables that ``formula`` picks from the period's graph, with a row a case.

        It is translated once, and kept under ``name``. Only ``memory`` depends on ``y``.
        """
        terms = self.terms

        def graph(inputs: TensorVariable) -> list[TensorVariable]:
            # The inputs are the parameters, the series' first row, this row, and the memory.
            first_row = inputs[terms.size :][: terms.row_width]
            row = inputs[None, -terms.row_width - 1 : -1]
            period = terms.period(terms.named(inputs), row, first_row, memory=inputs[None, -1:])
            return [table.ravel() for table in formula(period)]

        n_inputs = terms.size + 2 * terms.row_width + 1
        evaluate = terms.cached(("period", name), lambda: rowwise(graph, n_inputs))

        n_cases = len(self.vectors)
        first_rows = np.broadcast_to(self.first_row, (n_cases, terms.row_width))
        # These three make up one of `Terms.rows`.
        row = [self._values(covariates, y), self.past.reshape(n_cases, -1), np.ones(n_cases)]
        return evaluate(np.column_stack([self.vectors, first_rows, *row, self.memory]))
