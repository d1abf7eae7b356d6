"""A line in the duration, intercept + slope·d, and its values at d = 1 and d = τ.

The mean, the scale and the predictor of staying can each be such a line. The search and the priors
work with its two end values, whose sizes do not depend on τ as the slope's does.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.terms.base import hold
from ddms_bayes.terms.choices import Tau


def line_ends(intercept: TensorLike, slope: TensorLike, tau: Tau) -> tuple[TensorLike, TensorLike]:
    """Return a line's values at d = 1 and d = τ."""
    return intercept + slope, intercept + slope * tau


def line_through(
    first: TensorVariable,
    last: TensorVariable,
    tau: Tau,
    *,
    held_intercept: np.ndarray,
    held_slope: np.ndarray,
) -> tuple[TensorVariable, TensorVariable]:
    """Return the intercept and the slope of the line with these values at d = 1 and d = τ.

    Where the slope is held, only ``first`` counts. Where the intercept is held, only ``last``
    counts, and the caller puts the held intercept in afterwards.
    """
    slope = (last - first) / max(tau - 1, 1)

    intercept_is_free = np.isnan(held_intercept)
    if not intercept_is_free.all():
        slope_from_intercept = (last - np.nan_to_num(held_intercept)) / tau
        slope = pt.where(intercept_is_free, slope, slope_from_intercept)

    slope = hold(slope, held_slope)
    return first - slope, slope


def unidentified_slope(tau: Tau) -> float | None:
    """Return `Parameter.unidentified` for a slope: 0 if there is only one duration, else None."""
    if isinstance(tau, int) and tau == 1:
        return 0.0
    return None
