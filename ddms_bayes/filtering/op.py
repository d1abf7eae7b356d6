"""The filter as one PyTensor Op: the ``scan`` defines it, and the kernel runs it.

PyTensor takes half a minute to compile the graph that makes a model's tables. So the Op can begin
before the tables, at whatever inputs a `Form` knows how to turn into them:

- `TablesForm`, below, takes the tables themselves, and so serves any graph.
- ``pymc_model.variable.ParametersForm`` takes a DDMS model's parameters.
- ``pymc_model.switching_chain.SwitchingChain`` takes the odds of staying, and the log densities.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import ClassVar, Literal

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from numba.core.dispatcher import Dispatcher
from pytensor.compile.mode import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, FunctionGraph, Op, Variable, node_rewriter
from pytensor.graph.op import OutputStorageType
from pytensor.graph.rewriting.basic import dfs_rewriter
from pytensor.link.numba.dispatch.basic import (
    get_numba_type,
    numba_njit,
    register_funcify_and_cache_key,
)
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.compiling.jit import source_key
from ddms_bayes.filtering.chain import PanelTables
from ddms_bayes.filtering.gradient import loglik_and_gradient
from ddms_bayes.filtering.scan import one_step_terms

Backend = Literal["numba", "scan"]
BACKENDS = ("numba", "scan")


class Form(ABC):
    """A way from some inputs to the filter: as a graph, which is the definition, and on arrays.

    The inputs that have a gradient come first. Any leading axes that they have are for independent
    series. The last of them has all those axes, and the others broadcast against it.
    """

    # Whether its ``repr`` says all about it, so that PyTensor may keep a graph that has it.
    cacheable: ClassVar[bool] = True

    @property
    @abstractmethod
    def n_own_axes(self) -> list[int]:
        """For each input that has a gradient, how many of its last axes are not the series'."""

    @abstractmethod
    def tables(self, inputs: Sequence[TensorVariable]) -> PanelTables:
        """Return the filter's tables as a graph, with the series along one axis."""

    @abstractmethod
    def run(self, inputs: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
        """Return the kernel's log-likelihoods, (*series,), and then their gradients.

        Each gradient has all the series' axes, even in an input that the series share.
        """


@dataclass(frozen=True)
class TablesForm(Form):
    """One series' ``log_initial``, ``log_emit`` and ``log_edge``, and then its `Chain`."""

    @property
    def n_own_axes(self) -> list[int]:
        """The tables have no axis of series."""
        return [1, 2, 2]

    def tables(self, inputs: Sequence[TensorLike]) -> PanelTables:
        """Make a panel of one series, of tensors or of arrays."""
        log_initial, log_emit, log_edge, source, target = inputs
        xp = pt if isinstance(log_initial, TensorVariable) else np
        column = xp.arange(log_initial.shape[0])
        return PanelTables(
            log_initial[None], log_emit[None], log_edge[None], source, target, column
        )

    def run(self, inputs: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
        """Run the kernel on the tables as they are."""
        # With contiguous and writable arrays, the kernel needs compiling for one type only.
        arrays = [array if array.flags.carray else array.copy() for array in inputs]
        return tuple(result[0, ...] for result in loglik_and_gradient(*self.tables(arrays)))


def log_likelihood(form: Form, inputs: Sequence[TensorLike], backend: Backend) -> TensorVariable:
    """Return each series' log p(y_1, ..., y_n), (*series,), through the kernel or the ``scan``."""
    n_gradients = len(form.n_own_axes)
    tensors = [pt.as_tensor(value).astype("float64") for value in inputs[:n_gradients]]
    tensors += [pt.as_tensor(value) for value in inputs[n_gradients:]]

    op = FilterOp(form)
    if backend == "numba":
        loglik, *_ = op(*tensors)
        return loglik
    series_shape, *_ = op.output_shapes([tensor.shape for tensor in tensors])
    return one_step_terms(*form.tables(tensors)).sum(axis=0).reshape(series_shape)


class FilterOp(Op):
    """From a form's inputs to each series' log-likelihood and its gradients, in one run."""

    __props__ = ("form",)

    def __init__(self, form: Form) -> None:
        self.form = form

    def output_shapes[T](self, shapes: Sequence[Sequence[T]]) -> list[tuple[T, ...]]:
        """Return the series' shape, and then that shape before each input's own."""
        n_own_axes = self.form.n_own_axes
        series_shape = tuple(shapes[len(n_own_axes) - 1])[: -n_own_axes[-1]]
        own_shapes = [tuple(shape)[-n:] for shape, n in zip(shapes, n_own_axes, strict=False)]
        return [series_shape + own_shape for own_shape in [(), *own_shapes]]

    def make_node(self, *inputs: TensorVariable) -> Apply:
        """Take the form's inputs."""
        shapes = self.output_shapes([tensor.type.shape for tensor in inputs])
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in shapes]
        return Apply(self, list(inputs), outputs)

    def infer_shape(
        self, node: Apply, shapes: Sequence[tuple[TensorVariable, ...]]
    ) -> list[tuple[TensorVariable, ...]]:
        """Give the outputs' shapes without running the filter."""
        return self.output_shapes(shapes)

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], outputs: OutputStorageType
    ) -> None:
        """Run the kernel."""
        for output, result in zip(outputs, self.form.run(inputs), strict=True):
            output[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that no gradient passes through a chain's indices."""
        return [[tensor.dtype == "float64"] * len(node.outputs) for tensor in node.inputs]

    def pullback(
        self,
        inputs: Sequence[TensorVariable],
        outputs: Sequence[TensorVariable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        """Weight each series' gradients, and add up those of the inputs that series share."""
        _, *gradients = outputs
        of_loglik, *of_gradients = cotangents
        is_second = not all(isinstance(other.type, DisconnectedType) for other in of_gradients)

        results = []
        for position, tensor in enumerate(inputs):
            if tensor.dtype != "float64":
                results.append(DisconnectedType()())
            elif is_second:
                reason = 'Second derivatives need the plain graph: pass backend="scan".'
                results.append(grad_not_implemented(self, position, tensor, reason))
            elif position >= len(gradients):
                reason = 'The gradient in the data needs the plain graph: pass backend="scan".'
                results.append(grad_not_implemented(self, position, tensor, reason))
            else:
                results.append(_weighted_gradient(tensor, gradients[position], of_loglik))
        return results


def _weighted_gradient(
    tensor: TensorVariable, gradient: TensorVariable, weights: TensorVariable
) -> TensorVariable:
    """Return the gradient of Σ weights·loglik in the shape of ``tensor``, from each series' own."""
    weighted = pt.shape_padright(weights, gradient.ndim - weights.ndim) * gradient
    padded = pt.atleast_Nd(tensor, n=gradient.ndim)
    shared_axes = [
        axis
        for axis in range(weights.ndim)
        if padded.type.shape[axis] == 1 and gradient.type.shape[axis] != 1
    ]
    if shared_axes:
        weighted = weighted.sum(axis=shared_axes, keepdims=True)
    return weighted.squeeze(tuple(range(gradient.ndim - tensor.ndim)))


@register_funcify_and_cache_key(FilterOp)
def _for_numba(op: FilterOp, node: Apply, **kwargs: object) -> tuple[Dispatcher, str | None]:
    """Return the Op's function for PyTensor's Numba backend, and the key to cache it under.

    It reaches the kernel through Python. Numba would copy a direct call's code into each of the
    five callers that PyTensor and nutpie wrap a node in, and optimise it again there.
    """
    form = op.form
    result_type = numba.types.Tuple([get_numba_type(output.type) for output in node.outputs])

    def run(inputs: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
        return form.run(inputs)

    @numba_njit
    def run_filter(*inputs: np.ndarray) -> tuple[np.ndarray, ...]:
        with numba.objmode(results=result_type):
            results = run(inputs)
        return results  # noqa: RET504  # Numba cannot return from within the block.

    if not form.cacheable:
        return run_filter, None
    identity = f"{source_key(Path(__file__).parent)} {type(form)} {form} {result_type}"
    return run_filter, sha256(identity.encode()).hexdigest()


@node_rewriter([FilterOp])
def _use_scan(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable]:
    """Put the definition in the Op's place, since JAX cannot call the kernel."""
    _, *gradient_shapes = node.op.output_shapes([tensor.shape for tensor in node.inputs])
    # Each series has its own copy of each input, and so its own gradient.
    copies = [
        pt.broadcast_to(tensor, shape).copy()
        for tensor, shape in zip(node.inputs, gradient_shapes, strict=False)
    ]
    loglik = log_likelihood(node.op.form, copies + node.inputs[len(copies) :], "scan")
    gradients = pytensor.grad(loglik.sum(), copies, disconnected_inputs="ignore")
    return [
        pt.specify_shape(result, output.type.shape)
        for result, output in zip([loglik, *gradients], node.outputs, strict=True)
    ]


# Just ahead of the rewrite with which PyTensor inlines inner graphs, at -0.01.
optdb.register("ddms_jax", dfs_rewriter(_use_scan), "jax", position=-0.02)
