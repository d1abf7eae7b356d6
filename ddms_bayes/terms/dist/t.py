"""Student-t errors."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from ddms_bayes.terms.parameter import Coordinate, Parameter, Quantity
from ddms_bayes.terms.period import Period
from ddms_bayes.terms.base import Known, Term, Values

SMALLEST_NU, LARGEST_NU = 2.05, 500.0


def log_peak(nu: Any, arrays: Any = pt, functions: Any = pt) -> Any:
    """Return the log density at zero, for a tensor or, with NumPy and SciPy, for an array."""
    ratio = functions.gammaln((nu + 1) / 2) - functions.gammaln(nu / 2)
    return ratio - arrays.log(np.pi * (nu - 2)) / 2


class Errors(Term):
    """Student's t with ν degrees of freedom, scaled to a variance of 1. Its coordinate is 1/ν."""

    part, stage, words = "errors", 3, "Student-t"

    def declare(self) -> list[Parameter]:
        """Declare ``nu``."""
        bounds = 1 / LARGEST_NU, 1 / SMALLEST_NU
        nu = Parameter(
            "nu",
            "degrees of freedom",
            Coordinate(lambda search: (1 / search.nu[1], 1 / search.nu[0]), 10.0, bounds),
            Quantity(lambda sizes: {"dist": "Gamma", "alpha": 2, "beta": 0.1}),
            example=8.0,
            range=(2.0, np.inf),
            limits=(SMALLEST_NU, LARGEST_NU),
        )
        return [nu]

    def apply(self, p: Values, period: Period) -> None:
        """Give the log density."""
        self._emit(p["nu"], period, period.surprise / period.sd(period.states.lagged[0]))

    def _emit(self, nu: Any, period: Period, z: Any, log_slope: Any = 0.0) -> None:
        log_sd = pt.log(period.sd(period.states.lagged[0]))
        offset, weight = log_peak(nu) + log_slope - log_sd, -(nu + 1) / 2 + 0 * log_sd
        period.emission = offset, weight, pt.log1p(z**2 / (nu - 2))

    def from_search(self, x: Values, known: Known) -> Values:
        """Invert 1/ν."""
        return {**super().from_search(x, known), "nu": 1 / x["nu"]}

    def to_search(self, p: Values, known: Known) -> Values:
        """Return 1/ν."""
        return self.from_search(p, known)

    def from_priors(self, x: Values, known: Known) -> Values:
        """Put the prior on ν itself."""
        return super().from_search(x, known)

    def to_priors(self, p: Values, known: Known) -> Values:
        """Return the parameters as they are."""
        return super().to_search(p, known)

    def flags(self, p: Values) -> dict[str, str]:
        """Note a ν at either end of its range."""
        if 1.001 * SMALLEST_NU < p["nu"] < 0.999 * LARGEST_NU:
            return {}
        return {
            "nu at limit": f"ν ends at a limit of its range, {SMALLEST_NU:g} to {LARGEST_NU:g}, so "
            "it has no standard error. At the upper one the errors' tails are normal."
        }

    def log_density(self, p: Values, z: Any) -> Any:
        """Return the logarithm of the density at z."""
        nu = p["nu"]
        return log_peak(nu, np, special) - (nu + 1) / 2 * np.log1p(z**2 / (nu - 2))

    def cdf(self, p: Values, z: Any) -> Any:
        """Return P(Z < z)."""
        return special.stdtr(p["nu"], z / np.sqrt(1 - 2 / p["nu"]))

    def partial_mean(self, p: Values, z: Any) -> Any:
        """Return E[Z; Z < z]."""
        return -np.exp(Errors.log_density(self, p, z)) * (p["nu"] - 2 + z**2) / (p["nu"] - 1)

    def draw(self, p: Values, rng: np.random.Generator, size: Any) -> np.ndarray:
        """Draw errors."""
        return rng.standard_t(p["nu"], size) * np.sqrt(1 - 2 / p["nu"])
