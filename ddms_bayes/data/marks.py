"""Dates that a user marks, such as recessions, and the rows of a series that they cover."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.bounds import find_bound
from ddms_bayes.errors import SpecError

# A date, or whatever else labels a row of the series.
type RowLabel = str | float | date | np.generic | pd.Period
# One date, or a (start, end) pair.
type Mark = RowLabel | Sequence[RowLabel]
# One mark or several, a 0 or 1 for each period, or a table with a start and an end in each row.
type Marks = Mark | Iterable[Mark] | pd.Series | pd.DataFrame


class MarkedRows(NamedTuple):
    """The rows from ``start`` up to, but not including, ``stop``."""

    start: int
    stop: int
    is_single_date: bool = False


class _Stretch(NamedTuple):
    """The labels of a run of ones, and the one before it if there is any."""

    before: RowLabel | None
    first: RowLabel
    last: RowLabel


def marked_rows(
    axis: TimeAxis, marks: Marks, *, name: str, pairs_are_turns: bool = False
) -> list[MarkedRows]:
    """Return the rows of the series that each mark covers.

    A pair is a first and a last period. With ``pairs_are_turns`` it is a peak and a trough, and
    the rows begin after the peak. A missing date leaves that end open. ``name`` is for messages.
    """
    if isinstance(marks, pd.DataFrame):
        marks = marks.rename(columns=lambda title: str(title).lower())
        if {"peak", "trough"} <= set(marks):
            marks = marks[["peak", "trough"]].dropna(how="all")
        elif {"start", "end"} <= set(marks):
            marks = marks[["start", "end"]]
            pairs_are_turns = False

    items = _items(marks)
    values = items if isinstance(items, pd.Series) else pd.Series(items)
    is_indicator = values.dtype.kind in "biuf" and values.dropna().isin([0, 1]).all()
    if not is_indicator:
        return [_rows_of_mark(axis, mark, name, pairs_are_turns) for mark in values]

    has_own_dates = isinstance(items, pd.Series) and not values.index.equals(axis.index)
    if has_own_dates:
        stretches = _dated_stretches(values, name)
        if pairs_are_turns:
            return [_rows_after_peak(axis, item.before, item.last) for item in stretches]
        return [_rows_of_stretch(axis, item.first, item.last) for item in stretches]

    if len(values) != len(axis.index):
        raise _wrong_form(name, f"{len(values)} values for {len(axis.index)} periods")
    return [MarkedRows(start, stop) for start, stop in _runs_of_ones(values)]


def _wrong_form(name: str, got: str) -> SpecError:
    return SpecError(
        f"{name} takes dates, (start, end) pairs, or a 0 or 1 for each period; got {got}."
    )


def _items(marks: Marks) -> pd.Series | list[object]:
    """Return any form of marks as a Series or a list, with an item a mark or a period."""
    if isinstance(marks, pd.Series):
        return marks
    if isinstance(marks, pd.DataFrame):
        if marks.shape[1] == 1:
            return marks.iloc[:, 0]
        return list(marks.itertuples(index=False, name=None))

    if isinstance(marks, str) or not np.iterable(marks):
        return [marks]
    is_one_pair = (
        isinstance(marks, tuple) and len(marks) == 2 and not isinstance(marks[0], tuple | list)
    )
    return [marks] if is_one_pair else list(marks)


def _rows_of_mark(axis: TimeAxis, mark: object, name: str, is_turns: bool) -> MarkedRows:
    """Return the rows of one date, or of one pair."""
    if isinstance(mark, str) or not np.iterable(mark):
        start = find_bound(axis, "start", mark)
        return MarkedRows(start, find_bound(axis, "end", mark), is_single_date=True)

    pair = list(mark)
    if len(pair) != 2:
        raise _wrong_form(name, repr(mark))
    return _rows_after_peak(axis, *pair) if is_turns else _rows_of_stretch(axis, *pair)


def _rows_of_stretch(axis: TimeAxis, first: object, last: object) -> MarkedRows:
    start = 0 if pd.isna(first) else find_bound(axis, "start", first)
    stop = len(axis.index) if pd.isna(last) else find_bound(axis, "end", last)
    return MarkedRows(start, stop)


def _rows_after_peak(axis: TimeAxis, peak: object, trough: object) -> MarkedRows:
    with_peak = _rows_of_stretch(axis, peak, trough)
    start = 0 if pd.isna(peak) else find_bound(axis, "end", peak)
    if with_peak.stop < start:
        raise SpecError(f"The trough {trough} comes before its peak, {peak}.")
    # A recession that begins and ends within one period marks that period.
    return with_peak if start == with_peak.stop else with_peak._replace(start=start)


def _dated_stretches(indicator: pd.Series, name: str) -> list[_Stretch]:
    """Return each run of ones, in the order of time."""
    axis = TimeAxis(indicator.index, name)
    labels = axis.index
    if axis.dated and axis.freq[0] in "MQY":
        # The date of a month, a quarter or a year stands for all of it.
        labels = axis.clock.to_period(axis.freq)

    order = axis.order()
    labels = labels[order]
    return [
        _Stretch(labels[start - 1] if start else None, labels[start], labels[stop - 1])
        for start, stop in _runs_of_ones(indicator.iloc[order])
    ]


def _runs_of_ones(indicator: pd.Series) -> np.ndarray:
    """Return a row for each run of ones: its first position, and the one after its last."""
    padded = np.r_[0, indicator.fillna(0).to_numpy(int), 0]
    return np.flatnonzero(np.diff(padded)).reshape(-1, 2)
