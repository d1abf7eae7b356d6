"""The terms that ``mean=`` selects."""

from dataclasses import replace

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ddms_bayes.terms.age import age, line_ends, line_through, unidentified_slope
from ddms_bayes.terms.base import Conversion, Tensors, Term
from ddms_bayes.terms.parameter import Parameter, PriorQuantity, SearchCoordinate
from ddms_bayes.terms.period import Period, PeriodData, by_regime
from ddms_bayes.terms.states import Spells


def _mu(regimes: int) -> Parameter:
    return Parameter(
        name="mu",
        description="mean",
        regimes=regimes,
        example=[-0.5, 1.5] if regimes > 1 else 0.1,
        role="level",
        unit_power=1,
        coordinate=SearchCoordinate(start_range=lambda search: search.mean, steps_per_unit=4.0),
        large_change=0.25,
        quantity=PriorQuantity(
            default_prior=lambda series: {"dist": "Normal", "mu": series.mean, "sigma": series.sd}
        ),
    )


class ZeroMean(Term):
    """A mean of 0."""

    part = "mean"

    def apply(self, params: Tensors, period: Period) -> None:
        """Add nothing."""


class SwitchingMean(Term):
    """A mean μ(s) in regime s.

    The coordinate, which is also the quantity, is the mean in a typical period: μ(s) plus what the
    regressors add at their means.
    """

    part = "mean"
    differs_by_regime = True

    def declare(self) -> list[Parameter]:
        return [_mu(self.regimes if self.differs_by_regime else 1)]

    def apply(self, params: Tensors, period: Period) -> None:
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
        effect = pt.as_tensor(conversion.effect_on(self))
        if self.differs_by_regime:
            return effect
        return effect.sum(axis=-1, keepdims=True) / effect.type.shape[-1]


class ConstantMean(SwitchingMean):
    """A mean μ that all regimes share."""

    differs_by_regime = False


class DurationMean(Term):
    """A mean μ(s) + ψ(s)·d, in regime s at duration d.

    The coordinates, which are also the quantities, are the mean of a typical period at d = 1, in
    μ's place, and at d = τ, in ψ's. Maheu and McCurdy's (2000) bull and bear markets have it.
    """

    part = "mean"
    depends_on_duration = True

    def declare(self) -> list[Parameter]:
        mu = _mu(self.regimes)
        first = replace(mu.quantity, name="mu_first", group="mu")
        psi = replace(
            mu,
            name="psi",
            description="its change with duration",
            example=[0.05, -0.05],
            unidentified=unidentified_slope(self.choices),
            large_change=mu.large_change / self.tau,
            quantity=replace(first, name="mu_last"),
        )
        return [replace(mu, quantity=first), psi]

    def apply(self, params: Tensors, period: Period) -> None:
        def intercept(spells: Spells, data: PeriodData) -> TensorVariable:
            return by_regime(params["mu"], spells)

        def drift(spells: Spells, data: PeriodData) -> TensorVariable:
            return by_regime(params["psi"], spells) * age(self.choices, params, spells)

        period.level_summands += [intercept, drift]

    def from_search(self, coordinates: Tensors, conversion: Conversion) -> Tensors:
        """Draw the line through the two means, less what the regressors add."""
        effect = conversion.effect_on(self)
        first = coordinates["mu"] - effect
        last = coordinates["psi"] - effect
        mu, psi = line_through(self.choices, coordinates, first, last, conversion, ("mu", "psi"))
        return {"mu": mu, "psi": psi}

    def to_search(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Return the two means, in a typical period."""
        effect = conversion.effect_on(self)
        first, last = line_ends(self.choices, params, params["mu"] + effect, params["psi"])
        return {"mu": first, "psi": last}
