"""The values of the covariates at which a model's tables by duration are read: ``at=``."""

from collections.abc import Mapping
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from ddms_bayes.data.categories import as_dummies, categories_of, dummies_of
from ddms_bayes.errors import SpecError
from ddms_bayes.regimes.result import At
from ddms_bayes.specification.model import Model
from ddms_bayes.terms.assembly import Terms


def scenario(terms: Terms, values: np.ndarray, at: At) -> np.ndarray:
    """Return y and the covariates in one period: as ``at`` has them, or else at their means.

    A name applies in every table that has it. With leverage, "y" is the last value of y.
    """
    row = np.nanmean(values, axis=0)
    if at is None:
        return row
    if not isinstance(at, Mapping | pd.Series):
        raise SpecError(f"at must give values by name, as in {{'spread': -1.0}}; got {at!r}.")

    names = _column_names(terms)
    for name, value in at.items():
        dummies = _dummies(name, names)
        if np.ndim(value) > 0:  # type: ignore[arg-type]
            raise SpecError(f"at takes one value for {name!r}; got {value!r}.")
        if dummies:
            where = f"at's {name!r}"
            numbers = as_dummies(name, pd.Series([value]), dummies, where).iloc[0].to_dict()
        else:
            numbers = {name: value}
        for column, number in numbers.items():
            if not isinstance(number, Real | Decimal | np.bool_) or not np.isfinite(float(number)):
                raise SpecError(f"at needs a finite number for {name!r}; got {number!r}.")
            row[[column == other for other in names]] = float(number)
    return row


def values_to_plot(model: Model, name: str) -> pd.Index:
    """Return a covariate's categories, its two values, or a grid over its range in the sample."""
    names = _column_names(model.terms)
    dummies = _dummies(name, names)
    if dummies:
        return pd.Index(categories_of(name, dummies), name=name)

    column = pd.Series(model.data.values[:, names.index(name)]).dropna()
    n_points = 2 if column.nunique() == 2 else 41
    return pd.Index(np.linspace(column.min(), column.max(), n_points), name=name)


def _column_names(terms: Terms) -> list[str | None]:
    """Return the name by which ``at`` sets each column of the values, if it can."""
    covariates = [name for _, columns in terms.columns for name in columns]
    y_name = "y" if terms.choices.leverage and "y" not in covariates else None
    return [y_name, *covariates]


def _dummies(name: str, names: list[str | None]) -> list[str]:
    """Return the dummies of a column of categories, or none for another. Refuse an unknown one."""
    known = list(dict.fromkeys(other for other in names if other is not None))
    if name in known:
        return []
    dummies = dummies_of(name, known)
    if not dummies:
        has = f"It has {', '.join(map(repr, known))}." if known else "It has none."
        raise SpecError(f"This model has no covariate {name!r}. {has}")
    return dummies
