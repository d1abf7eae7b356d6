"""The paper's seven steps, in the paper's parameters."""

from collections.abc import Callable
from math import isfinite

import numpy as np
from scipy.optimize import Bounds, minimize

from ddms_bayes.mle.search.local_search import Attempt, Status
from ddms_bayes.mle.search.paper_checks import (
    SMALLEST_RCOND,
    near_box,
    projected_gradient,
    reciprocal_condition,
)
from ddms_bayes.mle.search.screen import SCREEN_SIZE, screen
from ddms_bayes.mle.search.surface import Surface
from ddms_bayes.terms.likelihood import plain_likelihood

LAMBDA_GRID = np.linspace(0.1, 10, SCREEN_SIZE)


class PaperSpace:
    """The free parameters themselves, with the restrictions on each.

    Attributes
    ----------
    held : ndarray
        The standard vector of the others, with NaN for these.
    """

    def __init__(self, surface: Surface) -> None:
        terms, lam = surface.terms, np.nan if surface.lam is None else surface.lam
        self.surface, self.held = surface, np.where(surface.is_lam, lam, surface.held)
        self.free = np.isnan(self.held)
        entries = [terms.entries[k] for k in np.flatnonzero(self.free)]
        self.lower, self.upper = np.transpose([each.limits or each.range for each in entries])
        self.moves = np.array([each.move for each in entries])
        self.acts = terms.of_part("transitions")[self.free]
        self._likelihood = plain_likelihood(terms, surface.values, surface.backend)

    def to_vector(self, point: np.ndarray) -> np.ndarray:
        """Return the standard vector of a point, or of each row of points."""
        vector = np.tile(self.held, (*point.shape[:-1], 1))
        vector[..., self.free] = point
        return vector

    def loglik(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood of the standardised series, and its gradient."""
        value, gradient = self._likelihood(self.to_vector(point))
        return value, gradient[self.free]

    def slack(self, points: np.ndarray) -> np.ndarray:
        """Return the powers of ten by which step 4's condition number clears its limit."""
        rcond = reciprocal_condition(self.surface.terms, self.to_vector(points), self.surface.means)
        return np.log10(rcond + 1e-20) - np.log10(SMALLEST_RCOND)


def search_as_in_paper(
    surface: Surface,
    rng: np.random.Generator,
    given: np.ndarray,
    advance: Callable[[float], None],
) -> list[Attempt]:
    """Try the screen's best points in turn, after any ``given``, until one passes every check."""
    lams = LAMBDA_GRID if surface.lam is None else np.array([surface.lam])
    points, loglik = screen(surface, surface.random_points(rng, SCREEN_SIZE), lams)
    best = np.argsort(-loglik.ravel(), kind="stable")[: surface.search.starts]
    starts = surface.standard_vectors(np.vstack([*given, points.reshape(loglik.size, -1)[best]]))
    space, attempts = PaperSpace(surface), []
    for k, vector in enumerate(starts):
        origin = "given" if k < len(given) else "screen"
        attempts.append(_search_boxes(space, vector[space.free], origin))
        advance(1 / len(starts))
        if attempts[-1].status == "maximum":
            break
    return attempts


def _search_boxes(space: PaperSpace, start: np.ndarray, origin: str) -> Attempt:
    """Steps 3 to 7 from one start."""
    surface = space.surface
    point = start = np.clip(start, space.lower, space.upper)
    radius, touching = np.zeros(start.size), np.ones(start.size, bool)
    evaluations = 0
    for round_, size in enumerate(surface.search.radii):
        # The third box is wider only for the parameters that touched the second.
        radius = np.where(touching | (round_ < 2), size, radius)
        lower = np.maximum(start - radius, space.lower)
        upper = np.minimum(start + radius, space.upper)
        point, slack, count = _maximise(space, point, lower, upper)
        evaluations += count
        loglik, gradient = space.loglik(point)
        if slack < 0.01:
            gradient = _along_constraint(space, point, gradient, (point > lower) & (point < upper))
        optimality = projected_gradient(point, gradient, lower, upper)

        # Being near a parameter's own restriction is allowed.
        restricted = np.where(point < start, lower == space.lower, upper == space.upper)
        touching = near_box(point, start, radius, surface.search.proximity) & ~restricted
        verdict = _verdict(slack, optimality <= surface.tolerance, touching.any())
        if verdict != "near bound":
            break
    outcome = (loglik, optimality, float(radius.max()), evaluations, verdict)
    vector = space.to_vector(point)
    (end,) = surface.standard_points(vector[None])
    return Attempt(origin, surface.lam, end, *outcome, vector=vector)


def _verdict(slack: float, optimal: bool, touching: bool) -> Status:
    if slack < -0.01:
        return "singular"
    return ("near bound" if touching else "maximum") if optimal else "not optimal"


def _maximise(
    space: PaperSpace, point: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, float, int]:
    """Step 5: sequential quadratic programming, within the box and the constraint.

    Returns the end, its slack and the number of evaluations.
    """
    unit, weight = space.moves, 30 / space.surface.count

    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        loglik, gradient = space.loglik(np.maximum(scaled * unit, lower))
        if not isfinite(loglik + gradient.sum()):
            return 1e100, np.zeros_like(scaled)
        return -weight * loglik, -weight * unit * gradient

    constraint = {
        "type": "ineq",
        "fun": lambda scaled: space.slack(scaled * unit),
        "jac": lambda scaled: _slack_gradient(space, scaled * unit) * unit,
    }
    evaluations = 0
    # The constraint costs far more than the likelihood, and a maximum that meets it unasked is a
    # constrained maximum too. So the optimiser is given it only after a search that broke it.
    for constraints in ((), constraint):
        result = minimize(
            objective,
            point / unit,
            jac=True,
            method="SLSQP",
            bounds=Bounds(lower / unit, upper / unit),
            constraints=constraints,
            options={"ftol": 1e-13, "maxiter": 100 if constraints else 300},
        )
        end, evaluations = np.clip(result.x * unit, lower, upper), evaluations + result.nfev
        if (slack := space.slack(end)[0]) >= 0:
            break
    return end, slack, evaluations


def _slack_gradient(space: PaperSpace, point: np.ndarray) -> np.ndarray:
    # Rounding in the smallest eigenvalue needs a step far longer than usual.
    step = 1e-3
    slack = space.slack(np.vstack([point, point + step * np.eye(point.size)[space.acts]]))
    gradient = np.zeros(point.size)
    gradient[space.acts] = (slack[1:] - slack[0]) / step
    return gradient


def _along_constraint(
    space: PaperSpace, point: np.ndarray, gradient: np.ndarray, inside: np.ndarray
) -> np.ndarray:
    """The Lagrangian's gradient, where the constraint binds."""
    normal = _slack_gradient(space, point)
    multiplier = -(gradient @ (normal * inside)) / max(normal @ (normal * inside), 1e-300)
    return gradient + max(multiplier, 0.0) * normal
