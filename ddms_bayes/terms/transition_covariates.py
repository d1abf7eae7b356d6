"""What else moves the chance of staying: covariates, and the last value of y."""

from dataclasses import replace
from typing import Any

from ddms_bayes.terms.base import Known, Term, Values, hold, weighted
from ddms_bayes.terms.parameter import Coordinate, Parameter, Quantity
from ddms_bayes.terms.period import Period, by_regime
from ddms_bayes.terms.transitions import stretch

_DELTA = Parameter(
    "delta",
    "coefficient in the predictor of staying",
    Coordinate(lambda search: (-1.5, 1.5)),
    Quantity(lambda sizes: {"dist": "Normal", "mu": 0, "sigma": 2 * sizes.unit}),
    example=[0.5, -0.5],
    per="exog_tvtp",
    move=1.0,
    when_flat="The column {row!r} of exog_tvtp separates the transitions: over part of its range a "
    "regime always stays or always ends, so {label} has no finite estimate. Drop the column, or "
    "fit with priors='default'.",
)


class TransitionCovariates(Term):
    """v′δ(s) in the predictor of staying, where v is a row of ``exog_tvtp``."""

    part = "transitions"

    def declare(self) -> list[Parameter]:
        """Declare ``delta``."""
        return [replace(_DELTA, regimes=self.regimes, rows=self.columns["exog_tvtp"])]

    def apply(self, p: Values, period: Period) -> None:
        """Add v′δ(s) to the predictor."""
        period.predictors.append(lambda at, data: by_regime(self._added(p, data[self.lags]), at))

    def _added(self, p: Values, row: Values) -> Any:
        return weighted(row["exog_tvtp"], p["delta"])

    def shift(self, p: Values, means: Values) -> Any:
        """Return what it adds at the means."""
        return self._added(p, means)[0]

    def from_priors(self, x: Values, known: Known) -> Values:
        """Stretch the coefficients with λ. A prior on their own size would be one on λ too."""
        if self.choices.link != "aranda-ordaz":
            return super().from_search(x, known)
        size = stretch(hold(x["lam"], known.held["lam"]))
        return {each.name: x[each.name] * size for each in self.parameters}

    def from_search(self, x: Values, known: Known) -> Values:
        """Stretch them likewise, given λ's coordinate."""
        lam = {"lam": x["lam"] / (1 - x["lam"])} if "lam" in x else {}
        return self.from_priors({**x, **lam}, known)

    def to_search(self, p: Values, known: Known) -> Values:
        """Undo the stretch."""
        size = stretch(p["lam"]) if self.choices.link == "aranda-ordaz" else 1.0
        return {each.name: p[each.name] / size for each in self.parameters}


class Leverage(TransitionCovariates):
    """ρ(s)·yₜ₋₁ in the predictor of staying."""

    lags, feeds_back = 1, True

    def declare(self) -> list[Parameter]:
        """Declare ``rho``."""
        rho = replace(
            _DELTA,
            name="rho",
            words="effect of the last value on the predictor of staying",
            regimes=self.regimes,
            per="y",
            when_flat="",
        )
        return [rho]

    def _added(self, p: Values, row: Values) -> Any:
        return row["y"] * p["rho"]
