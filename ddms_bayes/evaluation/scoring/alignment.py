"""Match series by date, and count the dates that do not match."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.frames import as_pandas, is_labelled
from ddms_bayes.data.matching import shared_periods
from ddms_bayes.errors import DataError, notice
from ddms_bayes.support.aliases import SeriesLike
from ddms_bayes.support.formatting import describe_label


class AlignedSeries(NamedTuple):
    """Series side by side, oldest first, and the number of dates that were left out."""

    table: pd.DataFrame
    dropped: int


def align[Name: Hashable](
    inputs: Mapping[Name, SeriesLike], *, quiet: bool = False
) -> AlignedSeries:
    """Put series side by side on the dates where all have a value.

    Lists and arrays have no dates, so they are matched by position. The keys name the columns,
    and the inputs in messages.
    """
    columns: dict[Hashable, pd.Series] = {}
    dated: list[Hashable] = []
    for name, given in inputs.items():
        values = as_pandas(given, str(name))
        columns[name] = _as_floats(name, values)
        if is_labelled(given):
            dated.append(name)
    if len(dated) < len(columns):
        columns = _match_by_position(columns, dated)

    table, n_unmatched = _side_by_side(columns)
    complete = table.dropna()
    if complete.empty:
        raise DataError(f"{' and '.join(map(str, columns))} have no date in common.")

    dropped = len(table) - len(complete) + n_unmatched
    if dropped and not quiet:
        notice(f"Matched {len(complete):,} dates, and dropped {dropped:,} that lack a value.")
    return AlignedSeries(complete, dropped)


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


def _match_by_position(
    columns: dict[Hashable, pd.Series], dated: list[Hashable]
) -> dict[Hashable, pd.Series]:
    """Give the columns that have no dates the index of the first that has, if one has."""
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
        raise DataError(f"Without dates the lengths must be equal, but {lengths}.")

    reference = dated[0] if dated else next(iter(columns))
    index = columns[reference].index
    return {
        name: column if name in dated else column.set_axis(index)
        for name, column in columns.items()
    }


def _side_by_side(columns: dict[Hashable, pd.Series]) -> AlignedSeries:
    """Put all on the dates of the last, with NaN for gaps, and count the dates that it lacks."""
    *other_names, last_name = columns
    index = columns[last_name].index
    if all(_are_identical(column.index, index) for column in columns.values()):
        return AlignedSeries(_oldest_first(pd.DataFrame(columns)), dropped=0)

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

    return AlignedSeries(table[list(columns)].iloc[axis.order()], dropped=len(unmatched))


def _are_identical(index: pd.Index, other: pd.Index) -> bool:
    return index.dtype == other.dtype and index.equals(other)


def _oldest_first(table: pd.DataFrame) -> pd.DataFrame:
    """Sort series that have the very same labels."""
    if table.index.has_duplicates:
        repeated = table.index[table.index.duplicated()][0]
        raise DataError(f"{table.columns[0]} has two values at {describe_label(repeated)}.")
    try:
        return table.iloc[TimeAxis(table.index).order()]
    except DataError:
        # Identical labels match even if they cannot be read as dates.
        return table
