"""A mean that changes as a regime lasts, as in Maheu and McCurdy's (2000) bull and bear markets."""

from pytensor.tensor import TensorVariable

from ddms_bayes.terms.age import age, line_ends, line_through, unidentified_slope
from ddms_bayes.terms.base import Conversion, Tensors, Term
from ddms_bayes.terms.mean.switching import LEVEL_COORDINATE, level_prior
from ddms_bayes.terms.parameter import Parameter, PriorQuantity
from ddms_bayes.terms.period import Period, PeriodData, by_regime
from ddms_bayes.terms.states import Spells


class DurationMean(Term):
    """A mean μ(s) + ψ(s)·d, in regime s at duration d.

    The coordinates, which are also the quantities, are the mean of a typical period at d = 1, in
    μ's place, and at d = τ, in ψ's.
    """

    part = "mean"
    depends_on_duration = True

    def declare(self) -> list[Parameter]:
        """Declare ``mu`` and ``psi``."""
        mu = Parameter(
            name="mu",
            description="mean",
            regimes=self.regimes,
            example=[-0.5, 1.5] if self.regimes > 1 else 0.1,
            role="level",
            unit_power=1,
            coordinate=LEVEL_COORDINATE,
            large_change=0.25,
            quantity=PriorQuantity(default_prior=level_prior, name="mu_first", group="mu"),
        )
        psi = Parameter(
            name="psi",
            description="its change with duration",
            regimes=self.regimes,
            example=[0.05, -0.05],
            unidentified=unidentified_slope(self.choices),
            role="level",
            unit_power=1,
            coordinate=LEVEL_COORDINATE,
            large_change=mu.large_change / self.tau,
            quantity=PriorQuantity(default_prior=level_prior, name="mu_last", group="mu"),
        )
        return [mu, psi]

    def apply(self, params: Tensors, period: Period) -> None:
        """Add μ(s) and ψ(s)·d to the mean."""

        def intercept(spells: Spells, data: PeriodData) -> TensorVariable:
            return by_regime(params["mu"], spells)

        def drift(spells: Spells, data: PeriodData) -> TensorVariable:
            return by_regime(params["psi"], spells) * age(self.choices, params, spells)

        period.level_summands += [intercept, drift]

    def from_search(self, coordinates: Tensors, conversion: Conversion) -> Tensors:
        """Draw the line through the two means, less what the regressors add."""
        effect = conversion.covariate_effect.get("mean", 0.0)
        mu, psi = line_through(
            self.choices,
            coordinates,
            first=coordinates["mu"] - effect,
            last=coordinates["psi"] - effect,
            held_intercept=conversion.held["mu"],
            held_slope=conversion.held["psi"],
        )
        return {"mu": mu, "psi": psi}

    def to_search(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Return the two means, in a typical period."""
        effect = conversion.covariate_effect.get("mean", 0.0)
        first, last = line_ends(self.choices, params, params["mu"] + effect, params["psi"])
        return {"mu": first, "psi": last}
