"""A GARCH or GJR factor on every state's variance."""

from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ddms_bayes.terms.base import Known, Term, Values, hold
from ddms_bayes.terms.parameter import UNIT, Coordinate, Parameter, Quantity
from ddms_bayes.terms.period import Period, by_regime

_ALPHA, _ASYMMETRY, _BETA = "garch_alpha", "garch_asymmetry", "garch_beta"
_BELOW_ONE = 0.0, 0.9995


def _beta(alpha: float, beta: float) -> Any:
    return lambda sizes: {"dist": "Beta", "alpha": alpha, "beta": beta}


class Garch(Term):
    """g = 1 at first, and then 1 − α − a/2 − β + (α + a·[u < 0])·u² + β·g, with asymmetry a.

    u is the last error about the regimes' long-run mean, over their long-run standard deviation.
    It needs no hidden state, so the filter stays exact, and g averages about 1.

    The coordinates and quantities each lie between 0 and 1: β; the share of 1 − β that news takes,
    α + a/2; and the share of the news that falls take.
    """

    part, stage, feeds_back, remembers = "scale", 2, True, True

    def declare(self) -> list[Parameter]:
        """Declare ``garch_alpha`` and ``garch_beta``, and for GJR ``garch_asymmetry``."""
        alpha = Parameter(
            _ALPHA,
            "weight of the last squared error",
            Coordinate(lambda search: (0.4, 0.95), 8.0, _BELOW_ONE),
            Quantity(_beta(2, 1), "garch_news"),
            example=0.05,
            range=UNIT,
            closed=True,
            move=0.05,
        )
        asymmetry = replace(
            alpha,
            name=_ASYMMETRY,
            words="its further weight after a fall",
            coordinate=Coordinate(lambda search: (0.4, 1.0), 4.0, UNIT),
            quantity=Quantity(_beta(1, 1), "garch_falls", UNIT),
            range=(-1.0, 2.0),
        )
        beta = replace(
            alpha,
            name=_BETA,
            words="weight of the last factor",
            coordinate=Coordinate(lambda search: (0.7, 0.95), 15.0, _BELOW_ONE),
            quantity=Quantity(_beta(4, 1)),
            example=0.85,
        )
        return [alpha, asymmetry, beta] if self.choices.garch == "gjr" else [alpha, beta]

    def apply(self, p: Values, period: Period) -> None:
        """Multiply the variance by g."""
        spells, shares = period.states.spells, pt.exp(period.log_shares)

        def average(table: Any) -> Any:
            return (shares * table).sum(axis=-1, keepdims=True)

        errors = [row["y"] - period.level(spells, row) for row in period.data]
        error = errors[0]
        for ar, earlier in zip(period.ar, errors[1:], strict=False):
            error = error - by_regime(ar, spells) * earlier
        error = average(error) if period.levels or period.ar else error[:, :1]
        square = (error * pt.exp(-period.log_factor)) ** 2 / average(period.sd(spells) ** 2)
        alpha, asymmetry = p[_ALPHA], p.get(_ASYMMETRY, 0.0)
        news = pt.where(error < 0, alpha + asymmetry, alpha) * square - (alpha + asymmetry / 2)
        period.log_factor += pt.log1p(period.remember(period.observed * news, p[_BETA])) / 2

    def _alpha_is_held(self, known: Known) -> bool:
        return self.choices.garch == "gjr" and not np.isnan(known.held[_ALPHA][0])

    def from_search(self, x: Values, known: Known) -> Values:
        """Share out what β leaves. With α or the asymmetry held, the other takes the news."""
        beta = hold(x[_BETA], known.held[_BETA])
        if self._alpha_is_held(known):
            alpha = known.held[_ALPHA]
            asymmetry = 2 * ((1 - beta) * x[_ASYMMETRY] - alpha)
        else:
            news, asymmetry = (1 - beta) * x[_ALPHA], 0.0
            if self.choices.garch == "gjr":
                asymmetry = hold(news * (4 * x[_ASYMMETRY] - 2), known.held[_ASYMMETRY])
            alpha = news - asymmetry / 2
        found = {_ALPHA: pt.as_tensor(alpha), _ASYMMETRY: asymmetry, _BETA: x[_BETA]}
        return {each.name: found[each.name] for each in self.parameters}

    def to_search(self, p: Values, known: Known) -> Values:
        """Return β and the two shares."""
        asymmetry = p.get(_ASYMMETRY, 0.0)
        news = p[_ALPHA] + asymmetry / 2
        share, falls = news / (1 - p[_BETA]), 0.5 + asymmetry / pt.maximum(4 * news, 1e-100)
        falls = share if self._alpha_is_held(known) else falls
        return {_ALPHA: share, _ASYMMETRY: falls, _BETA: p[_BETA]}

    def conditions(self, p: Values) -> dict[str, Any]:
        """Refuse a factor that could be negative, or that has no long-run mean."""
        alpha, asymmetry = p[_ALPHA], p.get(_ASYMMETRY, 0.0)
        return {
            f"{_ALPHA} must not be negative": alpha >= 0,
            f"{_ALPHA} + {_ASYMMETRY} must not be negative": alpha + asymmetry >= -1e-15,
            f"{_ALPHA} + {_BETA}, with half of any asymmetry, must be less than 1": (
                alpha + asymmetry / 2 + p[_BETA] < 1
            ),
        }
