"""Daily proxies of the variance, placed on the dates of the returns."""

import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.frames import as_pandas
from ddms_bayes.data.matching import shared_periods
from ddms_bayes.errors import DataError
from ddms_bayes.evaluation.scoring.alignment import align
from ddms_bayes.evaluation.scoring.losses import check_proxy
from ddms_bayes.support.aliases import TableLike

SQUARED_RETURN = "squared return"


def as_proxies(y: pd.Series, measures: TableLike | None = None) -> pd.DataFrame:
    """Return a column a measure on ``y``'s index, with NaN on the days that lack any of them.

    Without ``measures`` it is the squared return. Measures that are negative, or in other units
    than the squares of ``y``, are refused, so that a long run can be spared before it starts.
    """
    if measures is None:
        return (y**2).to_frame(SQUARED_RETURN)
    table = as_pandas(measures, "measures")
    if isinstance(table, pd.Series):
        table = table.to_frame("proxy" if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame) or table.columns.empty:
        raise DataError("measures must be a Series, or a DataFrame with a column a measure.")
    names = [str(name) for name in table.columns]
    if len(set(names)) < len(names):
        raise DataError(f"The measures need different names; they have {names}.")

    # Find each return's row of measures. From here on, rows are labelled by their position in y.
    returns_axis = TimeAxis(y.index, "the returns")
    measures_axis = TimeAxis(table.index, "the measures", returns_axis)
    periods, table_periods = shared_periods(returns_axis, measures_axis, or_by_day=True)
    by_position = table.set_axis(table_periods).reindex(periods).reset_index(drop=True)

    # `align` checks the values, and calls each series by its key in messages.
    keys = [f"the measure {name!r}" for name in names]
    inputs = {"the returns": y.reset_index(drop=True)}
    for position, key in enumerate(keys):
        inputs[key] = by_position.iloc[:, position]
    complete, _ = align(inputs, quiet=True)

    dated = complete.set_axis(y.index[complete.index])
    for key in keys:
        check_proxy(dated[key], dated["the returns"] ** 2, "the squared returns")

    with_gaps = complete[keys].reindex(by_position.index)
    return with_gaps.set_axis(names, axis=1).set_axis(y.index)
