"""A standard deviation that changes as a regime lasts."""

from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ddms_bayes.terms.base import Known, Term, Values, ends_of, line_through, slope_held
from ddms_bayes.terms.parameter import POSITIVE, Coordinate, Parameter, Quantity
from ddms_bayes.terms.period import Period, by_regime
from ddms_bayes.terms.scale.switching import scaled, sd_prior


class Scale(Term):
    """(ω(s) + ζ(s)·d)², which is the standard deviation and not the variance.

    The coordinates are its square roots at d = 1 and d = τ, and the priors are on its values there.
    """

    part = "scale"

    def declare(self) -> list[Parameter]:
        """Declare ``omega`` and ``zeta``."""
        omega = Parameter(
            "omega",
            "root of the standard deviation",
            Coordinate(lambda search: tuple(np.sqrt(search.sd)), resolution=8.0),
            Quantity(sd_prior, "sd_first", POSITIVE, "sd"),
            example=[1.0, 1.3],
            regimes=self.regimes,
            role="sd",
            units=0.5,
            move=0.2,
        )
        zeta = replace(
            omega,
            name="zeta",
            words="its change with duration",
            quantity=Quantity(sd_prior, "sd_last", POSITIVE, "sd"),
            example=[-0.01, 0.02],
            move=0.2 / self.tau,
            unidentified=slope_held(self.tau),
        )
        return [omega, zeta]

    def apply(self, p: Values, period: Period) -> None:
        """Set the standard deviation to (ω + ζ·d)²."""
        period.sds.append(
            lambda at: (by_regime(p["omega"], at) + by_regime(p["zeta"], at) * at.duration) ** 2
        )

    def from_search(self, x: Values, known: Known) -> Values:
        """Draw the line through the two roots."""
        first, last = (scaled(x[name], known, -0.5) for name in ("omega", "zeta"))
        omega, zeta = line_through(
            first, last, self.tau, [known.held[k] for k in ("omega", "zeta")]
        )
        return {"omega": omega, "zeta": zeta}

    def to_search(self, p: Values, known: Known) -> Values:
        """Return the two roots."""
        first, last = ends_of(p["omega"], p["zeta"], self.tau)
        return {"omega": scaled(abs(first), known, 0.5), "zeta": scaled(abs(last), known, 0.5)}

    def from_priors(self, x: Values, known: Known) -> Values:
        """Draw the line through the roots of the two standard deviations."""
        return self.from_search({name: pt.sqrt(x[name]) for name in ("omega", "zeta")}, known)

    def to_priors(self, p: Values, known: Known) -> Values:
        """Return the two standard deviations."""
        return {name: root**2 for name, root in self.to_search(p, known).items()}

    def relabelled(self, p: Values, order: np.ndarray) -> Values:
        """Also make ω + ζ·d mostly positive, as its sign is arbitrary."""
        p = super().relabelled(p, order)
        sign = np.where(sum(ends_of(p["omega"], p["zeta"], self.tau)) < 0, -1.0, 1.0)
        return {name: sign * value for name, value in p.items()}

    def conditions(self, p: Values) -> dict[str, Any]:
        """Refuse a regime with no variance at all."""
        complaint = "omega and zeta are both 0, which leaves a regime a standard deviation of 0"
        return {complaint: abs(p["omega"]) + abs(p["zeta"]) > 0}

    def is_regular(self, p: Values) -> Any:
        """Tell whether ω + ζ·d keeps its sign."""
        return (np.multiply(*ends_of(p["omega"], p["zeta"], self.tau)) > 0).all(axis=-1)
