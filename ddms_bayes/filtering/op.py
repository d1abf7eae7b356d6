"""The filter as one PyTensor Op: the ``scan`` defines it, and a Numba kernel runs it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import SymbolicOp
from pytensor.compile.mode import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op, node_rewriter
from pytensor.graph.rewriting.basic import dfs_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable

from ddms_bayes.filtering.scaled import loglik_and_gradient
from ddms_bayes.filtering.scan import one_step_terms
from ddms_bayes.support.jit import source_key

Backend = Literal["numba", "scan"]
BACKENDS = ("numba", "scan")


def _as_tables(*tables: Any) -> list[TensorVariable]:
    """Give every table one type, so that one compiled function serves every n and τ."""
    return [pt.dmatrix.filter_variable(pt.as_tensor(table).astype("float64")) for table in tables]


class ForwardBackward(Op):
    """The log-likelihood with its gradients, from one forward and one backward pass."""

    __props__ = ()

    def make_node(self, *tables: Any) -> Apply:
        """Take the three tables; give the outputs of `loglik_and_gradient`."""
        return Apply(self, _as_tables(*tables), [pt.dscalar(), pt.dmatrix(), pt.dtensor3()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[Any]) -> None:
        """Run the kernel, on backends other than Numba's."""
        tables = (np.require(table, requirements=["C", "W"]) for table in inputs)
        for output, value in zip(outputs, loglik_and_gradient(*tables), strict=True):
            output[0] = np.asarray(value)

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        """Each gradient has the shape of its table."""
        return [(), shapes[0], (2, *shapes[1])]

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Any) -> list[Any]:
        """Refuse second derivatives, naming the backend that has them."""
        reason = 'Second derivatives need the plain graph: pass backend="scan".'
        return [grad_not_implemented(self, i, table, reason) for i, table in enumerate(inputs)]


class ForwardFilter(SymbolicOp):
    """The log-likelihood: the sum of the ``scan``'s terms, with the backward pass as gradient."""

    __props__ = ()

    @staticmethod
    def filter_inputs(*tables: Any) -> list[TensorVariable]:
        """Coerce the tables."""
        return _as_tables(*tables)

    def build_inner_graph(self, *tables: TensorVariable) -> list[TensorVariable]:
        """Define the Op by the ``scan``."""
        return [one_step_terms(*tables).sum()]

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Sequence[Any]) -> list[Any]:
        """Take the gradient from the backward pass."""
        (cotangent,) = cotangents
        if isinstance(cotangent.type, DisconnectedType):
            return [DisconnectedType()() for _ in inputs]
        _, by_emission, by_transition = ForwardBackward()(*inputs)
        return [cotangent * part for part in (by_emission, by_transition[0], by_transition[1])]


_forward_filter = ForwardFilter(input_types=[pt.dmatrix] * 3)


def log_likelihood(
    log_emit: Any, log_stay: Any, log_leave: Any, backend: Backend = "numba"
) -> TensorVariable:
    """Return log p(y_1, ..., y_n), through the kernel or through the plain ``scan``."""
    tables = _as_tables(log_emit, log_stay, log_leave)
    if backend == "scan":
        return one_step_terms(*tables).sum()
    # The class's own call would build the scan again for each new static shape.
    return Op.__call__(_forward_filter, *tables)


@node_rewriter([ForwardFilter])
def _share_forward_pass(fgraph: Any, node: Apply) -> list[TensorVariable]:
    """Take the value from the node that gives the gradient, so that the two merge."""
    return [ForwardBackward()(*node.inputs)[0]]


# Every backend that can call the kernel does; the others, such as JAX, keep the inner scan.
for _name, _tags in {"numba": ("numba", "fast_compile"), "c": ("fast_run", "cxx_only")}.items():
    optdb.register(f"ddms_{_name}", dfs_rewriter(_share_forward_pass), *_tags, position=-0.02)


@register_funcify_and_cache_key(ForwardBackward)
def _numba_forward_backward(op: Op, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    @numba_njit
    def forward_backward(log_emit: Any, log_stay: Any, log_leave: Any) -> Any:
        loglik, by_emission, by_transition = loglik_and_gradient(
            np.ascontiguousarray(log_emit),
            np.ascontiguousarray(log_stay),
            np.ascontiguousarray(log_leave),
        )
        return np.array(loglik), by_emission, by_transition

    return forward_backward, f"ddms_{source_key(Path(__file__).parent)}"
