"""Dates that a user lays over a figure, such as recessions."""

from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.bounds import find_bound
from ddms_bayes.errors import SpecError
from ddms_bayes.plots.canvas import shade, time_axis
from ddms_bayes.support.text import plain_label

_STYLES: Any = (("////", "--"), ("\\\\\\\\", ":"), ("....", "-."))
_FORMS = "overlay takes dates, (start, end) pairs, or a 0 or 1 for each period"


def draw_overlay(axes: Axes, index: pd.Index, overlay: Any) -> None:
    """Hatch the stretches in ``overlay``, and rule its single dates; see `Fit.plot`."""
    if overlay is None:
        return
    if not isinstance(overlay, Mapping):
        overlay = {getattr(overlay, "name", None) or "marked dates": overlay}
    axis, time = TimeAxis(index), time_axis(index)
    for (name, marks), (hatch, dashes) in zip(overlay.items(), cycle(_STYLES)):
        inside, label = np.zeros(len(index), bool), plain_label(name)
        rules = []
        for first, after, single in _rows(axis, marks):
            if not single:
                inside[first:after] = True
            elif after > 0 and first < len(index):
                rules.append(time[first])
        if inside.any():
            shade(axes, time, inside, label=label, hatch=hatch, facecolor="none", edgecolor="0.6")
        if rules:
            across: Any = {
                "transform": axes.get_xaxis_transform(),
                "label": None if inside.any() else label,
            }
            axes.vlines(rules, 0, 1, "black", dashes, linewidth=0.9, **across)


def _rows(axis: TimeAxis, marks: Any) -> Iterator[tuple[int, int, bool]]:
    """Yield each mark's first row, the row after its last, and whether it is a single date."""
    if isinstance(marks, pd.DataFrame):
        pairs = marks[["start", "end"]] if {"start", "end"} <= set(marks) else marks
        marks = marks.iloc[:, 0] if marks.shape[1] == 1 else list(pairs.itertuples(False, None))
    elif isinstance(marks, str | tuple) or not np.iterable(marks):
        several = isinstance(marks, tuple) and (
            len(marks) != 2 or isinstance(marks[0], tuple | list)
        )
        marks = marks if several else [marks]
    values = marks if isinstance(marks, pd.Series) else pd.Series(list(marks))
    if values.dtype.kind in "biuf" and values.dropna().isin([0, 1]).all():
        on = np.r_[0, values.fillna(0).to_numpy(int), 0]
        if not isinstance(marks, pd.Series) or marks.index.equals(axis.index):
            if len(values) != len(axis.index):
                raise SpecError(
                    f"{_FORMS}; got {len(values)} values for {len(axis.index)} periods."
                )
            yield from ((a, b, False) for a, b in np.flatnonzero(np.diff(on)).reshape(-1, 2))
            return
        values = _stretches(marks)
    for mark in values:
        single = isinstance(mark, str) or not np.iterable(mark)
        if len(ends := [mark, mark] if single else list(mark)) != 2:
            raise SpecError(f"{_FORMS}; got {mark!r}.")
        yield find_bound(axis, "start", ends[0]), find_bound(axis, "end", ends[1]), single


def _stretches(indicator: pd.Series) -> list[tuple[Any, Any]]:
    """Return the first and last label of each run of ones. A month's date stands for all of it."""
    own = TimeAxis(indicator.index, "overlay")
    labels = own.clock.to_period(own.freq) if own.dated and own.freq[0] in "MQY" else own.index
    order = own.order()
    on = np.r_[0, indicator.fillna(0).to_numpy(int)[order], 0]
    runs = np.flatnonzero(np.diff(on)).reshape(-1, 2)
    return [(labels[order[first]], labels[order[after - 1]]) for first, after in runs]
