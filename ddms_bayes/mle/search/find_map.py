"""The estimate itself: ``pm.find_MAP`` on the likelihood, from the best point of the search."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ddms_bayes.mle.search.local_search import Attempt
from ddms_bayes.mle.search.paper import BINDING_SLACK, PaperSpace
from ddms_bayes.mle.search.space import SearchSpace
from ddms_bayes.pymc_model.wrapped import find_mode

# Log-likelihoods closer than this differ only by the optimisers' tolerances.
LOGLIK_TOLERANCE = 1e-6
# The start is a maximum already, so a few evaluations at full precision are enough.
_MAXFUN = 20
_FTOL = 1e-14
# A box this narrow holds a parameter in place, without making its bounds meet.
_PINNED_RADIUS = 1e-12


def find_map(space: SearchSpace, best: Attempt) -> Attempt:
    """Maximise from an attempt's end, within the paper's first box around it.

    The attempt itself is returned if the new end is worse.
    """
    if best.vector is None:
        finished = _over_points(space, best)
    else:
        finished = _over_parameters(space, best, best.vector)
    return finished if finished.loglik > best.loglik - LOGLIK_TOLERANCE else best


def _over_points(space: SearchSpace, best: Attempt) -> Attempt:
    """Finish a search of the thorough strategy, in its scaled coordinates."""
    (scale,) = space.step_scale(best.regime_sd[None])
    (lower,), (upper,) = space.bounds(best.regime_sd[None], [best.lam])
    radius = space.search.radii[0] * scale
    lower = np.maximum(best.point - radius, lower)
    upper = np.minimum(best.point + radius, upper)

    # SciPy drops the gradient of a problem in which some bounds meet, so those are left out.
    moving = lower < upper
    if not moving.any():
        return best

    def to_x(point: np.ndarray) -> np.ndarray:
        return (point / scale)[moving]

    def to_point(x: np.ndarray) -> np.ndarray:
        point = best.point.copy()
        point[moving] = x * scale[moving]
        return point

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        (loglik,), (gradient,) = space.loglik(to_point(x)[None])
        return loglik, (gradient * scale)[moving]

    end = _run_find_map(space, objective, to_x(best.point), box=(to_x(lower), to_x(upper)))
    loglik, _ = objective(end)
    point = to_point(end)
    # find_MAP knows nothing of what makes a point regular, and may have left those that are.
    if not space.regular(point[None])[0]:
        return best
    return replace(best, point=point, loglik=float(loglik))


def _over_parameters(space: SearchSpace, best: Attempt, vector: np.ndarray) -> Attempt:
    """Finish a search of the paper's strategy, which ended at ``vector``."""
    paper_space = PaperSpace(space)
    start = np.clip(vector[paper_space.free], paper_space.lower, paper_space.upper)
    radius = np.full(start.size, space.search.radii[0])
    if paper_space.slack(start)[0] < BINDING_SLACK:
        # On the constraint, which find_MAP does not know, the transitions must stay put.
        radius[paper_space.in_transitions] = _PINNED_RADIUS

    theta = _run_find_map(space, paper_space.loglik, start, box=paper_space.box(start, radius))
    vector = paper_space.to_vector(theta)
    (point,) = space.to_points(vector[None])
    loglik, _ = paper_space.loglik(theta)
    return replace(best, point=point, vector=vector, loglik=loglik)


def _run_find_map(
    space: SearchSpace,
    objective: Callable[[np.ndarray], tuple[float, np.ndarray]],
    start: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    lower, upper = box
    # Half the search's tolerance, so that the end passes the search's test with room to spare.
    gtol = space.gtol / 2
    return find_mode(objective, start, lower, upper, gtol=gtol, ftol=_FTOL, maxfun=_MAXFUN)
