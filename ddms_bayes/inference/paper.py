"""The paper's seven steps, in the paper's parameters."""

from collections.abc import Callable, Iterable
from math import isfinite

import numpy as np
from scipy.optimize import Bounds, minimize

from ddms_bayes.inference.checks import (
    SMALLEST_RCOND,
    Attempt,
    Status,
    near_box,
    projected_gradient,
    reciprocal_condition,
)
from ddms_bayes.inference.coordinates import LARGEST_NU, SMALLEST_LAM, SMALLEST_NU
from ddms_bayes.inference.problem import Problem
from ddms_bayes.inference.screen import SCREEN_SIZE, random_vectors, screen

_LOWER = {"sigma": 1e-6, "lam": SMALLEST_LAM, "nu": SMALLEST_NU}


class PaperSpace:
    """The free parameters themselves, with the restrictions on each."""

    def __init__(self, problem: Problem) -> None:
        names = problem.layout.names
        self.problem = problem
        self.free = problem.layout.free & ((names != "lam") | (problem.lam is None))
        self.names = names[self.free]
        self.origin = np.where(names == "lam", problem.lam or 0.0, 0.0)
        self.basis = np.eye(names.size)[:, self.free]
        self.lower = np.array([_LOWER.get(name, -np.inf) for name in self.names])
        self.upper = np.where(self.names == "nu", LARGEST_NU, np.inf)
        self._data = problem.data(self.origin, self.basis)

    def to_vector(self, point: np.ndarray) -> np.ndarray:
        """Return the standard vector of a point, or of each row of points."""
        return self.origin + point @ self.basis.T

    def loglik(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood of the standardised series, and its gradient."""
        value, gradient = self.problem.flat.value_and_gradient(point, *self._data)
        return float(value), gradient

    def slack(self, points: np.ndarray) -> np.ndarray:
        """Return the powers of ten by which step 4's condition number clears its limit."""
        rcond = reciprocal_condition(self.problem.spec, self.to_vector(points))
        return np.log10(rcond + 1e-20) - np.log10(SMALLEST_RCOND)


def search_as_in_paper(
    problem: Problem,
    rng: np.random.Generator,
    given: Iterable[np.ndarray],
    advance: Callable[[float], None],
) -> list[Attempt]:
    """Try the screen's best points in turn, after any ``given``, until one passes every check."""
    [(points, loglik)] = screen(problem, random_vectors(problem, rng, SCREEN_SIZE), [problem.lam])
    best = np.argsort(-loglik.ravel(), kind="stable")[: problem.search.starts]
    starts = [(vector, "given") for vector in given]
    starts += [(vector, "screen") for vector in points.reshape(loglik.size, -1)[best]]
    space, attempts = PaperSpace(problem), []
    for vector, origin in starts:
        attempts.append(_search_boxes(space, vector[space.free], origin))
        advance(1 / len(starts))
        if attempts[-1].status == "maximum":
            break
    return attempts


def _search_boxes(space: PaperSpace, start: np.ndarray, origin: str) -> Attempt:
    """Steps 3 to 7 from one start."""
    problem = space.problem
    point = start = np.clip(start, space.lower, space.upper)
    radius, touching = np.zeros(start.size), np.ones(start.size, bool)
    evaluations = 0
    for round_, size in enumerate(problem.search.radii):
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
        touching = near_box(point, start, radius, problem.search.proximity) & ~restricted
        verdict = _verdict(slack, optimality <= problem.tolerance, touching.any())
        if verdict != "near bound":
            break
    outcome = (loglik, optimality, float(radius.max()), evaluations, verdict)
    return Attempt(origin, problem.lam, space.to_vector(point), *outcome)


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
    tau, weight = space.problem.spec.tau, 30 / space.problem.count
    # The optimiser's own unit for each parameter: a slope acts up to τ times.
    units = {"mu": 0.25, "sigma": 0.2, "omega": 0.2, "zeta": 0.2 / tau, "gamma2": 2 / tau}
    unit = np.array([units.get(name, 2.0) for name in space.names])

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
    acts = np.isin(space.names, ("gamma1", "gamma2", "lam"))
    # Rounding in the smallest eigenvalue needs a step far longer than usual.
    step = 1e-3
    slack = space.slack(np.vstack([point, point + step * np.eye(point.size)[acts]]))
    gradient = np.zeros(point.size)
    gradient[acts] = (slack[1:] - slack[0]) / step
    return gradient


def _along_constraint(
    space: PaperSpace, point: np.ndarray, gradient: np.ndarray, inside: np.ndarray
) -> np.ndarray:
    """The Lagrangian's gradient, where the constraint binds."""
    normal = _slack_gradient(space, point)
    multiplier = -(gradient @ (normal * inside)) / max(normal @ (normal * inside), 1e-300)
    return gradient + max(multiplier, 0.0) * normal
