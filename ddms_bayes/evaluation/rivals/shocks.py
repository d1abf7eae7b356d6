"""The rivals' errors, which have mean 0 and variance 1, through `arch`'s distributions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, Self

import numpy as np
from arch.univariate import Normal, SkewStudent, StudentsT
from scipy import optimize

from ddms_bayes.errors import FitError

Dist = Literal["normal", "t", "skew-t"]
# Each distribution's shape parameters, with values to start from.
SHAPES: dict[str, dict[str, float]] = {
    "normal": {},
    "t": {"nu": 8.0},
    "skew-t": {"nu": 8.0, "skew": 0.0},
}
_FAMILIES: dict[str, Any] = {"normal": Normal, "t": StudentsT, "skew-t": SkewStudent}


@dataclass(frozen=True)
class Shocks:
    """A normal, Student-t or Hansen's skewed-t distribution; ``shape`` is ordered as in SHAPES."""

    dist: str = "normal"
    shape: tuple[float, ...] = ()

    @classmethod
    def of(cls, dist: str, params: Mapping[str, float]) -> Self:
        """Take the shape from a model's estimates."""
        return cls(dist, tuple(params[name] for name in SHAPES[dist]))

    @classmethod
    def fitted(cls, dist: str, errors: np.ndarray) -> "Shocks":
        """Estimate the shape by maximum likelihood, from standardised errors."""
        if not SHAPES[dist]:
            return cls(dist)
        # In 1/ν the likelihood is well scaled, even near the normal. The bounds are within arch's.
        start = [1 / SHAPES[dist]["nu"], 0.0][: len(SHAPES[dist])]
        bounds = [(1 / 299, 1 / 2.06), (-0.99, 0.99)][: len(start)]

        def shocks(x: np.ndarray) -> "Shocks":
            return cls(dist, (1 / x[0], *x[1:]))

        result = optimize.minimize(
            lambda x: -shocks(x).log_density(errors, 1.0).mean(),
            start,
            method="SLSQP",
            bounds=bounds,
            tol=1e-10,
        )
        if not result.success:
            raise FitError(f"The errors' distribution could not be fitted: {result.message}.")
        return shocks(result.x)

    @property
    def family(self) -> Any:
        """`arch`'s distribution."""
        return _FAMILIES[self.dist]()

    def log_density(self, y: Any, variances: Any) -> np.ndarray:
        """Return the log density of returns with these variances; the two broadcast."""
        y, variances = np.broadcast_arrays(np.atleast_1d(y), variances)
        return self.family.loglikelihood(np.array(self.shape), y, variances, individual=True)

    def tail_risk(self, levels: Sequence[float]) -> np.ndarray:
        """Return a row of VaRs and a row of expected shortfalls, as losses."""
        family = self.family
        quantiles = family.ppf(np.array(levels), self.shape)
        below = [family.partial_moment(1, float(z), self.shape) for z in quantiles]
        return -np.array([quantiles, np.divide(below, levels)])

    def downside(self) -> float:
        """Return the share of the variance that comes from negative errors."""
        return self.family.partial_moment(2, 0.0, self.shape) if self.dist == "skew-t" else 0.5

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw errors. For one seed they change smoothly with the shape."""
        if self.dist == "normal":
            return rng.standard_normal(count)
        return rng.permutation(_quantiles(self, count))


@lru_cache(maxsize=1)
def _quantiles(shocks: Shocks, count: int) -> np.ndarray:
    """Inverting the distribution is slow, so every step of a simulation shuffles one set."""
    return shocks.family.ppf((np.arange(count) + 0.5) / count, shocks.shape)
