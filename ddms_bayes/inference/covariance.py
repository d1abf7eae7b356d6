"""The covariance of the maximum likelihood estimate: classical, and sandwich."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ddms_bayes.filtering import log_space
from ddms_bayes.inference.coordinates import Coordinates
from ddms_bayes.inference.problem import Problem
from ddms_bayes.pymc_model.tables import state_tables

_STEP = 1e-4
# In the search's coordinates, where 1 is a large move, less curvature than this is none: it
# would give a standard error above 30.
_LEAST_CURVATURE = 1e-3


class Curvature(NamedTuple):
    """The likelihood's shape at a regular maximum, in the search's coordinates.

    Parameters on a bound are left out, so the others' errors are conditional on them.
    """

    coordinates: Coordinates
    point: np.ndarray
    inside: np.ndarray
    information: np.ndarray

    @classmethod
    def at(cls, problem: Problem, vector: np.ndarray) -> "Curvature":
        """Differentiate the exact gradient, at a vector in the user's units."""
        coordinates = Coordinates(problem, problem.lam)
        point = coordinates.to_point(problem.to_standard(vector))
        inside = (point - _STEP > coordinates.lower) & (point + _STEP < coordinates.upper)
        hessian = _differences(lambda x: coordinates.loglik(x)[1][inside], point, inside)
        return cls(coordinates, point, inside, -(hessian + hessian.T) / 2)

    def flat_parameters(self) -> list[str]:
        """Name the parameters along which the Hessian is singular; none if it is not."""
        names = self.coordinates.names[self.inside]
        if not np.isfinite(self.information).all():
            return list(dict.fromkeys(names))
        curvatures, directions = np.linalg.eigh(self.information)
        involved = (abs(directions[:, curvatures < _LEAST_CURVATURE]) > 0.2).any(axis=1)
        groups = {"gamma1": "gamma", "gamma2": "gamma", "zeta": "omega"}
        return list(dict.fromkeys(groups.get(name, name) for name in names[involved]))

    def covariance(self, sandwich: bool) -> np.ndarray:
        """Return the covariance of the user's parameters; NaN for those held or on a bound."""
        coordinates, problem = self.coordinates, self.coordinates.problem
        covariance = np.linalg.inv(self.information)
        if sandwich:
            scores = _differences(self._terms, self.point, self.inside)
            covariance = covariance @ scores.T @ scores @ covariance
        jacobian = _differences(
            lambda x: problem.to_user(coordinates.to_vector(x)), self.point, self.inside
        )
        covariance = jacobian @ covariance @ jacobian.T
        held = ~jacobian.any(axis=1)
        covariance[held] = covariance[:, held] = np.nan
        return covariance

    def _terms(self, point: np.ndarray) -> np.ndarray:
        problem = self.coordinates.problem
        tables = state_tables(problem.spec, self.coordinates.to_vector(point))
        return log_space.forward(*tables.filter_inputs(problem.values, 0))[0]


def _differences(function: Callable[..., Any], point: np.ndarray, along: np.ndarray) -> np.ndarray:
    """The Jacobian by central differences, with a column for each marked coordinate."""
    steps = _STEP * np.eye(point.size)[along]
    return np.transpose([function(point + s) - function(point - s) for s in steps]) / (2 * _STEP)
