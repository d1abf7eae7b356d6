"""Losses that rank forecasts of the Value-at-Risk and the expected shortfall correctly."""

import numpy as np
import pandas as pd

from ddms_bayes.errors import DataError
from ddms_bayes.evaluation.scoring.alignment import align
from ddms_bayes.evaluation.scoring.coverage import check_levels, require_losses
from ddms_bayes.evaluation.scoring.variance_losses import label_losses
from ddms_bayes.support.aliases import SeriesLike


def quantile_loss(y: SeriesLike, value_at_risk: SeriesLike, level: float) -> pd.Series:
    """Score each Value-at-Risk v: (level − [y < −v])·(y + v).

    This is the check, or tick, loss of quantile regression (Koenker and Bassett 1978).

    Parameters
    ----------
    y, value_at_risk, level
        As in `coverage_test`.

    Returns
    -------
    Series
        The loss on each date that has both values; ``attrs["dropped"]`` counts the other dates.

    Examples
    --------
    >>> dd.quantile_loss([1.0, -3.0], [2.0, 2.0], 0.05).round(2).tolist()
    [0.15, 0.95]
    """
    (level,) = check_levels([level])
    table, dropped = align({"y": y, "value_at_risk": value_at_risk})
    require_losses(table["value_at_risk"])

    losses = quantile_formula(table["y"], table["value_at_risk"], level)
    return label_losses(losses, kind="quantile", dropped=dropped, forecast=value_at_risk)


def fz0_loss(
    y: SeriesLike, value_at_risk: SeriesLike, expected_shortfall: SeriesLike, level: float
) -> pd.Series:
    """Score each Value-at-Risk v and expected shortfall e together (Patton, Ziegel and Chen 2019).

    The loss is max(−y − v, 0)/(level·e) + v/e + log e − 1. Differences of it have no units.

    It is the member of Fissler and Ziegel's (2016) family whose differences are homogeneous of
    degree zero, which gives it its name.

    Parameters
    ----------
    y, value_at_risk, level
        As in `coverage_test`.
    expected_shortfall : Series or array_like
        Forecasts as positive losses, indexed by the date forecast.

    Returns
    -------
    Series
        As from `quantile_loss`.

    Examples
    --------
    >>> dd.fz0_loss([1.0, -3.0], [2.0, 2.0], [2.5, 2.5], 0.05).round(2).tolist()
    [0.72, 8.72]
    """
    (level,) = check_levels([level])
    table, dropped = align(
        {"y": y, "value_at_risk": value_at_risk, "expected_shortfall": expected_shortfall}
    )
    not_positive = table["expected_shortfall"] <= 0
    if not_positive.any():
        raise DataError(
            f"expected_shortfall is not positive at {not_positive.idxmax()}, so FZ0 is undefined. "
            "Pass losses: minus the mean below the quantile."
        )
    require_losses(table["value_at_risk"])

    losses = fz0_formula(table["y"], table["value_at_risk"], table["expected_shortfall"], level)
    return label_losses(losses, kind="fz0", dropped=dropped, forecast=value_at_risk)


def quantile_formula[Values: (pd.Series, pd.DataFrame)](
    y: Values, value_at_risk: Values, level: float
) -> Values:
    """Return `quantile_loss` for values that are already aligned."""
    is_exception = y < -value_at_risk
    return (level - is_exception) * (y + value_at_risk)


def fz0_formula[Values: (pd.Series, pd.DataFrame)](
    y: Values, value_at_risk: Values, shortfall: Values, level: float
) -> Values:
    """Return `fz0_loss` for values that are already aligned; NaN where it is undefined."""
    shortfall = shortfall.where(shortfall > 0)
    excess_loss = np.maximum(-y - value_at_risk, 0)
    return (excess_loss / level + value_at_risk) / shortfall + np.log(shortfall) - 1
