"""Wald intervals and z-tests, where the usual theory holds."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ddms_bayes.mle.inference.covariance import ObservedInformation
from ddms_bayes.mle.inference.duration_test import duration_slopes
from ddms_bayes.specification.model import Model
from ddms_bayes.terms.assembly import Terms

UNIDENTIFIED = "not identified"


def parameter_status(
    terms: Terms,
    *,
    without_stderr: Sequence[str],
    flat: Sequence[str],
    held: Sequence[str],
    lam_unbounded: bool,
) -> pd.Series:
    """Say why each parameter has no Wald interval; the text is empty where it has one.

    Parameters
    ----------
    terms : Terms
    without_stderr, flat, held : sequence of str
        The labels of the parameters that have no standard error, of those along which the
        likelihood is flat, and of those that were not estimated. The later reason prevails.
    lam_unbounded : bool
        Whether λ's profile interval has no upper end.
    """
    status = pd.Series("", terms.labels, name="status")
    status[list(without_stderr)] = "at a limit"
    status[list(flat)] = UNIDENTIFIED
    if lam_unbounded:
        # The predictor's coefficients grow with λ, so they have no more of a limit than it has.
        _, upper = _ranges(terms)
        status[terms.of_part("transitions") & np.isinf(upper)] = UNIDENTIFIED
    status[list(held)] = "held"
    return status


def z_tests(model: Model, params: pd.Series, stderr: pd.Series) -> pd.DataFrame:
    """Test each parameter against 0, unless 0 is at or beyond the end of its range."""
    lower, upper = _ranges(model.terms)
    # The root of a standard deviation may be negative, but a regime cannot do without one.
    is_sd = np.array([parameter.role == "sd" for parameter in model.terms.entries])
    indispensable = is_sd & ~duration_slopes(model)
    testable = (lower < 0) & (upper > 0) & ~indispensable

    z = (params / stderr).where(testable)
    return pd.DataFrame({"z": z, "p-value": 2 * ndtr(-abs(z))})


def parameter_intervals(
    terms: Terms, params: pd.Series, stderr: pd.Series, level: float
) -> pd.DataFrame:
    """Return Wald intervals, cut to the parameters' ranges."""
    half_width = _critical_value(level) * stderr
    lower, upper = _ranges(terms)
    return pd.DataFrame(
        {
            "lower": (params - half_width).clip(lower=lower),
            "upper": (params + half_width).clip(upper=upper),
        }
    )


def delta_interval(
    statistic: Callable[[np.ndarray], np.ndarray],
    vector: np.ndarray,
    information: ObservedInformation | None,
    level: float,
    sandwich: bool,
) -> np.ndarray:
    """Return a statistic's estimate and the ends of its interval, by the delta method, (3, ...).

    ``statistic`` gives a table for each row of parameter vectors, on a scale that has no bounds.
    Each interval holds on its own, and not for all at once. Without ``information`` they are NaN.
    """
    with np.errstate(all="ignore"):
        (estimate,) = statistic(vector[None])
        stderr = np.full(estimate.size, np.nan)
        if information is not None:
            stderr = information.stderr(
                sandwich=sandwich, of=lambda rows: statistic(rows).reshape(len(rows), -1)
            )
        half_width = _critical_value(level) * stderr.reshape(estimate.shape)
        return np.stack([estimate, estimate - half_width, estimate + half_width])


def _critical_value(level: float) -> float:
    """Return the half-width of a central interval of the standard normal: 1.96 at 0.95."""
    return ndtri(0.5 + level / 2)


def _ranges(terms: Terms) -> np.ndarray:
    """Return the lower and the upper ends of each parameter's range, as two rows."""
    return np.transpose([parameter.range for parameter in terms.entries])
