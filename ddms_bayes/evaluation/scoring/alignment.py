"""Match series by date, and count the dates that do not match."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.matching import shared_periods
from ddms_bayes.data.series import from_xarray
from ddms_bayes.errors import DataError, notice
from ddms_bayes.support.summary import describe_label


def align(inputs: Mapping[Any, Any], *, quiet: bool = False) -> tuple[pd.DataFrame, int]:
    """Put series side by side on the dates where all have a value; also count the other dates.

    Lists and arrays have no dates, so they are matched by position. The keys name the columns,
    and the inputs in messages.
    """
    inputs = {name: from_xarray(values) for name, values in inputs.items()}
    columns = {name: _as_floats(name, values) for name, values in inputs.items()}
    dated = [
        name for name, values in inputs.items() if isinstance(values, pd.Series | pd.DataFrame)
    ]
    if len(dated) < len(columns):
        if len({len(column) for column in columns.values()}) > 1:
            lengths = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
            raise DataError(f"Without dates the lengths must be equal, but {lengths}.")
        index = columns[dated[0] if dated else next(iter(columns))].index
        columns |= {name: c.set_axis(index) for name, c in columns.items() if name not in dated}
    table, unmatched = _side_by_side(columns)
    complete = table.dropna()
    if complete.empty:
        raise DataError(f"{' and '.join(map(str, columns))} have no date in common.")
    dropped = len(table) - len(complete) + unmatched
    if dropped and not quiet:
        notice(f"Matched {len(complete):,} dates, and dropped {dropped:,} that lack a value.")
    return complete, dropped


def _side_by_side(columns: dict[Any, pd.Series]) -> tuple[pd.DataFrame, int]:
    """Put all on the dates of the last, oldest first; also count the dates that it lacks."""
    *others, last = columns
    index = columns[last].index
    if all(c.index.dtype == index.dtype and c.index.equals(index) for c in columns.values()):
        return _oldest_first(pd.DataFrame(columns)), 0
    # The longest has the most to tell whether the day or the month comes first.
    longest = max(columns, key=lambda name: len(columns[name]))
    guide = TimeAxis(columns[longest].index, str(longest))
    axis = TimeAxis(index, str(last), guide)
    axis.refuse_repeats()
    table = pd.DataFrame({last: columns[last].to_numpy()}, axis.days if axis.dated else index)
    unmatched: set[int] = set()
    for name in others:
        other = TimeAxis(columns[name].index, str(name), guide)
        ours, theirs = shared_periods(axis, other, or_by_day=True)
        table[name] = columns[name].set_axis(theirs).reindex(ours).to_numpy()
        unmatched |= set(theirs) - set(ours)
    return table[list(columns)].iloc[axis.order()], len(unmatched)


def _oldest_first(table: pd.DataFrame) -> pd.DataFrame:
    """Sort series that have the very same labels, which need not be readable to match."""
    if table.index.has_duplicates:
        again = table.index[table.index.duplicated()][0]
        raise DataError(f"{table.columns[0]} has two values at {describe_label(again)}.")
    with suppress(DataError):
        return table.iloc[TimeAxis(table.index).order()]
    return table


def _as_floats(name: Any, values: Any) -> pd.Series:
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if np.ndim(values) != 1:
        raise DataError(f"{name} must be one series; its shape is {np.shape(values)}.")
    series = pd.Series(values)
    try:
        series = pd.Series(series.to_numpy(dtype=float, na_value=np.nan), series.index)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers: {error}.") from None
    if np.isinf(series).any():
        raise DataError(f"{name} is infinite at {np.isinf(series).idxmax()}.")
    return series
