"""Dates that a user lays over a figure, such as recessions."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from itertools import cycle
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.bounds import find_bound
from ddms_bayes.errors import SpecError
from ddms_bayes.plots.canvas import shade, time_axis
from ddms_bayes.support.text import plain_label

# A date, or whatever else labels a row of the series.
type RowLabel = str | float | date | np.generic | pd.Period
# One date, or a (start, end) pair.
type Mark = RowLabel | Sequence[RowLabel]
# One mark or several, a 0 or 1 for each period, or a table with a start and an end in each row.
type Marks = Mark | Iterable[Mark] | pd.Series | pd.DataFrame
# One set of marks, or several by name.
type Overlay = Marks | Mapping[str, Marks]

# Each set of marks has a hatch for its stretches, and a line style for its single dates.
_HATCHES = ("////", "\\\\\\\\", "....")
_LINE_STYLES: tuple[Literal["dashed", "dotted", "dashdot"], ...] = ("dashed", "dotted", "dashdot")
_ACCEPTED_FORMS = "overlay takes dates, (start, end) pairs, or a 0 or 1 for each period"


class _MarkedRows(NamedTuple):
    """The rows from ``start`` up to, but not including, ``stop``."""

    start: int
    stop: int
    is_single_date: bool = False


def draw_overlay(axes: Axes, index: pd.Index, overlay: Overlay | None) -> None:
    """Hatch the stretches in ``overlay``, and draw a line at each single date; see `Fit.plot`."""
    if overlay is None:
        return
    axis = TimeAxis(index)
    time = time_axis(index)
    styles = cycle(zip(_HATCHES, _LINE_STYLES, strict=True))

    for name, marks in _by_name(overlay).items():
        hatch, line_style = next(styles)
        label = plain_label(name)
        hatched = np.zeros(len(index), bool)
        line_times = []
        for rows in _marked_rows(axis, marks):
            if not rows.is_single_date:
                hatched[rows.start : rows.stop] = True
            elif rows.stop > 0 and rows.start < len(index):
                line_times.append(time[rows.start])

        if hatched.any():
            shade(axes, time, hatched, label=label, hatch=hatch, facecolor="none", edgecolor="0.6")
        if line_times:
            axes.vlines(
                line_times,
                0,
                1,
                colors="black",
                linestyles=line_style,
                linewidth=0.9,
                transform=axes.get_xaxis_transform(),
                # The legend names each set of marks once.
                label="" if hatched.any() else label,
            )


def _by_name(overlay: Overlay) -> Mapping[str, Marks]:
    if isinstance(overlay, Mapping):
        return overlay
    name = getattr(overlay, "name", None) or "marked dates"
    return {name: overlay}


def _marked_rows(axis: TimeAxis, marks: Marks) -> list[_MarkedRows]:
    """Return the rows of the series that each mark covers."""
    items = _items(marks)
    values = items if isinstance(items, pd.Series) else pd.Series(items)
    is_indicator = values.dtype.kind in "biuf" and values.dropna().isin([0, 1]).all()
    if not is_indicator:
        return [_rows_of_mark(axis, mark) for mark in values]

    has_own_dates = isinstance(items, pd.Series) and not values.index.equals(axis.index)
    if has_own_dates:
        return [_rows_of_mark(axis, pair) for pair in _dated_stretches(values)]

    if len(values) != len(axis.index):
        raise SpecError(
            f"{_ACCEPTED_FORMS}; got {len(values)} values for {len(axis.index)} periods."
        )
    return [_MarkedRows(start, stop) for start, stop in _runs_of_ones(values)]


def _items(marks: Marks) -> pd.Series | list[object]:
    """Return any form of marks as a Series or a list, with an item a mark or a period."""
    if isinstance(marks, pd.Series):
        return marks
    if isinstance(marks, pd.DataFrame):
        if marks.shape[1] == 1:
            return marks.iloc[:, 0]
        pairs = marks[["start", "end"]] if {"start", "end"} <= set(marks) else marks
        return list(pairs.itertuples(index=False, name=None))

    if isinstance(marks, str) or not np.iterable(marks):
        return [marks]
    is_one_pair = (
        isinstance(marks, tuple) and len(marks) == 2 and not isinstance(marks[0], tuple | list)
    )
    return [marks] if is_one_pair else list(marks)


def _rows_of_mark(axis: TimeAxis, mark: object) -> _MarkedRows:
    """Return the rows of one date, or of one (start, end) pair."""
    if isinstance(mark, str) or not np.iterable(mark):
        start = find_bound(axis, "start", mark)
        stop = find_bound(axis, "end", mark)
        return _MarkedRows(start, stop, is_single_date=True)

    pair = list(mark)
    if len(pair) != 2:
        raise SpecError(f"{_ACCEPTED_FORMS}; got {mark!r}.")
    return _MarkedRows(find_bound(axis, "start", pair[0]), find_bound(axis, "end", pair[1]))


def _dated_stretches(indicator: pd.Series) -> list[tuple[RowLabel, RowLabel]]:
    """Return the first and the last label of each run of ones, in the order of time."""
    axis = TimeAxis(indicator.index, "overlay")
    labels = axis.index
    if axis.dated and axis.freq[0] in "MQY":
        # The date of a month, a quarter or a year stands for all of it.
        labels = axis.clock.to_period(axis.freq)

    order = axis.order()
    runs = _runs_of_ones(indicator.iloc[order])
    return [(labels[order[start]], labels[order[stop - 1]]) for start, stop in runs]


def _runs_of_ones(indicator: pd.Series) -> np.ndarray:
    """Return a row for each run of ones: its first position, and the one after its last."""
    padded = np.r_[0, indicator.fillna(0).to_numpy(int), 0]
    return np.flatnonzero(np.diff(padded)).reshape(-1, 2)
