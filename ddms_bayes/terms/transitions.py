"""The chance that a regime lasts another period, and the chain that this makes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.terms.base import Known, Term, Values, ends_of, hold, line_through, slope_held
from ddms_bayes.terms.links import ARANDA_ORDAZ, resolve_link
from ddms_bayes.terms.parameter import POSITIVE, UNIT, Coordinate, Parameter, Quantity, Sizes
from ddms_bayes.terms.period import Period, Row, by_regime

SMALLEST_LAM, LARGEST_LAM = 1e-8, 100.0
# Beyond these the link is the cloglog, or the ridge's limit, to within what data can show.
_LAM_ZERO, _LAM_RIDGE = 1e-4, 10.0
_LINE = ("gamma1", "gamma2")


def lam_coordinate(lam: Any) -> Any:
    """Return λ's coordinate, which has a finite range."""
    return lam / (1 + lam)


def stretch(lam: Any) -> Any:
    """Return how much a predictor must grow with λ to keep its stay probability: 1 at the logit.

    Coordinates are divided by it, which straightens the ridge along which γ/λ is constant.
    """
    return lam - 0.5 + 1 / (1 + lam)


def _stay_prior(sizes: Sizes) -> dict[str, Any]:
    return {"dist": "Beta", "alpha": 2, "beta": 1}


class Transitions(Term):
    """P(stay) = link⁻¹(γ₁(s) + γ₂(s)·d + what other terms add; λ).

    The coordinates are the predictor at d = 1 and d = τ. The priors are on the stay probabilities
    there, since γ changes its meaning with λ.
    """

    part, stage = "transitions", 1

    def declare(self) -> list[Parameter]:
        """Declare ``gamma1`` and ``gamma2``, and ``lam`` if the link leaves it free."""
        self.link, self.fixed_lam = resolve_link(self.choices.link)
        volatility = self.choices.scale == "duration"
        gamma1 = Parameter(
            "gamma1",
            "predictor of staying",
            Coordinate(lambda search: search.first_predictor),
            Quantity(_stay_prior, "stay_first", UNIT, "stay"),
            example=[1.0, 1.3] if volatility else [-1.8, -0.8],
            regimes=self.regimes,
        )
        gamma2 = replace(
            gamma1,
            name="gamma2",
            words="its change with duration",
            coordinate=Coordinate(lambda search: search.last_predictor),
            quantity=Quantity(_stay_prior, "stay_last", UNIT, "stay"),
            example=[0.1, -0.01] if volatility else [0.7, 0.6],
            move=2 / self.tau,
            unidentified=slope_held(self.tau),
        )
        # With two durations and nothing else in the predictor, any link fits as well as another.
        self._plain = plain = not (self.choices.leverage or self.columns.get("exog_tvtp"))
        bounds = lam_coordinate(SMALLEST_LAM), lam_coordinate(LARGEST_LAM)
        lam = Parameter(
            "lam",
            "shape of the link",
            Coordinate(lambda search: (0.5, 0.5), 2.0, bounds),
            Quantity(lambda sizes: {"dist": "LogNormal", "mu": 0, "sigma": 1}),
            example=1.0,
            range=POSITIVE,
            limits=(SMALLEST_LAM, LARGEST_LAM),
            unidentified=1.0 if plain and isinstance(self.tau, int) and self.tau <= 2 else None,
            hint="For the limit lam = 0, use link='cloglog'.",
        )
        return [gamma1, gamma2, lam] if self.fixed_lam is None else [gamma1, gamma2]

    def also_held(self, held: Values) -> Values:
        """Hold λ at 1 if the predictor is a constant, which any link fits as well as another."""
        constant = self._plain and not held["gamma2"].any() and np.isnan(held["gamma1"]).all()
        return {"lam": 1.0} if constant and self.fixed_lam is None else {}

    def apply(self, p: Values, period: Period) -> None:
        """Give the probability of each edge, and the stationary distribution to start from."""
        states, spells = period.states, period.states.spells
        own = by_regime(p["gamma1"], spells) + by_regime(p["gamma2"], spells) * spells.duration

        def chances(data: list[Row]) -> tuple[Any, Any]:
            predictor = sum((part(spells, data) for part in period.predictors), own[None])
            return self.link.log_probabilities(predictor, self._lam(p)[0])

        period.log_stay, period.log_leave = now = chances(period.data)
        spell, following = (states.spell[ends] for ends in states.chain)
        regime, next_regime = spells.regime[spell], spells.regime[following]
        leaving = period.log_leave[:, spell] + pt.as_tensor(period.log_next)[regime, next_regime]
        period.log_edge = pt.where(
            abs(regime - next_regime) > 0, leaving, period.log_stay[:, spell]
        )

        log_stay, log_leave = chances(period.first) if period.predictors else now
        entries = pt.as_tensor(period.log_entries)[spells.regime]
        period.log_visits = self._log_visits(log_stay[0], log_leave[0], spells.duration)
        weight = entries + period.log_visits
        weight = weight - weight.max()
        period.log_shares = weight - pt.log(pt.exp(weight).sum())
        period.log_initial = pt.where(states.opening, period.log_shares[states.spell], LOG_ZERO)

    def _log_visits(self, log_stay: Any, log_leave: Any, duration: Any) -> Any:
        earlier = pt.where(duration > 1, log_stay[pt.arange(duration.shape[0]) - 1], 0.0)
        lasted = earlier.reshape((self.regimes, -1)).cumsum(axis=1).ravel()
        # The last duration collects every longer spell.
        return lasted - pt.where(duration < self.tau, 0.0, log_leave)

    def _lam(self, p: Values) -> Any:
        return p["lam"] if self.fixed_lam is None else pt.constant(np.array([self.fixed_lam]))

    def _line(self, first: Any, last: Any, lam: Any, known: Known) -> Values:
        shift = known.shift.get(self.part, 0.0)
        line = line_through(first - shift, last - shift, self.tau, [known.held[k] for k in _LINE])
        return dict(zip(_LINE, line, strict=True)) | (
            {"lam": lam} if self.fixed_lam is None else {}
        )

    def _ends(self, p: Values, known: Known) -> tuple[Any, Any]:
        return ends_of(p["gamma1"] + known.shift.get(self.part, 0.0), p["gamma2"], self.tau)

    def from_search(self, x: Values, known: Known) -> Values:
        """Draw the line through the two predictors."""
        lam = hold(x["lam"] / (1 - x["lam"]), known.held["lam"]) if "lam" in x else self._lam(x)
        size = stretch(lam) if self.link == ARANDA_ORDAZ else 1.0
        return self._line(size * x["gamma1"], size * x["gamma2"], lam, known)

    def to_search(self, p: Values, known: Known) -> Values:
        """Return the two predictors, divided by the stretch."""
        size = stretch(self._lam(p)) if self.link == ARANDA_ORDAZ else 1.0
        first, last = self._ends(p, known)
        return {"gamma1": first / size, "gamma2": last / size, "lam": lam_coordinate(self._lam(p))}

    def from_priors(self, x: Values, known: Known) -> Values:
        """Draw the line through the predictors of the two stay probabilities."""
        lam = hold(x["lam"], known.held["lam"]) if "lam" in x else self._lam(x)
        first, last = (self.link.predictor(x[name], lam[0]) for name in _LINE)
        return self._line(first, last, lam, known)

    def to_priors(self, p: Values, known: Known) -> Values:
        """Return the two stay probabilities."""
        lam = self._lam(p)
        stays = [pt.exp(self.link.log_probabilities(x, lam[0])[0]) for x in self._ends(p, known)]
        return dict(zip(_LINE, stays, strict=True)) | {"lam": lam}

    def flags(self, p: Values) -> dict[str, str]:
        """Note a λ at either end of its range."""
        if p.get("lam", 1.0) < _LAM_ZERO:
            return {
                "lam at zero": "λ ends at 0, where the link is the cloglog. This is a valid "
                "estimate. λ has no standard error there, and the others are conditional on it."
            }
        if p.get("lam", 1.0) > _LAM_RIDGE:
            return {
                "lam on ridge": "λ ends on the ridge along which γ/λ is constant. The stay "
                "probabilities are well defined; λ and γ apart are not. Trust the profile "
                "interval, not λ's standard error."
            }
        return {}
