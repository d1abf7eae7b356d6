"""Losses that rank forecasts correctly: of the variance, the Value-at-Risk and the shortfall.

Those of the variance do so under a noisy proxy. They are the members b = 0 (MSE), b = −1 (RLF) and
b = −2 (QLIKE) of Patton's (2011) family of robust and homogeneous losses.
"""

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import xlogy

from ddms_bayes.errors import DataError, DataWarning, SpecError, warn
from ddms_bayes.evaluation.scoring.alignment import align
from ddms_bayes.support.aliases import SeriesLike
from ddms_bayes.support.options import check_choice, check_fraction

LossKind = Literal["mse", "rlf", "qlike"]
type NamedForecasts = pd.DataFrame | Mapping[str, SeriesLike]

LOSSES: tuple[LossKind, ...] = ("mse", "rlf", "qlike")


def loss(proxy: SeriesLike, forecast: SeriesLike, kind: LossKind = "qlike") -> pd.Series:
    """Score each variance forecast h against a proxy s of the true variance.

    The losses are Patton's (2011): if the proxy is unbiased, their expectations rank forecasts as
    they would with the true variance.

    Parameters
    ----------
    proxy, forecast : Series or array_like
        Variances in the same units. Series are matched by date, arrays by position.
    kind : {"qlike", "mse", "rlf"}
        s/h − log(s/h) − 1, (s − h)²/2, or h − s + s·log(s/h). Each is zero at h = s.

    Returns
    -------
    Series
        The loss on each date that has both values; ``attrs["dropped"]`` counts the other dates.
        QLIKE is infinite where the proxy is zero, so it drops those dates too, with a warning.

    Examples
    --------
    >>> dd.loss([1.0, 3.0], [1.0, 1.0], "mse").tolist()
    [0.0, 2.0]
    """
    table = loss_table(proxy, {"forecast": forecast}, kind)
    dropped = table.attrs["dropped"]
    return _label_losses(table["forecast"], kind, dropped, forecast)


def _label_losses(losses: pd.Series, kind: str, dropped: int, forecast: SeriesLike) -> pd.Series:
    """Name losses after their forecast, and hand its horizon on to the tests."""
    losses = losses.rename(getattr(forecast, "name", None) or kind)
    losses.attrs = {"loss": kind, "dropped": dropped}
    horizon = recorded_horizon(forecast)
    if horizon:
        losses.attrs["horizon"] = horizon
    return losses


def recorded_horizon(values: object) -> int | None:
    """Return the horizon that a backtest's forecasts or losses carry in their ``attrs``."""
    attrs = getattr(values, "attrs", {})
    return attrs.get("horizon")


def loss_table(proxy: SeriesLike, forecasts: NamedForecasts, kind: LossKind) -> pd.DataFrame:
    """Like `loss`, for several named forecasts on the dates that they all share."""
    check_choice("kind", kind, LOSSES)
    actual, predicted = align_with_proxy(proxy, forecasts)
    dropped = predicted.attrs["dropped"]

    n_zeros = int((actual == 0).sum())
    if kind == "qlike" and n_zeros:
        if n_zeros == len(actual):
            raise DataError("The proxy is zero on every date, where QLIKE is infinite.")
        warn(
            f"The proxy is zero on {n_zeros} date(s), where QLIKE is infinite; they are left out. "
            "MSE and RLF can use them.",
            DataWarning,
        )
        is_positive = actual > 0
        actual = actual[is_positive]
        predicted = predicted[is_positive]
        dropped += n_zeros

    def formula(forecast: pd.Series) -> pd.Series:
        if kind == "mse":
            return (actual - forecast) ** 2 / 2
        ratio = actual / forecast
        if kind == "rlf":
            return forecast - actual + xlogy(actual, ratio)
        return ratio - np.log(ratio) - 1

    losses = predicted.apply(formula)
    losses.attrs = {"loss": kind, "dropped": dropped}
    return losses


def align_with_proxy(
    proxy: SeriesLike, forecasts: NamedForecasts
) -> tuple[pd.Series, pd.DataFrame]:
    """Return a proxy and named forecasts on their common dates, if they are comparable.

    The forecasts' ``attrs["dropped"]`` counts the other dates.
    """
    named = dict(forecasts.items())
    quoted = {repr(name): forecast for name, forecast in named.items()}
    table, dropped = align({"the proxy": proxy} | quoted)
    actual = table.iloc[:, 0]
    predicted = table.iloc[:, 1:].set_axis(list(named), axis=1)

    not_positive = (predicted <= 0).any(axis=1)
    if not_positive.any():
        raise DataError(f"A variance forecast is not positive, at {not_positive.idxmax()}.")
    check_proxy(actual, predicted, "the forecasts")

    predicted.attrs = {"dropped": dropped}
    return actual.rename(getattr(proxy, "name", None)), predicted


def check_proxy(proxy: pd.Series, variances: pd.Series | pd.DataFrame, name: str) -> None:
    """Refuse a proxy that is negative, or whose size shows other units than ``variances``.

    ``name`` is what messages call the variances.
    """
    is_negative = proxy < 0
    if is_negative.any():
        raise DataError(
            f"The proxy is negative at {is_negative.idxmax()}. It must be a variance, such as "
            "RV or the squared return."
        )

    positive_proxy = proxy[proxy > 0]
    positive_variances = variances.to_numpy()[variances.to_numpy() > 0]
    if positive_proxy.size == 0 or positive_variances.size == 0:
        return
    ratio = np.median(positive_proxy) / np.median(positive_variances)
    factor = max(ratio, 1 / ratio)
    direction = "larger" if ratio > 1 else "smaller"
    comparison = f"The proxy is about {factor:,.0f} times {direction} than"

    # Squared fractions against percent give 10,000. One squared return can be tiny by chance, but
    # the median of five can hardly be.
    if factor > 1_000 and positive_proxy.size >= 5:
        correction = "0.0001" if ratio > 1 else "10000"
        raise DataError(
            f"{comparison} {name}, so their units differ. Percent squared is 10,000 times squared "
            f"fractions: if that is why, multiply the proxy by {correction}."
        )
    # An annualised variance gives about 250.
    if factor > 50:
        warn(f"{comparison} {name}. Check its units, and that it is not annualised.", DataWarning)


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
    return _label_losses(losses, "quantile", dropped, value_at_risk)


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
    return _label_losses(losses, "fz0", dropped, value_at_risk)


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


def require_losses(value_at_risk: np.ndarray | pd.Series) -> None:
    """Refuse quantiles in place of losses."""
    if (value_at_risk < 0).all():
        raise DataError("value_at_risk is negative throughout. Pass losses: minus the quantiles.")


def check_levels(levels: object) -> list[float]:
    """Return distinct lower-tail probabilities, from one or several."""
    listed = levels if isinstance(levels, Iterable) and not isinstance(levels, str) else [levels]
    fractions = [check_fraction("level", level) for level in listed]
    if any(level > 0.5 for level in fractions):
        raise SpecError(f"A level is a tail probability, 0.01 for a 99% VaR; got {max(fractions)}.")
    return list(dict.fromkeys(fractions))
