"""Patton's (2011) losses, which rank variance forecasts correctly under a noisy proxy."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import xlogy

from ddms_bayes.errors import DataError, DataWarning, warn
from ddms_bayes.evaluation.scoring.alignment import align
from ddms_bayes.support.options import check_choice

LossKind = Literal["mse", "rlf", "qlike"]
LOSSES: dict[LossKind, Callable[[Any, Any], Any]] = {
    "mse": lambda proxy, h: (proxy - h) ** 2 / 2,
    "rlf": lambda proxy, h: h - proxy + xlogy(proxy, proxy / h),
    "qlike": lambda proxy, h: proxy / h - np.log(proxy / h) - 1,
}
# Fractions against percent give 10,000; an annualised variance gives about 250.
_WRONG_FACTOR, _ODD_FACTOR = 1_000, 50
# One squared return can be tiny by chance; the median of several cannot.
_FEWEST_TO_REFUSE = 5


def loss(proxy: Any, forecast: Any, kind: LossKind = "qlike") -> pd.Series:
    """Score each variance forecast h against a proxy s of the true variance.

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
    return described(table["forecast"], kind, table.attrs["dropped"], forecast)


def described(losses: pd.Series, kind: str, dropped: int, forecast: Any) -> pd.Series:
    """Name losses after their forecast, and hand its horizon on to the tests."""
    losses = losses.rename(getattr(forecast, "name", None) or kind)
    losses.attrs = {"loss": kind, "dropped": dropped}
    if horizon := getattr(forecast, "attrs", {}).get("horizon"):
        losses.attrs["horizon"] = horizon
    return losses


def loss_table(proxy: Any, forecasts: Any, kind: LossKind) -> pd.DataFrame:
    """Like `loss`, for several named forecasts on the dates that they all share."""
    check_choice("kind", kind, LOSSES)
    actual, predicted = matched(proxy, forecasts)
    dropped = predicted.attrs["dropped"]
    if kind == "qlike" and (zeros := int((actual == 0).sum())):
        if zeros == len(actual):
            raise DataError("The proxy is zero on every date, where QLIKE is infinite.")
        warn(
            f"The proxy is zero on {zeros} date(s), where QLIKE is infinite; they are left out. "
            "MSE and RLF can use them.",
            DataWarning,
        )
        actual, predicted, dropped = actual[actual > 0], predicted[actual > 0], dropped + zeros
    losses = predicted.apply(lambda column: LOSSES[kind](actual, column))
    losses.attrs = {"loss": kind, "dropped": dropped}
    return losses


def matched(proxy: Any, forecasts: Any) -> tuple[pd.Series, pd.DataFrame]:
    """Return a proxy and named forecasts on their common dates, if they are comparable."""
    named = dict(forecasts.items())
    table, dropped = align({"the proxy": proxy} | {f"{n!r}": f for n, f in named.items()})
    actual, predicted = table.iloc[:, 0], table.iloc[:, 1:].set_axis(list(named), axis=1)
    if (wrong := (predicted <= 0).any(axis=1)).any():
        raise DataError(f"A variance forecast is not positive, at {wrong.idxmax()}.")
    check_proxy(actual, predicted, "the forecasts")
    predicted.attrs = {"dropped": dropped}
    return actual.rename(getattr(proxy, "name", None)), predicted


def check_proxy(proxy: pd.Series, variances: Any, name: str) -> None:
    """Refuse a proxy that is negative, or whose size shows other units than ``variances``."""
    if (proxy < 0).any():
        raise DataError(
            f"The proxy is negative at {(proxy < 0).idxmax()}. It must be a variance, such as "
            "RV or the squared return."
        )
    ours, theirs = (values[values > 0] for values in map(np.asarray, (proxy, variances)))
    if not ours.size or not theirs.size:
        return
    ratio = np.median(ours) / np.median(theirs)
    factor = max(ratio, 1 / ratio)
    found = f"The proxy is about {factor:,.0f} times {'larger' if ratio > 1 else 'smaller'} than"
    if factor > _WRONG_FACTOR and ours.size >= _FEWEST_TO_REFUSE:
        scale = "0.0001" if ratio > 1 else "10000"
        raise DataError(
            f"{found} {name}, so their units differ. Percent squared is 10,000 times squared "
            f"fractions: if that is why, multiply the proxy by {scale}."
        )
    if factor > _ODD_FACTOR:
        warn(f"{found} {name}. Check its units, and that it is not annualised.", DataWarning)
