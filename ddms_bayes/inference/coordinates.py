"""Coordinates in which the likelihood is well scaled, and regular maxima lie inside a box.

They are √sd and the linear predictor at d = 1 and d = τ, in place of intercepts and slopes. The
predictors are divided by a function of λ that straightens the ridge along which γ/λ is constant,
and λ and ν are mapped to finite ranges.
"""

from typing import Any

import numpy as np

from ddms_bayes.inference.problem import Problem
from ddms_bayes.specification.states import line_through

SMALLEST_LAM, LARGEST_LAM = 1e-8, 100.0
SMALLEST_NU, LARGEST_NU = 2.05, 500.0

# Steps of one coordinate in a unit of its parameter, chosen to even out the curvature.
_RESOLUTION = {"mu": 4.0, "sigma": 6.0, "omega": 8.0, "zeta": 8.0, "lam": 2.0, "nu": 10.0}
_SHAKE = 1.75


def stretch(lam: Any) -> Any:
    """How much the predictors must grow with λ to keep the stay probabilities: 1 at the logit."""
    return lam - 0.5 + 1 / (1 + lam)


class Coordinates:
    """A map from points to standard vectors, with λ held at ``lam``, or free if that is None."""

    def __init__(self, problem: Problem, lam: float | None) -> None:
        layout, tau = problem.layout, problem.spec.tau
        self.problem, self.lam = problem, lam
        free = layout.free & ((layout.names != "lam") | (lam is None))
        self.names = layout.names[free]
        self.resolution = np.array([_RESOLUTION.get(name, 1.0) for name in self.names])
        predictors = np.flatnonzero(np.char.startswith(self.names, "gamma"))
        self._predictors = slice(predictors[0], predictors[-1] + 1)
        self._lam_at, self._nu_at = (_position(self.names, name) for name in ("lam", "nu"))

        basis = np.eye(free.size)
        for intercept, slope in (("omega", "zeta"), ("gamma1", "gamma2")):
            if tau > 1 and intercept in layout.where:
                first, last = layout.where[intercept], layout.where[slope]
                basis[first], basis[last] = line_through(basis[first], basis[last], tau)
        # Standard vectors are linear in the points, once λ, ν and the stretch are taken out.
        self.basis = basis[:, free] / np.where(
            np.isin(self.names, ("lam", "nu")), 1, self.resolution
        )
        self.origin = np.where(layout.names == "lam", lam or 0.0, 0.0)
        if lam is not None and problem.nests_logit:
            self.basis[:, self._predictors] *= stretch(lam)
        self._inverse = np.linalg.pinv(self.basis)
        self._data = problem.data(self.origin, self.basis)
        self._evaluate = problem.flat.value_and_gradient
        self._stretches = lam is None and problem.nests_logit

        root = np.sqrt(problem.floor)
        lower = {"sigma": problem.floor, "omega": root, "zeta": root, "nu": 1 / LARGEST_NU}
        lower["lam"] = SMALLEST_LAM / (1 + SMALLEST_LAM)
        upper = {"lam": LARGEST_LAM / (1 + LARGEST_LAM), "nu": 1 / SMALLEST_NU}
        self.lower = self.resolution * [lower.get(name, -np.inf) for name in self.names]
        self.upper = self.resolution * [upper.get(name, np.inf) for name in self.names]

    def to_linear(self, point: np.ndarray) -> np.ndarray:
        """Return the x of a point, for which the standard vector is ``origin + basis @ x``."""
        linear = point.copy()
        if (at := self._lam_at) is not None:
            linear[at] = lam = point[at] / (_RESOLUTION["lam"] - point[at])
            if self._stretches:
                linear[self._predictors] *= stretch(lam)
        if (at := self._nu_at) is not None:
            linear[at] = _RESOLUTION["nu"] / point[at]
        return linear

    def linear_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the bounds on what `to_linear` returns."""
        ends = self.to_linear(self.lower), self.to_linear(self.upper)
        return np.minimum(*ends), np.maximum(*ends)

    def to_vector(self, point: np.ndarray) -> np.ndarray:
        """Return the standard vector of a point."""
        return self.origin + self.basis @ self.to_linear(point)

    def to_point(self, vector: np.ndarray) -> np.ndarray:
        """Return a standard vector's point, within the bounds.

        A vector with another λ than the one held keeps its stay probabilities, roughly.
        """
        point = self._inverse @ vector
        where = self.problem.layout.where
        if "lam" in where:
            lam = vector[where["lam"][0]]
            if self.problem.nests_logit:
                own = 1.0 if self.lam is None else stretch(self.lam)
                point[self._predictors] *= own / stretch(lam)
            if self._lam_at is not None:
                point[self._lam_at] = _RESOLUTION["lam"] * lam / (1 + lam)
        if self._nu_at is not None:
            point[self._nu_at] = _RESOLUTION["nu"] / point[self._nu_at]
        return np.clip(point, self.lower, self.upper)

    def shaken(self, vector: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return a random neighbour of a standard vector, far enough off to climb another hill."""
        point = self.to_point(vector) + rng.normal(0, _SHAKE, self.names.size)
        return self.to_vector(np.clip(point, self.lower, self.upper))

    def loglik(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood of the standardised series, and its gradient."""
        linear = self.to_linear(point)
        value, gradient = self._evaluate(linear, *self._data)
        if (at := self._lam_at) is not None:
            lam = linear[at]
            if self._stretches:
                along = gradient[self._predictors] @ point[self._predictors]
                gradient[at] += along * (1 - 1 / (1 + lam) ** 2)
                gradient[self._predictors] *= stretch(lam)
            gradient[at] *= (1 + lam) ** 2 / _RESOLUTION["lam"]
        if (at := self._nu_at) is not None:
            gradient[at] *= -linear[at] / point[at]
        return float(value), gradient


def _position(names: np.ndarray, name: str) -> int | None:
    return list(names).index(name) if name in names else None
