"""Dated data that a model carries: matched to the returns once, then handed out by window."""

from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Any

import numpy as np

from ddms_bayes.data.covariates import match_covariates
from ddms_bayes.errors import DataError, SpecError, notice


@dataclass(frozen=True, eq=False)
class Covariate:
    """Data that a model asks a backtest for, from its ``dated_covariates()`` method.

    Attributes
    ----------
    values : Series, DataFrame or array_like
        Matched to ``y`` by date, or by position if either is an array or a list.
    lagged : bool
        Whether row t is known before y_t is. If so, a forecast also gets the row after its origin.
    """

    values: Any
    lagged: bool = False


type Covariates = dict[str, Covariate]


def covariates_of(model: Any, given: Any) -> Covariates:
    """Return a model's covariates as arrays with a row for each of ``y``, NaN where they lack it.

    ``given`` is ``y`` as the user passed it, before it was sorted or trimmed.
    """
    matched = {}
    for name, covariate in getattr(model, "dated_covariates", dict)().items():
        if not isinstance(covariate, Covariate):
            raise SpecError(f"dated_covariates() must give a dd.Covariate for {name!r}.")
        rows = match_covariates(covariate.values, given, name, complete=False).to_numpy()
        complete = ~np.isnan(rows).any(axis=1)
        if not complete.any():
            raise DataError(f"y and {name} have no date in common.")
        if gaps := np.sum(~complete[complete.argmax() :]):
            notice(f"{name} lacks a value on {gaps:,} of y's dates after its own first.")
        flat = np.ndim(covariate.values) == 1
        matched[name] = replace(covariate, values=rows[:, 0] if flat else rows)
    return matched


def known_at(covariates: Covariates, origin: int) -> Covariates:
    """Drop the rows that are not yet known when the observation at ``origin`` is."""
    return {k: replace(c, values=c.values[: origin + 1 + c.lagged]) for k, c in covariates.items()}


def window_rows(
    covariates: Covariates, origin: int, length: int, *, ahead: bool
) -> dict[str, np.ndarray]:
    """Copy a window's rows; with ``ahead``, a lagged covariate's next row too."""
    return {
        name: covariate.values[
            origin + 1 - length : origin + 1 + (ahead and covariate.lagged)
        ].copy()
        for name, covariate in covariates.items()
    }


def fingerprint(covariates: Covariates) -> dict[str, str]:
    """Hash each covariate, for a checkpoint's settings."""
    return {
        name: sha256(f"{c.values.shape}{c.lagged}".encode() + c.values.tobytes()).hexdigest()
        for name, c in covariates.items()
    }
