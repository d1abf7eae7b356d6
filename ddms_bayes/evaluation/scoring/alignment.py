"""Match series by date, and count the dates that do not match."""

from collections.abc import Hashable, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.frames import as_pandas, is_labelled
from ddms_bayes.data.matching import shared_periods
from ddms_bayes.errors import DataError, notice
from ddms_bayes.support.aliases import SeriesLike
from ddms_bayes.support.formatting import describe_label


def align[Name: Hashable](
    inputs: Mapping[Name, SeriesLike], *, quiet: bool = False
) -> tuple[pd.DataFrame, int]:
    """Return the series on the dates that all have, oldest first, and the number of other dates.

    Lists and arrays have no dates, so they are matched by position. The keys name the columns,
    and the inputs in messages.
    """
    columns: dict[Hashable, pd.Series] = {}
    for name, given in inputs.items():
        columns[name] = _as_floats(name, as_pandas(given, str(name)))

    dated = [name for name, given in inputs.items() if is_labelled(given)]
    undated = [name for name in inputs if name not in dated]
    if undated and len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
        raise DataError(f"Without dates the lengths must be equal, but {lengths}.")
    reference = dated[0] if dated else undated[0]
    for name in undated:
        columns[name] = columns[name].set_axis(columns[reference].index)

    table, n_unmatched = _side_by_side(columns)
    complete = table.dropna()
    if complete.empty:
        raise DataError(f"{' and '.join(map(str, columns))} have no date in common.")

    dropped = len(table) - len(complete) + n_unmatched
    if dropped and not quiet:
        notice(f"Matched {len(complete):,} dates, and dropped {dropped:,} that lack a value.")
    return complete, dropped


def _as_floats(name: Hashable, values: SeriesLike) -> pd.Series:
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    shape = np.asarray(values).shape
    if len(shape) != 1:
        raise DataError(f"{name} must be one series; its shape is {shape}.")

    series = pd.Series(values)
    try:
        series = pd.Series(series.to_numpy(dtype=float, na_value=np.nan), index=series.index)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers: {error}.") from None

    is_infinite = np.isinf(series)
    if is_infinite.any():
        raise DataError(f"{name} is infinite at {is_infinite.idxmax()}.")
    return series


def _side_by_side(columns: dict[Hashable, pd.Series]) -> tuple[pd.DataFrame, int]:
    """Put all on the dates of the last, with NaN for gaps, and count the dates that it lacks."""
    *other_names, last_name = columns
    index = columns[last_name].index
    indexes = [column.index for column in columns.values()]
    if all(other.dtype == index.dtype and other.equals(index) for other in indexes):
        table = pd.DataFrame(columns)
        if index.has_duplicates:
            repeated = describe_label(index[index.duplicated()][0])
            raise DataError(f"{table.columns[0]} has two values at {repeated}.")
        # Identical labels match even if they cannot be read as dates.
        with suppress(DataError):
            table = table.iloc[TimeAxis(table.index).order()]
        return table, 0

    # The longest has the most to tell whether the day or the month comes first.
    longest_name = max(columns, key=lambda name: len(columns[name]))
    guide = TimeAxis(columns[longest_name].index, str(longest_name))
    axis = TimeAxis(index, str(last_name), guide)
    axis.refuse_repeats()

    labels = axis.days if axis.dated else index
    table = pd.DataFrame({last_name: columns[last_name].to_numpy()}, index=labels)
    unmatched: set[int] = set()
    for name in other_names:
        other_axis = TimeAxis(columns[name].index, str(name), guide)
        periods, other_periods = shared_periods(axis, other_axis, or_by_day=True)
        table[name] = columns[name].set_axis(other_periods).reindex(periods).to_numpy()
        unmatched |= set(other_periods) - set(periods)

    return table[list(columns)].iloc[axis.order()], len(unmatched)
