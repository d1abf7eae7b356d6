"""Figures of the regimes: when they held, how volatile they were, and how they end."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ddms_bayes.plots.canvas import (
    COLOURS,
    GREY,
    draw_band,
    in_units,
    legend_above,
    new_figure,
    one_panel,
    shade,
    short_dates,
    time_axis,
    whole_ticks,
)
from ddms_bayes.plots.overlay import draw_overlay
from ddms_bayes.support.text import plain_label

# Bands are tables with "lower" and "upper" as their first level of columns.
type Band = pd.DataFrame | None
_WHOLE = (-0.02, 1.02)


def plot_regimes(
    y: pd.Series,
    probabilities: pd.DataFrame,
    kind: str,
    shaded: Sequence[int],
    overlay: Any = None,
    band: Band = None,
    within: SubFigure | None = None,
) -> Figure:
    """Draw the series, shaded where some regimes are the most likely, over their probabilities."""
    rows = 2 if shaded else 1
    figure, (upper, *lower) = new_figure(
        rows, size=(9, 2 + 1.5 * rows), within=within, sharex=True, height_ratios=(3, 2)[:rows]
    )
    time, likeliest = time_axis(y.index), probabilities.to_numpy().argmax(axis=1)
    for s in shaded:
        label = f"regime {s}" + " most likely" * (len(shaded) == 1)
        shade(upper, time, likeliest == s, label=label, color=COLOURS[s], alpha=0.22)
    upper.plot(time, y.to_numpy(), color=GREY, linewidth=0.6)
    upper.set_ylabel(plain_label("y" if y.name is None else y.name), wrap=True)
    _finish(upper, y.index, overlay)
    for axes in lower:
        plot_probabilities(probabilities, kind, shaded, overlay, band, axes)
        if legend := axes.get_legend():
            legend.remove()
    return figure


def plot_probabilities(
    probabilities: pd.DataFrame,
    kind: str,
    regimes: Sequence[int],
    overlay: Any = None,
    band: Band = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the probability of some regimes over time."""
    figure, axes = one_panel(ax, (9, 3))
    time, regimes = time_axis(probabilities.index), regimes or [0]
    for s in regimes:
        label = f"regime {s}" if len(regimes) > 1 else None
        axes.plot(time, probabilities[s].to_numpy(), color=COLOURS[s], linewidth=0.8, label=label)
        if band is not None:
            draw_band(axes, time, band["lower"][s], band["upper"][s], COLOURS[s])
    which = f" {regimes[0]}" * (len(regimes) == 1)
    axes.set(ylabel=f"P(regime{which}), {kind}", ylim=_WHOLE)
    _finish(axes, probabilities.index, overlay)
    return figure


def plot_volatility(
    volatility: pd.Series,
    y: pd.Series,
    kind: str,
    overlay: Any = None,
    band: Band = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the conditional standard deviation of y over time."""
    figure, axes = one_panel(ax, (9, 3.4))
    time = time_axis(y.index)
    axes.plot(time, volatility.to_numpy(), color=COLOURS[0], linewidth=0.8)
    if band is not None:
        draw_band(axes, time, band["lower"], band["upper"], COLOURS[0])
    axes.set(ylabel=in_units(f"{kind} volatility", y), ylim=(0, None))
    _finish(axes, y.index, overlay)
    return figure


def _finish(axes: Axes, index: pd.Index, overlay: Any) -> None:
    draw_overlay(axes, index, overlay)
    axes.margins(x=0)
    short_dates(axes)
    legend_above(axes)


def plot_stay(stay: pd.DataFrame, band: Band = None, ax: Axes | None = None) -> Figure:
    """Draw each regime's stay probability against duration."""
    figure, axes = one_panel(ax)
    for s in stay:
        axes.plot(stay[s], "o-", color=COLOURS[s], markersize=4, label=f"regime {s}")
        if band is not None:
            draw_band(axes, stay.index, band["lower"][s], band["upper"][s], COLOURS[s])
    whole_ticks(axes)
    axes.set(xlabel="duration d (periods in the regime)", ylabel="P(stay | d)", ylim=_WHOLE)
    axes.legend(frameon=False, ncols=1 + (stay.shape[1] > 3))
    return figure


def plot_spells(shares: pd.DataFrame, dated: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Draw the shares of spells and of time by least length, and those of the ``dated`` spells."""
    figure, axes = one_panel(ax, (7.5, 4.2))
    longest = max((shares["time"] > 0.01).sum().max(), *dated["length"], 5)
    shares, handles = shares.loc[:longest], []
    for s in shares["spells"]:
        handles += axes.plot(shares["spells"][s], color=COLOURS[s], label=f"regime {s}")
        axes.plot(shares["time"][s], "--", color=COLOURS[s], linewidth=1)
        lengths, counts = np.unique(dated["length"][dated["regime"] == s], return_counts=True)
        lasting = counts[::-1].cumsum()[::-1] / (counts.sum() or 1)
        axes.plot(lengths, lasting, "o", color=COLOURS[s], markersize=3.5, alpha=0.7)
    kinds = {"spells, by the model": ("-", ""), "time, by the model": ("--", "")}
    for label, (dashes, marker) in (kinds | {"dated spells": ("", "o")}).items():
        handles.append(Line2D([], [], color=GREY, ls=dashes, marker=marker, ms=3.5, label=label))
    axes.set(xscale="log", xlabel="length n (periods)", ylim=_WHOLE)
    axes.set_ylabel("share in spells of at least n")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if longest < 600 else (1,)))
    axes.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    axes.legend(handles=handles, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
