"""A mean that changes as a regime lasts, as in Maheu and McCurdy's bull and bear markets."""

from dataclasses import replace

from ddms_bayes.terms.base import Known, Values, ends_of, line_through, slope_held
from ddms_bayes.terms.mean import switching
from ddms_bayes.terms.parameter import Parameter, Quantity
from ddms_bayes.terms.period import Period, by_regime


class Mean(switching.Mean):
    """μ(s) + ψ(s)·d. The coordinates and the priors are for its values at d = 1 and d = τ."""

    by_duration = True

    def declare(self) -> list[Parameter]:
        """Declare ``mu`` and ``psi``."""
        (mu,) = super().declare()
        psi = replace(
            mu,
            name="psi",
            words="its change with duration",
            quantity=Quantity(switching.level_prior, "mu_last", family="mu"),
            example=[0.05, -0.05],
            move=mu.move / self.tau,
            unidentified=slope_held(self.tau),
        )
        return [replace(mu, quantity=psi.quantity._replace(name="mu_first")), psi]

    def apply(self, p: Values, period: Period) -> None:
        """Add μ(s) + ψ(s)·d to the mean."""
        super().apply(p, period)
        period.levels.append(lambda at, row: by_regime(p["psi"], at) * at.duration)

    def from_search(self, x: Values, known: Known) -> Values:
        """Draw the line through the two values, less what regressors add."""
        shift, held = known.shift.get("mean", 0.0), [known.held["mu"], known.held["psi"]]
        mu, psi = line_through(x["mu"] - shift, x["psi"] - shift, self.tau, held)
        return {"mu": mu, "psi": psi}

    def to_search(self, p: Values, known: Known) -> Values:
        """Return the two values, in a typical period."""
        first, last = ends_of(p["mu"] + known.shift.get("mean", 0.0), p["psi"], self.tau)
        return {"mu": first, "psi": last}
