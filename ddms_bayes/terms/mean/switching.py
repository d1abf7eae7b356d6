"""A mean for each regime."""

from pytensor.tensor import TensorVariable

from ddms_bayes.terms.base import Conversion, Tensors, Term
from ddms_bayes.terms.parameter import (
    Parameter,
    PriorQuantity,
    PriorTable,
    SearchCoordinate,
    SeriesSummary,
)
from ddms_bayes.terms.period import Period, by_regime

# The coordinate of any value of the mean.
LEVEL_COORDINATE = SearchCoordinate(start_range=lambda search: search.mean, steps_per_unit=4.0)


def level_prior(series: SeriesSummary) -> PriorTable:
    """Return the default prior of any value of the mean."""
    return {"dist": "Normal", "mu": series.mean, "sigma": series.sd}


class SwitchingMean(Term):
    """A mean μ(s) in regime s.

    The coordinate, which is also the quantity, is the mean in a typical period: μ(s) plus what the
    regressors add at their means.
    """

    part = "mean"
    differs_by_regime = True

    def declare(self) -> list[Parameter]:
        """Declare ``mu``."""
        regimes = self.regimes if self.differs_by_regime else 1
        mu = Parameter(
            name="mu",
            description="mean",
            regimes=regimes,
            example=[-0.5, 1.5] if regimes > 1 else 0.1,
            role="level",
            unit_power=1,
            coordinate=LEVEL_COORDINATE,
            large_change=0.25,
            quantity=PriorQuantity(default_prior=level_prior),
        )
        return [mu]

    def apply(self, params: Tensors, period: Period) -> None:
        """Add μ(s) to the mean."""
        period.level_summands.append(lambda spells, data: by_regime(params["mu"], spells))

    def from_search(self, coordinates: Tensors, conversion: Conversion) -> Tensors:
        """Take away what the regressors add."""
        if "mean" not in conversion.covariate_effect:
            return self.select(coordinates)
        return {"mu": coordinates["mu"] - self._effect_of_regressors(conversion)}

    def to_search(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Return the mean in a typical period."""
        if "mean" not in conversion.covariate_effect:
            return self.select(params)
        return {"mu": params["mu"] + self._effect_of_regressors(conversion)}

    def _effect_of_regressors(self, conversion: Conversion) -> TensorVariable:
        """Return what the regressors add in each regime, or its average if μ is shared."""
        effect = conversion.covariate_effect["mean"]
        if self.differs_by_regime:
            return effect
        return effect.sum() / effect.type.shape[0]
