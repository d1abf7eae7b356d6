"""A spell's age, the τ at which it stops, and the lines intercept + slope·age that terms draw.

The mean, the scale and the predictor of staying can each be such a line. The search and the priors
work with its two end values, at d = 1 and d = τ, whose sizes do not depend on τ as the slope's do.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.terms.base import Conversion, Tensors, Term, Values, array_module
from ddms_bayes.terms.choices import Choices
from ddms_bayes.terms.parameter import Parameter, PriorQuantity, PriorTable, SearchCoordinate
from ddms_bayes.terms.period import Period
from ddms_bayes.terms.states import Spells

# Chains are built for these τ, each serving every τ above the one before. A longer chain serves
# more of them with one translated graph, but takes longer to filter.
SHORTEST_CHAIN = 8


def age(choices: Choices, params: Tensors, spells: Spells) -> TensorLike:
    """Return what a slope multiplies in each spell: its duration up to τ, or the log of that."""
    duration = spells.duration
    if choices.estimates_tau:
        duration = pt.minimum(duration, params["tau"])
    return _age_at(choices, duration)


def line_ends(
    choices: Choices, params: Values, intercept: TensorLike, slope: TensorLike
) -> tuple[TensorLike, TensorLike]:
    """Return a line's values at d = 1 and d = τ. ``params`` has τ, if that is estimated."""
    tau = params["tau"] if choices.estimates_tau else choices.longest_duration
    first = intercept + slope * _age_at(choices, 1)
    last = intercept + slope * _age_at(choices, tau)
    return first, last


def line_through(
    choices: Choices,
    values: Tensors,
    first: TensorVariable,
    last: TensorVariable,
    conversion: Conversion,
    names: tuple[str, str],
) -> tuple[TensorVariable, TensorVariable]:
    """Return the intercept and the slope of the line with these values at d = 1 and d = τ.

    ``names`` are those of the two, and ``values`` has τ, if that is estimated. Where the slope is
    held, only ``first`` counts, and where the intercept is, only ``last``. A panel's series take
    what they share from their average, and then treat it as held.
    """
    intercept_name, slope_name = names
    # One duration gives no slope, so τ = 1 is taken as 2 here, and the slope is then held at 0.
    if choices.estimates_tau:
        tau = pt.maximum(values["tau"], 2.0)
    else:
        tau = max(choices.longest_duration, 2)
    first_age = _age_at(choices, 1)
    last_age = _age_at(choices, tau)

    def settled_slope(slope: TensorVariable) -> TensorVariable:
        if choices.estimates_tau:
            slope = slope * pt.minimum(pt.maximum(values["tau"] - 1, 0.0), 1.0)
        return conversion.settled(slope_name, slope)

    slope = (last - first) / (last_age - first_age)
    held_intercept = conversion.held[intercept_name]
    intercept_is_free = np.isnan(held_intercept)
    if not intercept_is_free.all():
        slope_from_intercept = (last - np.nan_to_num(held_intercept)) / last_age
        slope = pt.where(intercept_is_free, slope, slope_from_intercept)
    slope = settled_slope(slope)

    intercept = conversion.settled(intercept_name, first - slope * first_age)
    if slope_name in conversion.own and intercept_name not in conversion.own:
        slope = settled_slope((last - intercept) / last_age)
    return intercept, slope


def unidentified_slope(choices: Choices) -> float | None:
    """Return `Parameter.unidentified` for a slope: 0 if there is only one duration, else None."""
    longest = choices.longest_duration
    return 0.0 if isinstance(longest, int) and longest == 1 else None


def _age_at(choices: Choices, duration: TensorLike) -> TensorLike:
    if choices.age == "log":
        return array_module(duration).log(duration)
    return duration


class EstimatedTau(Term):
    """The duration τ from which a spell stops ageing, as a parameter, for ``tau="auto"``.

    The chain tells durations apart up to the top of τ's range, and `age` caps them at τ. All the
    states of a regime from τ on are then alike, so the likelihood is that of the chain that ends
    at τ. One graph thus serves every τ, and draws with different τ share their states.
    """

    part = "transitions"

    def declare(self) -> list[Parameter]:
        """Declare ``tau``, with a prior under which each whole number is as likely as another."""
        lowest, highest = self.choices.tau_limits
        rounds_into_range = (lowest - 0.5, highest + 0.5)
        uniform: PriorTable = {"dist": "Uniform", "lower": lowest - 0.5, "upper": highest + 0.5}
        tau = Parameter(
            name="tau",
            description="duration from which a regime stops ageing",
            example=highest,
            range=(lowest, highest),
            closed=True,
            coordinate=SearchCoordinate(
                start_range=lambda search: rounds_into_range, bounds=(lowest, highest)
            ),
            quantity=PriorQuantity(default_prior=lambda series: uniform, range=rounds_into_range),
        )
        return [tau]

    def apply(self, params: Tensors, period: Period) -> None:
        """Add nothing. The terms with a line in the age read τ."""


def split_tau_range(lowest: int, highest: int) -> list[tuple[int, int]]:
    """Cut a range of τ at 8, 16, 32, ..., so that small τ are not filtered on a long chain."""
    bands = []
    top = SHORTEST_CHAIN
    while lowest <= highest:
        if top >= lowest:
            bands.append((lowest, min(top, highest)))
            lowest = top + 1
        top *= 2
    return bands
