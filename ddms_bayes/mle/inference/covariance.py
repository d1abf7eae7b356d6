"""The covariance of the maximum likelihood estimate: classical, and sandwich."""

from collections.abc import Callable

import numpy as np

from ddms_bayes.mle.search.surface import Surface
from ddms_bayes.prediction.filtered import filter_of

_STEP = 1e-4
# In the search's units, where 1 is a large move, less curvature than this is none: it would give a
# standard error above 30. Differences cannot measure less than the second.
_LEAST_CURVATURE, _NOISE = 1e-3, 1e-6


class Curvature:
    """The likelihood's shape at a regular maximum, from differences of its exact gradient.

    Coordinates on a bound are left out, so the errors are conditional on them. A flat direction
    takes away the errors of just those quantities that change along it.

    Parameters
    ----------
    surface : Surface
    vector : ndarray
        The estimate, in the user's units.
    """

    def __init__(self, surface: Surface, vector: np.ndarray) -> None:
        self._surface, self._point = surface, surface.points(vector)
        spreads = np.nan_to_num(surface.spreads(self._point), nan=surface.spread)
        (unit,), lam = surface.unit(spreads), np.array([surface.lam], float)
        lower, upper = surface.bounds(spreads, lam)
        (inside,) = (self._point - _STEP * unit > lower) & (self._point + _STEP * unit < upper)
        self._steps = _STEP * np.diag(unit)[inside]
        hessian = self._slopes(lambda points: surface.loglik(points)[1] * unit)[inside]
        information = np.nan_to_num(-(hessian + hessian.T) / 2, posinf=0.0, neginf=0.0)
        curvatures, directions = np.linalg.eigh(information)
        curved = curvatures >= _LEAST_CURVATURE
        self._root = directions[:, curved] / np.sqrt(curvatures[curved])
        self._flat = directions[:, ~curved] / np.sqrt(np.maximum(curvatures[~curved], _NOISE))

    def covariance(
        self, sandwich: bool = False, of: Callable[[np.ndarray], np.ndarray] = lambda x: x
    ) -> np.ndarray:
        """Return the covariance of the user's parameters, or ``of`` a function of rows of them.

        It is NaN for whatever is held, on a bound, or not determined.
        """
        jacobian = self._jacobian(of)
        root = jacobian @ self._root
        unknown = ~jacobian.any(axis=1) | self._is_flat(jacobian)
        if sandwich:
            root = root @ self._root.T @ self._slopes(self._terms).T
        return np.where(unknown | unknown[:, None], np.nan, root @ root.T)

    @property
    def flat(self) -> np.ndarray:
        """Marks the parameters that the data do not determine."""
        return self._is_flat(self._jacobian(lambda x: x))

    def _is_flat(self, jacobian: np.ndarray) -> np.ndarray:
        lost, known = (((jacobian @ part) ** 2).sum(axis=1) for part in (self._flat, self._root))
        return lost > known

    def _jacobian(self, of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        surface = self._surface
        return self._slopes(lambda points: of(surface.to_user(surface.standard_vectors(points))))

    def _terms(self, points: np.ndarray) -> np.ndarray:
        run = filter_of(self._surface.terms, self._surface.values)
        return np.array([run(vector).terms for vector in self._surface.standard_vectors(points)])

    def _slopes(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The Jacobian of a function of rows of points, with a column for each step."""
        count = len(self._steps)
        values = function(self._point + np.vstack([self._steps, -self._steps, 0 * self._point]))
        return (values[:count] - values[count:-1]).T / (2 * _STEP)
