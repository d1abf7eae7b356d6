"""A model one period at a time, as forecasts and simulations go."""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from ddms_bayes.compiling.function import for_each
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.period import Period, by_regime


def _level(period: Period) -> Any:
    return period.level(period.states.lagged[0], period.data[0])


_TABLES = {
    "edge": lambda period: pt.exp(period.log_edge),
    "initial": lambda period: pt.exp(period.log_initial),
    "level": _level,
    "mean": lambda period: period.mean,
    "sd": lambda period: period.sd(period.states.lagged[0]) * pt.exp(period.log_factor),
    "log_emit": lambda period: period.tables.log_emit,
    "following": lambda period: period.following,
    # Lag by lag: the AR coefficients, and the errors that they multiply.
    "ar": lambda period: pt.stack(
        [by_regime(ar, period.states.lagged[0]) + 0 * _level(period) for ar in period.ar]
    ),
    "errors": lambda period: pt.stack([period.error(k + 1) for k in range(len(period.ar))]),
}


class Ahead(NamedTuple):
    """Cases, such as draws or simulated paths, that each stand just before a period.

    Attributes
    ----------
    terms : Terms
    vectors : (cases, parameters) ndarray
    first : ndarray
        The first of the series' `Terms.rows`.
    past : (cases, lags, columns) ndarray
        The values of the periods before, the latest first.
    carried : (cases,) ndarray
        What the model remembers of them.
    """

    terms: Terms
    vectors: np.ndarray
    first: np.ndarray
    past: np.ndarray
    carried: np.ndarray

    def cases(self, chosen: np.ndarray) -> "Ahead":
        """Return some of the cases, each as often as it is chosen."""
        return self._replace(
            vectors=self.vectors[chosen], past=self.past[chosen], carried=self.carried[chosen]
        )

    def tables(self, names: str, covariates: np.ndarray, y: Any = 0.0) -> list[np.ndarray]:
        """Return the named tables of the period, with a row a case, given its covariates and y."""
        terms, cases = self.terms, len(self.vectors)

        def graph(given: Any) -> list[Any]:
            first, row = (
                given[terms.size :][: terms.row_width],
                given[None, -terms.row_width - 1 : -1],
            )
            period = terms.period(terms.named(given), row, first, carried=given[None, -1:])
            return [_TABLES[name](period).ravel() for name in names.split()]

        evaluate = terms.cached(
            names, lambda: for_each(graph, terms.size + 2 * terms.row_width + 1)
        )
        row = [self._now(covariates, y), self.past.reshape(cases, -1), np.ones(cases)]
        first = np.broadcast_to(self.first, (cases, terms.row_width))
        return evaluate(np.column_stack([self.vectors, first, *row, self.carried]))

    def after(self, covariates: np.ndarray, y: Any, observed: bool = True) -> "Ahead":
        """Return the cases once the period has passed with these values."""
        carried = self.carried
        if observed and self.terms.remembers:
            carried = self.tables("following", covariates, y)[0][:, 0]
        past = np.concatenate([self._now(covariates, y)[:, None], self.past], axis=1)[:, :-1]
        return self._replace(past=past, carried=carried)

    def _now(self, covariates: np.ndarray, y: Any) -> np.ndarray:
        now = np.empty((len(self.vectors), self.terms.n_columns))
        now[:, 0], now[:, 1:] = y, covariates
        return now
