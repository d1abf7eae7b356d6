"""Random draws for PyMC: whole DDMS series, as `simulate` makes them, and paths of regimes."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from numba.core.dispatcher import Dispatcher
from pytensor.graph import Apply, Op
from pytensor.graph.op import OutputStorageType
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.jit import kernel
from ddms_bayes.errors import ParameterError
from ddms_bayes.prediction.simulation import draw_series
from ddms_bayes.pymc_model.switching_chain import SwitchingChain, tables_from_moves
from ddms_bayes.terms.assembly import Terms


class DrawSeries(Op):
    """A series for each of an array of seeds. ``terms_at`` gives the model for a value of τ."""

    def __init__(self, terms_at: Callable[[int], Terms]) -> None:
        self.terms_at = terms_at

    def make_node(
        self,
        seeds: TensorVariable,
        vector: TensorVariable,
        covariates: TensorVariable,
        tau: TensorVariable,
    ) -> Apply:
        """Take the seeds, the parameters, a row of covariates for each period, and τ."""
        series = pt.tensor(dtype="float64", shape=(*seeds.type.shape, None))
        return Apply(self, [seeds, vector, covariates, tau], [series])

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], outputs: OutputStorageType
    ) -> None:
        """Simulate every series at the same parameters."""
        seeds, vector, covariates, tau = inputs
        terms = self.terms_at(int(tau))
        rngs = [np.random.default_rng(seed) for seed in np.ravel(seeds)]
        vectors = np.tile(vector, (len(rngs), 1))
        series = draw_series(terms, vectors, covariates, rngs)["y"]
        outputs[0][0] = np.reshape(series, (*np.shape(seeds), len(covariates)))

    def infer_shape(
        self, node: Apply, shapes: Sequence[tuple[TensorVariable, ...]]
    ) -> list[tuple[TensorVariable, ...]]:
        """Add the periods to the shape of the seeds."""
        seeds_shape, _, covariates_shape, _ = shapes
        return [(*seeds_shape, covariates_shape[0])]


class DrawStates(Op):
    """A path of the chain's states for each series, (*series, time), from as many uniform numbers.

    If it ``may_end``, a path is -1 from the first later period whose ``stay`` is no probability.
    """

    __props__ = ("chain", "may_end")

    def __init__(self, chain: SwitchingChain, may_end: bool) -> None:
        self.chain = chain
        self.may_end = may_end

    def make_node(self, uniforms: TensorVariable, *moves: TensorVariable) -> Apply:
        """Take the uniform numbers, and the chain's three ``moves``."""
        path = pt.tensor(dtype="int64", shape=uniforms.type.shape)
        return Apply(self, [uniforms, *moves], [path])

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], outputs: OutputStorageType
    ) -> None:
        """Walk each series' chain."""
        uniforms, *moves = inputs
        by_series = self.chain.by_series(moves, uniforms.shape)
        log_initial, log_edge = tables_from_moves(*by_series, self.chain.stationary)
        n_series, n_rows, _ = log_edge.shape

        # Each state has an edge to each regime, and they lie together.
        targets = self.chain.states.chain.target.reshape(-1, self.chain.regimes)
        initial = np.exp(log_initial).cumsum(axis=-1)
        edge = np.exp(log_edge).reshape(n_series, n_rows, *targets.shape).cumsum(axis=-1)
        is_valid = np.isclose(edge[..., -1], 1).all(axis=-1)
        if n_rows > 1:
            # No move leads into the first period.
            is_valid[:, 0] = True
        can_draw = is_valid.all() or (self.may_end and n_rows > 1)
        if not (can_draw and np.allclose(initial[..., -1], 1)):
            raise ParameterError("Cannot draw: stay, successor or initial is no probability.")

        states = walk(uniforms.reshape(n_series, -1).copy(), initial, edge, targets)
        states = np.where(np.logical_and.accumulate(is_valid, axis=1), states, -1)
        outputs[0][0] = states.reshape(uniforms.shape)

    def infer_shape(
        self, node: Apply, shapes: Sequence[tuple[TensorVariable, ...]]
    ) -> list[tuple[TensorVariable, ...]]:
        """Give the paths the shape of the uniform numbers."""
        return [shapes[0]]


@numba_funcify.register(DrawSeries)
@numba_funcify.register(DrawStates)
def _perform_in_python(op: Op, node: Apply, **kwargs: object) -> Dispatcher:
    """Have compiled graphs call ``perform``, which costs little beside a whole series."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return generate_fallback_impl(op, node, **kwargs)


@kernel
def walk(
    uniforms: np.ndarray, initial: np.ndarray, edge: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """Return paths by inversion, from the cumulative probabilities ``initial`` and ``edge``.

    Each of those has a table for each row of ``uniforms``, or one for all.
    """
    n_series, n = uniforms.shape
    path = np.zeros((n_series, n), np.int64)
    for i in range(n_series):
        own = min(i, len(initial) - 1)
        state = 0
        for t in range(n):
            cumulative = edge[own, min(t, edge.shape[1] - 1), state] if t > 0 else initial[own]
            # Scaling by the total keeps rounding from choosing what has no probability.
            threshold = uniforms[i, t] * cumulative[-1]
            choice = 0
            while choice < len(cumulative) - 1 and cumulative[choice] <= threshold:
                choice += 1
            state = targets[state, choice] if t > 0 else choice
            path[i, t] = state
    return path
