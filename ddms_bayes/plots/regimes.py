"""Figures of the regimes: when they held, and how they end."""

import pandas as pd
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from ddms_bayes.plots.canvas import GREY, REGIME_COLOURS, new_figure, time_axis
from ddms_bayes.support.text import plain_label

Band = tuple[pd.DataFrame, pd.DataFrame]


def plot_regimes(
    y: pd.Series,
    probabilities: pd.DataFrame,
    kind: str,
    band: Band | None = None,
    within: SubFigure | None = None,
) -> Figure:
    """Draw the series over the probability of regime 1, with lower and upper ends if given."""
    figure, (upper, lower) = new_figure(
        2, size=(9, 5), within=within, sharex=True, height_ratios=(3, 2)
    )
    time, colour = time_axis(y.index), REGIME_COLOURS[1]
    likely = probabilities[1].to_numpy() > 0.5
    upper.fill_between(
        time,
        likely,
        transform=upper.get_xaxis_transform(),
        label="regime 1 more likely",
        color=colour,
        alpha=0.15,
        linewidth=0,
        step="mid",
    )
    upper.plot(time, y.to_numpy(), color=GREY, linewidth=0.6)
    upper.set_ylabel(plain_label("y" if y.name is None else y.name))
    upper.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0)
    if band is not None:
        lower.fill_between(time, *(end[1] for end in band), color=colour, alpha=0.25, linewidth=0)
    lower.plot(time, probabilities[1].to_numpy(), color=colour, linewidth=0.8)
    lower.set(ylabel=f"P(regime 1), {kind}", ylim=(-0.02, 1.02))
    lower.margins(x=0)
    return figure


def plot_stay(
    stay: pd.DataFrame, band: Band | None = None, within: SubFigure | None = None
) -> Figure:
    """Draw each regime's stay probability against duration, with lower and upper ends if given."""
    figure, (axes,) = new_figure(size=(6, 4), within=within)
    for regime, colour in enumerate(REGIME_COLOURS):
        axes.plot(stay[regime], "o-", color=colour, markersize=4, label=f"regime {regime}")
        if band is not None:
            ends = (end[regime] for end in band)
            axes.fill_between(stay.index, *ends, color=colour, alpha=0.2, linewidth=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="duration d", ylabel="P(stay | d)", ylim=(-0.02, 1.02))
    axes.legend(frameon=False)
    return figure
