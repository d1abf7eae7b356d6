"""Figures of the regimes: when they held, how volatile they were, and how they end."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ddms_bayes.plots.canvas import (
    COLOURS,
    GREY,
    PROBABILITY_LIMITS,
    draw_band,
    in_units,
    integer_ticks,
    legend_above,
    new_figure,
    one_panel,
    regime_label,
    regime_legend_columns,
    series_label,
    shade,
    shorten_dates,
    time_axis,
)
from ddms_bayes.plots.overlay import Overlay, draw_overlay
from ddms_bayes.support.text import plain_label

# A band is a table with "lower" and "upper" as its first level of columns.
type Band = pd.DataFrame | None

# The axis of lengths ends where longer spells take less than this share of every regime's time.
_NEGLIGIBLE_SHARE_OF_TIME = 0.01
# It runs at least this far, so that it has a few ticks.
_MIN_LENGTH_SHOWN = 5
# From this length on, ticks at 2 and 5 times each power of ten would crowd it.
_LENGTH_FOR_SPARSE_TICKS = 600


def plot_regimes(
    y: pd.Series,
    probabilities: pd.DataFrame,
    kind: str,
    shaded: Mapping[int, str],
    overlay: Overlay | None = None,
    band: Band = None,
    within: SubFigure | None = None,
) -> Figure:
    """Draw the series, shaded where some regimes are the most likely, over their probabilities.

    ``shaded`` has those regimes' names by their numbers. With none, it draws the series alone.
    """
    height_ratios = [3, 2] if shaded else [3]
    rows = len(height_ratios)
    figure, panels = new_figure(
        rows, size=(9, 2 + 1.5 * rows), within=within, sharex=True, height_ratios=height_ratios
    )

    upper = panels[0]
    time = time_axis(y.index)
    most_likely = probabilities.to_numpy().argmax(axis=1)
    for regime, name in shaded.items():
        label = plain_label(f"{name} most likely" if len(shaded) == 1 else name)
        shade(upper, time, most_likely == regime, label=label, color=COLOURS[regime], alpha=0.22)
    upper.plot(time, y.to_numpy(), color=GREY, linewidth=0.6)
    upper.set_ylabel(series_label(y), wrap=True)
    _finish_time_panel(upper, y.index, overlay)

    if shaded:
        lower = panels[1]
        plot_probabilities(probabilities, kind, shaded, overlay=overlay, band=band, ax=lower)
        # The upper panel's legend serves for both.
        legend = lower.get_legend()
        if legend is not None:
            legend.remove()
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
    figure, axes = one_panel(ax, (9, 3))
    time = time_axis(probabilities.index)
    regimes = regimes or {0: "regime 0"}
    several = len(regimes) > 1

    for regime, name in regimes.items():
        colour = COLOURS[regime]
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
    figure, axes = one_panel(ax, (9, 3.4))
    time = time_axis(y.index)
    axes.plot(time, volatility.to_numpy(), color=COLOURS[0], linewidth=0.8)
    if band is not None:
        draw_band(axes, time, band["lower"], band["upper"], colour=COLOURS[0])
    axes.set(ylabel=in_units(f"{kind} volatility", y), ylim=(0, None))
    _finish_time_panel(axes, y.index, overlay)
    return figure


def _finish_time_panel(axes: Axes, index: pd.Index, overlay: Overlay | None) -> None:
    draw_overlay(axes, index, overlay)
    axes.margins(x=0)
    shorten_dates(axes)
    legend_above(axes)


def plot_stay(
    stay: pd.DataFrame,
    band: Band = None,
    ax: Axes | None = None,
    title: str = "",
    names: Sequence[str] | None = None,
) -> Figure:
    """Draw each regime's stay probability against duration."""
    figure, axes = one_panel(ax)
    for regime in stay:
        colour = COLOURS[regime]
        label = regime_label(regime, names)
        axes.plot(stay[regime], "o-", color=colour, markersize=4, label=label)
        if band is not None:
            draw_band(axes, stay.index, band["lower"][regime], band["upper"][regime], colour=colour)

    if title:
        axes.set_title(plain_label(title))
    integer_ticks(axes)
    axes.set(
        xlabel="duration d (periods in the regime)", ylabel="P(stay | d)", ylim=PROBABILITY_LIMITS
    )
    axes.legend(frameon=False, ncols=regime_legend_columns(stay.shape[1]))
    return figure


def plot_spells(
    shares: pd.DataFrame,
    dated: pd.DataFrame,
    ax: Axes | None = None,
    title: str = "",
    names: Sequence[str] | None = None,
) -> Figure:
    """Draw how long spells last: by the model's `spell_lengths`, and among the ``dated`` ones."""
    figure, axes = one_panel(ax, (7.5, 4.2))
    longest_by_model = (shares["time"] > _NEGLIGIBLE_SHARE_OF_TIME).sum().max()
    longest = max(longest_by_model, *dated["length"], _MIN_LENGTH_SHOWN)
    shares = shares.loc[:longest]

    handles = []
    for regime in shares["spells"]:
        colour = COLOURS[regime]
        label = regime_label(regime, names)
        handles += axes.plot(shares["spells"][regime], color=colour, label=label)
        axes.plot(shares["time"][regime], "--", color=colour, linewidth=1)
        lengths, survival = _empirical_survival(dated.loc[dated["regime"] == regime, "length"])
        axes.plot(lengths, survival, "o", color=colour, markersize=3.5, alpha=0.7)
    handles += [
        Line2D([], [], color=GREY, linestyle="-", label="spells, by the model"),
        Line2D([], [], color=GREY, linestyle="--", label="time, by the model"),
        Line2D([], [], color=GREY, linestyle="", marker="o", markersize=3.5, label="dated spells"),
    ]

    if title:
        axes.set_title(plain_label(f"The model {title}"))
    axes.set(xscale="log", xlabel="length n (periods)", ylim=PROBABILITY_LIMITS)
    axes.set_ylabel("share in spells of at least n")
    multiples = (1, 2, 5) if longest < _LENGTH_FOR_SPARSE_TICKS else (1,)
    axes.xaxis.set_major_locator(LogLocator(subs=multiples))
    axes.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    axes.legend(handles=handles, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _empirical_survival(lengths: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct lengths, and the share of the spells that are at least that long."""
    distinct, counts = np.unique(lengths, return_counts=True)
    at_least = counts[::-1].cumsum()[::-1]
    return distinct, at_least / max(len(lengths), 1)
