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

# A regime whose standard deviation falls below this share of the data's, on a return as small, is
# a spike: there the likelihood has no upper bound.
SD_FLOOR = 0.05
# The median of |z| for a standard normal z.
_NORMAL_MEDIAN_ABS = 0.6745

# The factor that gives the share a curvature like the others'. It is a tuning choice.
_SHARE_SCALE = 5.0
# Wide, for data with a mean square of one.
_LOG_OMEGA_BOUNDS = (-20, 6)
# Of −log(1 − p), where p is α + β or stay. They keep p between 10⁻⁶ and 1 − 6·10⁻⁶.
_MEMORY_BOUNDS = (1e-6, 12)
_REGIME_BOUNDS = [_LOG_OMEGA_BOUNDS, _MEMORY_BOUNDS, (0, _SHARE_SCALE)]
_LOWER, _UPPER = np.transpose([*_REGIME_BOUNDS, *_REGIME_BOUNDS, _MEMORY_BOUNDS, _MEMORY_BOUNDS])
_BOUNDS = optimize.Bounds(_LOWER, _UPPER)

# The ranges of the random starts are tuning choices. First, the calm and the wild regime's log
# variances; then, for both, the memory, and the square roots of α/(α + β) and of −log(1 − stay).
_START_LOWEST_LOG_VARIANCES = (-2.5, -0.5)
_START_HIGHEST_LOG_VARIANCES = (0, 2)
_START_MEMORY = (0.5, 6)
_START_ROOT_SHARE = (0.05, 0.7)
_START_ROOT_STAY = (0.1, 2.4)

# Tighter than SciPy's defaults, since the objective is divided by the number of observations.
_OPTIMISER_OPTIONS = {"ftol": 1e-13, "gtol": 1e-6, "maxiter": 1_000, "maxcor": 20}
# A search has converged if no entry of the projected gradient is this large. A tuning choice.
_GRADIENT_TOLERANCE = 1e-3
# Maxima whose log-likelihoods are closer than this count as one. A tuning choice.
_DISTINCT_LOGLIK = 0.01

# The order of `theta` with its regimes exchanged.
_SWAP_REGIMES = [3, 4, 5, 0, 1, 2, 7, 6]


class MSGARCHMaximum(NamedTuple):
    """Where a local search ended. In the order of the fields, a greater one is better.

    It is ``regular`` if the search converged, and not to a spike.
    """

    regular: bool
    loglik: float
    theta: list[float]


def distinct_maxima(y: np.ndarray, starts: list[np.ndarray]) -> list[MSGARCHMaximum]:
    """Search from each of some points. Return the best end, then the other regular maxima."""
    # From the median, as a few wild returns should not raise the floor.
    median_size = np.median(np.abs(y[y != 0]))
    variance_floor = (SD_FLOOR * median_size / _NORMAL_MEDIAN_ABS) ** 2
    ends = sorted((_local_search(y, start, variance_floor) for start in starts), reverse=True)

    maxima = [ends[0]]
    for end in ends[1:]:
        if end.regular and maxima[-1].loglik - end.loglik > _DISTINCT_LOGLIK:
            maxima.append(end)
    return maxima


def random_point(rng: np.random.Generator) -> np.ndarray:
    """Draw a calm and a wild regime, each anywhere from fleeting to persistent."""
    log_variance = rng.uniform(_START_LOWEST_LOG_VARIANCES, _START_HIGHEST_LOG_VARIANCES)
    memory = rng.uniform(*_START_MEMORY, size=2)
    share = _SHARE_SCALE * rng.uniform(*_START_ROOT_SHARE, size=2) ** 2
    stay_memory = rng.uniform(*_START_ROOT_STAY, size=2) ** 2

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
    return np.clip(point, _LOWER, _UPPER)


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


def _gradient_by_point(theta: list[float], by_theta: list[float]) -> np.ndarray:
    """Apply the chain rule through `_to_theta`, to a gradient ``by_theta``."""
    by_point = []
    for regime in (slice(0, 3), slice(3, 6)):
        omega, alpha, beta = theta[regime]
        by_omega, by_alpha, by_beta = by_theta[regime]
        persistence = alpha + beta

        by_log_omega = by_omega * omega
        by_memory = (by_alpha * alpha + by_beta * beta) * (1 - persistence) / persistence
        by_share = (by_alpha - by_beta) * persistence / _SHARE_SCALE
        by_point += [by_log_omega, by_memory, by_share]

    for stay, by_stay in zip(theta[STAY], by_theta[STAY], strict=True):
        by_point.append(by_stay * (1 - stay))
    return np.array(by_point)


def _objective(point: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """Return minus the log-likelihood, and its gradient.

    Both are per observation, so that the optimiser's first step is of a sensible length.
    """
    theta = _to_theta(point)
    loglik, by_theta, _, _ = run_filter(y, theta)
    gradient = _gradient_by_point(theta.tolist(), by_theta.tolist())
    return -loglik / len(y), gradient / -len(y)


def _local_search(y: np.ndarray, start: np.ndarray, variance_floor: float) -> MSGARCHMaximum:
    result = optimize.minimize(
        _objective,
        start,
        args=(y,),
        method="L-BFGS-B",
        jac=True,
        bounds=_BOUNDS,
        options=_OPTIMISER_OPTIONS,
    )
    theta = _to_theta(result.x)
    loglik, _, variances, _ = run_filter(y, theta)
    if not math.isfinite(loglik):
        loglik = -math.inf
    if variances[:, 0].mean() > variances[:, 1].mean():
        theta = theta[_SWAP_REGIMES]

    # L-BFGS-B can report a failed line search at a maximum, so judge by the projected gradient.
    projected_gradient = np.clip(result.x - result.jac, _LOWER, _UPPER) - result.x
    converged = np.abs(projected_gradient).max() < _GRADIENT_TOLERANCE

    # A tiny variance alone is no spike: with ω near zero the recursion starts from a tiny one.
    has_tiny_variance = variances[:-1].min(axis=1) < variance_floor
    has_tiny_return = y[1:] ** 2 < variance_floor
    is_spike = np.any(has_tiny_variance & has_tiny_return)

    return MSGARCHMaximum(bool(converged and not is_spike), loglik, theta.tolist())
