"""One local search in the scaled coordinates, through the paper's widening boxes."""

from collections.abc import Callable
from contextlib import suppress
from math import isfinite
from typing import Any

import numpy as np

from ddms_bayes.inference.checks import Attempt, Status, near_box, projected_gradient
from ddms_bayes.inference.coordinates import Coordinates
from ddms_bayes.inference.lbfgsb import descend

# L-BFGS-B's first step assumes a curvature of 1, which the likelihood has at about this n.
_UNIT_CURVATURE_COUNT = 120
_ROUGH = {"gain": 1e-3, "gradient": 2e-2, "maxfun": 150}
_FINE = {"gain": 1e-11, "gradient": 2e-5, "maxfun": 600}
_RECENTRINGS, _WIDENING = 4, 3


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

        box = np.clip([centre - radius, centre + radius], coordinates.lower, coordinates.upper)
        ftol = goal["gain"] * _UNIT_CURVATURE_COUNT / 1000
        with suppress(_Halt):
            descend(objective, self.point, box, ftol, goal["gradient"] * weight, goal["maxfun"])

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
    """Climb to full precision in the widest box, moving and widening it while it is in the way.

    The likelihood may rise for ever as a stay probability nears 0 or 1. The climb then ends where
    the rise has flattened out, which is the supremum to within the tolerance.
    """
    problem = coordinates.problem
    climber, radius = _Climber(coordinates, coordinates.to_point(vector)), problem.search.radii[-1]
    for _ in range(_RECENTRINGS + 1):
        centre, box = climber.point, radius * coordinates.resolution
        climber.run(centre, box, _FINE, None)
        optimal = climber.optimality() <= problem.tolerance
        if near_box(climber.point, centre, box, problem.search.proximity).any():
            radius *= _WIDENING
        elif optimal:
            break
    return climber.attempt(origin, radius, "maximum" if optimal else "not optimal")
