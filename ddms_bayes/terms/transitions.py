"""The probability that a regime lasts another period, and the chain that this makes."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.compiling.aranda_ordaz import StayAndLeave
from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.terms.age import age, line_ends, line_through, unidentified_slope
from ddms_bayes.terms.base import Arrays, ColumnNames, Conversion, FormulaOrder, Tensors, Term, hold
from ddms_bayes.terms.choices import Choices
from ddms_bayes.terms.links import ARANDA_ORDAZ, resolve_link
from ddms_bayes.terms.parameter import POSITIVE, UNIT, Parameter, PriorQuantity, SearchCoordinate
from ddms_bayes.terms.period import Period, PeriodData, by_regime

# The limits within which λ is estimated. They stand in for 0 and infinity.
SMALLEST_LAM = 1e-8
LARGEST_LAM = 100.0
# The λ of the logit. The search starts there, and λ is held there where it is not identified.
_LOGIT_LAM = 1.0


def lam_coordinate(lam: TensorLike) -> TensorLike:
    """Return λ's coordinate, λ/(1 + λ), which lies between 0 and 1."""
    return lam / (1 + lam)


def lam_from_coordinate(coordinate: TensorLike) -> TensorLike:
    """Invert `lam_coordinate`."""
    return coordinate / (1 - coordinate)


def link_stretch(lam: TensorLike) -> TensorLike:
    """Return roughly how much a predictor must grow with λ to keep its stay probability.

    It is 1 at the logit, and about λ for a large λ. Coordinates are divided by it, which
    straightens the likelihood's ridge along which γ/λ is constant.
    """
    return lam - 0.5 + 1 / (1 + lam)


class Transitions(Term):
    """P(stay) = link⁻¹(γ₁(s) + γ₂(s)·d + what other terms add; λ), in regime s at duration d.

    The coordinates are the predictor at d = 1 and d = τ, divided by `link_stretch`. The priors are
    on the stay probabilities there, since γ changes its meaning with λ.
    """

    part = "transitions"
    formula_order = FormulaOrder.CHAIN

    def __init__(self, choices: Choices, columns: ColumnNames) -> None:
        # ``link_lam`` is the λ that the choice of link implies, or None if λ is a parameter.
        self.link, self.link_lam = resolve_link(choices.link)
        self._has_covariates = bool(choices.leverage or columns.get("exog_tvtp"))
        super().__init__(choices, columns)

    def declare(self) -> list[Parameter]:
        """Declare ``gamma1`` and ``gamma2``, and ``lam`` if the link leaves it free."""
        # The examples are from the paper's volatility model, or else its bull and bear model.
        is_volatility_model = self.choices.scale == "duration"
        gamma1 = Parameter(
            name="gamma1",
            description="predictor of staying",
            regimes=self.regimes,
            example=[1.0, 1.3] if is_volatility_model else [-1.8, -0.8],
            coordinate=SearchCoordinate(start_range=lambda search: search.first_predictor),
            quantity=PriorQuantity(
                default_prior=lambda series: {"dist": "Beta", "alpha": 2, "beta": 1},
                name="stay_first",
                range=UNIT,
                group="stay",
            ),
        )
        gamma2 = Parameter(
            name="gamma2",
            description="its change with duration",
            regimes=self.regimes,
            example=[0.1, -0.01] if is_volatility_model else [0.7, 0.6],
            unidentified=unidentified_slope(self.choices),
            coordinate=SearchCoordinate(start_range=lambda search: search.last_predictor),
            large_change=gamma1.large_change / self.tau,
            quantity=replace(gamma1.quantity, name="stay_last"),
        )
        if self.link_lam is not None:
            return [gamma1, gamma2]

        # With two durations and nothing else in the predictor, any link fits as well as another.
        has_few_durations = isinstance(self.tau, int) and self.tau <= 2
        is_identified = self._has_covariates or not has_few_durations
        start = lam_coordinate(_LOGIT_LAM)
        lam = Parameter(
            name="lam",
            description="shape of the link",
            example=_LOGIT_LAM,
            range=POSITIVE,
            limits=(SMALLEST_LAM, LARGEST_LAM),
            unidentified=None if is_identified else _LOGIT_LAM,
            coordinate=SearchCoordinate(
                start_range=lambda search: (start, start),
                steps_per_unit=2.0,
                bounds=(lam_coordinate(SMALLEST_LAM), lam_coordinate(LARGEST_LAM)),
            ),
            quantity=PriorQuantity(
                default_prior=lambda series: {"dist": "LogNormal", "mu": 0, "sigma": 1}
            ),
            hint="For the limit lam = 0, use link='cloglog'.",
        )
        return [gamma1, gamma2, lam]

    def apply(self, params: Tensors, period: Period) -> None:
        """Give the probability of each edge, and the stationary distribution to start from."""
        states = period.states
        spells = states.spells
        intercept = by_regime(params["gamma1"], spells)
        slope = by_regime(params["gamma2"], spells)
        line = intercept + slope * age(self.choices, params, spells)
        lam = self._lam(params)[0]

        def predictor_at(data: list[PeriodData]) -> TensorVariable:
            predictor = line[None]
            for summand in period.predictor_summands:
                predictor = predictor + summand(spells, data)
            return predictor

        predictor = predictor_at(period.data)
        log_stay, log_leave = self.link.log_probabilities(predictor, lam)
        period.log_stay = log_stay
        period.log_leave = log_leave

        # An edge either stays in its spell's regime, or leaves it for one successor.
        source, target = states.chain
        spell = states.spell[source]
        regime = spells.regime[spell]
        next_regime = spells.regime[states.spell[target]]
        # On tensors, != would compare the objects and not their entries.
        leaves = abs(regime - next_regime) > 0
        log_successor = pt.as_tensor(period.log_successor)[regime, next_regime]
        period.log_edge = pt.where(leaves, log_leave[:, spell] + log_successor, log_stay[:, spell])
        if period.predictor_summands and self.link is ARANDA_ORDAZ:
            stay, leave = StayAndLeave()(predictor, lam)
            period.edge = pt.where(leaves, leave[:, spell] * pt.exp(log_successor), stay[:, spell])

        # Where the probabilities change over time, the first period's give the start.
        if period.predictor_summands:
            log_stay, log_leave = self.link.log_probabilities(predictor_at(period.first_data), lam)
        self._start_stationary(period, log_stay[0], log_leave[0])

    def _start_stationary(
        self, period: Period, log_stay: TensorVariable, log_leave: TensorVariable
    ) -> None:
        """Start the chain from its stationary distribution: entry rate times occupancy, by spell.

        For d < τ the occupancy is the probability of lasting until d, the product of P(stay) at 1
        to d − 1. Duration τ collects every longer spell, so there it is divided by P(leave).
        """
        states = period.states
        duration = states.spells.duration
        previous_spell = pt.arange(duration.shape[0]) - 1
        log_stay_before = pt.where(duration > 1, log_stay[previous_spell], 0.0)
        log_survival = log_stay_before.reshape((self.regimes, -1)).cumsum(axis=1).ravel()
        period.log_occupancy = log_survival - pt.where(duration < self.tau, 0.0, log_leave)

        log_entry_rate = pt.as_tensor(period.log_entry_rate)[states.spells.regime]
        log_weight = log_entry_rate + period.log_occupancy
        log_weight = log_weight - log_weight.max()
        period.log_stationary = log_weight - pt.log(pt.exp(log_weight).sum())

        log_start = period.log_stationary[states.spell]
        period.log_initial = pt.where(states.can_start, log_start, LOG_ZERO)

    def from_search(self, coordinates: Tensors, conversion: Conversion) -> Tensors:
        """Draw the line through the two predictors."""
        if self.link_lam is None:
            lam = hold(lam_from_coordinate(coordinates["lam"]), conversion.held["lam"])
        else:
            lam = self._lam(coordinates)

        stretch = self._stretch(lam)
        first = stretch * coordinates["gamma1"]
        last = stretch * coordinates["gamma2"]
        return self._from_predictors(coordinates, first, last, lam, conversion)

    def to_search(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Return the two predictors, divided by the stretch."""
        lam = self._lam(params)
        stretch = self._stretch(lam)
        first, last = self._to_predictors(params, conversion)
        return {"gamma1": first / stretch, "gamma2": last / stretch, "lam": lam_coordinate(lam)}

    def from_priors(self, quantities: Tensors, conversion: Conversion) -> Tensors:
        """Draw the line through the predictors of the two stay probabilities."""
        lam = self._lam(quantities)
        if self.link_lam is None:
            lam = hold(lam, conversion.held["lam"])

        first = self.link.predictor(quantities["gamma1"], lam[0])
        last = self.link.predictor(quantities["gamma2"], lam[0])
        return self._from_predictors(quantities, first, last, lam, conversion)

    def to_priors(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Return the two stay probabilities."""
        lam = self._lam(params)
        first, last = self._to_predictors(params, conversion)
        log_stay_first, _ = self.link.log_probabilities(first, lam[0])
        log_stay_last, _ = self.link.log_probabilities(last, lam[0])
        return {"gamma1": pt.exp(log_stay_first), "gamma2": pt.exp(log_stay_last), "lam": lam}

    def _lam(self, params: Tensors) -> TensorVariable:
        """Return λ, of shape (1,): the parameter, or the constant that the link implies."""
        if self.link_lam is None:
            return params["lam"]
        return pt.constant(np.array([self.link_lam]))

    def _stretch(self, lam: TensorVariable) -> TensorLike:
        return link_stretch(lam) if self.link == ARANDA_ORDAZ else 1.0

    def _from_predictors(
        self,
        values: Tensors,
        first: TensorVariable,
        last: TensorVariable,
        lam: TensorVariable,
        conversion: Conversion,
    ) -> Tensors:
        """Return the parameters that give these predictors at d = 1 and d = τ."""
        effect = conversion.effect_on(self)
        gamma1, gamma2 = line_through(
            self.choices, values, first - effect, last - effect, conversion, ("gamma1", "gamma2")
        )
        return self.select({"gamma1": gamma1, "gamma2": gamma2, "lam": lam})

    def _to_predictors(
        self, params: Tensors, conversion: Conversion
    ) -> tuple[TensorVariable, TensorVariable]:
        """Return the predictors at d = 1 and d = τ, in a typical period."""
        effect = conversion.effect_on(self)
        first, last = line_ends(self.choices, params, params["gamma1"] + effect, params["gamma2"])
        return conversion.pooled("gamma1", first), conversion.pooled("gamma2", last)

    def also_held(self, held: Arrays) -> dict[str, float]:
        """Hold λ if the predictor is a free constant, which any link fits as well as another."""
        if self.link_lam is not None or self._has_covariates:
            return {}
        slopes_are_zero = (held["gamma2"] == 0).all()
        intercepts_are_free = np.isnan(held["gamma1"]).all()
        return {"lam": _LOGIT_LAM} if slopes_are_zero and intercepts_are_free else {}

    def flags(self, params: Arrays) -> dict[str, str]:
        """Note a λ at which the link is one of its limits, to within what data can show."""
        if "lam" not in params:
            return {}
        if params["lam"] < 1e-4:
            return {
                "lam at zero": "λ ends at 0, where the link is the cloglog. This is a valid "
                "estimate. λ has no standard error there, and the others are conditional on it."
            }
        if params["lam"] > 10:
            return {
                "lam on ridge": "λ ends on the ridge along which γ/λ is constant. The stay "
                "probabilities are well defined; λ and γ apart are not. Trust the profile "
                "interval, not λ's standard error."
            }
        return {}
