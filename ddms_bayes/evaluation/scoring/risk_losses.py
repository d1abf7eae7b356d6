"""Losses that rank forecasts of the Value-at-Risk and the expected shortfall correctly."""

from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.errors import DataError
from ddms_bayes.evaluation.scoring.alignment import align
from ddms_bayes.evaluation.scoring.coverage import check_levels, require_losses
from ddms_bayes.evaluation.scoring.variance_losses import described


def quantile_loss(y: Any, value_at_risk: Any, level: float) -> pd.Series:
    """Score each Value-at-Risk v: (level − [y < −v])·(y + v).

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
    losses = quantile(table["y"], table["value_at_risk"], level)
    return described(losses, "quantile", dropped, value_at_risk)


def fz0_loss(y: Any, value_at_risk: Any, expected_shortfall: Any, level: float) -> pd.Series:
    """Score each Value-at-Risk v and expected shortfall e together (Patton, Ziegel and Chen 2019).

    The loss is max(−y − v, 0)/(level·e) + v/e + log e − 1. Differences of it have no units.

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
    if (wrong := table["expected_shortfall"] <= 0).any():
        raise DataError(
            f"expected_shortfall is not positive at {wrong.idxmax()}, so FZ0 is undefined. "
            "Pass losses: minus the mean below the quantile."
        )
    require_losses(table["value_at_risk"])
    losses = fz0(table["y"], table["value_at_risk"], table["expected_shortfall"], level)
    return described(losses, "fz0", dropped, value_at_risk)


def quantile(y: Any, limit: Any, level: float) -> Any:
    """The formula of `quantile_loss`, for pandas objects of one shape."""
    return (level - (y < -limit)) * (y + limit)


def fz0(y: Any, limit: Any, shortfall: Any, level: float) -> Any:
    """The formula of `fz0_loss`, for pandas objects of one shape; NaN where it is undefined."""
    shortfall = shortfall.where(shortfall > 0)
    return (np.maximum(-y - limit, 0) / level + limit) / shortfall + np.log(shortfall) - 1
