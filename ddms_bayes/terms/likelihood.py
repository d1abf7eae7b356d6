"""A model's log-likelihood, as a function of numbers."""

from collections.abc import Callable

import numpy as np
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.filtering.chain import Tables
from ddms_bayes.filtering.likelihood import BoundLikelihood, Likelihood
from ddms_bayes.filtering.op import Backend
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.base import Tensors

# From a point, and the sample mean of each column of the values, to the parameters and to what is
# added to the log-likelihood, such as a log prior.
type Transform = Callable[[TensorVariable, TensorVariable], tuple[Tensors, TensorLike]]


def likelihood_of(terms: Terms, transform: Transform, size: int, backend: Backend) -> Likelihood:
    """Return the likelihood as a function of points of this size. `bind` gives it a series.

    The graph's input is the point, followed by two constants of the series: its first row, and the
    means of its values. So one program serves every series.
    """
    means_start = size + terms.row_width

    def graph(inputs: TensorVariable, rows: TensorVariable) -> tuple[Tables, TensorVariable]:
        point = inputs[:size]
        first_row = inputs[size:means_start]
        means = inputs[means_start:]

        params, addend = transform(point, means)
        tables = terms.period(params, rows, first_row).tables
        # The product makes a plain number into a tensor that depends on the inputs.
        return tables, addend + 0.0 * inputs[0]

    n_inputs = means_start + terms.n_columns
    return Likelihood(graph, terms.states.chain, n_inputs, terms.row_width, backend)


def bind(likelihood: Likelihood, terms: Terms, values: np.ndarray) -> BoundLikelihood:
    """Give a series to the result of `likelihood_of`."""
    rows = terms.rows(values)
    constants = np.concatenate([rows[0], np.nanmean(values, axis=0)])
    return BoundLikelihood(likelihood, rows, constants)


def plain_likelihood(terms: Terms, values: np.ndarray, backend: Backend) -> BoundLikelihood:
    """Return a series' likelihood as a function of the parameters themselves."""
    return bind(likelihood_of_parameters(terms, backend), terms, values)


def likelihood_of_parameters(terms: Terms, backend: Backend) -> Likelihood:
    """Return `likelihood_of` the parameters themselves. It is built once for a model."""

    def transform(vector: TensorVariable, means: TensorVariable) -> tuple[Tensors, float]:
        return terms.named(vector), 0.0

    key = ("likelihood", backend)
    return terms.cached(key, lambda: likelihood_of(terms, transform, terms.size, backend))
