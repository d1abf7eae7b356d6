"""The thorough strategy's last step: ``pm.find_MAP`` on the likelihood, from the best end."""

from dataclasses import replace

import numpy as np

from ddms_bayes.mle.search.local_search import Attempt
from ddms_bayes.mle.search.space import SearchSpace
from ddms_bayes.pymc_model.wrapped import find_mode

# Log-likelihoods closer than this differ only by the optimisers' tolerances.
LOGLIK_TOLERANCE = 1e-6
# The start is a maximum already, so a few evaluations at full precision are enough.
_MAXFUN = 20
_FTOL = 1e-14


def find_map(space: SearchSpace, best: Attempt) -> Attempt:
    """Maximise from an attempt's end, within the paper's first box around it.

    The attempt itself is returned if the new end is worse.
    """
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

    end = find_mode(
        objective,
        to_x(best.point),
        to_x(lower),
        to_x(upper),
        # Half the search's tolerance, so that the end passes the search's test with room to spare.
        gtol=space.gtol / 2,
        ftol=_FTOL,
        maxfun=_MAXFUN,
    )
    loglik, _ = objective(end)
    point = to_point(end)
    # find_MAP knows nothing of what makes a point regular, and may have left those that are.
    if loglik > best.loglik - LOGLIK_TOLERANCE and space.regular(point[None])[0]:
        return replace(best, point=point, loglik=float(loglik))
    return best
