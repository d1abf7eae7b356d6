"""Normal errors."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import ndtr

from ddms_bayes.terms.period import Period
from ddms_bayes.terms.base import Term, Values


class Errors(Term):
    """The standard normal.

    Beside its formula, a distribution has what forecasts need. Those methods take arrays.
    """

    part, stage, words = "errors", 3, "normal"

    def apply(self, p: Values, period: Period) -> None:
        """Give the log density in parts, so that states with one mean share their squares."""
        sd = period.sd(period.states.lagged[0])
        period.emission = -pt.log(sd) - np.log(2 * np.pi) / 2, -0.5 / sd**2, period.surprise**2

    def log_density(self, p: Values, z: Any) -> Any:
        """Return the logarithm of the density at z."""
        return -(z**2 + np.log(2 * np.pi)) / 2

    def cdf(self, p: Values, z: Any) -> Any:
        """Return P(Z < z)."""
        return ndtr(z)

    def partial_mean(self, p: Values, z: Any) -> Any:
        """Return E[Z; Z < z]."""
        return -np.exp(self.log_density(p, z))

    def draw(self, p: Values, rng: np.random.Generator, size: Any) -> np.ndarray:
        """Draw errors."""
        return rng.standard_normal(size)
