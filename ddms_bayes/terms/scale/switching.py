"""A standard deviation for each regime."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from ddms_bayes.terms.base import Known, Term, Values
from ddms_bayes.terms.parameter import POSITIVE, Coordinate, Parameter, Quantity, Sizes
from ddms_bayes.terms.period import Period, by_regime

# A state whose standard deviation is below this share of its surroundings' is suspect.
QUIET = 0.05


def sd_prior(sizes: Sizes) -> dict[str, Any]:
    """Return the default prior of a standard deviation, stretched to cover a quiet regime's."""
    stretch = np.log(sizes.sd / sizes.quiet) / 2
    centre, lower = np.log(sizes.sd) - stretch, QUIET * sizes.quiet
    return {"dist": "LogNormal", "mu": centre, "sigma": 1 + stretch, "lower": lower}


def scaled(sd: Any, known: Known, power: float) -> Any:
    """Multiply by a power of the factor that the covariates give in a typical period."""
    return sd * pt.exp(power * known.shift["scale"]) if "scale" in known.shift else sd


class Scale(Term):
    """σ(s)."""

    part, switching = "scale", True

    def declare(self) -> list[Parameter]:
        """Declare ``sigma``."""
        regimes = self.regimes if self.switching else 1
        sigma = Parameter(
            "sigma",
            "standard deviation",
            Coordinate(lambda search: search.sd, resolution=6.0),
            Quantity(sd_prior, "sd_first", family="sd"),
            example=[6.0, 2.0] if regimes > 1 else 1.0,
            regimes=regimes,
            range=POSITIVE,
            limits=(1e-9, np.inf),
            role="sd",
            units=1,
            move=0.2,
        )
        return [sigma]

    def apply(self, p: Values, period: Period) -> None:
        """Set the standard deviation to σ(s)."""
        period.sds.append(lambda spells: by_regime(p["sigma"], spells))

    def from_search(self, x: Values, known: Known) -> Values:
        """Divide by the covariates' factor."""
        return {"sigma": scaled(x["sigma"], known, -1)}

    def to_search(self, p: Values, known: Known) -> Values:
        """Return the standard deviation in a typical period."""
        return {"sigma": scaled(p["sigma"], known, 1)}
