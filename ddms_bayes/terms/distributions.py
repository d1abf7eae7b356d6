"""The terms that ``dist=`` selects."""

from abc import abstractmethod

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable
from scipy import special

from ddms_bayes.terms.base import (
    Arrays,
    Conversion,
    FormulaOrder,
    Tensors,
    Term,
    Values,
    array_module,
)
from ddms_bayes.terms.parameter import Parameter, PriorQuantity, SearchCoordinate
from ddms_bayes.terms.period import Emission, Period

# The limits within which ν is estimated. At 2 the variance is infinite, and cannot be scaled to 1.
# The greatest stands in for infinity, where the errors are normal.
SMALLEST_NU = 2.05
LARGEST_NU = 500.0

# The shape of an array of draws.
type DrawShape = int | tuple[int, ...]


class ErrorDistribution(Term):
    """The distribution of the standardised error Z, which has mean 0 and variance 1.

    Its `apply` sets `Period.emission`, in PyTensor, for the likelihood. The methods here are what
    forecasts, residuals and simulations need. They take arrays, and broadcast ``params`` with z.
    """

    part = "errors"
    formula_order = FormulaOrder.DENSITY
    # What summaries call it, before the word "errors".
    description: str

    @abstractmethod
    def log_density(self, params: Values, z: np.ndarray) -> np.ndarray:
        """Return the logarithm of the density at z."""

    @abstractmethod
    def cdf(self, params: Values, z: np.ndarray) -> np.ndarray:
        """Return P(Z < z)."""

    @abstractmethod
    def partial_mean(self, params: Values, z: np.ndarray) -> np.ndarray:
        """Return E[Z·1(Z < z)], from which the expected shortfall follows."""

    @abstractmethod
    def draw(self, params: Values, rng: np.random.Generator, size: DrawShape) -> np.ndarray:
        """Draw an array of errors."""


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
        return -(z**2 + np.log(2 * np.pi)) / 2

    def cdf(self, params: Values, z: np.ndarray) -> np.ndarray:
        return special.ndtr(z)

    def partial_mean(self, params: Values, z: np.ndarray) -> np.ndarray:
        """Return E[Z·1(Z < z)], which is minus the density."""
        return -np.exp(self.log_density(params, z))

    def draw(self, params: Values, rng: np.random.Generator, size: DrawShape) -> np.ndarray:
        return rng.standard_normal(size)


class StudentTErrors(ErrorDistribution):
    """Student's t with ν degrees of freedom, scaled to a variance of 1.

    Its density is c·(1 + z²/(ν − 2))^(−(ν + 1)/2). The coordinate is 1/ν, and the prior is on ν.
    """

    description = "Student-t"

    def declare(self) -> list[Parameter]:
        nu = Parameter(
            name="nu",
            description="degrees of freedom",
            example=8.0,
            range=(2.0, np.inf),
            limits=(SMALLEST_NU, LARGEST_NU),
            coordinate=SearchCoordinate(
                start_range=lambda search: (1 / search.nu[1], 1 / search.nu[0]),
                steps_per_unit=10.0,
                bounds=(1 / LARGEST_NU, 1 / SMALLEST_NU),
            ),
            quantity=PriorQuantity(
                default_prior=lambda series: {"dist": "Gamma", "alpha": 2, "beta": 0.1}
            ),
        )
        return [nu]

    def apply(self, params: Tensors, period: Period) -> None:
        z = period.innovation / period.sd(period.states.current)
        period.emission = _t_emission(params["nu"], z, period)

    def from_search(self, coordinates: Tensors, conversion: Conversion) -> Tensors:
        return self.select(coordinates) | {"nu": 1 / coordinates["nu"]}

    def to_search(self, params: Tensors, conversion: Conversion) -> Tensors:
        return self.select(params) | {"nu": 1 / params["nu"]}

    def from_priors(self, quantities: Tensors, conversion: Conversion) -> Tensors:
        return self.select(quantities)

    def to_priors(self, params: Tensors, conversion: Conversion) -> Tensors:
        return self.select(params)

    def flags(self, params: Arrays) -> dict[str, str]:
        """Note a ν within a thousandth of either end of its range."""
        if 1.001 * SMALLEST_NU < params["nu"] < 0.999 * LARGEST_NU:
            return {}
        return {
            "nu at limit": f"ν ends at a limit of its range, {SMALLEST_NU:g} to {LARGEST_NU:g}, so "
            "it has no standard error. At the upper one the errors' tails are normal."
        }

    def log_density(self, params: Values, z: np.ndarray) -> np.ndarray:
        return _t_log_density(params["nu"], z)

    def cdf(self, params: Values, z: np.ndarray) -> np.ndarray:
        nu = params["nu"]
        return special.stdtr(nu, z / np.sqrt(1 - 2 / nu))

    def partial_mean(self, params: Values, z: np.ndarray) -> np.ndarray:
        """Return E[Z·1(Z < z)] = −f(z)·(ν − 2 + z²)/(ν − 1), where f is the density."""
        nu = params["nu"]
        density = np.exp(_t_log_density(nu, z))
        return -density * (nu - 2 + z**2) / (nu - 1)

    def draw(self, params: Values, rng: np.random.Generator, size: DrawShape) -> np.ndarray:
        nu = params["nu"]
        return rng.standard_t(nu, size) * np.sqrt(1 - 2 / nu)


class SkewTErrors(StudentTErrors):
    """A Student-t stretched by 1 − skew on its left and 1 + skew on its right, and standardised.

    Its density is b·f((b·z + a)/(1 ± skew)), where f is that of `StudentTErrors`, and a and b are
    the mean and the standard deviation before standardising. ``nu`` and ``skew`` are the η and λ
    of ``arch``, and of Hansen (1994), "Autoregressive conditional density estimation".
    """

    description = "skewed Student-t"

    def declare(self) -> list[Parameter]:
        limits = (-0.995, 0.995)  # At ±1, one side of the density would vanish.
        skew = Parameter(
            name="skew",
            description="skew of the errors",
            example=-0.1,
            range=(-1.0, 1.0),
            limits=limits,
            coordinate=SearchCoordinate(
                start_range=lambda search: (-0.2, 0.2), steps_per_unit=5.0, bounds=limits
            ),
            large_change=0.2,
            quantity=PriorQuantity(
                default_prior=lambda series: {"dist": "Normal", "mu": 0, "sigma": 0.3}
            ),
        )
        return [*super().declare(), skew]

    def apply(self, params: Tensors, period: Period) -> None:
        a, b = _mean_and_sd(params)
        z = period.innovation / period.sd(period.states.current)
        symmetric, _ = _unskewed(z, params["skew"], a, b)
        period.emission = _t_emission(params["nu"], symmetric, period, log_jacobian=pt.log(b))

    def log_density(self, params: Values, z: np.ndarray) -> np.ndarray:
        a, b = _mean_and_sd(params)
        symmetric, _ = _unskewed(z, params["skew"], a, b)
        return np.log(b) + super().log_density(params, symmetric)

    def cdf(self, params: Values, z: np.ndarray) -> np.ndarray:
        a, b = _mean_and_sd(params)
        symmetric, stretch = _unskewed(z, params["skew"], a, b)
        # 1 to the right of the mode, and 0 to its left.
        right_indicator = symmetric >= 0
        return stretch * super().cdf(params, symmetric) - right_indicator * params["skew"]

    def partial_mean(self, params: Values, z: np.ndarray) -> np.ndarray:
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


def _t_log_constant(nu: TensorLike) -> TensorLike:
    """Return log c = log Γ((ν + 1)/2) − log Γ(ν/2) − log(π(ν − 2))/2, for arrays or tensors."""
    xp = array_module(nu)
    gammaln = special.gammaln if xp is np else pt.gammaln
    log_gamma_ratio = gammaln((nu + 1) / 2) - gammaln(nu / 2)
    return log_gamma_ratio - xp.log(np.pi * (nu - 2)) / 2


def _t_emission(
    nu: TensorVariable, z: TensorVariable, period: Period, log_jacobian: TensorLike = 0.0
) -> Emission:
    """Return the log density of y, where z is a Student-t of variance 1.

    ``log_jacobian`` is for any step from y to z other than dividing by the standard deviation.
    """
    log_sd = pt.log(period.sd(period.states.current))
    zero_by_state = 0 * log_sd
    return Emission(
        offset=_t_log_constant(nu) + log_jacobian - log_sd,
        weight=-(nu + 1) / 2 + zero_by_state,
        value=pt.log1p(z**2 / (nu - 2)),
    )


def _t_log_density(nu: np.ndarray, z: np.ndarray) -> np.ndarray:
    return _t_log_constant(nu) - (nu + 1) / 2 * np.log1p(z**2 / (nu - 2))


def _mean_and_sd(params: Values) -> tuple[TensorLike, TensorLike]:
    """Return Hansen's a and b: the mean and the standard deviation before standardising."""
    nu = params["nu"]
    skew = params["skew"]
    xp = array_module(nu)
    a = 4 * skew * xp.exp(_t_log_constant(nu)) * (nu - 2) / (nu - 1)
    b = xp.sqrt(1 + 3 * skew**2 - a**2)
    return a, b


def _unskewed(
    z: TensorLike, skew: TensorLike, a: TensorLike, b: TensorLike
) -> tuple[TensorLike, TensorLike]:
    """Return the symmetric Student-t value that z stands for, and the stretch of its side."""
    is_left = b * z + a < 0
    stretch = array_module(z).where(is_left, 1 - skew, 1 + skew)
    return (b * z + a) / stretch, stretch
