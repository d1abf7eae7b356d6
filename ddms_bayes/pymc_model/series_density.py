"""The log-likelihood of a DDMS series, as a graph.

PyTensor takes most of a minute to compile the terms' graph. Where only the parameters are random,
one node stands for it, and runs the same `Program` as a fit does.
"""

from collections.abc import Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, FunctionGraph, Op, Variable, node_rewriter
from pytensor.graph.op import OutputStorageType
from pytensor.graph.rewriting.basic import dfs_rewriter
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.compiling.linking import performed_in_python
from ddms_bayes.filtering.likelihood import BoundLikelihood
from ddms_bayes.filtering.op import NO_SECOND_DERIVATIVES, REWRITE_POSITION, Backend, log_likelihood
from ddms_bayes.pymc_model.arguments import is_known
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.likelihood import likelihood_of_parameters, plain_likelihood


@in_double_precision
def log_density(
    terms: Terms, vector: TensorVariable, values: TensorVariable, backend: Backend
) -> TensorVariable:
    """Return the log-likelihood of ``values``, a matrix of y and its covariates, at parameters."""
    only_vector_is_random = isinstance(terms.tau, int) and is_known(values)
    if only_vector_is_random and likelihood_of_parameters(terms, backend).program is not None:
        loglik, _ = _ProgramLikelihood(terms)(vector, values)
        return loglik
    return graph_of_terms(terms, vector, values, backend)


@in_double_precision
def graph_of_terms(
    terms: Terms, vector: TensorVariable, values: TensorVariable, backend: Backend
) -> TensorVariable:
    """Return the log-likelihood with every formula in the graph."""
    rows = pt.specify_shape(terms.rows(values), (None, terms.row_width))
    tables = terms.period(terms.named(vector), rows, rows[0]).tables
    return log_likelihood(
        tables.log_initial, tables.log_emit, tables.log_edge, terms.states.chain, backend=backend
    )


@performed_in_python
class _ProgramLikelihood(Op):
    """From the parameter vector and the values to the log-likelihood and its gradient."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        # The last values, as bytes, and their likelihood. `pm.set_data` may change them.
        self._last: tuple[bytes, BoundLikelihood] | None = None

    def __getstate__(self) -> dict[str, object]:
        # Another process builds its own program.
        return vars(self) | {"_last": None}

    def make_node(self, vector: TensorVariable, values: TensorVariable) -> Apply:
        gradient = pt.tensor(dtype="float64", shape=(self.terms.size,))
        return Apply(self, [vector, values], [pt.dscalar(), gradient])

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], outputs: OutputStorageType
    ) -> None:
        vector, values = inputs
        data = values.tobytes()
        last = self._last
        if last is None or last[0] != data:
            last = data, plain_likelihood(self.terms, np.array(values), "numba")
            self._last = last

        _, likelihood = last
        # Samplers try parameters that are impossible, and the caller gives those no density.
        with np.errstate(all="ignore"):
            loglik, gradient = likelihood(vector)
        outputs[0][0] = np.asarray(loglik)
        outputs[1][0] = np.array(gradient)

    def pullback(
        self,
        inputs: Sequence[TensorVariable],
        outputs: Sequence[TensorVariable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        vector, values = inputs
        of_loglik, of_gradient = cotangents
        reason = 'The gradient in the data needs the plain graph: pass backend="scan".'
        for_values = grad_not_implemented(self, 1, values, reason)
        if not isinstance(of_gradient.type, DisconnectedType):
            return [grad_not_implemented(self, 0, vector, NO_SECOND_DERIVATIVES), for_values]
        _, gradient = outputs
        return [of_loglik * gradient, for_values]


@node_rewriter([_ProgramLikelihood])
def _use_scan(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable]:
    """Put back the terms' graph and the ``scan``, for JAX."""
    vector, values = node.inputs
    loglik = graph_of_terms(node.op.terms, vector, values, "scan")
    return [loglik, pytensor.grad(loglik, vector)]


optdb.register("ddms_series_jax", dfs_rewriter(_use_scan), "jax", position=REWRITE_POSITION)
