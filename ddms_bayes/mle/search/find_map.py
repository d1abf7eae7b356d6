"""The estimate itself: ``pm.find_MAP`` on the likelihood, from the best point of the search."""

from dataclasses import replace

import numpy as np

from ddms_bayes.mle.search.local_search import Attempt
from ddms_bayes.mle.search.paper import PaperSpace
from ddms_bayes.mle.search.surface import Surface
from ddms_bayes.pymc_model.wrapped import find_peak


def find_map(surface: Surface, best: Attempt) -> Attempt:
    """Maximise from an attempt's end, within the paper's first box around it."""
    options = {"gtol": surface.tolerance / 2, "ftol": 1e-14, "maxfun": 20}
    finish = _over_points if best.vector is None else _over_parameters
    found = finish(surface, best, options)
    return found if found.loglik > best.loglik - 1e-6 else best


def _over_points(surface: Surface, best: Attempt, options: dict[str, float]) -> Attempt:
    unit, spreads = surface.unit(best.spreads[None])[0], best.spreads[None]
    (lower,), (upper,) = surface.bounds(spreads, np.array([best.lam], float))
    radius = surface.search.radii[0] * unit
    box = np.maximum(best.point - radius, lower), np.minimum(best.point + radius, upper)
    # SciPy drops the gradient of a problem in which some bounds meet.
    moving, point = box[0] < box[1], best.point.copy()
    if not moving.any():
        return best

    def loglik(x: np.ndarray) -> tuple[float, np.ndarray]:
        point[moving] = x * unit[moving]
        (value,), (gradient,) = surface.loglik(point[None])
        return value, (gradient * unit)[moving]

    start, *ends = ((x / unit)[moving] for x in (best.point, *box))
    height = loglik(find_peak(loglik, start, ends[0], ends[1], **options))[0]
    # It knows nothing of the conditions that the search keeps to, and may have crossed one.
    crossed = np.isnan(surface.spreads(point[None])).any()
    return best if crossed else replace(best, point=point, loglik=float(height))


def _over_parameters(surface: Surface, best: Attempt, options: dict[str, float]) -> Attempt:
    space = PaperSpace(surface)
    start = np.clip(best.vector[space.free], space.lower, space.upper)
    radius = np.full(start.size, surface.search.radii[0])
    if space.slack(start)[0] < 0.01:
        # On the constraint, which find_MAP does not know, the transitions must stay put.
        radius[space.acts] = 1e-12
    lower, upper = np.maximum(start - radius, space.lower), np.minimum(start + radius, space.upper)
    end = find_peak(space.loglik, start, lower, upper, **options)
    vector = space.to_vector(end)
    (point,) = surface.standard_points(vector[None])
    return replace(best, point=point, vector=vector, loglik=space.loglik(end)[0])
