"""The likelihood of the two-regime MS-GARCH, and the search for its maxima from many starts.

The filter is Hamilton's, with the conventions of R's MSGARCH. The search is by L-BFGS-B, and its
data must have a mean square of one. A *point* is ``theta`` in the coordinates of the search:

- for each regime, log ω, the *memory* −log(1 − α − β), and the *share* α/(α + β), scaled;
- then, for each regime, −log(1 − stay).

These have similar curvatures, and the search can get to the edges α = 0, β = 0 and stay = 0.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ddms_bayes.compiling.jit import kernel
from ddms_bayes.support.maxima import group_maxima

# The order of the parameter vector, `theta`.
LABELS = (
    "omega[0]",
    "alpha[0]",
    "beta[0]",
    "omega[1]",
    "alpha[1]",
    "beta[1]",
    "stay[0]",
    "stay[1]",
)
# Where each parameter's pair of values is in it.
OMEGA = slice(0, 6, 3)
ALPHA = slice(1, 6, 3)
BETA = slice(2, 6, 3)
STAY = slice(6, 8)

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


@kernel
def run_filter(y: np.ndarray, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, float]:
    """Filter the returns, carrying the derivatives forward with the recursions.

    Each variance starts at its unconditional value and the chain at its stationary distribution.
    The first observation only moves the variances. A name that begins with ``d_`` is a derivative.

    Returns
    -------
    loglik : float
    gradient : ndarray
        Of the log-likelihood, by ``theta``.
    variances : ndarray of shape (n, 2)
        Row t has each regime's variance for y[t + 1].
    predicted : float
        The probability of regime 0 in the period after the last.
    """
    # h[k] is regime k's variance, and d_h[k] has its derivatives by that regime's ω, α and β.
    h = np.empty(2)
    d_h = np.empty((2, 3))
    for k in range(2):
        mean_reversion = 1 - theta[3 * k + 1] - theta[3 * k + 2]
        h[k] = theta[3 * k] / mean_reversion
        d_h[k, 0] = 1 / mean_reversion
        d_h[k, 1] = h[k] / mean_reversion
        d_h[k, 2] = h[k] / mean_reversion

    # `predicted` and `filtered` are probabilities of regime 0.
    leave0 = 1 - theta[6]
    leave1 = 1 - theta[7]
    predicted = leave1 / (leave0 + leave1)
    d_predicted = np.zeros(8)
    d_predicted[6] = predicted / (leave0 + leave1)
    d_predicted[7] = (predicted - 1) / (leave0 + leave1)

    loglik = 0.0
    gradient = np.zeros(8)
    variances = np.empty((len(y), 2))
    for t in range(len(y)):
        square = y[t] * y[t]
        if t > 0:
            # The densities leave out the smaller exponent, so that they cannot both underflow.
            z_squared0 = square / h[0]
            z_squared1 = square / h[1]
            smaller = min(z_squared0, z_squared1)
            density0 = math.exp((smaller - z_squared0) / 2) / math.sqrt(h[0])
            density1 = math.exp((smaller - z_squared1) / 2) / math.sqrt(h[1])
            density = predicted * density0 + (1 - predicted) * density1
            loglik += math.log(density) - (smaller + math.log(2 * math.pi)) / 2
            filtered = predicted * density0 / density

            # A score is the derivative of a regime's log density by its variance.
            score0 = (z_squared0 - 1) / (2 * h[0])
            score1 = (z_squared1 - 1) / (2 * h[1])
            ratio0 = density0 / density
            ratio1 = density1 / density
            for i in range(8):
                d_log_density0 = score0 * d_h[0, i] if i < 3 else 0.0
                d_log_density1 = score1 * d_h[1, i - 3] if 3 <= i < 6 else 0.0
                gradient[i] += (
                    (ratio0 - ratio1) * d_predicted[i]
                    + filtered * d_log_density0
                    + (1 - filtered) * d_log_density1
                )
                through_prior = ratio0 * ratio1 * d_predicted[i]
                through_densities = filtered * (1 - filtered) * (d_log_density0 - d_log_density1)
                d_predicted[i] = (1 - leave0 - leave1) * (through_prior + through_densities)

            # Move the chain on by one period.
            d_predicted[6] += filtered
            d_predicted[7] -= 1 - filtered
            predicted = filtered * (1 - leave0) + (1 - filtered) * leave1

        for k in range(2):
            omega = theta[3 * k]
            alpha = theta[3 * k + 1]
            beta = theta[3 * k + 2]
            d_h[k, 0] = 1 + beta * d_h[k, 0]
            d_h[k, 1] = square + beta * d_h[k, 1]
            d_h[k, 2] = h[k] + beta * d_h[k, 2]
            h[k] = omega + alpha * square + beta * h[k]
            variances[t, k] = h[k]

    return loglik, gradient, variances, predicted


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
