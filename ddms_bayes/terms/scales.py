"""The terms that ``scale=`` selects."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.terms.age import age, line_ends, line_through, unidentified_slope
from ddms_bayes.terms.base import Arrays, Conversion, Tensors, Term, Values
from ddms_bayes.terms.parameter import (
    POSITIVE,
    Parameter,
    PriorQuantity,
    PriorTable,
    SearchCoordinate,
    SeriesSummary,
)
from ddms_bayes.terms.period import Period, by_regime
from ddms_bayes.terms.states import Spells

# A state whose standard deviation is below this share of its surroundings' may be a spike of the
# likelihood, which fits a few periods exactly. On daily returns, it parts spikes from regimes.
SD_FLOOR_SHARE = 0.05


def _sd_prior(series: SeriesSummary) -> PriorTable:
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


def _times_typical_factor(
    term: Term, value: TensorVariable, conversion: Conversion, power: float
) -> TensorVariable:
    """Multiply by a power of the factor that covariates, at their means, put on the scale."""
    if "scale" not in conversion.covariate_effect:
        return value
    return value * pt.exp(power * conversion.effect_on(term))


class SwitchingScale(Term):
    """A standard deviation σ(s) in regime s.

    The coordinate, which is also the quantity, is the standard deviation in a typical period.
    """

    part = "scale"
    differs_by_regime = True

    def declare(self) -> list[Parameter]:
        regimes = self.regimes if self.differs_by_regime else 1
        sigma = Parameter(
            name="sigma",
            description="standard deviation",
            regimes=regimes,
            example=[6.0, 2.0] if regimes > 1 else 1.0,
            range=POSITIVE,
            limits=(1e-9, np.inf),  # At 0 the density is not defined.
            role="sd",
            unit_power=1,
            coordinate=SearchCoordinate(start_range=lambda search: search.sd, steps_per_unit=6.0),
            large_change=0.2,
            quantity=PriorQuantity(default_prior=_sd_prior, name="sd_first", group="sd"),
        )
        return [sigma]

    def apply(self, params: Tensors, period: Period) -> None:
        period.sd_summands.append(lambda spells: by_regime(params["sigma"], spells))

    def from_search(self, coordinates: Tensors, conversion: Conversion) -> Tensors:
        """Divide by the covariates' factor."""
        return {"sigma": _times_typical_factor(self, coordinates["sigma"], conversion, power=-1)}

    def to_search(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Return the standard deviation in a typical period."""
        return {"sigma": _times_typical_factor(self, params["sigma"], conversion, power=1)}


class ConstantScale(SwitchingScale):
    """A standard deviation σ that all regimes share."""

    differs_by_regime = False


class DurationScale(Term):
    """A standard deviation (ω(s) + ζ(s)·d)², in regime s at duration d.

    The square is the standard deviation, and not the variance. The quantities are its values in a
    typical period at d = 1, in ω's place, and at d = τ, in ζ's. The coordinates are their roots.
    """

    part = "scale"

    def declare(self) -> list[Parameter]:
        omega = Parameter(
            name="omega",
            description="root of the standard deviation",
            regimes=self.regimes,
            example=[1.0, 1.3],
            role="sd",
            unit_power=0.5,
            coordinate=SearchCoordinate(
                start_range=lambda search: tuple(np.sqrt(search.sd)), steps_per_unit=8.0
            ),
            large_change=0.2,
            quantity=PriorQuantity(
                default_prior=_sd_prior, name="sd_first", range=POSITIVE, group="sd"
            ),
        )
        zeta = replace(
            omega,
            name="zeta",
            description="its change with duration",
            example=[-0.01, 0.02],
            unidentified=unidentified_slope(self.choices),
            large_change=omega.large_change / self.tau,
            quantity=replace(omega.quantity, name="sd_last"),
        )
        return [omega, zeta]

    def apply(self, params: Tensors, period: Period) -> None:
        def summand(spells: Spells) -> TensorVariable:
            omega = by_regime(params["omega"], spells)
            zeta = by_regime(params["zeta"], spells)
            return (omega + zeta * age(self.choices, params, spells)) ** 2

        period.sd_summands.append(summand)

    def conditions(self, params: Values) -> dict[str, TensorLike]:
        """Refuse a regime with no variance at all."""
        message = "omega and zeta are both 0, which leaves a regime a standard deviation of 0"
        return {message: abs(params["omega"]) + abs(params["zeta"]) > 0}

    def from_search(self, coordinates: Tensors, conversion: Conversion) -> Tensors:
        """Draw the line through the two roots, with the covariates' factor divided out."""
        first = _times_typical_factor(self, coordinates["omega"], conversion, power=-0.5)
        last = _times_typical_factor(self, coordinates["zeta"], conversion, power=-0.5)
        names = ("omega", "zeta")
        omega, zeta = line_through(self.choices, coordinates, first, last, conversion, names)
        return {"omega": omega, "zeta": zeta}

    def to_search(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Return the two roots, in a typical period."""
        ends = line_ends(self.choices, params, params["omega"], params["zeta"])
        return {
            name: _times_typical_factor(self, abs(conversion.pooled(name, end)), conversion, 0.5)
            for name, end in zip(("omega", "zeta"), ends, strict=True)
        }

    def from_priors(self, quantities: Tensors, conversion: Conversion) -> Tensors:
        """Draw the line through the roots of the two standard deviations."""
        roots = {name: pt.sqrt(sd) for name, sd in self.select(quantities).items()}
        return self.from_search({**quantities, **roots}, conversion)

    def to_priors(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Return the two standard deviations."""
        roots = self.to_search(params, conversion)
        return {name: root**2 for name, root in roots.items()}

    def is_regular(self, params: Arrays) -> np.ndarray:
        """Tell whether ω + ζ·d keeps its sign, so that no standard deviation passes through 0."""
        first, last = line_ends(self.choices, params, params["omega"], params["zeta"])
        return (first * last > 0).all(axis=-1)

    def relabelled(self, params: Arrays, order: np.ndarray) -> Arrays:
        """Rename the regimes, and make ω + ζ·d mostly positive, since its sign is arbitrary."""
        renamed = super().relabelled(params, order)
        first, last = line_ends(self.choices, params, renamed["omega"], renamed["zeta"])
        sign = np.where(first + last < 0, -1.0, 1.0)
        return {name: sign * value for name, value in renamed.items()}
