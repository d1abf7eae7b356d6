"""Many local searches at once, so that their likelihoods can be worked out side by side.

Each is a BFGS method within bounds, damped so that no step leaves a region that it trusts. SciPy
has no optimiser that takes a batch, and its overhead alone is twice the cost of one likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# From rows of points to their heights and gradients.
Objective = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class StoppingRule(NamedTuple):
    """A search ends when it expects less ``gain``, or has a smaller ``gradient``, than these."""

    gain: float
    gradient: float
    evaluations: int


ROUGH, FINE = StoppingRule(1e-3, 2e-2, 150), StoppingRule(1e-11, 1e-4, 400)


@dataclass
class BatchSearch:
    """Searches, a row each. Everything but ``unit`` is measured in multiples of ``unit``.

    Attributes
    ----------
    curvature : (searches, size, size) ndarray
        The estimate of minus the Hessian.
    reach : ndarray
        The length of the longest step that is trusted.
    stopped : ndarray
        Whether the caller ended the search early.
    """

    x: np.ndarray
    unit: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    value: np.ndarray
    gradient: np.ndarray
    information: np.ndarray
    trust_radius: np.ndarray
    evaluations: np.ndarray
    stopped: np.ndarray

    @property
    def points(self) -> np.ndarray:
        """Where they are."""
        return self.x * self.unit

    @property
    def gradient_norm(self) -> np.ndarray:
        """The largest entry of each projected gradient."""
        return abs(np.clip(self.x + self.gradient, self.lower, self.upper) - self.x).max(axis=1)


def local_search(
    objective: Objective,
    starts: np.ndarray,
    unit: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    goal: StoppingRule,
    curvature: float | np.ndarray,
    reach: tuple[float, float] = (1.0, 10.0),
    stop: Callable[[BatchSearch, np.ndarray], np.ndarray] | None = None,
) -> BatchSearch:
    """Climb from each row of ``starts``.

    Parameters
    ----------
    unit, bounds : ndarray
        For each coordinate, or each of each search: the size of a large move, and the two limits.
    curvature : float or ndarray
        A guess of it, in those units: one number, or a matrix for each search.
    reach : (float, float)
        The length of the first step, at most, and of any.
    stop : callable, optional
        Given the searches and the rows still going, marks those that are not worth going on with.
    """
    count, size = starts.shape
    unit = unit + np.zeros((count, size))
    lower, upper = (end / unit for end in bounds)
    x = np.clip(starts / unit, lower, upper)
    height, gradient = _evaluate(objective, x, unit)
    if np.ndim(curvature) == 0:
        curvature = np.tile(curvature * np.eye(size), (count, 1, 1))
    extras = np.full(count, reach[0]), np.ones(count, int), np.zeros(count, bool)
    climbs = BatchSearch(x, unit, lower, upper, height, gradient, np.array(curvature), *extras)

    going, lulls = np.flatnonzero(np.isfinite(height)), np.zeros(count, int)
    with np.errstate(all="ignore"):
        while going.size:
            step, gain, slope = _propose(climbs, going)
            # One small forecast may only mean that the curvature is not yet known.
            lulls[going] = np.where(gain < goal.gain, lulls[going] + 1, 0)
            on = (lulls[going] < 3) & (slope > goal.gradient) & (climbs.trust_radius[going] > 1e-12)
            on &= climbs.evaluations[going] < goal.evaluations
            if stop is not None:
                climbs.stopped[going] = stop(climbs, going)
                on &= ~climbs.stopped[going]
            if (going := going[on]).size:
                _try(objective, climbs, going, step[on], reach[1])
    return climbs


def _evaluate(
    objective: Objective, x: np.ndarray, unit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    height, gradient = objective(x * unit)
    sound = np.isfinite(height) & np.isfinite(gradient).all(axis=1)
    return np.where(sound, height, -np.inf), np.where(sound[:, None], gradient, 0.0) * unit


def _propose(climbs: BatchSearch, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the next step, the gain that it promises, and the largest slope that is open."""
    x, gradient, curvature = climbs.x[rows], climbs.gradient[rows], climbs.information[rows]
    below, above = climbs.lower[rows] - x, climbs.upper[rows] - x
    at_lower, at_upper, identity = below >= 0, above <= 0, np.eye(x.shape[1])
    free = ~((at_lower & (gradient <= 0)) | (at_upper & (gradient >= 0)))
    slope = abs(gradient * free).max(axis=1)
    while True:
        pull = gradient * free
        damping = np.sqrt((pull * pull).sum(axis=1)) / climbs.trust_radius[rows]
        damping += 1e-13 * np.trace(curvature, axis1=1, axis2=2) + 1e-100
        matrix = curvature * (free[:, :, None] & free[:, None]) + damping[:, None, None] * identity
        step = np.linalg.solve(matrix, pull[:, :, None])[:, :, 0]
        outward = (at_lower & (step < 0)) | (at_upper & (step > 0))
        if not outward.any():
            break
        free &= ~outward
    # The step goes as far as the first bound in its way, and a hair more so as to land on it.
    share = np.where(step == 0, 1.0, np.where(step > 0, above, below) / step).min(axis=1)
    return step * np.minimum(share * (1 + 1e-9), 1.0)[:, None], (pull * step).sum(axis=1) / 2, slope


def _try(
    objective: Objective, climbs: BatchSearch, rows: np.ndarray, step: np.ndarray, longest: float
) -> None:
    """Evaluate a step, learn the curvature along it, and take it if it leads uphill."""
    x, gradient, curvature = climbs.x[rows], climbs.gradient[rows], climbs.information[rows]
    trial = np.clip(x + step, climbs.lower[rows], climbs.upper[rows])
    height, new_gradient = _evaluate(objective, trial, climbs.unit[rows])
    climbs.evaluations[rows] += 1

    expected = (curvature @ step[:, :, None])[:, :, 0]
    bend, change = (step * expected).sum(axis=1), gradient - new_gradient
    # Heights that differ by rounding alone count as the promised gain.
    noise = 1e-14 * abs(climbs.value[rows])
    success = (height - climbs.value[rows] + noise) / ((step * gradient).sum(axis=1) - bend / 2)
    seen = (step * change).sum(axis=1)
    # Powell's damping keeps the estimate positive definite.
    weight = np.where(seen < 0.2 * bend, 0.8 * bend / (bend - seen), 1.0)[:, None]
    change = expected + weight * (change - expected)
    change /= np.sqrt((step * change).sum(axis=1))[:, None]
    expected /= np.sqrt(bend)[:, None]
    learnt = (
        curvature + change[:, :, None] * change[:, None] - expected[:, :, None] * expected[:, None]
    )
    useful = (success > -20) & np.isfinite(change + expected).all(axis=1)
    climbs.information[rows[useful]] = learnt[useful]

    length, reach = np.sqrt((step * step).sum(axis=1)), climbs.trust_radius[rows]
    taken = success > 0
    wider = np.where(success > 0.5, np.minimum(2 * reach, np.maximum(longest, 10 * length)), reach)
    climbs.trust_radius[rows] = np.where(
        taken, wider, np.where(useful, 1.0, 0.3) * np.minimum(length, reach / 2)
    )
    rows = rows[taken]
    climbs.x[rows], climbs.value[rows] = trial[taken], height[taken]
    climbs.gradient[rows] = new_gradient[taken]
