"""The search for the maxima of the MS-GARCH likelihood, by L-BFGS-B from many starts.

The data must have a mean square of one. A *point* is ``theta`` in the coordinates of the search:

- for each regime, log ω, the *memory* −log(1 − α − β), and the *share* α/(α + β), scaled;
- then, for each regime, −log(1 − stay).

These have similar curvatures, and the search can get to the edges α = 0, β = 0 and stay = 0.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ddms_bayes.evaluation.rivals.msgarch_filter import ALPHA, BETA, OMEGA, STAY, run_filter
from ddms_bayes.support.maxima import group_maxima

# A regime whose standard deviation falls below this share of the data's, on a return as small, is
# a spike: there the likelihood has no upper bound.
SD_FLOOR = 0.05
# The factor that gives the share a curvature like the others'.
_SHARE_SCALE = 5.0

# The bounds of a point. Those of log ω are wide, and those of −log(1 − p), where p is α + β or
# stay, keep p between 10⁻⁶ and 1 − 6·10⁻⁶.
_BOUNDS = optimize.Bounds(
    lb=[-20, 1e-6, 0] * 2 + [1e-6] * 2,
    ub=[6, 12, _SHARE_SCALE] * 2 + [12] * 2,
)


class MSGARCHMaximum(NamedTuple):
    """Where a local search ended. It is ``regular`` if it converged, and not to a spike."""

    regular: bool
    loglik: float
    theta: list[float]


def distinct_maxima(y: np.ndarray, starts: list[np.ndarray]) -> list[MSGARCHMaximum]:
    """Search from each point. Return the regular maxima, best first, or else the best end alone."""
    # From the median, as a few wild returns should not raise the floor. That of a normal |z| is
    # 0.6745.
    median_size = np.median(np.abs(y[y != 0]))
    variance_floor = (SD_FLOOR * median_size / 0.6745) ** 2
    ends = [_local_search(y, start, variance_floor) for start in starts]

    regular = [end for end in ends if end.regular]
    if not regular:
        return [max(ends, key=lambda end: end.loglik)]
    groups = group_maxima([end.loglik for end in regular])
    return [regular[group[0]] for group in groups]


def random_point(rng: np.random.Generator) -> np.ndarray:
    """Draw a calm and a wild regime, each anywhere from fleeting to persistent."""
    log_variance = rng.uniform(low=(-2.5, -0.5), high=(0, 2))
    memory = rng.uniform(0.5, 6, size=2)
    share = _SHARE_SCALE * rng.uniform(0.05, 0.7, size=2) ** 2
    stay_memory = rng.uniform(0.1, 2.4, size=2) ** 2

    # The unconditional variance is ω/(1 − α − β).
    log_omega = log_variance - memory
    return np.append(np.column_stack([log_omega, memory, share]), stay_memory)


def to_point(theta: np.ndarray) -> np.ndarray:
    """Return the point of a parameter vector, moved inside the bounds."""
    persistence = theta[ALPHA] + theta[BETA]
    log_omega = np.log(theta[OMEGA])
    memory = -np.log1p(-persistence)
    share = _SHARE_SCALE * theta[ALPHA] / persistence
    stay_memory = -np.log1p(-theta[STAY])

    point = np.append(np.column_stack([log_omega, memory, share]), stay_memory)
    return np.clip(point, _BOUNDS.lb, _BOUNDS.ub)


def _to_theta(point: np.ndarray) -> np.ndarray:
    # Plain floats are faster than NumPy on so few values.
    values = point.tolist()
    theta = []
    for log_omega, memory, scaled_share in (values[:3], values[3:6]):
        persistence = -math.expm1(-memory)
        share = scaled_share / _SHARE_SCALE
        theta += [math.exp(log_omega), persistence * share, persistence * (1 - share)]
    for stay_memory in values[STAY]:
        theta.append(-math.expm1(-stay_memory))
    return np.array(theta)


def _objective(point: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """Return minus the log-likelihood, and its gradient.

    Both are per observation, so that the optimiser's first step is of a sensible length.
    """
    theta = _to_theta(point)
    loglik, by_theta, _, _ = run_filter(y, theta)

    # The chain rule, through `_to_theta`.
    values = theta.tolist()
    by_value = by_theta.tolist()
    gradient = []
    for regime in (slice(0, 3), slice(3, 6)):
        omega, alpha, beta = values[regime]
        by_omega, by_alpha, by_beta = by_value[regime]
        persistence = alpha + beta
        by_memory = (by_alpha * alpha + by_beta * beta) * (1 - persistence) / persistence
        by_share = (by_alpha - by_beta) * persistence / _SHARE_SCALE
        gradient += [by_omega * omega, by_memory, by_share]
    for stay, by_stay in zip(values[STAY], by_value[STAY], strict=True):
        gradient.append(by_stay * (1 - stay))
    return -loglik / len(y), np.array(gradient) / -len(y)


def _local_search(y: np.ndarray, start: np.ndarray, variance_floor: float) -> MSGARCHMaximum:
    # Tighter than SciPy's defaults, since the objective is per observation.
    options = {"ftol": 1e-13, "gtol": 1e-6, "maxiter": 1_000, "maxcor": 20}
    result = optimize.minimize(
        _objective, start, args=(y,), method="L-BFGS-B", jac=True, bounds=_BOUNDS, options=options
    )
    theta = _to_theta(result.x)
    loglik, _, variances, _ = run_filter(y, theta)
    if not math.isfinite(loglik):
        loglik = -math.inf
    if variances[:, 0].mean() > variances[:, 1].mean():
        # Exchange the regimes, so that the calm one is first.
        theta = theta[[3, 4, 5, 0, 1, 2, 7, 6]]

    # L-BFGS-B can report a failed line search at a maximum, so judge by the projected gradient.
    projected_gradient = np.clip(result.x - result.jac, _BOUNDS.lb, _BOUNDS.ub) - result.x
    converged = np.abs(projected_gradient).max() < 1e-3

    # A tiny variance alone is no spike: with ω near zero the recursion starts from a tiny one.
    has_tiny_variance = variances[:-1].min(axis=1) < variance_floor
    has_tiny_return = y[1:] ** 2 < variance_floor
    is_spike = np.any(has_tiny_variance & has_tiny_return)

    return MSGARCHMaximum(bool(converged and not is_spike), loglik, theta.tolist())
