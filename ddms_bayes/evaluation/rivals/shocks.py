"""The rivals' errors, which have mean 0 and variance 1, through `arch`'s distributions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, Self

import numpy as np
from arch.univariate import Distribution, Normal, SkewStudent, StudentsT
from scipy import optimize

from ddms_bayes.errors import FitError

Dist = Literal["normal", "t", "skew-t"]

# Each distribution's shape parameters, with values to start from: moderate tails, and no skew.
SHAPES: dict[str, dict[str, float]] = {
    "normal": {},
    "t": {"nu": 8.0},
    "skew-t": {"nu": 8.0, "skew": 0.0},
}


@dataclass(frozen=True)
class Shocks:
    """A normal, Student-t or Hansen's (1994) skewed-t distribution.

    ``shape`` has the values of its parameters, in the order of SHAPES.
    """

    dist: str = "normal"
    shape: tuple[float, ...] = ()

    @classmethod
    def from_params(cls, dist: str, params: Mapping[str, float]) -> Self:
        """Take the shape from a model's estimates."""
        return cls(dist, tuple(params[name] for name in SHAPES[dist]))

    @classmethod
    def fitted(cls, dist: str, errors: np.ndarray) -> "Shocks":
        """Estimate the shape by maximum likelihood, from standardised errors."""
        if dist == "normal":
            return cls(dist)

        # The search is over 1/ν, in which the likelihood is well scaled even near the normal.
        # Its bounds are just inside arch's, which are 2.05 to 300 for ν and ±1 for the skew.
        start = [1 / SHAPES[dist]["nu"]]
        bounds = [(1 / 299, 1 / 2.06)]
        if dist == "skew-t":
            start.append(SHAPES[dist]["skew"])
            bounds.append((-0.99, 0.99))

        def shocks_at(point: np.ndarray) -> "Shocks":
            nu = 1 / point[0]
            return cls(dist, (nu, *point[1:]))

        def objective(point: np.ndarray) -> float:
            return -shocks_at(point).log_density(errors, 1.0).mean()

        # The tolerance is tight because the mean log density changes little with ν.
        result = optimize.minimize(objective, start, method="SLSQP", bounds=bounds, tol=1e-10)
        if not result.success:
            raise FitError(f"The errors' distribution could not be fitted: {result.message}.")
        return shocks_at(result.x)

    def arch_distribution(self) -> Distribution:
        """Return `arch`'s distribution, whose methods take the shape as an argument."""
        if self.dist == "normal":
            return Normal()
        return StudentsT() if self.dist == "t" else SkewStudent()

    def log_density(self, y: np.ndarray | float, variances: np.ndarray | float) -> np.ndarray:
        """Return the log density of returns with these variances; the two broadcast."""
        y, variances = np.broadcast_arrays(np.atleast_1d(y), variances)
        distribution = self.arch_distribution()
        terms = distribution.loglikelihood(np.array(self.shape), y, variances, individual=True)
        return np.asarray(terms)

    def tail_risk(self, levels: Sequence[float]) -> np.ndarray:
        """Return a row of VaRs and a row of expected shortfalls, as losses."""
        distribution = self.arch_distribution()
        quantiles = np.asarray(distribution.ppf(np.array(levels), self.shape))
        partial_means = [
            distribution.partial_moment(1, float(quantile), self.shape) for quantile in quantiles
        ]
        means_below = np.divide(partial_means, levels)
        return -np.array([quantiles, means_below])

    def downside_share(self) -> float:
        """Return E[z²·1(z < 0)], the share of the variance that comes from negative errors."""
        if self.dist != "skew-t":
            return 0.5
        return self.arch_distribution().partial_moment(2, 0.0, self.shape)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw errors. For one seed they change smoothly with the shape."""
        if self.dist == "normal":
            return rng.standard_normal(count)
        return rng.permutation(_evenly_spaced_quantiles(self, count))


@lru_cache(maxsize=1)
def _evenly_spaced_quantiles(shocks: Shocks, count: int) -> np.ndarray:
    """Inverting the distribution is slow, so every step of a simulation shuffles one set."""
    probabilities = (np.arange(count) + 0.5) / count
    return np.asarray(shocks.arch_distribution().ppf(probabilities, shocks.shape))
