"""Figures over time: when the regimes held, and how volatile the series was."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.marks import Marks, marked_rows
from ddms_bayes.plots import canvas
from ddms_bayes.plots.canvas import (
    GREY,
    PROBABILITY_LIMITS,
    Band,
    colour_of,
    draw_band,
    plain_label,
)

# Dates that a user lays over a figure, such as recessions: one set of marks, or several by name.
type Overlay = Marks | Mapping[str, Marks]


def plot_regimes(
    y: pd.Series | pd.DataFrame,
    probabilities: pd.DataFrame,
    kind: str,
    shaded: Mapping[int, str],
    overlay: Overlay | None = None,
    band: Band = None,
    within: SubFigure | None = None,
) -> Figure:
    """Draw the series, shaded where some regimes are the most likely, over their probabilities.

    ``shaded`` has those regimes' names by their numbers. With none, it draws the series alone.
    Each column of a table has a panel.
    """
    variables = [y] if isinstance(y, pd.Series) else [column for _, column in y.items()]
    height_ratios = [3] * len(variables) + [2] * bool(shaded)
    rows = len(height_ratios)
    figure, panels = canvas.new_figure(
        rows, size=(9, 2 + 1.5 * rows), within=within, sharex=True, height_ratios=height_ratios
    )

    time = canvas.time_axis(y.index)
    most_likely = probabilities.to_numpy().argmax(axis=1)
    for axes, variable in zip(panels, variables, strict=False):
        for regime, name in shaded.items():
            label = plain_label(f"{name} most likely" if len(shaded) == 1 else name)
            _shade(
                axes, time, most_likely == regime, label=label, color=colour_of(regime), alpha=0.22
            )
        axes.plot(time, variable.to_numpy(), color=GREY, linewidth=0.6)
        axes.set_ylabel(canvas.series_label(variable), wrap=True)
        _finish_time_panel(axes, y.index, overlay)
    if shaded:
        plot_probabilities(probabilities, kind, shaded, overlay=overlay, band=band, ax=panels[-1])

    # The top panel's legend serves for all.
    for axes in panels[1:]:
        legend = axes.get_legend()
        if legend is not None:
            legend.remove()
    return figure


def plot_panel(
    probability: pd.DataFrame,
    label: str,
    overlay: Overlay | None = None,
    within: SubFigure | None = None,
) -> Figure:
    """Draw a probability as a shade, with a strip for each column. It is blank where it is NaN."""
    n_series = probability.shape[1]
    figure, (axes,) = canvas.new_figure(size=(9, min(2 + 0.22 * n_series, 11)), within=within)
    axes.set_facecolor("0.85")
    mesh = axes.pcolormesh(
        _boundaries(canvas.time_axis(probability.index)),
        np.arange(n_series + 1) - 0.5,
        probability.to_numpy().T,
        cmap="Oranges",
        vmin=0,
        vmax=1,
        rasterized=True,
    )
    (within or figure).colorbar(mesh, ax=axes, label=plain_label(label))

    # No more than 40 names fit.
    named = range(0, n_series, -(-n_series // 40))
    axes.set_yticks(named, [plain_label(probability.columns[row]) for row in named])
    axes.invert_yaxis()
    _finish_time_panel(axes, probability.index, overlay)
    return figure


def plot_probabilities(
    probabilities: pd.DataFrame,
    kind: str,
    regimes: Mapping[int, str],
    overlay: Overlay | None = None,
    band: Band = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the probability of some regimes, named by number, over time; by default of 0."""
    figure, axes = canvas.one_panel(ax, (9, 3))
    time = canvas.time_axis(probabilities.index)
    regimes = regimes or {0: "regime 0"}
    several = len(regimes) > 1

    for regime, name in regimes.items():
        colour = colour_of(regime)
        label = plain_label(name) if several else None
        axes.plot(time, probabilities[regime].to_numpy(), color=colour, linewidth=0.8, label=label)
        if band is not None:
            draw_band(axes, time, band["lower"][regime], band["upper"][regime], colour=colour)

    event = "regime" if several else plain_label(next(iter(regimes.values())))
    axes.set(ylabel=f"P({event}), {kind}", ylim=PROBABILITY_LIMITS)
    _finish_time_panel(axes, probabilities.index, overlay)
    return figure


def plot_volatility(
    volatility: pd.Series,
    y: pd.Series,
    kind: str,
    overlay: Overlay | None = None,
    band: Band = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the conditional standard deviation of y over time."""
    figure, axes = canvas.one_panel(ax, (9, 3.4))
    time = canvas.time_axis(y.index)
    axes.plot(time, volatility.to_numpy(), color=colour_of(0), linewidth=0.8)
    if band is not None:
        draw_band(axes, time, band["lower"], band["upper"], colour=colour_of(0))
    axes.set(ylabel=canvas.in_units(f"{kind} volatility", y), ylim=(0, None))
    _finish_time_panel(axes, y.index, overlay)
    return figure


def _finish_time_panel(axes: Axes, index: pd.Index, overlay: Overlay | None) -> None:
    if overlay is not None:
        _draw_overlay(axes, index, overlay)
    axes.margins(x=0)
    canvas.shorten_dates(axes)
    canvas.legend_above(axes)


def _draw_overlay(axes: Axes, index: pd.Index, overlay: Overlay) -> None:
    """Hatch the stretches in ``overlay``, and draw a line at each single date; see `Fit.plot`."""
    if not isinstance(overlay, Mapping):
        overlay = {getattr(overlay, "name", None) or "marked dates": overlay}
    axis = TimeAxis(index)
    time = canvas.time_axis(index)
    styles = cycle([("////", "dashed"), ("\\\\\\\\", "dotted"), ("....", "dashdot")])

    for name, marks in overlay.items():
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
            _shade(axes, time, hatched, label=label, hatch=hatch, facecolor="none", edgecolor="0.6")
        if line_times:
            rules = axes.vlines(line_times, 0, 1, transform=axes.get_xaxis_transform())
            rules.set(color="black", linestyle=line_style, linewidth=0.9)
            if not hatched.any():
                rules.set_label(label)  # The legend names each set of marks once.


def _shade(axes: Axes, time: np.ndarray, where: np.ndarray, **style: object) -> None:
    """Fill the panel from bottom to top over some periods."""
    # Each period gets two points: its left boundary and its right one.
    x = _boundaries(time).repeat(2)[1:-1]
    inside = where.repeat(2).tolist()
    stretches = axes.fill_between(x, 0, 1, inside, transform=axes.get_xaxis_transform())
    stretches.update({"linewidth": 0, **style})


def _boundaries(time: np.ndarray) -> np.ndarray:
    """Return where the periods begin and end: half-way to their neighbours."""
    midpoints = time[:-1] + np.diff(time) / 2
    return np.concatenate([time[:1], midpoints, time[-1:]])
