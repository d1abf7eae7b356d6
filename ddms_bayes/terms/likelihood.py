"""A model's likelihood at numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ddms_bayes.filtering.likelihood import BoundLikelihood, Likelihood
from ddms_bayes.filtering.op import Backend
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.base import Values

# From a point and the means of the values, as tensors, to the parameters and a term to add.
Transform = Callable[[Any, Any], tuple[Values, Any]]


def likelihood_of(terms: Terms, transform: Transform, size: int, backend: Backend) -> Likelihood:
    """Return the likelihood as a function of points of this size, for `bind` to give data."""

    def graph(vector: Any, rows: Any) -> tuple[Any, Any]:
        first, means = vector[size : size + terms.row_width], vector[size + terms.row_width :]
        p, added = transform(vector[:size], means)
        return terms.period(p, rows, first).tables, added + 0.0 * vector[0]

    chain, constants = terms.states.chain, terms.row_width + terms.n_columns
    return Likelihood(graph, chain, size + constants, terms.row_width, backend)


def bind(likelihood: Likelihood, terms: Terms, values: np.ndarray) -> BoundLikelihood:
    """Give the result of `likelihood_of` a series."""
    rows = terms.rows(values)
    return BoundLikelihood(likelihood, rows, np.r_[rows[0], np.nanmean(values, axis=0)])


def plain_likelihood(terms: Terms, values: np.ndarray, backend: Backend) -> BoundLikelihood:
    """Return a series' likelihood as a function of the parameters themselves."""

    def build() -> Likelihood:
        return likelihood_of(terms, lambda x, _: (terms.named(x), 0.0), terms.size, backend)

    return bind(terms.cached(("likelihood", backend), build), terms, values)
