"""Random series for PyMC, from the simulation that `simulate` runs."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify

from ddms_bayes.prediction.simulation import draw_series
from ddms_bayes.terms.assembly import Terms


class DrawSeries(Op):
    """A series for each of an array of seeds. ``terms_at`` gives the model for a value of τ."""

    def __init__(self, terms_at: Callable[[int], Terms]) -> None:
        self.terms_at = terms_at

    def make_node(self, seeds: Any, vector: Any, covariates: Any, tau: Any) -> Apply:
        """Take the parameters, a row of covariates for each period, and τ."""
        series = pt.tensor(dtype="float64", shape=(*seeds.type.shape, None))
        return Apply(self, [seeds, vector, covariates, tau], [series])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[Any]) -> None:
        """Simulate."""
        seeds, vector, covariates, tau = inputs
        terms = self.terms_at(int(tau))
        rngs = list(map(np.random.default_rng, np.ravel(seeds)))
        series = draw_series(terms, np.tile(vector, (len(rngs), 1)), covariates, rngs)["y"]
        outputs[0][0] = np.reshape(series, (*np.shape(seeds), len(covariates)))

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        """Add the periods to the shape of the seeds."""
        return [(*shapes[0], shapes[2][0])]


@numba_funcify.register(DrawSeries)
def _from_numba(op: Op, node: Apply, **options: Any) -> Any:
    with warnings.catch_warnings():
        # Calling back into Python is what is meant, and costs nothing beside a whole series.
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return generate_fallback_impl(op, node, **options)
