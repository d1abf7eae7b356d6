"""A mixture of Student-t distributions that imitates the posterior."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

# Tails heavier than the posterior's keep the importance weights bounded.
_DEGREES = 8.0
_MOST_COMPONENTS, _POINTS_A_DIMENSION, _ROUNDS = 12, 20, 25


class Proposal(NamedTuple):
    """Components with these weights and centres, whose scale matrices are ``root @ root.T``."""

    weights: np.ndarray
    centres: np.ndarray
    roots: np.ndarray

    @classmethod
    def fitted_to(cls, points: np.ndarray, rng: np.random.Generator) -> "Proposal":
        """Fit it by the EM algorithm."""
        count, size = points.shape
        components = int(np.clip(count // (_POINTS_A_DIMENSION * size), 1, _MOST_COMPONENTS))
        spread = points.std(axis=0) + 1e-12
        belongs = np.eye(components)[_far_apart(points / spread, components, rng)].T
        pull = belongs
        for _ in range(_ROUNDS):
            kept = belongs.sum(axis=1) >= min(size + 1, belongs.sum(axis=1).max())
            belongs, pull, totals = belongs[kept], pull[kept], belongs[kept].sum(axis=1)
            centres = pull @ points / pull.sum(axis=1, keepdims=True)
            gaps = points - centres[:, None]
            scatter = (gaps * pull[:, :, None]).mT @ gaps
            # A little of the diagonal keeps a component of few points from being flat.
            ridge = np.diagonal(scatter, 0, 1, 2) / totals[:, None] + 1e-4 * spread**2
            scales = (scatter + ridge[:, None] * np.eye(size)) / totals[:, None, None]
            fitted = cls(totals / totals.sum(), centres, np.linalg.cholesky(scales))
            parts, distances = fitted._parts(points)
            belongs = softmax(parts, axis=0)
            pull = belongs * (_DEGREES + size) / (_DEGREES + distances)
        return fitted

    def _parts(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each component's weighted log density at each point, and its squared distance."""
        size, inverses = points.shape[1], np.linalg.inv(self.roots)
        pairs = zip(self.centres, inverses, strict=True)
        distances = np.array(
            [(((points - c) @ inverse.T) ** 2).sum(axis=1) for c, inverse in pairs]
        )
        peak = gammaln((_DEGREES + size) / 2) - gammaln(_DEGREES / 2)
        peak += np.log(self.weights) - size / 2 * np.log(np.pi * _DEGREES)
        peak -= np.log(np.diagonal(self.roots, 0, 1, 2)).sum(axis=1)
        return peak[:, None] - (_DEGREES + size) / 2 * np.log1p(distances / _DEGREES), distances

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the logarithm of its density at each row."""
        return logsumexp(self._parts(points)[0], axis=0)

    def responsibilities(self, points: np.ndarray) -> np.ndarray:
        """Return the chance that each point, a column each, came from each component."""
        return softmax(self._parts(points)[0], axis=0)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return independent draws."""
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        points = rng.standard_normal((count, self.centres.shape[1]))
        points *= np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        for k, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            points[chosen == k] = centre + points[chosen == k] @ root.T
        return points


def _far_apart(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Choose some points that lie apart, as k-means++ does, and return each point's nearest."""
    distances, chances = [], np.ones(len(points))
    for _ in range(count):
        chosen = points[rng.choice(len(points), p=chances / chances.sum())]
        distances.append(((points - chosen) ** 2).sum(axis=1))
        chances = np.min(distances, axis=0) + 1e-100
    return np.argmin(distances, axis=0)
