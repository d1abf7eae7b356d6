"""The skewed Student-t errors of Hansen (1994), "Autoregressive conditional density estimation"."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike

from ddms_bayes.terms.base import Tensors, Values, array_module
from ddms_bayes.terms.dist.base import DrawShape
from ddms_bayes.terms.dist.t import StudentTErrors, t_emission, t_log_constant
from ddms_bayes.terms.parameter import Parameter, PriorQuantity, SearchCoordinate
from ddms_bayes.terms.period import Period

# The skew is estimated just inside ±1, where one side of the density would vanish.
_SKEW_LIMITS = (-0.995, 0.995)


class SkewTErrors(StudentTErrors):
    """A Student-t stretched by 1 − skew on its left and 1 + skew on its right, and standardised.

    Its density is b·f((b·z + a)/(1 ± skew)), where f is that of `StudentTErrors`, and a and b are
    the mean and the standard deviation before standardising. ``nu`` and ``skew`` are the η and λ
    of Hansen and of ``arch``.
    """

    description = "skewed Student-t"

    def declare(self) -> list[Parameter]:
        """Declare ``nu`` and ``skew``."""
        skew = Parameter(
            name="skew",
            description="skew of the errors",
            example=-0.1,
            range=(-1.0, 1.0),
            limits=_SKEW_LIMITS,
            coordinate=SearchCoordinate(
                start_range=lambda search: (-0.2, 0.2), steps_per_unit=5.0, bounds=_SKEW_LIMITS
            ),
            large_change=0.2,
            quantity=PriorQuantity(
                default_prior=lambda series: {"dist": "Normal", "mu": 0, "sigma": 0.3}
            ),
        )
        return [*super().declare(), skew]

    def apply(self, params: Tensors, period: Period) -> None:
        """Give the log density."""
        a, b = _mean_and_sd(params)
        z = period.innovation / period.sd(period.states.current)
        symmetric, _ = _unskewed(z, params["skew"], a, b)
        period.emission = t_emission(params["nu"], symmetric, period, log_jacobian=pt.log(b))

    def log_density(self, params: Values, z: np.ndarray) -> np.ndarray:
        """Return the logarithm of the density at z."""
        a, b = _mean_and_sd(params)
        symmetric, _ = _unskewed(z, params["skew"], a, b)
        return np.log(b) + super().log_density(params, symmetric)

    def cdf(self, params: Values, z: np.ndarray) -> np.ndarray:
        """Return P(Z < z)."""
        a, b = _mean_and_sd(params)
        symmetric, stretch = _unskewed(z, params["skew"], a, b)
        # 1 to the right of the mode, and 0 to its left.
        right_indicator = symmetric >= 0
        return stretch * super().cdf(params, symmetric) - right_indicator * params["skew"]

    def partial_mean(self, params: Values, z: np.ndarray) -> np.ndarray:
        """Return E[Z·1(Z < z)]."""
        a, b = _mean_and_sd(params)
        symmetric, stretch = _unskewed(z, params["skew"], a, b)
        right_indicator = symmetric >= 0
        from_stretch = stretch**2 * super().partial_mean(params, symmetric)
        from_centring = a * (right_indicator - self.cdf(params, z))
        return (from_stretch + from_centring) / b

    def draw(self, params: Values, rng: np.random.Generator, size: DrawShape) -> np.ndarray:
        """Draw a side of the mode, and a distance from it."""
        a, b = _mean_and_sd(params)
        skew = params["skew"]
        distance_rng, side_rng = rng.spawn(2)

        is_left = side_rng.random(size) < (1 - skew) / 2
        signed_stretch = np.where(is_left, skew - 1, 1 + skew)
        distance = abs(super().draw(params, distance_rng, size))
        return (signed_stretch * distance - a) / b


def _mean_and_sd(params: Values) -> tuple[TensorLike, TensorLike]:
    """Return Hansen's a and b: the mean and the standard deviation before standardising."""
    nu = params["nu"]
    skew = params["skew"]
    xp = array_module(nu)
    a = 4 * skew * xp.exp(t_log_constant(nu)) * (nu - 2) / (nu - 1)
    b = xp.sqrt(1 + 3 * skew**2 - a**2)
    return a, b


def _unskewed(
    z: TensorLike, skew: TensorLike, a: TensorLike, b: TensorLike
) -> tuple[TensorLike, TensorLike]:
    """Return the symmetric Student-t value that z stands for, and the stretch of its side."""
    is_left = b * z + a < 0
    stretch = array_module(z).where(is_left, 1 - skew, 1 + skew)
    return (b * z + a) / stretch, stretch
