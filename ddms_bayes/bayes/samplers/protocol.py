"""What the samplers ask of a density."""

from typing import Protocol

import numpy as np

from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.mle.search.bfgs import BatchSearch, StoppingRule, damped_bfgs
from ddms_bayes.support.maxima import group_maxima


class PosteriorDensity(Protocol):
    """A likelihood times a proper prior, over points with ``size`` unconstrained coordinates.

    The coordinates should be of about unit scale under the prior, and the densities must include
    the Jacobian of any transform. A log density may be -inf or NaN where a point is impossible.

    A subclass gives ``size`` and the first four methods. The rest have defaults, which suit a
    density that is normalised as it stands and has no symmetry.
    """

    size: int
    # Whether a point costs as much in a batch as it does in NUTS. The samplers then use fewer.
    is_costly: bool = False

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log density at one point, and its gradient.

        On several cores, nutpie calls this from several threads, and PyMC pickles the density.
        """

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the log density at each row of ``points``, (count, size)."""

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        """Return the prior's part of the log density at each row."""

    def draw_from_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return points drawn from the prior, (count, size)."""

    @property
    def log_constant(self) -> float:
        """What to add to the log density for its integral to be the marginal likelihood.

        The integral is over the points that are `in_order`.
        """
        return 0.0

    def in_order(self, points: np.ndarray) -> np.ndarray:
        """Mark the points that stand for all their mirror images, such as other labellings.

        Exactly one of a point's images must be in order, and all must have the same density.
        """
        return np.ones(len(points), bool)

    def put_in_order(self, points: np.ndarray) -> np.ndarray:
        """Return each point's mirror image that is `in_order`."""
        return points

    def related_starts(self, points: np.ndarray) -> np.ndarray:
        """Return further starts for the search, near which maxima like these ones may lie."""
        return points[:0]

    def distinct_maxima(self, searches: BatchSearch) -> list[list[int]]:
        """Return the searches that ended at each maximum. Any of equal height count as one."""
        return group_maxima(searches.value)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper limit of a local search in each coordinate."""
        limit = np.full(self.size, np.inf)
        return -limit, limit

    def search_objective(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what a local search maximises at each row, (count,), and its gradients."""
        values, gradients = zip(*map(self, points), strict=True)
        return np.array(values), np.array(gradients)

    def local_search(self, starts: np.ndarray, rule: StoppingRule) -> BatchSearch:
        """Search for a local maximum from each row of ``starts``."""
        # The steps are short. A long one can land where a probability's transform is flat, and
        # the search would stay there.
        return damped_bfgs(
            self.search_objective,
            starts,
            step_scale=np.ones(self.size),
            bounds=self.bounds,
            rule=rule,
            information=30.0,
            initial_trust_radius=0.3,
            max_trust_radius=1.0,
        )


def finite(log_densities: np.ndarray) -> np.ndarray:
    """Replace NaN and infinities by `LOG_ZERO`, so that differences are always defined."""
    return np.where(np.isfinite(log_densities), log_densities, LOG_ZERO)
