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

In NumPy this arithmetic would cost as much as the likelihood, so it is in kernels. They are written
as loops, because Numba takes far longer to compile expressions on arrays. Every NumPy call in an
iteration adds to the time of a fit, so keep them few.

References
----------
Powell, M. J. D. (1978). A fast algorithm for nonlinearly constrained optimization calculations.
In *Numerical Analysis*, Lecture Notes in Mathematics 630. Springer.

Nocedal, J. and Wright, S. J. (2006). *Numerical Optimization*, second edition. Springer.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddms_bayes.compiling.jit import helper, kernel


class StoppingRule(NamedTuple):
    """When a search ends. Any one of the three is enough.

    Attributes
    ----------
    ftol : float
        The gain that it expects from a step has been below this three times in a row. One small
        gain may only mean that the curvature is not yet known.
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
    """Maximise ``objective`` from each row of ``starts``, (searches, size).

    Parameters
    ----------
    step_scale : (size,) or (searches, size) ndarray
        The size of a large move in each coordinate. The ``rule``, the ``information`` and the
        trust radii all refer to coordinates that are divided by it.
    bounds : (ndarray, ndarray)
        The lower and the upper limits, shaped like ``step_scale``. Equal limits hold a coordinate.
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
        information=np.array(information, float, order="C"),
        trust_radius=np.full(n_searches, initial_trust_radius, float),
        evaluations=np.ones(n_searches, int),
        stopped=np.zeros(n_searches, bool),
    )

    running = np.flatnonzero(np.isfinite(value))
    small_gains = np.zeros(n_searches, int)
    step = np.zeros((n_searches, size))
    expected_gain = np.zeros(n_searches)
    gradient_norm = np.zeros(n_searches)
    with np.errstate(all="ignore"):
        while running.size:
            _propose_steps(
                running,
                x,
                lower,
                upper,
                gradient,
                batch.information,
                batch.trust_radius,
                step,
                expected_gain,
                gradient_norm,
                np.empty(size, bool),
                np.empty((size, size)),
            )
            small_gains = np.where(expected_gain < rule.ftol, small_gains + 1, 0)

            continues = small_gains < 3
            continues &= gradient_norm > rule.gtol
            continues &= batch.trust_radius > 1e-12
            continues &= batch.evaluations < rule.maxfun
            if stop is not None:
                batch.stopped[running] = stop(batch, running)
                continues &= ~batch.stopped
            running = running[continues[running]]
            if not running.size:
                break

            trial = np.minimum(np.maximum(x + step, lower), upper)[running]
            trial_value, trial_gradient = _evaluate(objective, trial, step_scale[running])
            batch.evaluations[running] += 1
            _judge_steps(
                running,
                trial,
                trial_value,
                trial_gradient,
                step,
                x,
                value,
                gradient,
                batch.information,
                batch.trust_radius,
                float(max_trust_radius),
                np.empty((2, size)),
            )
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


@helper
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@helper
def _solve_for_step(
    information: np.ndarray,
    gradient: np.ndarray,
    is_free: np.ndarray,
    trust_radius: float,
    matrix: np.ndarray,
    step: np.ndarray,
) -> None:
    """Fill ``step`` with s, which is 0 where it is not free. ``matrix`` is room to work in."""
    size = len(step)
    # A little more on the diagonal keeps it solvable where the information is singular, or zero.
    ridge = 1e-100
    for i in range(size):
        step[i] = is_free[i] * gradient[i]
        ridge += 1e-13 * information[i, i]
        for j in range(size):
            matrix[i, j] = is_free[i] * is_free[j] * information[i, j]
    ridge += math.sqrt(_dot(step, step)) / trust_radius

    # Gaussian elimination. The matrix is positive definite, so no rows need be exchanged.
    for i in range(size):
        matrix[i, i] += ridge
        for below in range(i + 1, size):
            factor = matrix[below, i] / matrix[i, i]
            step[below] -= factor * step[i]
            for j in range(i + 1, size):
                matrix[below, j] -= factor * matrix[i, j]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            step[i] -= matrix[i, j] * step[j]
        step[i] /= matrix[i, i]


@kernel
def _propose_steps(
    rows: np.ndarray,
    x: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    gradient: np.ndarray,
    information: np.ndarray,
    trust_radius: np.ndarray,
    step: np.ndarray,
    expected_gain: np.ndarray,
    free_gradient_norm: np.ndarray,
    is_free: np.ndarray,
    matrix: np.ndarray,
) -> None:
    """Fill these rows of ``step``, ``expected_gain`` and ``free_gradient_norm``.

    The last is the largest gradient that no bound blocks. ``is_free``, (size,), and ``matrix``,
    (size, size), are room to work in. The other arrays are those of a `BatchSearch`.
    """
    size = x.shape[1]
    for k in rows:
        free_gradient_norm[k] = 0.0
        for i in range(size):
            blocked_below = x[k, i] <= lower[k, i] and gradient[k, i] <= 0
            blocked_above = x[k, i] >= upper[k, i] and gradient[k, i] >= 0
            is_free[i] = not (blocked_below or blocked_above)
            if is_free[i] and abs(gradient[k, i]) > free_gradient_norm[k]:
                free_gradient_norm[k] = abs(gradient[k, i])

        # The step may point out through a bound although the gradient does not. Such a coordinate
        # is held too, and the step is solved for again.
        points_out = True
        while points_out:
            _solve_for_step(information[k], gradient[k], is_free, trust_radius[k], matrix, step[k])
            points_out = False
            for i in range(size):
                out_below = x[k, i] <= lower[k, i] and step[k, i] < 0
                out_above = x[k, i] >= upper[k, i] and step[k, i] > 0
                if out_below or out_above:
                    is_free[i] = False
                    points_out = True
        expected_gain[k] = _dot(gradient[k], step[k]) / 2

        # The step goes only as far as the first bound in its way, and a little more, so that
        # rounding does not leave it short.
        share = 1.0
        for i in range(size):
            if step[k, i] != 0:
                bound = upper[k, i] if step[k, i] > 0 else lower[k, i]
                share = min(share, (bound - x[k, i]) / step[k, i] * (1 + 1e-9))
        for i in range(size):
            step[k, i] *= share


@helper
def _update_information(
    information: np.ndarray, step: np.ndarray, actual_fall: np.ndarray, predicted_fall: np.ndarray
) -> bool:
    """Update B in place, given s, y and Bs, and tell whether that was possible.

    It overwrites y with r.
    """
    size = len(step)
    predicted_curvature = _dot(step, predicted_fall)  # s'Bs
    actual_curvature = _dot(step, actual_fall)  # s'y

    damped_fall = actual_fall
    if actual_curvature < 0.2 * predicted_curvature:
        theta = 0.8 * predicted_curvature / (predicted_curvature - actual_curvature)
        for i in range(size):
            damped_fall[i] = theta * actual_fall[i] + (1 - theta) * predicted_fall[i]
    damped_curvature = _dot(step, damped_fall)  # s'r

    size_of_update = _dot(damped_fall, damped_fall) / damped_curvature
    if not (predicted_curvature > 0 and 0 < size_of_update < math.inf):
        return False
    for i in range(size):
        for j in range(size):
            information[i, j] += damped_fall[i] * damped_fall[j] / damped_curvature
            information[i, j] -= predicted_fall[i] * predicted_fall[j] / predicted_curvature
    return True


@kernel
def _judge_steps(
    rows: np.ndarray,
    trial: np.ndarray,
    trial_value: np.ndarray,
    trial_gradient: np.ndarray,
    step: np.ndarray,
    x: np.ndarray,
    value: np.ndarray,
    gradient: np.ndarray,
    information: np.ndarray,
    trust_radius: np.ndarray,
    max_trust_radius: float,
    falls: np.ndarray,
) -> None:
    """Update the information and the trust radius of these rows, and move those that gain.

    The three arrays of trials have an entry for each of ``rows``, and the rest for every search.
    ``falls``, (2, size), is room to work in.
    """
    size = x.shape[1]
    actual_fall = falls[0]  # y
    predicted_fall = falls[1]  # Bs
    for n in range(len(rows)):
        k = rows[n]
        for i in range(size):
            actual_fall[i] = gradient[k, i] - trial_gradient[n, i]
            predicted_fall[i] = _dot(information[k, i], step[k])

        predicted_gain = _dot(step[k], gradient[k]) - _dot(step[k], predicted_fall) / 2
        # Values that differ by rounding alone count as a gain.
        actual_gain = trial_value[n] - value[k] + 1e-14 * abs(value[k])
        gain_ratio = actual_gain / predicted_gain

        # A step that loses this much went too far to say anything about the curvature.
        informative = gain_ratio > -20 and _update_information(
            information[k], step[k], actual_fall, predicted_fall
        )

        length = math.sqrt(_dot(step[k], step[k]))
        if gain_ratio > 0.5:
            # The quadratic model is good. Long steps that succeed may lift the usual maximum.
            ceiling = max(max_trust_radius, 10 * length)
            trust_radius[k] = min(2 * trust_radius[k], ceiling)

        if gain_ratio > 0:
            value[k] = trial_value[n]
            for i in range(size):
                x[k, i] = trial[n, i]
                gradient[k, i] = trial_gradient[n, i]
        else:
            shrinkage = 1.0 if informative else 0.3
            trust_radius[k] = shrinkage * min(length, trust_radius[k] / 2)
