"""A standard deviation that changes as a regime lasts."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.terms.age import age, line_ends, line_through, unidentified_slope
from ddms_bayes.terms.base import Arrays, Conversion, Tensors, Term, Values
from ddms_bayes.terms.parameter import POSITIVE, Parameter, PriorQuantity, SearchCoordinate
from ddms_bayes.terms.period import Period, by_regime
from ddms_bayes.terms.scale.switching import sd_prior, times_typical_factor
from ddms_bayes.terms.states import Spells

# The coordinate of the square root of a standard deviation.
_ROOT_COORDINATE = SearchCoordinate(
    start_range=lambda search: tuple(np.sqrt(search.sd)), steps_per_unit=8.0
)


class DurationScale(Term):
    """A standard deviation (ω(s) + ζ(s)·d)², in regime s at duration d.

    The square is the standard deviation, and not the variance. The quantities are its values in a
    typical period at d = 1, in ω's place, and at d = τ, in ζ's. The coordinates are their roots.
    """

    part = "scale"

    def declare(self) -> list[Parameter]:
        """Declare ``omega`` and ``zeta``."""
        omega = Parameter(
            name="omega",
            description="root of the standard deviation",
            regimes=self.regimes,
            example=[1.0, 1.3],
            role="sd",
            unit_power=0.5,
            coordinate=_ROOT_COORDINATE,
            large_change=0.2,
            quantity=PriorQuantity(
                default_prior=sd_prior, name="sd_first", range=POSITIVE, group="sd"
            ),
        )
        zeta = Parameter(
            name="zeta",
            description="its change with duration",
            regimes=self.regimes,
            example=[-0.01, 0.02],
            unidentified=unidentified_slope(self.choices),
            role="sd",
            unit_power=0.5,
            coordinate=_ROOT_COORDINATE,
            large_change=omega.large_change / self.tau,
            quantity=PriorQuantity(
                default_prior=sd_prior, name="sd_last", range=POSITIVE, group="sd"
            ),
        )
        return [omega, zeta]

    def apply(self, params: Tensors, period: Period) -> None:
        """Add (ω(s) + ζ(s)·d)² to the standard deviation."""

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
        omega, zeta = line_through(
            self.choices,
            coordinates,
            first=times_typical_factor(coordinates["omega"], conversion, power=-0.5),
            last=times_typical_factor(coordinates["zeta"], conversion, power=-0.5),
            held_intercept=conversion.held["omega"],
            held_slope=conversion.held["zeta"],
        )
        return {"omega": omega, "zeta": zeta}

    def to_search(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Return the two roots, in a typical period."""
        first, last = line_ends(self.choices, params, params["omega"], params["zeta"])
        return {
            "omega": times_typical_factor(abs(first), conversion, power=0.5),
            "zeta": times_typical_factor(abs(last), conversion, power=0.5),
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
