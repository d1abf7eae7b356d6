"""The filter as one PyTensor Op: the ``scan`` defines it, and the kernel runs it.

A graph is built with `ForwardFilter`, whose gradient comes from `ForwardBackward`. A rewrite then
takes the value from `ForwardBackward` too, so that one run of the kernel gives both.

Both Ops take the fields of a `Panel`, and give a log-likelihood for each of its series.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from numba.core.dispatcher import Dispatcher
from pytensor.compile.builders import SymbolicOp
from pytensor.compile.mode import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, FunctionGraph, Op, Variable, node_rewriter
from pytensor.graph.op import OutputStorageType
from pytensor.graph.rewriting.basic import dfs_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.compiling.jit import source_key
from ddms_bayes.compiling.linking import linked_by_name
from ddms_bayes.filtering.chain import Chain
from ddms_bayes.filtering.gradient import loglik_and_gradient
from ddms_bayes.filtering.scan import one_step_terms

Backend = Literal["numba", "scan"]
BACKENDS = ("numba", "scan")

# These have no static shapes, so that one compiled function serves every series and chain.
_TABLE_TYPES = (pt.dmatrix, pt.dtensor3, pt.dtensor3)
_CHAIN_TYPES = (pt.lvector, pt.lvector, pt.lvector)
_INPUT_TYPES = _TABLE_TYPES + _CHAIN_TYPES

# Just ahead of the rewrite with which PyTensor inlines inner graphs, at -0.01.
REWRITE_POSITION = -0.02

NO_SECOND_DERIVATIVES = 'Second derivatives need the plain graph: pass backend="scan".'


class Panel(NamedTuple):
    """The filter's tables for independent series that have the same chain.

    Attributes
    ----------
    log_initial : (series, states) tensor
    log_emit : (series, n, columns) tensor
    log_edge : (series, n, edges) or (series, 1, edges) tensor
    source, target : (edges,) tensor of int
    column : (states,) tensor of int
        The column of ``log_emit`` that has each state's density. States may share one.
    """

    log_initial: TensorLike
    log_emit: TensorLike
    log_edge: TensorLike
    source: TensorLike
    target: TensorLike
    column: TensorLike


def _as_input_types(*inputs: TensorLike) -> list[TensorVariable]:
    """Return the three tables and the chain as tensors of the types that the Ops take."""
    tensors = []
    for tensor_type, value in zip(_INPUT_TYPES, inputs, strict=True):
        tensor = pt.as_tensor(value).astype(tensor_type.dtype)
        tensors.append(tensor_type.filter_variable(tensor))
    return tensors


class ForwardBackward(Op):
    """The log-likelihood with its gradient in each table, from a forward and a backward pass."""

    __props__ = ()

    def make_node(self, *inputs: TensorLike) -> Apply:
        """Take the three tables and the chain."""
        tensors = _as_input_types(*inputs)
        loglik = pt.dvector()
        gradients = [table_type() for table_type in _TABLE_TYPES]
        return Apply(self, tensors, [loglik, *gradients])

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], outputs: OutputStorageType
    ) -> None:
        """Run the kernel, on backends other than Numba's."""
        # With contiguous and writable arrays, the kernels need compiling for one type only.
        arrays = [np.require(array, requirements=["C", "W"]) for array in inputs]
        for output, result in zip(outputs, loglik_and_gradient(*arrays), strict=True):
            output[0] = result

    def infer_shape(
        self, node: Apply, shapes: Sequence[tuple[TensorVariable, ...]]
    ) -> list[tuple[TensorVariable, ...]]:
        """Give each gradient the shape of its table."""
        n_series = shapes[1][0]
        return [(n_series,), *shapes[: len(_TABLE_TYPES)]]

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        """Refuse second derivatives, naming the backend that has them."""
        return [
            grad_not_implemented(self, position, variable, NO_SECOND_DERIVATIVES)
            for position, variable in enumerate(inputs)
        ]


class ForwardFilter(SymbolicOp):
    """The log-likelihood: the sum of the ``scan``'s terms, with the backward pass as gradient."""

    __props__ = ()
    filter_inputs = staticmethod(_as_input_types)

    def build_inner_graph(self, *inputs: TensorVariable) -> list[TensorVariable]:
        """Define the Op by the ``scan``."""
        return [one_step_terms(*inputs).sum(axis=0)]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that the tables have a gradient, and that the chain has none."""
        return [[True] for _ in _TABLE_TYPES] + [[False] for _ in _CHAIN_TYPES]

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        """Take the gradient from the backward pass."""
        (cotangent,) = cotangents
        disconnected = DisconnectedType()
        if cotangent.type == disconnected:
            return [disconnected() for _ in inputs]

        _, *gradients = ForwardBackward()(*inputs)
        for_tables = [
            pt.shape_padright(cotangent, gradient.ndim - 1) * gradient for gradient in gradients
        ]
        for_chain = [disconnected() for _ in _CHAIN_TYPES]
        return for_tables + for_chain


@cache
def _forward_filter() -> ForwardFilter:
    return ForwardFilter(input_types=list(_INPUT_TYPES))


def panel_log_likelihood(panel: Panel, backend: Backend = "numba") -> TensorVariable:
    """Return log p(y_1, ..., y_n) of each series, through the kernel or the plain ``scan``."""
    inputs = _as_input_types(*panel)
    if backend == "scan":
        return one_step_terms(*inputs).sum(axis=0)
    # The class's own call would build the scan again for each new static shape.
    return Op.__call__(_forward_filter(), *inputs)


def log_likelihood(
    log_initial: TensorLike,
    log_emit: TensorLike,
    log_edge: TensorLike,
    chain: Chain,
    backend: Backend = "numba",
) -> TensorVariable:
    """Return log p(y_1, ..., y_n) of one series, whose ``log_emit`` has a column for each state."""
    panel = Panel(
        log_initial=pt.as_tensor(log_initial)[None],
        log_emit=pt.as_tensor(log_emit)[None],
        log_edge=pt.as_tensor(log_edge)[None],
        source=chain.source,
        target=chain.target,
        column=pt.arange(pt.as_tensor(log_initial).shape[0]),
    )
    return panel_log_likelihood(panel, backend).sum()


@node_rewriter([ForwardFilter])
def _share_forward_pass(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable]:
    """Take the value from the node that gives the gradient, so that the two merge."""
    loglik, *_ = ForwardBackward()(*node.inputs)
    return [loglik]


@node_rewriter([ForwardFilter, ForwardBackward])
def _use_scan(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable]:
    """Put the ``scan`` itself in the graph, where the lengths that JAX needs are known."""
    # New variables stand for the tables, in case one is computed from another.
    tables = [table.copy() for table in node.inputs[: len(_TABLE_TYPES)]]
    chain = node.inputs[len(_TABLE_TYPES) :]
    loglik = one_step_terms(*tables, *chain).sum(axis=0)
    if isinstance(node.op, ForwardFilter):
        return [loglik]
    return [loglik, *pytensor.grad(loglik.sum(), tables)]


# Every backend that can call the kernel does. JAX cannot.
optdb.register("ddms_jax", dfs_rewriter(_use_scan), "jax", position=REWRITE_POSITION)
optdb.register(
    "ddms_numba",
    dfs_rewriter(_share_forward_pass),
    "numba",
    "fast_compile",
    "ddms",
    position=REWRITE_POSITION,
)
optdb.register(
    "ddms_c", dfs_rewriter(_share_forward_pass), "fast_run", "cxx_only", position=REWRITE_POSITION
)


@register_funcify_and_cache_key(ForwardBackward)
def _numba_forward_backward(op: Op, node: Apply, **kwargs: object) -> tuple[Dispatcher, str]:
    """Return the Op's function for PyTensor's Numba backend, and the key to cache it under."""
    key = f"ddms_{source_key(Path(__file__).parent)}"
    array_types = tuple(
        numba.types.Array(numba.from_dtype(np.dtype(tensor.dtype)), tensor.ndim, "C")
        for tensor in _INPUT_TYPES
    )
    call_kernel = linked_by_name(loglik_and_gradient, array_types, name=key)

    @numba_njit
    def forward_backward(
        log_initial: np.ndarray,
        log_emit: np.ndarray,
        log_edge: np.ndarray,
        source: np.ndarray,
        target: np.ndarray,
        column: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        # Copies are contiguous and writable, so the kernel sees one type of array.
        tables = (log_initial.copy(), log_emit.copy(), log_edge.copy())
        chain = (source.copy(), target.copy(), column.copy())
        return call_kernel(tables + chain)

    return forward_backward, key
