"""A mixture of multivariate Student-t distributions that imitates the posterior.

It is fitted by the EM algorithm for t mixtures (Peel and McLachlan, 2000), with ν known. For a
point x in d dimensions, at the squared Mahalanobis distance δ from a component:

- The E step finds the responsibility r, the probability that x came from that component, and the
  expected precision of x within it, u = (ν + d) / (ν + δ).
- The M step sets the component's weight in proportion to Σr, its centre to m = Σ r·u·x / Σ r·u,
  and its scale matrix to Σ r·u·(x − m)(x − m)ᵀ / Σr.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

# The degrees of freedom, ν. Tails heavier than the posterior's keep the importance weights bounded.
_NU = 8.0


class Proposal(NamedTuple):
    """A mixture of t distributions.

    Attributes
    ----------
    weights : (components,) ndarray
    centres : (components, dimensions) ndarray
    cholesky : (components, dimensions, dimensions) ndarray
        The lower Cholesky factor of each component's scale matrix.
    """

    weights: np.ndarray
    centres: np.ndarray
    cholesky: np.ndarray

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the logarithm of the mixture's density at each row."""
        log_joint = self.log_joint(self.squared_distances(points))
        return logsumexp(log_joint, axis=0)

    def responsibilities(self, points: np.ndarray) -> np.ndarray:
        """Return P(component | point), of shape (components, points)."""
        log_joint = self.log_joint(self.squared_distances(points))
        return softmax(log_joint, axis=0)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return independent draws, a row each."""
        n_components, n_dims = self.centres.shape
        component = rng.choice(n_components, count, p=self.weights)

        # A standard t is a standard normal over √(χ²/ν).
        points = rng.standard_normal((count, n_dims))
        points *= np.sqrt(_NU / rng.chisquare(_NU, (count, 1)))

        for k in range(n_components):
            members = component == k
            points[members] = self.centres[k] + points[members] @ self.cholesky[k].T
        return points

    def squared_distances(self, points: np.ndarray) -> np.ndarray:
        """Return the squared Mahalanobis distances δ, of shape (components, points)."""
        distances = []
        for centre, inverse in zip(self.centres, np.linalg.inv(self.cholesky), strict=True):
            standardised = (points - centre) @ inverse.T
            distances.append((standardised**2).sum(axis=1))
        return np.array(distances)

    def log_joint(self, squared_distances: np.ndarray) -> np.ndarray:
        """Return the log of each component's weight times its density, at these distances."""
        n_dims = self.centres.shape[1]
        exponent = (_NU + n_dims) / 2
        log_root_determinant = np.log(np.linalg.diagonal(self.cholesky)).sum(axis=1)

        log_at_centre = gammaln(exponent) - gammaln(_NU / 2)
        log_at_centre += np.log(self.weights) - n_dims / 2 * np.log(np.pi * _NU)
        log_at_centre -= log_root_determinant
        return log_at_centre[:, None] - exponent * np.log1p(squared_distances / _NU)


def fit_proposal(points: np.ndarray, rng: np.random.Generator) -> Proposal:
    """Fit a mixture to rows of points by EM, from clusters that are seeded as in k-means++.

    The fit can be rough. It sets how often proposals are accepted, not what the draws converge to.
    """
    n_points, n_dims = points.shape
    # Twenty points a dimension are enough to estimate a component's scale.
    n_components = int(np.clip(n_points // (20 * n_dims), 1, 12))
    # The points may all be equal.
    sd = points.std(axis=0) + 1e-12

    # The module's r and r·u, both of shape (components, points).
    cluster = _seed_clusters(points / sd, n_components, rng)
    responsibilities = np.eye(n_components)[cluster].T
    point_weights = responsibilities

    for _ in range(25):
        # A scale matrix needs d + 1 points. Components with fewer go, but the largest stays.
        counts = responsibilities.sum(axis=1)
        kept = counts >= min(n_dims + 1, counts.max())
        counts = responsibilities[kept].sum(axis=1)
        point_weights = point_weights[kept]

        # The M step. One more point's variance on the diagonal keeps a component of few points
        # from being flat. A little of the whole variance does so for one of equal points.
        centres = point_weights @ points / point_weights.sum(axis=1, keepdims=True)
        deviations = points - centres[:, None]
        scatter = (deviations * point_weights[:, :, None]).mT @ deviations
        ridge = np.linalg.diagonal(scatter) / counts[:, None] + 1e-4 * sd**2
        scales = (scatter + ridge[:, None] * np.eye(n_dims)) / counts[:, None, None]
        proposal = Proposal(counts / counts.sum(), centres, np.linalg.cholesky(scales))

        # The E step.
        squared_distances = proposal.squared_distances(points)
        responsibilities = softmax(proposal.log_joint(squared_distances), axis=0)
        point_weights = responsibilities * (_NU + n_dims) / (_NU + squared_distances)
    return proposal


def _seed_clusters(points: np.ndarray, n_clusters: int, rng: np.random.Generator) -> np.ndarray:
    """Choose seeds that lie apart, and return the number of each point's nearest.

    As in k-means++ (Arthur and Vassilvitskii, 2007), a point becomes the next seed with a
    probability in proportion to its squared distance from the nearest seed so far.
    """
    squared_distances = []
    weights = np.ones(len(points))
    for _ in range(n_clusters):
        seed = points[rng.choice(len(points), p=weights / weights.sum())]
        squared_distances.append(((points - seed) ** 2).sum(axis=1))
        # The weights must not all be zero, even where every point is a seed.
        weights = np.min(squared_distances, axis=0) + 1e-100
    return np.argmin(squared_distances, axis=0)
