"""Finding modes by climbing. Tempering misses a narrow one even where it holds much of the mass."""

import numpy as np

from ddms_bayes.bayes.density import Density
from ddms_bayes.bayes.samplers.tempering import scatter
from ddms_bayes.mle.search.bfgs import StoppingRule

# Peaks this close in height are one mode, or its mirror image.
SAME_HEIGHT = 0.02
_ROUGHLY, _DRAWS_A_START, _MOVES = StoppingRule(1e-3, 2e-2, 100), 8, 10
# A peak whose mass seems lower than the best one's by more than this logarithm is passed over.
_WORTH_MAPPING, _MOST_PEAKS = 6.0, 6
# The priors alone bend the density about this much in every coordinate.
_LEAST_CURVATURE = 0.5


def around_peaks(density: Density, count: int, rng: np.random.Generator) -> np.ndarray:
    """Climb from ``count`` starts, and return as many points around each peak that matters."""
    drawn = density.draw(_DRAWS_A_START * count, rng)
    ends = density.local_search(drawn[np.argsort(-density.heights(drawn))[:count]], _ROUGHLY)
    order = np.argsort(-ends.value)[: np.isfinite(ends.value).sum()]
    distinct = order[-np.diff(ends.value[order], prepend=np.inf) > SAME_HEIGHT]
    curvatures, axes = np.linalg.eigh(ends.information[distinct])
    widths = np.maximum(curvatures, _LEAST_CURVATURE) ** -0.5
    mass = ends.value[distinct] + np.log(widths).sum(axis=1)

    clouds = [np.empty((0, density.size))]
    for k in np.argsort(-mass)[:_MOST_PEAKS]:
        if mass[k] > mass.max() - _WORTH_MAPPING:
            offsets = (rng.standard_normal((count, density.size)) * widths[k]) @ axes[k].T
            # The curvature is only a guess, so the cloud starts small and finds its own size.
            cloud = ends.points[distinct[k]] + offsets / 2
            clouds.append(density.put_in_order(scatter(density, cloud, 1.0, _MOVES, rng)))
    return np.vstack(clouds)
