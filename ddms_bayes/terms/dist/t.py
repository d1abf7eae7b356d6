"""Student-t errors."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable
from scipy import special

from ddms_bayes.terms.base import Arrays, Conversion, Tensors, Values, array_module
from ddms_bayes.terms.dist.base import DrawShape, ErrorDistribution
from ddms_bayes.terms.parameter import Parameter, PriorQuantity, Range, SearchCoordinate, StartRanges
from ddms_bayes.terms.period import Emission, Period

# The least ν that is estimated. At 2 the variance is infinite, and cannot be scaled to 1.
SMALLEST_NU = 2.05
# The greatest ν that is estimated. It stands in for infinity, where the errors are normal.
LARGEST_NU = 500.0
# An estimate within a thousandth of a limit counts as being at it.
_NEAR_SMALLEST_NU = 1.001 * SMALLEST_NU
_NEAR_LARGEST_NU = 0.999 * LARGEST_NU


class StudentTErrors(ErrorDistribution):
    """Student's t with ν degrees of freedom, scaled to a variance of 1.

    Its density is c·(1 + z²/(ν − 2))^(−(ν + 1)/2). The coordinate is 1/ν, and the prior is on ν.
    """

    description = "Student-t"

    def declare(self) -> list[Parameter]:
        """Declare ``nu``."""
        nu = Parameter(
            name="nu",
            description="degrees of freedom",
            example=8.0,
            range=(2.0, np.inf),
            limits=(SMALLEST_NU, LARGEST_NU),
            coordinate=SearchCoordinate(
                start_range=_start_range,
                steps_per_unit=10.0,
                bounds=(1 / LARGEST_NU, 1 / SMALLEST_NU),
            ),
            quantity=PriorQuantity(
                default_prior=lambda series: {"dist": "Gamma", "alpha": 2, "beta": 0.1}
            ),
        )
        return [nu]

    def apply(self, params: Tensors, period: Period) -> None:
        """Give the log density."""
        z = period.innovation / period.sd(period.states.current)
        period.emission = t_emission(params["nu"], z, period)

    def from_search(self, coordinates: Tensors, conversion: Conversion) -> Tensors:
        """Return ν, given 1/ν."""
        return self.select(coordinates) | {"nu": 1 / coordinates["nu"]}

    def to_search(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Return 1/ν."""
        return self.select(params) | {"nu": 1 / params["nu"]}

    def from_priors(self, quantities: Tensors, conversion: Conversion) -> Tensors:
        """Return the quantities as they are, since the prior is on ν itself."""
        return self.select(quantities)

    def to_priors(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Return the parameters as they are."""
        return self.select(params)

    def flags(self, params: Arrays) -> dict[str, str]:
        """Note a ν at either end of its range."""
        if _NEAR_SMALLEST_NU < params["nu"] < _NEAR_LARGEST_NU:
            return {}
        return {
            "nu at limit": f"ν ends at a limit of its range, {SMALLEST_NU:g} to {LARGEST_NU:g}, so "
            "it has no standard error. At the upper one the errors' tails are normal."
        }

    def log_density(self, params: Values, z: np.ndarray) -> np.ndarray:
        """Return the logarithm of the density at z."""
        return _t_log_density(params["nu"], z)

    def cdf(self, params: Values, z: np.ndarray) -> np.ndarray:
        """Return P(Z < z)."""
        nu = params["nu"]
        return special.stdtr(nu, z / np.sqrt(1 - 2 / nu))

    def partial_mean(self, params: Values, z: np.ndarray) -> np.ndarray:
        """Return E[Z·1(Z < z)] = −f(z)·(ν − 2 + z²)/(ν − 1), where f is the density."""
        nu = params["nu"]
        density = np.exp(_t_log_density(nu, z))
        return -density * (nu - 2 + z**2) / (nu - 1)

    def draw(self, params: Values, rng: np.random.Generator, size: DrawShape) -> np.ndarray:
        """Draw an array of errors."""
        nu = params["nu"]
        return rng.standard_t(nu, size) * np.sqrt(1 - 2 / nu)


def t_log_constant(nu: TensorLike) -> TensorLike:
    """Return log c = log Γ((ν + 1)/2) − log Γ(ν/2) − log(π(ν − 2))/2, for arrays or tensors."""
    xp = array_module(nu)
    gammaln = special.gammaln if xp is np else pt.gammaln
    log_gamma_ratio = gammaln((nu + 1) / 2) - gammaln(nu / 2)
    return log_gamma_ratio - xp.log(np.pi * (nu - 2)) / 2


def t_emission(
    nu: TensorVariable, z: TensorVariable, period: Period, log_jacobian: TensorLike = 0.0
) -> Emission:
    """Return the log density of y, where z is a Student-t of variance 1.

    ``log_jacobian`` is for any step from y to z other than dividing by the standard deviation.
    """
    log_sd = pt.log(period.sd(period.states.current))
    zero_by_state = 0 * log_sd
    return Emission(
        offset=t_log_constant(nu) + log_jacobian - log_sd,
        weight=-(nu + 1) / 2 + zero_by_state,
        value=pt.log1p(z**2 / (nu - 2)),
    )


def _t_log_density(nu: np.ndarray, z: np.ndarray) -> np.ndarray:
    return t_log_constant(nu) - (nu + 1) / 2 * np.log1p(z**2 / (nu - 2))


def _start_range(search: StartRanges) -> Range:
    """Return the range of the starts for 1/ν."""
    lower, upper = search.nu
    return 1 / upper, 1 / lower
