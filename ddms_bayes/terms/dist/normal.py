"""Normal errors."""

import numpy as np
import pytensor.tensor as pt
from scipy.special import ndtr

from ddms_bayes.terms.base import Tensors, Values
from ddms_bayes.terms.dist.base import DrawShape, ErrorDistribution
from ddms_bayes.terms.period import Emission, Period


class NormalErrors(ErrorDistribution):
    """The standard normal."""

    description = "normal"

    def apply(self, params: Tensors, period: Period) -> None:
        """Give the log density in parts, so that states with one mean share their squares."""
        sd = period.sd(period.states.current)
        period.emission = Emission(
            offset=-pt.log(sd) - np.log(2 * np.pi) / 2,
            weight=-0.5 / sd**2,
            value=period.innovation**2,
        )

    def log_density(self, params: Values, z: np.ndarray) -> np.ndarray:
        """Return the logarithm of the density at z."""
        return -(z**2 + np.log(2 * np.pi)) / 2

    def cdf(self, params: Values, z: np.ndarray) -> np.ndarray:
        """Return P(Z < z)."""
        return ndtr(z)

    def partial_mean(self, params: Values, z: np.ndarray) -> np.ndarray:
        """Return E[Z·1(Z < z)], which is minus the density."""
        return -np.exp(self.log_density(params, z))

    def draw(self, params: Values, rng: np.random.Generator, size: DrawShape) -> np.ndarray:
        """Draw an array of errors."""
        return rng.standard_normal(size)
