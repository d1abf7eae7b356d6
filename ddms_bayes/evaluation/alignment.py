"""Match series by date, and count the dates that do not match."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.errors import DataError, notice


def align(inputs: Mapping[Any, Any], *, quiet: bool = False) -> tuple[pd.DataFrame, int]:
    """Put series side by side on the dates where all have a value; also count the other dates.

    Lists and arrays have no dates, so they are matched by position. The keys name the columns,
    and the inputs in messages.
    """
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
    indexes = [column.index for column in columns.values()]
    if all(index.dtype == indexes[0].dtype and index.equals(indexes[0]) for index in indexes):
        table = pd.DataFrame(columns)
    else:
        labels = [calendar_days(index) for index in indexes]
        if len({isinstance(index, pd.DatetimeIndex) for index in labels}) > 1:
            raise DataError(f"Only some of {list(columns)} are indexed by date; give all dates.")
        table = pd.DataFrame(
            {name: columns[name].set_axis(days) for name, days in zip(columns, labels, strict=True)}
        )
    complete = table.dropna()
    if complete.empty:
        raise DataError(f"{' and '.join(map(str, columns))} have no date in common.")
    if isinstance(complete.index, pd.DatetimeIndex | pd.PeriodIndex):
        complete = complete.sort_index()
    dropped = len(table) - len(complete)
    if dropped and not quiet:
        notice(f"Matched {len(complete):,} dates, and dropped {dropped:,} that lack a value.")
    return complete, dropped


def calendar_days(index: pd.Index) -> pd.Index:
    """Reduce dates to local time without a zone, and daily data to midnight."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type == "date" or (
        index.inferred_type == "string" and index.str.fullmatch(r"\d{4}-\d\d-\d\d").all()
    ):
        index = pd.DatetimeIndex(index)
    if not isinstance(index, pd.DatetimeIndex):
        return index
    index = index.tz_localize(None)
    return index.normalize() if index.normalize().is_unique else index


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
    if series.index.has_duplicates:
        raise DataError(f"{name} has two values at {series.index[series.index.duplicated()][0]}.")
    if np.isinf(series).any():
        raise DataError(f"{name} is infinite at {np.isinf(series).idxmax()}.")
    return series
