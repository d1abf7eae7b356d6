"""Random series for PyMC, from the simulation that `simulate` runs."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.graph.op import OutputStorageType
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify
from pytensor.tensor import TensorVariable

from ddms_bayes.prediction.simulation import draw_series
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


@numba_funcify.register(DrawSeries)
def _numba_draw_series(op: Op, node: Apply, **kwargs: object) -> Callable[..., np.ndarray]:
    with warnings.catch_warnings():
        # Calling back into Python is what is meant, and costs nothing beside a whole series.
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return generate_fallback_impl(op, node, **kwargs)
