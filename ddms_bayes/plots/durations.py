"""Figures of how long regimes last, by their duration and by a covariate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ddms_bayes.plots import canvas
from ddms_bayes.plots.canvas import (
    GREY,
    PROBABILITY_LIMITS,
    Band,
    colour_of,
    draw_band,
    plain_label,
)


def plot_stay(
    stay: pd.DataFrame,
    band: Band = None,
    ax: Axes | None = None,
    title: str = "",
    names: Sequence[str] | None = None,
) -> Figure:
    """Draw each regime's stay probability against duration."""
    figure, axes = canvas.one_panel(ax)
    for regime in stay:
        colour = colour_of(regime)
        label = canvas.regime_label(regime, names)
        axes.plot(stay[regime], "o-", color=colour, markersize=4, label=label)
        if band is not None:
            draw_band(axes, stay.index, band["lower"][regime], band["upper"][regime], colour=colour)

    if title:
        axes.set_title(plain_label(title))
    canvas.integer_ticks(axes)
    axes.set(
        xlabel="duration d (periods in the regime)", ylabel="P(stay | d)", ylim=PROBABILITY_LIMITS
    )
    canvas.regime_legend(axes, stay.shape[1])
    return figure


def plot_spells(
    shares: pd.DataFrame,
    dated: pd.DataFrame,
    ax: Axes | None = None,
    title: str = "",
    names: Sequence[str] | None = None,
) -> Figure:
    """Draw how long spells last: by the model's `spell_lengths`, and among the ``dated`` ones."""
    figure, axes = canvas.one_panel(ax, (7.5, 4.2))
    # The axis ends where longer spells take less than 1% of every regime's time.
    longest_by_model = (shares["time"] > 0.01).sum().max()
    longest = max(longest_by_model, *dated["length"], 5)
    shares = shares.loc[:longest]

    handles = []
    for regime in shares["spells"]:
        colour = colour_of(regime)
        label = canvas.regime_label(regime, names)
        handles += axes.plot(shares["spells"][regime], color=colour, label=label)
        axes.plot(shares["time"][regime], "--", color=colour, linewidth=1)

        lengths = dated.loc[dated["regime"] == regime, "length"]
        distinct = np.unique(lengths)
        at_least = [(lengths >= length).mean() for length in distinct]
        axes.plot(distinct, at_least, "o", color=colour, markersize=3.5, alpha=0.7)
    handles += [
        Line2D([], [], color=GREY, linestyle="-", label="spells, by the model"),
        Line2D([], [], color=GREY, linestyle="--", label="time, by the model"),
        Line2D([], [], color=GREY, linestyle="", marker="o", markersize=3.5, label="dated spells"),
    ]

    if title:
        axes.set_title(plain_label(f"The model {title}"))
    axes.set(xscale="log", xlabel="length n (periods)", ylim=PROBABILITY_LIMITS)
    axes.set_ylabel("share in spells of at least n")
    canvas.log_ticks(axes.xaxis, sparse=longest >= 600)
    axes.legend(handles=handles, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def plot_stay_against(
    stay: dict[int, pd.DataFrame], lengths: pd.DataFrame, title: str, names: Sequence[str] | None
) -> Figure:
    """Draw a panel of stay probabilities for each duration, and one of expected spell lengths.

    Each table has a row for each of the covariate's values. Its columns are the regimes under
    "estimate" and, if there is a band, under "lower" and "upper".
    """
    n_panels = len(stay) + 1
    figure, panels = canvas.new_figure(columns=n_panels, size=(3.6 * n_panels, 3.8))
    *stay_panels, length_panel = panels

    for axes, (duration, table) in zip(stay_panels, stay.items(), strict=True):
        _draw_regimes(axes, table, names)
        label = "P(stay)" if len(stay) == 1 else f"P(stay) at d = {duration}"
        axes.set(ylabel=label, ylim=PROBABILITY_LIMITS)
    canvas.regime_legend(panels[0], lengths["estimate"].shape[1])

    estimates = lengths["estimate"].to_numpy()
    # A band may have no end, so the estimates decide where the axis does.
    top = 5 * estimates[np.isfinite(estimates)].max(initial=1)
    _draw_regimes(length_panel, lengths.clip(upper=top), names)
    length_panel.set(yscale="log", ylabel="expected spell (periods)", ylim=(1, top))
    canvas.log_ticks(length_panel.yaxis, sparse=top >= 1000)

    if title:
        figure.suptitle(plain_label(title))
    return figure


def _draw_regimes(axes: Axes, table: pd.DataFrame, names: Sequence[str] | None) -> None:
    """Draw a curve for each regime; or marks, if the covariate is a dummy or has categories."""
    values = table.index
    regimes = table["estimate"].columns
    is_discrete = len(values) == 2 or values.dtype.kind != "f"

    for regime in regimes:
        colour = colour_of(regime)
        x = values.to_numpy()
        if is_discrete:
            # The regimes' marks stand side by side.
            x = np.arange(len(values)) + 0.08 * (regime - (len(regimes) - 1) / 2)
        style = "o" if is_discrete else "-"
        label = canvas.regime_label(regime, names)
        axes.plot(x, table["estimate"][regime], style, color=colour, label=label)

        if "lower" not in table:
            continue
        lower = table["lower"][regime]
        upper = table["upper"][regime]
        if is_discrete:
            axes.vlines(x, lower, upper, colors=colour, alpha=0.3, linewidth=6)
        else:
            draw_band(axes, x, lower, upper, colour=colour)

    if is_discrete:
        labels = [f"{value:g}" if isinstance(value, float) else value for value in values]
        axes.set_xticks(range(len(values)), [plain_label(label) for label in labels])
        axes.set_xlim(-0.5, len(values) - 0.5)
    axes.set_xlabel(plain_label(values.name))
