"""Dates that a user lays over a figure, such as recessions."""

from collections.abc import Mapping
from itertools import cycle
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.marks import Marks, marked_rows
from ddms_bayes.plots.canvas import shade, time_axis
from ddms_bayes.support.text import plain_label

# One set of marks, or several by name.
type Overlay = Marks | Mapping[str, Marks]

# Each set of marks has a hatch for its stretches, and a line style for its single dates.
_HATCHES = ("////", "\\\\\\\\", "....")
_LINE_STYLES: tuple[Literal["dashed", "dotted", "dashdot"], ...] = ("dashed", "dotted", "dashdot")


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
        for rows in marked_rows(axis, marks, name="overlay"):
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
