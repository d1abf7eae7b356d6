"""A mean for each regime."""

from typing import Any

from ddms_bayes.terms.base import Known, Term, Values
from ddms_bayes.terms.parameter import Coordinate, Parameter, Quantity, Sizes
from ddms_bayes.terms.period import Period, by_regime

LEVEL = Coordinate(lambda search: search.mean, resolution=4.0)


def level_prior(sizes: Sizes) -> dict[str, Any]:
    """Return the default prior of a value of the mean."""
    return {"dist": "Normal", "mu": sizes.mean, "sigma": sizes.sd}


class Mean(Term):
    """μ(s)."""

    part, switching = "mean", True

    def declare(self) -> list[Parameter]:
        """Declare ``mu``."""
        regimes = self.regimes if self.switching else 1
        example = [-0.5, 1.5] if regimes > 1 else 0.1
        about = (LEVEL, Quantity(level_prior), example, regimes)
        return [Parameter("mu", "mean", *about, role="level", units=1, move=0.25)]

    def apply(self, p: Values, period: Period) -> None:
        """Add μ(s) to the mean."""
        period.levels.append(lambda spells, row: by_regime(p["mu"], spells))

    def from_search(self, x: Values, known: Known) -> Values:
        """Take away what the regressors add."""
        return {"mu": x["mu"] - self._shift(known)} if "mean" in known.shift else {"mu": x["mu"]}

    def to_search(self, p: Values, known: Known) -> Values:
        """Return the mean in a typical period."""
        return {"mu": p["mu"] + self._shift(known)} if "mean" in known.shift else {"mu": p["mu"]}

    def _shift(self, known: Known) -> Any:
        shift = known.shift["mean"]
        return shift if self.switching else shift.sum() / shift.type.shape[0]
