"""Daily proxies of the variance, placed on the dates of the returns."""

from typing import Any

import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.matching import match_axes
from ddms_bayes.data.series import from_xarray
from ddms_bayes.errors import DataError
from ddms_bayes.evaluation.scoring.alignment import align
from ddms_bayes.evaluation.scoring.variance_losses import check_proxy

SQUARED_RETURN = "squared return"


def as_proxies(y: pd.Series, measures: Any = None) -> pd.DataFrame:
    """Return a column a measure on ``y``'s index, with NaN on the days that lack any of them.

    Without ``measures`` it is the squared return. Measures that are negative, or in other units
    than the squares of ``y``, are refused, so that a long run can be spared before it starts.
    """
    if measures is None:
        return (y**2).to_frame(SQUARED_RETURN)
    if isinstance(measures := from_xarray(measures), pd.Series):
        measures = measures.to_frame("proxy" if measures.name is None else measures.name)
    if not isinstance(measures, pd.DataFrame) or measures.columns.empty:
        raise DataError("measures must be a Series, or a DataFrame with a column a measure.")
    names = list(map(str, measures.columns))
    if len(set(names)) < len(names):
        raise DataError(f"The measures need different names; they have {names}.")
    axis = TimeAxis(y.index, "the returns")
    rows = match_axes(axis, TimeAxis(measures.index, "the measures", axis), or_by_day=True)
    placed = measures.reset_index(drop=True).reindex(rows).reset_index(drop=True)
    columns = {f"the measure {name!r}": placed.iloc[:, k] for k, name in enumerate(names)}
    table, _ = align({"the returns": y.reset_index(drop=True)} | columns, quiet=True)
    dated = table.set_axis(y.index[table.index])
    for name in columns:
        check_proxy(dated[name], dated["the returns"] ** 2, "the squared returns")
    return table[list(columns)].reindex(placed.index).set_axis(names, axis=1).set_axis(y.index)
