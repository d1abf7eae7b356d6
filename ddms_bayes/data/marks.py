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

    # An item is a mark, or a period's 0 or 1.
    items: pd.Series | list[object]
    if isinstance(marks, pd.DataFrame):
        is_one_column = marks.shape[1] == 1
        items = marks.iloc[:, 0] if is_one_column else list(marks.itertuples(False, name=None))
    elif isinstance(marks, pd.Series):
        items = marks
    elif isinstance(marks, str) or not np.iterable(marks):
        items = [marks]
    elif isinstance(marks, tuple) and len(marks) == 2 and not isinstance(marks[0], tuple | list):
        items = [marks]  # One pair
    else:
        items = list(marks)

    values = items if isinstance(items, pd.Series) else pd.Series(items)
    is_indicator = values.dtype.kind in "biuf" and values.dropna().isin([0, 1]).all()
    if not is_indicator:
        return [_rows_of_mark(axis, mark, name, pairs_are_turns) for mark in values]

    if not isinstance(items, pd.Series) or values.index.equals(axis.index):
        if len(values) != len(axis.index):
            raise _wrong_form(name, f"{len(values)} values for {len(axis.index)} periods")
        return [MarkedRows(start, stop) for start, stop in _runs_of_ones(values)]

    # The indicator has dates of its own. That of a month, a quarter or a year stands for all of it.
    own_axis = TimeAxis(values.index, name)
    labels = own_axis.index
    if own_axis.dated and own_axis.freq[0] in "MQY":
        labels = own_axis.clock.to_period(own_axis.freq)
    order = own_axis.order()
    labels = labels[order]

    rows = []
    for start, stop in _runs_of_ones(values.iloc[order]):
        if pairs_are_turns:
            peak = labels[start - 1] if start else None
            rows.append(_rows_after_peak(axis, peak, labels[stop - 1]))
        else:
            rows.append(_rows_of_stretch(axis, labels[start], labels[stop - 1]))
    return rows


def _wrong_form(name: str, got: str) -> SpecError:
    return SpecError(
        f"{name} takes dates, (start, end) pairs, or a 0 or 1 for each period; got {got}."
    )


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


def _runs_of_ones(indicator: pd.Series) -> np.ndarray:
    """Return a row for each run of ones: its first position, and the one after its last."""
    padded = np.r_[0, indicator.fillna(0).to_numpy(int), 0]
    return np.flatnonzero(np.diff(padded)).reshape(-1, 2)
