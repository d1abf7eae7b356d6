"""The filter as one PyTensor Op: the ``scan`` defines it, and the kernel runs it."""

from collections.abc import Sequence
from functools import cache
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

from ddms_bayes.compiling.jit import source_key
from ddms_bayes.filtering.chain import Chain
from ddms_bayes.filtering.gradient import loglik_and_gradient
from ddms_bayes.filtering.scan import one_step_terms

Backend = Literal["numba", "scan"]
BACKENDS = ("numba", "scan")
# One type for each input, so that one compiled function serves every series and chain.
_TYPES = (pt.dvector, pt.dmatrix, pt.dmatrix, pt.lvector, pt.lvector)


def _typed(*inputs: Any) -> list[TensorVariable]:
    pairs = zip(_TYPES, map(pt.as_tensor, inputs), strict=True)
    return [kind.filter_variable(x.astype(kind.dtype)) for kind, x in pairs]


class ForwardBackward(Op):
    """The log-likelihood with its gradient in each table, from a forward and a backward pass."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        """Take the three tables and the chain."""
        return Apply(self, _typed(*inputs), [pt.dscalar(), *(kind() for kind in _TYPES[:3])])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[Any]) -> None:
        """Run the kernel, on backends other than Numba's."""
        arrays = (np.require(array, requirements=["C", "W"]) for array in inputs)
        with np.errstate(all="ignore"):
            for output, value in zip(outputs, loglik_and_gradient.py_func(*arrays), strict=True):
                output[0] = np.asarray(value)

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        """Each gradient has the shape of its table."""
        return [(), *shapes[:3]]

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Any) -> list[Any]:
        """Refuse second derivatives, naming the backend that has them."""
        reason = 'Second derivatives need the plain graph: pass backend="scan".'
        return [grad_not_implemented(self, i, table, reason) for i, table in enumerate(inputs)]


class ForwardFilter(SymbolicOp):
    """The log-likelihood: the sum of the ``scan``'s terms, with the backward pass as gradient."""

    __props__ = ()
    filter_inputs = staticmethod(_typed)

    def build_inner_graph(self, *inputs: TensorVariable) -> list[TensorVariable]:
        """Define the Op by the ``scan``."""
        return [one_step_terms(*inputs).sum()]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """The chain's edges have no derivative."""
        return [[True]] * 3 + [[False]] * 2

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Sequence[Any]) -> list[Any]:
        """Take the gradient from the backward pass."""
        (cotangent,), none = cotangents, DisconnectedType()
        if cotangent.type == none:
            return [none() for _ in inputs]
        return [*(cotangent * part for part in ForwardBackward()(*inputs)[1:]), none(), none()]


@cache
def _forward_filter() -> ForwardFilter:
    return ForwardFilter(input_types=list(_TYPES))


def log_likelihood(
    log_initial: Any, log_emit: Any, log_edge: Any, chain: Chain, backend: Backend = "numba"
) -> TensorVariable:
    """Return log p(y_1, ..., y_n), through the kernel or through the plain ``scan``."""
    inputs = _typed(log_initial, log_emit, log_edge, *chain)
    if backend == "scan":
        return one_step_terms(*inputs).sum()
    # The class's own call would build the scan again for each new static shape.
    return Op.__call__(_forward_filter(), *inputs)


@node_rewriter([ForwardFilter])
def _share_forward_pass(fgraph: Any, node: Apply) -> list[TensorVariable]:
    """Take the value from the node that gives the gradient, so that the two merge."""
    return [ForwardBackward()(*node.inputs)[0]]


# Every backend that can call the kernel does; the others, such as JAX, keep the inner scan.
for _name, _tags in {
    "numba": ("numba", "fast_compile", "ddms"),
    "c": ("fast_run", "cxx_only"),
}.items():
    optdb.register(f"ddms_{_name}", dfs_rewriter(_share_forward_pass), *_tags, position=-0.02)


@register_funcify_and_cache_key(ForwardBackward)
def _numba_forward_backward(op: Op, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    @numba_njit
    def forward_backward(initial: Any, emit: Any, edge: Any, source: Any, target: Any) -> Any:
        # Copies are contiguous and writable, so the kernels see one type of array.
        loglik, by_initial, by_emit, by_edge = loglik_and_gradient(
            initial.copy(), emit.copy(), edge.copy(), source.copy(), target.copy()
        )
        return np.array(loglik), by_initial, by_emit, by_edge

    return forward_backward, f"ddms_{source_key(Path(__file__).parent)}"
