"""One local search in the scaled coordinates, through the paper's widening boxes."""

from collections.abc import Callable
from math import isfinite
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from ddms_bayes.inference.checks import Attempt, Status, near_box, projected_gradient
from ddms_bayes.inference.coordinates import Coordinates

# L-BFGS-B's first step assumes a curvature of 1, which the likelihood has at about this n.
_UNIT_CURVATURE_COUNT = 120
_ROUGH = {"gain": 1e-3, "gradient": 2e-2, "maxfun": 150}
_FINE = {"gain": 1e-11, "gradient": 2e-5, "maxfun": 600}
_RECENTRINGS = 4


class _Halt(Exception):
    """Ends a run of the optimiser from inside its objective."""


class _Climber:
    """Runs the optimiser, and remembers the best point that it has seen."""

    def __init__(self, coordinates: Coordinates, start: np.ndarray) -> None:
        self.coordinates, self.evaluations = coordinates, 0
        self.point, self.loglik, self.gradient = start, -np.inf, np.full(start.size, np.inf)
        self._weight = _UNIT_CURVATURE_COUNT / coordinates.problem.count

    def run(
        self, centre: np.ndarray, radius: np.ndarray, goal: Any, halt: Callable[[], bool] | None
    ) -> None:
        """Climb within a box, until the goal is met or ``halt`` holds at a new best point."""
        coordinates, weight = self.coordinates, self._weight
        level = None

        def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal level
            self.evaluations += 1
            loglik, gradient = coordinates.loglik(point)
            if not isfinite(loglik + gradient.sum()):
                raise _Halt
            if loglik > self.loglik:
                self.point, self.loglik, self.gradient = point.copy(), loglik, gradient
                if halt is not None and halt():
                    raise _Halt
            # Measured from the start, so that the optimiser's relative test is an absolute one.
            level = loglik if level is None else level
            return weight * (level - loglik), -weight * gradient

        bounds = Bounds(
            np.maximum(centre - radius, coordinates.lower),
            np.minimum(centre + radius, coordinates.upper),
        )
        options = {
            "ftol": goal["gain"] * _UNIT_CURVATURE_COUNT / 1000,
            "gtol": goal["gradient"] * weight,
            "maxfun": goal["maxfun"],
            "maxcor": 20,
        }
        try:
            minimize(
                objective, self.point, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            )
        except _Halt:
            return

    def optimality(self) -> float:
        """Return the projected gradient, within the parameters' own bounds."""
        lower, upper = self.coordinates.lower, self.coordinates.upper
        return projected_gradient(self.point, self.gradient, lower, upper)

    def attempt(self, origin: str, radius: float, status: Status) -> Attempt:
        """Record where the search ended; a point on the floor is irregular whatever else."""
        coordinates = self.coordinates
        vector = coordinates.to_vector(self.point)
        status = status if coordinates.problem.is_regular(vector) else "irregular"
        outcome = (self.loglik, self.optimality(), radius, self.evaluations, status)
        return Attempt(origin, coordinates.lam, vector, *outcome)


def explore(
    coordinates: Coordinates,
    vector: np.ndarray,
    origin: str,
    is_known: Callable[[np.ndarray, float], bool],
) -> Attempt:
    """Climb roughly from a vector, widening the box whenever the search reaches its side.

    The search ends early where ``is_known(point, loglik)`` says that it has been there before.
    """
    start = coordinates.to_point(vector)
    climber, delta = _Climber(coordinates, start), coordinates.problem.search.proximity
    radii = coordinates.problem.search.radii
    for radius in radii:
        box = radius * coordinates.resolution

        def outgrown(box: np.ndarray = box) -> bool:
            return bool(near_box(climber.point, start, box, delta).any())

        def known() -> bool:
            return is_known(climber.point, climber.loglik)

        climber.run(
            start, box, _ROUGH, known if radius == radii[-1] else lambda: outgrown() or known()
        )
        if known():
            return climber.attempt(origin, radius, "repeat")
        if not outgrown():
            break
    finite = isfinite(climber.loglik)
    return climber.attempt(origin, radius, "not refined" if finite else "not optimal")


def refine(coordinates: Coordinates, vector: np.ndarray, origin: str) -> Attempt:
    """Climb to full precision in the widest box, moving it for as long as it is in the way."""
    problem = coordinates.problem
    climber, radius = _Climber(coordinates, coordinates.to_point(vector)), problem.search.radii[-1]
    box, status = radius * coordinates.resolution, "not optimal"
    for _ in range(_RECENTRINGS + 1):
        centre = climber.point
        climber.run(centre, box, _FINE, None)
        if climber.optimality() > problem.tolerance:
            status = "not optimal"
        elif near_box(climber.point, centre, box, problem.search.proximity).any():
            status = "near bound"
        else:
            return climber.attempt(origin, radius, "maximum")
    return climber.attempt(origin, radius, status)  # type: ignore[arg-type]
