"""Hansen's skewed Student-t errors."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from ddms_bayes.terms.dist import t
from ddms_bayes.terms.parameter import Coordinate, Parameter, Quantity
from ddms_bayes.terms.period import Period
from ddms_bayes.terms.base import Values


def _standardising(p: Values, arrays: Any = np, functions: Any = special) -> tuple[Any, Any]:
    """Return Hansen's a and b: the mean and the standard deviation before standardising."""
    nu, skew = p["nu"], p["skew"]
    a = 4 * skew * arrays.exp(t.log_peak(nu, arrays, functions)) * (nu - 2) / (nu - 1)
    return a, arrays.sqrt(1 + 3 * skew**2 - a**2)


def _unskewed(p: Values, z: Any, a: Any, b: Any, arrays: Any = np) -> tuple[Any, Any]:
    """Return the Student-t value that z stands for, and the stretch of its side."""
    side = arrays.where(b * z + a < 0, 1 - p["skew"], 1 + p["skew"])
    return (b * z + a) / side, side


class Errors(t.Errors):
    """A Student-t stretched by 1 − skew on its left and 1 + skew on its right, and standardised.

    ``nu`` and ``skew`` are the η and λ of Hansen (1994) and of ``arch``.
    """

    words = "skewed Student-t"

    def declare(self) -> list[Parameter]:
        """Declare ``nu`` and ``skew``."""
        skew = Parameter(
            "skew",
            "skew of the errors",
            Coordinate(lambda search: (-0.2, 0.2), 5.0, (-0.995, 0.995)),
            Quantity(lambda sizes: {"dist": "Normal", "mu": 0, "sigma": 0.3}),
            example=-0.1,
            range=(-1.0, 1.0),
            limits=(-0.995, 0.995),
            move=0.2,
        )
        return [*super().declare(), skew]

    def apply(self, p: Values, period: Period) -> None:
        """Give the log density."""
        a, b = _standardising(p, pt, pt)
        z = period.surprise / period.sd(period.states.lagged[0])
        self._emit(p["nu"], period, _unskewed(p, z, a, b, pt)[0], pt.log(b))

    def log_density(self, p: Values, z: Any) -> Any:
        """Return the logarithm of the density at z."""
        a, b = _standardising(p)
        return np.log(b) + super().log_density(p, _unskewed(p, z, a, b)[0])

    def cdf(self, p: Values, z: Any) -> Any:
        """Return P(Z < z)."""
        x, side = _unskewed(p, z, *_standardising(p))
        return side * super().cdf(p, x) - (x >= 0) * p["skew"]

    def partial_mean(self, p: Values, z: Any) -> Any:
        """Return E[Z; Z < z]."""
        a, b = _standardising(p)
        x, side = _unskewed(p, z, a, b)
        return (side**2 * super().partial_mean(p, x) + a * ((x >= 0) - self.cdf(p, z))) / b

    def draw(self, p: Values, rng: np.random.Generator, size: Any) -> np.ndarray:
        """Draw errors."""
        (a, b), skew, (sizes, sides) = _standardising(p), p["skew"], rng.spawn(2)
        side = np.where(sides.random(size) < (1 - skew) / 2, skew - 1, 1 + skew)
        return (side * abs(super().draw(p, sizes, size)) - a) / b
