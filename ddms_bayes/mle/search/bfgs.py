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

`bfgs_step` does this arithmetic. Every NumPy call in an iteration adds to the time of a fit, so
keep them few.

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

from ddms_bayes.mle.search.bfgs_step import judge_steps, propose_steps

# One small expected gain may only mean that the curvature is not yet known.
_SMALL_GAINS_TO_STOP = 3
# A search whose trust radius has shrunk to this can no longer move.
_MIN_TRUST_RADIUS = 1e-12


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
        information=np.array(information, float, order="C"),
        trust_radius=np.full(n_searches, initial_trust_radius, float),
        evaluations=np.ones(n_searches, int),
        stopped=np.zeros(n_searches, bool),
    )

    running = np.flatnonzero(np.isfinite(value))
    small_gains = np.zeros(n_searches, int)
    with np.errstate(all="ignore"):
        while running.size:
            step, expected_gain, gradient_norm = _propose_step(batch, running)
            small_gains = np.where(expected_gain < rule.ftol, small_gains + 1, 0)

            continues = small_gains < _SMALL_GAINS_TO_STOP
            continues &= gradient_norm > rule.gtol
            continues &= batch.trust_radius > _MIN_TRUST_RADIUS
            continues &= batch.evaluations < rule.maxfun
            if stop is not None:
                batch.stopped[running] = stop(batch, running)
                continues &= ~batch.stopped

            running = running[continues[running]]
            if running.size:
                _try_step(objective, batch, running, step, max_trust_radius)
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
    """Return the next step, its expected gain, and the largest gradient that no bound blocks.

    Each has an entry for every search, which is 0 unless that is among ``rows``.
    """
    n_searches, size = batch.x.shape
    step = np.zeros((n_searches, size))
    expected_gain = np.zeros(n_searches)
    gradient_norm = np.zeros(n_searches)
    propose_steps(
        rows,
        batch.x,
        batch.lower,
        batch.upper,
        batch.gradient,
        batch.information,
        batch.trust_radius,
        step,
        expected_gain,
        gradient_norm,
        np.empty(size, bool),
        np.empty((size, size)),
    )
    return step, expected_gain, gradient_norm


def _try_step(
    objective: Objective,
    batch: BatchSearch,
    rows: np.ndarray,
    step: np.ndarray,
    max_trust_radius: float,
) -> None:
    """Evaluate a step, update the information and the trust radius, and move if it is a gain."""
    trial = np.minimum(np.maximum(batch.x + step, batch.lower), batch.upper)[rows]
    trial_value, trial_gradient = _evaluate(objective, trial, batch.step_scale[rows])
    batch.evaluations[rows] += 1
    judge_steps(
        rows,
        trial,
        trial_value,
        trial_gradient,
        step,
        batch.x,
        batch.value,
        batch.gradient,
        batch.information,
        batch.trust_radius,
        float(max_trust_radius),
        np.empty((2, trial.shape[1])),
    )
