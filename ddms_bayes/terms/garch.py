"""A GARCH or GJR factor on every state's variance."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike

from ddms_bayes.errors import ParameterError
from ddms_bayes.terms.base import Arrays, Conversion, FormulaOrder, Tensors, Term, Values
from ddms_bayes.terms.parameter import UNIT, Parameter, PriorQuantity, Range, SearchCoordinate
from ddms_bayes.terms.period import Period, by_regime

_ALPHA = "garch_alpha"
_ASYMMETRY = "garch_asymmetry"
_BETA = "garch_beta"


class GarchFactor(Term):
    """A factor g on the variance, which follows the squared errors.

    It starts at 1, and then

        gₜ₊₁ = 1 − α − a/2 − β + (α + a·[uₜ < 0])·uₜ² + β·gₜ.

    With the asymmetry a = 0 this is the GARCH(1, 1) of Bollerslev (1986). Otherwise it is the form
    of Glosten, Jagannathan and Runkle (1993). Here u is the error about the regimes' long-run mean,
    over their long-run standard deviation. It needs no hidden state, so the filter stays exact, and
    g averages about 1.

    The coordinates, which are also the quantities, each lie between 0 and 1. With the *news weight*
    α + a/2, they are:

    - for α, the news weight's share of 1 − β;
    - for a, the share of the news weight that falls take, (α + a)/(2α + a);
    - for β, β itself.

    If α is held in a GJR model, or a panel's series share it but not a, the coordinate of a is the
    news weight's share instead, and that of α is α's own share of 1 − β.
    """

    part = "scale"
    formula_order = FormulaOrder.FEEDBACK
    feeds_back = True
    has_memory = True

    def declare(self) -> list[Parameter]:
        # The search stops just short of 1, where the factor would have no long-run mean.
        below_one = (0.0, 0.9995)
        alpha = Parameter(
            name=_ALPHA,
            description="weight of the last squared error",
            example=0.05,
            range=UNIT,
            closed=True,
            coordinate=SearchCoordinate(
                start_range=lambda search: (0.4, 0.95), steps_per_unit=8.0, bounds=below_one
            ),
            large_change=0.05,
            quantity=PriorQuantity(
                default_prior=lambda series: {"dist": "Beta", "alpha": 2, "beta": 1},
                name="garch_news",
            ),
        )
        asymmetry = replace(
            alpha,
            name=_ASYMMETRY,
            description="its further weight after a fall",
            range=(-1.0, 2.0),
            coordinate=SearchCoordinate(
                start_range=lambda search: (0.4, 1.0), steps_per_unit=4.0, bounds=UNIT
            ),
            quantity=PriorQuantity(
                default_prior=lambda series: {"dist": "Beta", "alpha": 1, "beta": 1},
                name="garch_falls",
                range=UNIT,
            ),
        )
        beta = replace(
            alpha,
            name=_BETA,
            description="weight of the last factor",
            example=0.85,
            coordinate=SearchCoordinate(
                start_range=lambda search: (0.7, 0.95), steps_per_unit=15.0, bounds=below_one
            ),
            quantity=PriorQuantity(
                default_prior=lambda series: {"dist": "Beta", "alpha": 4, "beta": 1}
            ),
        )
        return [alpha, asymmetry, beta] if self.choices.garch == "gjr" else [alpha, beta]

    def apply(self, params: Tensors, period: Period) -> None:
        """Multiply the variance by g. The period's memory is g − 1."""
        spells = period.states.spells
        stationary = pt.exp(period.log_stationary)
        variance = (stationary * period.sd(spells) ** 2).sum(axis=-1, keepdims=True)

        # In the AR terms, each spell stands for the earlier periods too.
        errors_by_lag = [data["y"] - period.level(spells, data) for data in period.data]
        error = errors_by_lag[0]
        for lag, coefficient in enumerate(period.ar, start=1):
            error = error - by_regime(coefficient, spells) * errors_by_lag[lag]
        if period.level_summands or period.ar:
            error = (stationary * error).sum(axis=-1, keepdims=True)
        else:
            error = error[:, :1]  # Without a mean, every spell has the same error.
        u_squared = (error * pt.exp(-period.log_factor)) ** 2 / variance

        alpha = params[_ALPHA]
        asymmetry = params.get(_ASYMMETRY, 0.0)
        weight = pt.where(error < 0, alpha + asymmetry, alpha)
        news = weight * u_squared - (alpha + asymmetry / 2)

        g_less_one = period.update_memory(period.observed * news, decay=params[_BETA])
        period.log_factor += pt.log1p(g_less_one) / 2

    def conditions(self, params: Values) -> dict[str, TensorLike]:
        """Refuse a factor that could be negative, or that has no long-run mean."""
        alpha = params[_ALPHA]
        asymmetry = params.get(_ASYMMETRY, 0.0)
        persistence = alpha + asymmetry / 2 + params[_BETA]
        rounding = 1e-15  # The search may put α + a at exactly 0.
        return {
            f"{_ALPHA} must not be negative": alpha >= 0,
            f"{_ALPHA} + {_ASYMMETRY} must not be negative": alpha + asymmetry >= -rounding,
            f"{_ALPHA} + {_BETA}, with half of any asymmetry, must be less than 1": persistence < 1,
        }

    def check_held(self, held: Arrays) -> None:
        """Refuse held weights that fail a condition even with the free ones at their least."""
        (alpha,) = held[_ALPHA]
        (asymmetry,) = held.get(_ASYMMETRY, [0.0])
        if np.isnan(alpha):
            alpha = np.fmax(-asymmetry, 0.0)
        if np.isnan(asymmetry):
            asymmetry = -alpha

        least = {_ALPHA: alpha, _ASYMMETRY: asymmetry, _BETA: np.nan_to_num(held[_BETA][0])}
        for message, is_met in self.conditions(least).items():
            if not is_met:
                raise ParameterError(
                    f"The GARCH weights cannot be held at these values: {message}. The factor has "
                    "to stay positive and average 1, which an integrated GARCH does not."
                )

    def from_search(self, coordinates: Tensors, conversion: Conversion) -> Tensors:
        """Share out 1 − β. With α or the asymmetry held, the other makes up the news weight."""
        beta = conversion.settled(_BETA, coordinates[_BETA])

        if self._asymmetry_sets_news_weight(conversion):
            news_weight = (1 - beta) * coordinates[_ASYMMETRY]
            alpha = conversion.settled(_ALPHA, (1 - beta) * coordinates[_ALPHA])
            asymmetry = 2 * (news_weight - alpha)
        else:
            news_weight = conversion.pooled(_ALPHA, (1 - beta) * coordinates[_ALPHA])
            asymmetry = 0.0
            if self.choices.garch == "gjr":
                share_of_falls = coordinates[_ASYMMETRY]
                asymmetry = conversion.settled(_ASYMMETRY, news_weight * (4 * share_of_falls - 2))
            alpha = news_weight - asymmetry / 2

        params = {_ALPHA: alpha, _ASYMMETRY: asymmetry, _BETA: coordinates[_BETA]}
        return self.select(params)

    def to_search(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Return the two shares, and β."""
        beta = params[_BETA]
        asymmetry = params.get(_ASYMMETRY, 0.0)
        news_weight = params[_ALPHA] + asymmetry / 2
        # What 1 − β leaves for α: in each series, or on average if they share α.
        room = conversion.pooled(_ALPHA, 1 - beta)

        if self._asymmetry_sets_news_weight(conversion):
            share_of_news = news_weight / (1 - beta)
            return {_ALPHA: params[_ALPHA] / room, _ASYMMETRY: share_of_news, _BETA: beta}
        share_of_news = news_weight / room
        if self.choices.garch != "gjr":
            return {_ALPHA: share_of_news, _BETA: beta}
        news_weight = conversion.pooled(_ASYMMETRY, news_weight)
        # The floor keeps this from being 0/0 where news has no weight.
        share_of_falls = 0.5 + asymmetry / pt.maximum(4 * news_weight, 1e-100)
        return {_ALPHA: share_of_news, _ASYMMETRY: share_of_falls, _BETA: beta}

    def quantity_ranges(self, held: Arrays) -> dict[str, Range]:
        """Leave room in 1 − β for the news weight that a held α or asymmetry demands."""
        least = _least_news_weight(held)
        (beta,) = held[_BETA]
        if least <= 0:
            return {}
        if np.isnan(beta):
            return {_BETA: (0.0, 1 - least)}
        return dict.fromkeys(_free_news_weights(held), (least / (1 - beta), 1.0))

    def quantity_floors(self, quantities: Values, held: Arrays) -> dict[str, TensorLike]:
        """Keep the news weight's share of a free 1 − β at what held values demand, or more."""
        least = _least_news_weight(held)
        if least <= 0 or _BETA not in quantities:
            return {}
        return dict.fromkeys(_free_news_weights(held), least / (1 - quantities[_BETA]))

    def _asymmetry_sets_news_weight(self, conversion: Conversion) -> bool:
        """Tell whether this is a GJR model in which α is held, or is shared where a is not."""
        if self.choices.garch != "gjr":
            return False
        is_given = _ASYMMETRY in conversion.own and _ALPHA not in conversion.own
        return is_given or not np.isnan(conversion.held[_ALPHA]).any()


def _least_news_weight(held: Arrays) -> float:
    """Return the least α + a/2 at which neither α nor α + a is negative, given what is held."""
    (alpha,) = held[_ALPHA]
    (asymmetry,) = held.get(_ASYMMETRY, [0.0])
    if np.isnan(alpha):
        return abs(np.nan_to_num(asymmetry)) / 2
    if np.isnan(asymmetry):
        return alpha / 2
    return alpha + asymmetry / 2


def _free_news_weights(held: Arrays) -> list[str]:
    """Return the names of whichever of α and the asymmetry are estimated."""
    return [name for name in (_ALPHA, _ASYMMETRY) if name in held and np.isnan(held[name][0])]
