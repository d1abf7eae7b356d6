"""A spell's age, and the lines intercept + slope·age that terms draw in it.

The mean, the scale and the predictor of staying can each be such a line. The search and the priors
work with its two end values, at d = 1 and d = τ, whose sizes do not depend on τ as the slope's do.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.terms.base import Tensors, Values, array_module, hold
from ddms_bayes.terms.choices import Choices
from ddms_bayes.terms.states import Spells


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
    *,
    held_intercept: np.ndarray,
    held_slope: np.ndarray,
) -> tuple[TensorVariable, TensorVariable]:
    """Return the intercept and the slope of the line with these values at d = 1 and d = τ.

    ``values`` has τ, if that is estimated. Where the slope is held, only ``first`` counts. Where
    the intercept is held, only ``last`` counts, and the caller puts the held intercept in.
    """
    # One duration gives no slope, so τ = 1 is taken as 2 here, and the slope is then held at 0.
    if choices.estimates_tau:
        tau = pt.maximum(values["tau"], 2.0)
    else:
        tau = max(choices.longest_duration, 2)
    first_age = _age_at(choices, 1)
    last_age = _age_at(choices, tau)
    slope = (last - first) / (last_age - first_age)

    intercept_is_free = np.isnan(held_intercept)
    if not intercept_is_free.all():
        slope_from_intercept = (last - np.nan_to_num(held_intercept)) / last_age
        slope = pt.where(intercept_is_free, slope, slope_from_intercept)

    if choices.estimates_tau:
        slope = slope * pt.minimum(pt.maximum(values["tau"] - 1, 0.0), 1.0)
    slope = hold(slope, held_slope)
    return first - slope * first_age, slope


def unidentified_slope(choices: Choices) -> float | None:
    """Return `Parameter.unidentified` for a slope: 0 if there is only one duration, else None."""
    longest = choices.longest_duration
    if isinstance(longest, int) and longest == 1:
        return 0.0
    return None


def _age_at(choices: Choices, duration: TensorLike) -> TensorLike:
    if choices.age == "log":
        return array_module(duration).log(duration)
    return duration
