"""A model's log-likelihood, as a function of numbers."""

from collections.abc import Callable

import numpy as np
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.filtering.chain import Tables
from ddms_bayes.filtering.likelihood import BoundLikelihood, Likelihood
from ddms_bayes.filtering.op import Backend
from ddms_bayes.filtering.summed import SummedLikelihood
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.base import Tensors

# From a point, and the sample mean of each column of the values, to the parameters and to what is
# added to the log-likelihood, such as a log prior.
type Transform = Callable[[TensorVariable, TensorVariable], tuple[Tensors, TensorLike]]


def likelihood_of(terms: Terms, transform: Transform, size: int, backend: Backend) -> Likelihood:
    """Return the likelihood as a function of points of this size. `bind` gives it a series.

    The graph's input is the point, followed by two constants of the series: its first row, and the
    means of its values. So one program serves every series. Where those of a panel have parameters
    of their own, a third constant marks which series it is, with a 1 among zeros.
    """
    means_start = size + terms.row_width
    marks_start = means_start + terms.n_columns
    n_series = len(terms.spans)

    def graph(inputs: TensorVariable, rows: TensorVariable) -> tuple[Tables, TensorVariable]:
        point = inputs[:size]
        first_row = inputs[size:means_start]
        means = inputs[means_start:marks_start]

        params, addend = transform(point, means)
        marks = inputs[marks_start:]
        own = {name: (params[name].T * marks).sum(axis=-1).T for name in terms.own}
        tables = terms.period({**params, **own}, rows, first_row).tables
        if n_series > 1:
            addend = addend / n_series
        # The product makes a plain number into a tensor that depends on the inputs.
        return tables, addend + 0.0 * inputs[0]

    n_inputs = marks_start + (n_series if terms.own else 0)
    return Likelihood(graph, terms.states.chain, n_inputs, terms.row_width, backend)


def bind(likelihood: Likelihood, terms: Terms, values: np.ndarray) -> BoundLikelihood:
    """Give a series, or a panel's, to the result of `likelihood_of`."""
    rows = terms.rows(values)
    means = np.nanmean(values, axis=0)
    n_series = len(terms.spans)
    marks = np.eye(n_series, n_series if terms.own else 0)
    series = [
        (rows[span], np.concatenate([rows[span][0], means, mark]))
        for span, mark in zip(terms.spans, marks, strict=True)
    ]
    if n_series == 1:
        return BoundLikelihood(likelihood, *series[0])
    return SummedLikelihood(likelihood, series)


def plain_likelihood(terms: Terms, values: np.ndarray, backend: Backend) -> BoundLikelihood:
    """Return a series' likelihood as a function of the parameters themselves."""
    return bind(likelihood_of_parameters(terms, backend), terms, values)


def likelihood_of_parameters(terms: Terms, backend: Backend) -> Likelihood:
    """Return `likelihood_of` the parameters themselves. It is built once for a model."""

    def transform(vector: TensorVariable, means: TensorVariable) -> tuple[Tensors, float]:
        return terms.named(vector), 0.0

    key = ("likelihood", backend)
    return terms.cached(key, lambda: likelihood_of(terms, transform, terms.size, backend))
