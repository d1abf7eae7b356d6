"""Figures of the Monte Carlo studies."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ddms_bayes.plots.canvas import COLOURS, GREY, PROBABILITY_LIMITS, new_figure


def plot_filtered(curves: pd.DataFrame, title: str) -> Figure:
    """Draw both links' filtered probabilities, and their first periods beside the true ones."""
    figure, (whole, detail) = new_figure(rows=2, size=(10, 6))
    first_periods = curves.iloc[:150]  # Few enough to see each one.
    true = first_periods["true"]
    detail.fill_between(
        true.index, true, color=GREY, alpha=0.25, linewidth=0, label="true parameters"
    )
    for link, colour, style in [("logit", COLOURS[0], "-"), ("aranda-ordaz", COLOURS[1], "--")]:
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
        by_fitted_tau = rows.groupby("tau")
        for number, (tau, cell) in enumerate(by_fitted_tau):
            # The curves' error bars stand side by side, so that none is hidden.
            offset = 0.6 * ((number + 0.5) / len(by_fitted_tau) - 0.5)
            x = cell.index.get_level_values("horizon") + offset
            errors = 2 * cell["difference_se"].fillna(0)
            axes.errorbar(
                x, cell["difference"], errors, fmt=".-", elinewidth=0.6, label=f"τ = {tau}"
            )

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
