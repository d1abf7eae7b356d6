"""A standard deviation for each regime."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ddms_bayes.terms.base import Conversion, Tensors, Term
from ddms_bayes.terms.parameter import (
    POSITIVE,
    Parameter,
    PriorQuantity,
    PriorTable,
    SearchCoordinate,
    SeriesSummary,
)
from ddms_bayes.terms.period import Period, by_regime

# A state whose standard deviation is below this share of its surroundings' may be a spike of the
# likelihood, which fits a few periods exactly. The share is a tuning choice.
SD_FLOOR_SHARE = 0.05
# The least σ that is estimated. It stands in for 0, where the density is not defined.
_SMALLEST_SIGMA = 1e-9


def sd_prior(series: SeriesSummary) -> PriorTable:
    """Return the default prior of any standard deviation.

    It is a log-normal about the series' own, cut off below to rule out spikes. If a regime is far
    quieter than the series, it is centred between the two, and widened to cover both.
    """
    half_gap = np.log(series.sd / series.quiet_sd) / 2
    return {
        "dist": "LogNormal",
        "mu": np.log(series.sd) - half_gap,
        "sigma": 1 + half_gap,
        "lower": SD_FLOOR_SHARE * series.quiet_sd,
    }


def times_typical_factor(
    value: TensorVariable, conversion: Conversion, power: float
) -> TensorVariable:
    """Multiply by a power of the factor that covariates, at their means, put on the scale."""
    if "scale" not in conversion.covariate_effect:
        return value
    return value * pt.exp(power * conversion.covariate_effect["scale"])


class SwitchingScale(Term):
    """A standard deviation σ(s) in regime s.

    The coordinate, which is also the quantity, is the standard deviation in a typical period.
    """

    part = "scale"
    differs_by_regime = True

    def declare(self) -> list[Parameter]:
        """Declare ``sigma``."""
        regimes = self.regimes if self.differs_by_regime else 1
        sigma = Parameter(
            name="sigma",
            description="standard deviation",
            regimes=regimes,
            example=[6.0, 2.0] if regimes > 1 else 1.0,
            range=POSITIVE,
            limits=(_SMALLEST_SIGMA, np.inf),
            role="sd",
            unit_power=1,
            coordinate=SearchCoordinate(start_range=lambda search: search.sd, steps_per_unit=6.0),
            large_change=0.2,
            quantity=PriorQuantity(default_prior=sd_prior, name="sd_first", group="sd"),
        )
        return [sigma]

    def apply(self, params: Tensors, period: Period) -> None:
        """Add σ(s) to the standard deviation."""
        period.sd_summands.append(lambda spells: by_regime(params["sigma"], spells))

    def from_search(self, coordinates: Tensors, conversion: Conversion) -> Tensors:
        """Divide by the covariates' factor."""
        return {"sigma": times_typical_factor(coordinates["sigma"], conversion, power=-1)}

    def to_search(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Return the standard deviation in a typical period."""
        return {"sigma": times_typical_factor(params["sigma"], conversion, power=1)}
