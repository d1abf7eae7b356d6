"""Figures of the Monte Carlo studies."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ddms_bayes.plots.canvas import COLOURS, GREY, new_figure

_LINKS = {"logit": COLOURS[0], "aranda-ordaz": COLOURS[1]}
_DETAIL = 150


def plot_filtered(curves: pd.DataFrame, title: str) -> Figure:
    """Draw both links' filtered probabilities, and their first periods beside the true ones."""
    figure, (whole, detail) = new_figure(2, size=(10, 6))
    detail.fill_between(
        curves.index[:_DETAIL],
        curves["true"][:_DETAIL],
        color=GREY,
        alpha=0.25,
        linewidth=0,
        label="true parameters",
    )
    for (link, colour), style in zip(_LINKS.items(), ("-", "--"), strict=True):
        whole.plot(curves[link], style, color=colour, linewidth=0.7)
        detail.plot(curves[link][:_DETAIL], style, color=colour, linewidth=1.2, label=link)
    for axes in (whole, detail):
        axes.set(ylabel="filtered P(regime 0)", ylim=(-0.02, 1.02))
        axes.margins(x=0)
    whole.set_title(title)
    detail.set_xlabel("period")
    figure.legend(frameon=False, loc="outside lower center", ncols=3)
    return figure


def plot_differences(accuracy: pd.DataFrame) -> Figure:
    """Draw D(h) with two standard errors each side, in a panel for each true τ."""
    panels = accuracy.groupby("true_tau")
    figure, axes = new_figure(1, len(panels), size=(2 + 3.2 * len(panels), 4))
    for panel, (true_tau, rows) in zip(axes, panels, strict=True):
        cells = rows.groupby("tau")
        for i, (tau, cell) in enumerate(cells):
            horizons = cell.index.get_level_values("horizon") + 0.6 * ((i + 0.5) / len(cells) - 0.5)
            errors = 2 * cell["difference_se"].fillna(0)
            panel.errorbar(
                horizons, cell["difference"], errors, fmt=".-", elinewidth=0.6, label=f"τ = {tau}"
            )
        panel.axhline(0, color=GREY, linewidth=0.8)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.set(title=f"true τ = {true_tau}", xlabel="horizon h")
        panel.legend(
            frameon=False,
            fontsize="small",
            ncols=3,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.18),
        )
    axes[0].set_ylabel("D(h); above 0 favours Aranda-Ordaz")
    return figure
