"""The log-likelihood of each series of a `RegimeSwitching`, as a graph.

The chain's tables and the ``scan`` define it. By default one node stands for both, and runs the
kernel. That spares PyTensor half a minute of compiling.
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
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.compiling.linking import performed_in_python
from ddms_bayes.errors import SpecError
from ddms_bayes.filtering.gradient import loglik_and_gradient
from ddms_bayes.filtering.op import (
    NO_SECOND_DERIVATIVES,
    REWRITE_POSITION,
    Backend,
    Panel,
    panel_log_likelihood,
)
from ddms_bayes.pymc_model.switching_chain import Moves, SwitchingChain

_N_MOVES = len(Moves._fields)


def switching_log_likelihood(
    chain: SwitchingChain, moves: Moves, log_densities: Sequence[TensorVariable], backend: Backend
) -> TensorVariable:
    """Return each series' log-likelihood, given each regime's log density, (*series, time)."""
    if backend == "scan":
        loglik = panel_log_likelihood(chain.panel(moves, log_densities), "scan")
        return loglik.reshape(tuple(log_densities[0].shape)[:-1])
    loglik, *_ = SwitchingFilter(chain)(*moves, *log_densities)
    return loglik


def panel_of_arrays(chain: SwitchingChain, inputs: Sequence[np.ndarray]) -> Panel:
    """Return the tables for the kernels, from the moves and then the log densities."""
    with np.errstate(all="ignore"):
        panel = chain.panel(Moves(*inputs[:_N_MOVES]), inputs[_N_MOVES:])
    if panel.log_edge.shape[1] not in (1, panel.log_emit.shape[1]):
        raise SpecError(
            f"stay has {panel.log_edge.shape[1]} periods, but the data {panel.log_emit.shape[1]}."
        )
    # Copies are contiguous and writable, so the kernels need compiling for one type only.
    return Panel(*[table.copy() for table in panel])


@performed_in_python
class SwitchingFilter(Op):
    """From the moves and the log densities to each series' log-likelihood, and its gradients.

    There is a gradient for each input. Its first axes are the series', even for a shared input.
    """

    __props__ = ("chain",)

    def __init__(self, chain: SwitchingChain) -> None:
        self.chain = chain

    def n_own_axes(self) -> list[int]:
        """Return, for each input, how many of its last axes are not the series'."""
        return [3 if self.chain.time_varying else 2, 2, 1] + [1] * self.chain.regimes

    def make_node(self, *inputs: TensorLike) -> Apply:
        """Take the fields of a `Moves`, and then a log density for each regime."""
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        series_shape = tensors[-1].type.shape[:-1]
        own_shapes = [
            tensor.type.shape[-n_axes:]
            for tensor, n_axes in zip(tensors, self.n_own_axes(), strict=True)
        ]
        outputs = [
            pt.tensor(dtype="float64", shape=series_shape + own) for own in [(), *own_shapes]
        ]
        return Apply(self, tensors, outputs)

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], outputs: OutputStorageType
    ) -> None:
        """Make the tables, run the kernel, and carry its gradients back."""
        chain = self.chain
        panel = panel_of_arrays(chain, inputs)
        loglik, of_initial, of_emit, of_edge = loglik_and_gradient(*panel)

        series_shape = inputs[-1].shape[:-1]
        spells_shape = (chain.regimes, chain.tau)
        with np.errstate(all="ignore"):
            of_moves = chain.gradient(
                Moves(*inputs[:_N_MOVES]),
                log_initial=panel.log_initial.reshape(series_shape + spells_shape),
                of_initial=of_initial.reshape(series_shape + spells_shape),
                of_edge=of_edge.reshape((*series_shape, -1, *spells_shape, chain.regimes)),
            )
        of_densities = [of_emit[..., k].reshape(inputs[-1].shape) for k in range(chain.regimes)]

        results = [loglik.reshape(series_shape), *of_moves, *of_densities]
        for output, result in zip(outputs, results, strict=True):
            output[0] = result.copy()

    def infer_shape(
        self, node: Apply, shapes: Sequence[tuple[TensorVariable, ...]]
    ) -> list[tuple[TensorVariable, ...]]:
        """Put the series' axes before each input's own."""
        series_shape = tuple(shapes[-1][:-1])
        own_shapes = [
            tuple(shape[-n_axes:]) for shape, n_axes in zip(shapes, self.n_own_axes(), strict=True)
        ]
        return [series_shape + own for own in [(), *own_shapes]]

    def pullback(
        self,
        inputs: Sequence[TensorVariable],
        outputs: Sequence[TensorVariable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        """Weight each series' gradients, and add up those of the inputs that series share."""
        of_loglik, *of_gradients = cotangents
        if not all(isinstance(other.type, DisconnectedType) for other in of_gradients):
            return [
                grad_not_implemented(self, position, variable, NO_SECOND_DERIVATIVES)
                for position, variable in enumerate(inputs)
            ]

        results = []
        for variable, gradient in zip(inputs, outputs[1:], strict=True):
            weighted = pt.shape_padright(of_loglik, gradient.ndim - of_loglik.ndim) * gradient
            padded = pt.atleast_Nd(variable, n=gradient.ndim)
            shared = [
                axis
                for axis in range(of_loglik.ndim)
                if padded.type.shape[axis] == 1 and gradient.type.shape[axis] != 1
            ]
            if shared:
                weighted = weighted.sum(axis=shared, keepdims=True)
            results.append(weighted.squeeze(tuple(range(gradient.ndim - variable.ndim))))
        return results


@node_rewriter([SwitchingFilter])
def _use_scan(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable]:
    """Put back the chain's graph and the ``scan``, for JAX."""
    # Each series has its own copy of each input, and so its own gradient.
    series_shape = tuple(node.inputs[-1].shape)[:-1]
    copies = [
        pt.broadcast_to(variable, series_shape + tuple(variable.shape)[-n_axes:]).copy()
        for variable, n_axes in zip(node.inputs, node.op.n_own_axes(), strict=True)
    ]
    moves = Moves(*copies[:_N_MOVES])
    loglik = switching_log_likelihood(node.op.chain, moves, copies[_N_MOVES:], "scan")
    gradients = pytensor.grad(loglik.sum(), copies, disconnected_inputs="ignore")
    return [
        pt.specify_shape(result, output.type.shape)
        for result, output in zip([loglik, *gradients], node.outputs, strict=True)
    ]


optdb.register("ddms_switching_jax", dfs_rewriter(_use_scan), "jax", position=REWRITE_POSITION)
