"""Figures of the Monte Carlo studies."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ddms_bayes.plots.canvas import COLOURS, GREY, PROBABILITY_LIMITS, new_figure

# Each link's colour and line style.
_LINK_STYLES = {"logit": (COLOURS[0], "-"), "aranda-ordaz": (COLOURS[1], "--")}
# The lower panel enlarges this many periods, which is few enough to see each one.
_DETAIL_PERIODS = 150
# The curves' error bars stand side by side over this width, in periods, so that none is hidden.
_ERROR_BARS_WIDTH = 0.6


def plot_filtered(curves: pd.DataFrame, title: str) -> Figure:
    """Draw both links' filtered probabilities, and their first periods beside the true ones."""
    figure, (whole, detail) = new_figure(rows=2, size=(10, 6))
    first_periods = curves.iloc[:_DETAIL_PERIODS]
    detail.fill_between(
        first_periods.index,
        first_periods["true"],
        color=GREY,
        alpha=0.25,
        linewidth=0,
        label="true parameters",
    )
    for link, (colour, style) in _LINK_STYLES.items():
        whole.plot(curves[link], style, color=colour, linewidth=0.7)
        detail.plot(first_periods[link], style, color=colour, linewidth=1.2, label=link)

    for axes in (whole, detail):
        axes.set(ylabel="filtered P(regime 0)", ylim=PROBABILITY_LIMITS)
        axes.margins(x=0)
    whole.set_title(title)
    detail.set_xlabel("period")
    figure.legend(frameon=False, loc="outside lower center", ncols=3)
    return figure


def plot_differences(accuracy: pd.DataFrame) -> Figure:
    """Draw D(h) with two standard errors each side, in a panel for each true τ."""
    by_true_tau = accuracy.groupby("true_tau")
    n_panels = len(by_true_tau)
    figure, panels = new_figure(columns=n_panels, size=(2 + 3.2 * n_panels, 4))

    for axes, (true_tau, rows) in zip(panels, by_true_tau, strict=True):
        _draw_differences(axes, rows)
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(title=f"true τ = {true_tau}", xlabel="horizon h")
        axes.legend(
            frameon=False,
            fontsize="small",
            ncols=3,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.18),
        )
    panels[0].set_ylabel("D(h); above 0 favours Aranda-Ordaz")
    return figure


def _draw_differences(axes: Axes, accuracy: pd.DataFrame) -> None:
    """Draw a curve of D(h) for each fitted τ."""
    by_tau = accuracy.groupby("tau")
    for number, (tau, cell) in enumerate(by_tau):
        offset = _ERROR_BARS_WIDTH * ((number + 0.5) / len(by_tau) - 0.5)
        axes.errorbar(
            cell.index.get_level_values("horizon") + offset,
            cell["difference"],
            yerr=2 * cell["difference_se"].fillna(0),
            fmt=".-",
            elinewidth=0.6,
            label=f"τ = {tau}",
        )
