"""A covariate of categories, as a column of 0 and 1 for each category but the first.

A dummy is named as in ``weekday=Tue vs Mon``. So a model's column names alone tell which categories
it knows, and later rows can be coded in the same way, or refused.
"""

from collections.abc import Iterable, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from ddms_bayes.data.frames import holds_dates
from ddms_bayes.errors import DataError, SpecError
from ddms_bayes.support.formatting import describe_label

_VERSUS = " vs "


def _has_categories(column: pd.Series) -> bool:
    """Tell whether a column is categorical, or is text that takes several values.

    Text that spells numbers or dates was probably read wrongly, so it does not count.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if isinstance(column.dtype, pd.ArrowDtype) and hasattr(column.dtype.pyarrow_dtype, "ordered"):
        return True
    if pd.api.types.infer_dtype(column) != "string":
        return False
    distinct = pd.Index(column.dropna().unique())
    spells_numbers = pd.to_numeric(distinct, errors="coerce").notna().mean() > 0.5
    return len(distinct) > 1 and not spells_numbers and not holds_dates(distinct)


def dummy_names(title: str, column: pd.Series, where: str) -> list[str]:
    """Return the names of the dummies for the categories that occur in a column, if it has any."""
    if not _has_categories(column):
        return []
    if not isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object).astype("category")
    categories = [_as_text(value) for value in column.cat.remove_unused_categories().cat.categories]

    if len(categories) < 2:
        raise DataError(f"{where} is constant: its only category is {categories}. Leave it out.")
    # This allows for the weeks of a year, but not for free text.
    if len(categories) > 60:
        raise DataError(
            f"{where} has {len(categories):,} categories, and each needs a coefficient. Group them "
            "into at most 60 or, if they are amounts, pass them as numbers."
        )
    base, *others = categories
    return [f"{title}={category}{_VERSUS}{base}" for category in others]


def is_dummy(name: str) -> bool:
    """Tell whether a model's column is the dummy of a category."""
    return "=" in name and _VERSUS in name


def dummies_of(title: str, names: Iterable[str]) -> list[str]:
    """Return those of a model's column names that are dummies of the column ``title``."""
    return [name for name in names if name.startswith(f"{title}=") and is_dummy(name)]


def columns_named(titles: Iterable[str], names: Sequence[str], option: str) -> list[str]:
    """Return the columns that an option names. A column of categories stands for its dummies."""
    chosen = []
    for title in titles:
        columns = [title] if title in names else dummies_of(title, names)
        if not columns:
            raise SpecError(f"{option} names {title!r}, but the columns are {list(names)}.")
        chosen += columns
    return chosen


def categories_of(title: str, dummies: list[str]) -> list[str]:
    """Return the categories that a column's dummies tell apart, the base first."""
    pairs = [name.removeprefix(f"{title}=").rpartition(_VERSUS) for name in dummies]
    return [pairs[0][2], *(category for category, _, _ in pairs)]


def as_dummies(title: str, column: pd.Series, names: list[str], where: str) -> pd.DataFrame:
    """Return the dummies of these ``names``. They are NaN where the category is missing."""
    contrasts = [name.removeprefix(f"{title}=") for name in names]
    dummies = np.full((len(column), len(names)), np.nan)

    codes, distinct = pd.factorize(column)
    for code, value in enumerate(distinct):
        category = _as_text(value)
        is_own = [contrast.startswith(category + _VERSUS) for contrast in contrasts]
        is_base = all(contrast.endswith(_VERSUS + category) for contrast in contrasts)
        if not (any(is_own) or is_base):
            first = describe_label(column.index[np.argmax(codes == code)])
            when = f" at {first}" if len(column) > 1 else ""
            raise DataError(
                f"{where} has the category {category!r}{when}, for which the model has no "
                f"coefficient. It has {', '.join(contrasts)}."
            )
        dummies[codes == code] = is_own
    return pd.DataFrame(dummies, column.index, names)


def _as_text(category: object) -> str:
    """Write a category. One missing value turns whole numbers into floats, so 1.0 is 1."""
    if isinstance(category, Real) and not isinstance(category, bool) and float(category) % 1 == 0:
        return str(int(float(category)))
    return str(category)
