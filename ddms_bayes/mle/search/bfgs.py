"""Damped BFGS within bounds, for many starts at once.

The searches advance in step, so that their objectives can be evaluated side by side. SciPy has no
optimiser that takes a batch, and its overhead alone is twice the cost of one likelihood.

Each search *maximises*. It keeps the gradient g, an estimate B of minus the Hessian (the
information), and a trust radius Δ. Over the coordinates that no bound blocks, its step s solves

    (B + (‖g‖ / Δ) I) s = g,

so that ‖s‖ ≤ Δ. The step is taken if the objective rises. Then B is updated by the damped BFGS
formula (Powell 1978; Nocedal and Wright 2006, procedure 18.2), which keeps it positive definite.
With y the fall in the gradient along the step,

    θ = 1 if s'y ≥ 0.2 s'Bs, and 0.8 s'Bs / (s'Bs − s'y) otherwise,
    r = θ y + (1 − θ) Bs,
    B ← B + r r' / s'r − Bs s'B / s'Bs.

Every NumPy call in an iteration adds to the time of a fit, so keep them few.

References
----------
Powell, M. J. D. (1978). A fast algorithm for nonlinearly constrained optimization calculations.
In *Numerical Analysis*, Lecture Notes in Mathematics 630. Springer.

Nocedal, J. and Wright, S. J. (2006). *Numerical Optimization*, second edition. Springer.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# One small expected gain may only mean that the curvature is not yet known.
_SMALL_GAINS_TO_STOP = 3
# A search whose trust radius has shrunk to this can no longer move.
_MIN_TRUST_RADIUS = 1e-12
# These keep the step's equations solvable where the information is singular, or is zero.
_RELATIVE_RIDGE = 1e-13
_ABSOLUTE_RIDGE = 1e-100
# A step to a bound is longer by this share, so that rounding does not leave it short.
_OVERSHOOT = 1e-9
# The relative rounding error that is allowed for in the objective.
_ROUNDING = 1e-14
# Powell's choice: an update keeps at least this share of the curvature along the step.
_MIN_CURVATURE_SHARE = 0.2

# The rest are tuning choices. The "gain ratio" is the actual gain over the predicted one.
# Above this ratio the quadratic model is good, and the trust radius doubles.
_GOOD_GAIN_RATIO = 0.5
# Below this ratio the step went too far to say anything about the curvature.
_WILD_GAIN_RATIO = -20
# Such a step shrinks the trust radius by this further factor.
_WILD_SHRINKAGE = 0.3
# The trust radius may pass its usual maximum, up to this multiple of the last step's length.
_MAX_RADIUS_IN_STEPS = 10


class StoppingRule(NamedTuple):
    """When a search ends. Any one of the three is enough.

    Attributes
    ----------
    ftol : float
        The gain that it expects from a step has been below this several times in a row.
    gtol : float
        No entry of the gradient exceeds this, leaving out those that a bound blocks.
    maxfun : int
        It has evaluated the objective this many times.
    """

    ftol: float
    gtol: float
    maxfun: int


# Enough to tell which maximum a search is heading for, and about how high that is.
ROUGH = StoppingRule(ftol=1e-3, gtol=2e-2, maxfun=150)
# Close to the precision of a log-likelihood.
FINE = StoppingRule(ftol=1e-11, gtol=1e-4, maxfun=400)


@dataclass
class BatchSearch:
    """The state of many searches, with a row for each.

    Attributes
    ----------
    x, lower, upper : (searches, size) ndarray
        The points and their bounds, divided by ``step_scale``.
    step_scale : (searches, size) ndarray
        The size of a large move in each coordinate, like SciPy's ``x_scale``.
    value : (searches,) ndarray
        The objective; minus infinity where it or its gradient is not finite.
    gradient : (searches, size) ndarray
        Its gradient with respect to ``x``.
    information : (searches, size, size) ndarray
        The estimate of minus its Hessian with respect to ``x``.
    trust_radius : (searches,) ndarray
        The length of the longest step in ``x`` that may be tried next.
    evaluations : (searches,) ndarray
    stopped : (searches,) ndarray
        Whether the caller's ``stop`` ended the search early.
    """

    x: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    step_scale: np.ndarray
    value: np.ndarray
    gradient: np.ndarray
    information: np.ndarray
    trust_radius: np.ndarray
    evaluations: np.ndarray
    stopped: np.ndarray

    @property
    def points(self) -> np.ndarray:
        """The current points, in the objective's own coordinates."""
        return self.x * self.step_scale

    @property
    def gradient_norm(self) -> np.ndarray:
        """The largest entry of each projected gradient."""
        return projected_gradient_norm(self.x, self.gradient, self.lower, self.upper)


# From rows of points to the value and the gradient at each.
type Objective = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
# From the searches and the rows that are still running, to a mask of those rows to stop.
type EarlyStop = Callable[[BatchSearch, np.ndarray], np.ndarray]


def projected_gradient_norm(
    x: np.ndarray, gradient: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Return the first-order optimality measure within bounds, ‖clip(x + g) − x‖∞, by row."""
    return abs(np.clip(x + gradient, lower, upper) - x).max(axis=-1)


def damped_bfgs(
    objective: Objective,
    starts: np.ndarray,
    *,
    step_scale: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    rule: StoppingRule,
    information: float | np.ndarray,
    initial_trust_radius: float,
    max_trust_radius: float,
    stop: EarlyStop | None = None,
) -> BatchSearch:
    """Maximise ``objective`` from each row of ``starts``.

    Parameters
    ----------
    objective : callable
    starts : (searches, size) ndarray
    step_scale : (size,) or (searches, size) ndarray
        The size of a large move in each coordinate. The ``rule``, the ``information`` and the
        trust radii all refer to coordinates that are divided by it.
    bounds : (ndarray, ndarray)
        The lower and the upper limits, shaped like ``step_scale``. Equal limits hold a coordinate.
    rule : StoppingRule
    information : float or (searches, size, size) ndarray
        A first guess of minus the Hessian. A number stands for that multiple of the identity.
    initial_trust_radius, max_trust_radius : float
        The maximum gives way while long steps keep succeeding.
    stop : callable, optional
        Called at every iteration, to end the searches that are no longer needed.
    """
    n_searches, size = starts.shape
    step_scale = step_scale + np.zeros((n_searches, size))
    lower = bounds[0] / step_scale
    upper = bounds[1] / step_scale
    x = np.clip(starts / step_scale, lower, upper)
    value, gradient = _evaluate(objective, x, step_scale)
    if np.ndim(information) == 0:
        information = np.tile(information * np.eye(size), (n_searches, 1, 1))
    batch = BatchSearch(
        x=x,
        lower=lower,
        upper=upper,
        step_scale=step_scale,
        value=value,
        gradient=gradient,
        information=np.array(information),
        trust_radius=np.full(n_searches, initial_trust_radius),
        evaluations=np.ones(n_searches, int),
        stopped=np.zeros(n_searches, bool),
    )

    running = np.flatnonzero(np.isfinite(value))
    small_gains = np.zeros(n_searches, int)
    with np.errstate(all="ignore"):
        while running.size:
            step, expected_gain, gradient_norm = _propose_step(batch, running)
            small_gains[running] = np.where(expected_gain < rule.ftol, small_gains[running] + 1, 0)

            continues = small_gains[running] < _SMALL_GAINS_TO_STOP
            continues &= gradient_norm > rule.gtol
            continues &= batch.trust_radius[running] > _MIN_TRUST_RADIUS
            continues &= batch.evaluations[running] < rule.maxfun
            if stop is not None:
                batch.stopped[running] = stop(batch, running)
                continues &= ~batch.stopped[running]

            running = running[continues]
            if running.size:
                _try_step(objective, batch, running, step[continues], max_trust_radius)
    return batch


def _evaluate(
    objective: Objective, x: np.ndarray, step_scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the value and the gradient in ``x``, or −∞ and 0 where either is not finite."""
    value, gradient = objective(x * step_scale)
    finite = np.isfinite(value) & np.isfinite(gradient).all(axis=1)
    value = np.where(finite, value, -np.inf)
    gradient = np.where(finite[:, None], gradient, 0.0)
    return value, gradient * step_scale


def _propose_step(
    batch: BatchSearch, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the next step, its expected gain, and the largest gradient that no bound blocks."""
    x = batch.x[rows]
    gradient = batch.gradient[rows]
    information = batch.information[rows]
    identity = np.eye(x.shape[1])

    to_lower = batch.lower[rows] - x
    to_upper = batch.upper[rows] - x
    at_lower = to_lower >= 0
    at_upper = to_upper <= 0
    blocked = (at_lower & (gradient <= 0)) | (at_upper & (gradient >= 0))
    free = ~blocked
    gradient_norm = abs(gradient * free).max(axis=1)

    # The step may point out through a bound although the gradient does not. Such a coordinate is
    # held too, and the step is solved for again.
    while True:
        free_gradient = gradient * free
        free_information = information * (free[:, :, None] & free[:, None])
        ridge = np.sqrt((free_gradient * free_gradient).sum(axis=1)) / batch.trust_radius[rows]
        ridge += _RELATIVE_RIDGE * np.trace(information, axis1=1, axis2=2) + _ABSOLUTE_RIDGE
        matrix = free_information + ridge[:, None, None] * identity
        step = np.linalg.solve(matrix, free_gradient[:, :, None])[:, :, 0]
        outward = (at_lower & (step < 0)) | (at_upper & (step > 0))
        if not outward.any():
            break
        free &= ~outward
    expected_gain = (free_gradient * step).sum(axis=1) / 2

    # The step goes only as far as the first bound in its way.
    to_bound = np.where(step > 0, to_upper, to_lower)
    feasible_share = np.where(step == 0, 1.0, to_bound / step).min(axis=1)
    share = np.minimum(feasible_share * (1 + _OVERSHOOT), 1.0)
    return step * share[:, None], expected_gain, gradient_norm


def _try_step(
    objective: Objective,
    batch: BatchSearch,
    rows: np.ndarray,
    step: np.ndarray,
    max_trust_radius: float,
) -> None:
    """Evaluate a step, update the information and the trust radius, and move if it is a gain."""
    value = batch.value[rows]
    gradient = batch.gradient[rows]
    information = batch.information[rows]
    trial = np.clip(batch.x[rows] + step, batch.lower[rows], batch.upper[rows])
    trial_value, trial_gradient = _evaluate(objective, trial, batch.step_scale[rows])
    batch.evaluations[rows] += 1

    predicted_fall = (information @ step[:, :, None])[:, :, 0]  # Bs
    predicted_curvature = (step * predicted_fall).sum(axis=1)  # s'Bs
    predicted_gain = (step * gradient).sum(axis=1) - predicted_curvature / 2
    # Values that differ by rounding alone count as a gain.
    actual_gain = trial_value - value + _ROUNDING * abs(value)
    gain_ratio = actual_gain / predicted_gain
    accepted = gain_ratio > 0

    added, removed = _bfgs_factors(
        step, gradient - trial_gradient, predicted_fall, predicted_curvature
    )
    updated = (
        information + added[:, :, None] * added[:, None] - removed[:, :, None] * removed[:, None]
    )
    informative = (gain_ratio > _WILD_GAIN_RATIO) & np.isfinite(added + removed).all(axis=1)
    batch.information[rows[informative]] = updated[informative]

    radius = batch.trust_radius[rows]
    length = np.sqrt((step * step).sum(axis=1))
    ceiling = np.maximum(max_trust_radius, _MAX_RADIUS_IN_STEPS * length)
    if_accepted = np.where(gain_ratio > _GOOD_GAIN_RATIO, np.minimum(2 * radius, ceiling), radius)
    if_rejected = np.where(informative, 1.0, _WILD_SHRINKAGE) * np.minimum(length, radius / 2)
    batch.trust_radius[rows] = np.where(accepted, if_accepted, if_rejected)

    moved = rows[accepted]
    batch.x[moved] = trial[accepted]
    batch.value[moved] = trial_value[accepted]
    batch.gradient[moved] = trial_gradient[accepted]


def _bfgs_factors(
    step: np.ndarray,
    actual_fall: np.ndarray,
    predicted_fall: np.ndarray,
    predicted_curvature: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return r / √(s'r) and Bs / √(s'Bs), whose outer products the update adds and removes.

    The arguments are s, y, Bs and s'Bs in the module's equations.
    """
    actual_curvature = (step * actual_fall).sum(axis=1)  # s'y
    theta = np.where(
        actual_curvature < _MIN_CURVATURE_SHARE * predicted_curvature,
        (1 - _MIN_CURVATURE_SHARE) * predicted_curvature / (predicted_curvature - actual_curvature),
        1.0,
    )
    damped_fall = predicted_fall + theta[:, None] * (actual_fall - predicted_fall)  # r
    added = damped_fall / np.sqrt((step * damped_fall).sum(axis=1))[:, None]
    removed = predicted_fall / np.sqrt(predicted_curvature)[:, None]
    return added, removed
