"""The figure of ``ddms forecast --panel --plot``."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from ddms_bayes.plots import canvas


def plot_panel_forecast(forecasts: pd.DataFrame, names: Sequence[str] | None) -> Figure:
    """Draw a row for each series, with its forecasts of the next period and of the last."""
    horizons = forecasts.index.get_level_values("horizon")
    first, last = forecasts[horizons == 1], forecasts[horizons == horizons.max()]
    series = first.index.get_level_values("series")
    rows = range(len(series))

    labels = {"mean": "mean", "variance": "variance"}
    # The probability of regime 0 is what the others leave.
    for regime, column in list(enumerate(forecasts.filter(regex=r"^regime_\d+$")))[1:]:
        labels[str(column)] = f"P({canvas.regime_label(regime, names)})"
    risk = str(forecasts.filter(regex="^VaR_").columns[0])
    labels[risk] = f"{100 * float(risk.removeprefix('VaR_')):g}% VaR"
    if not forecasts["mean"].any():
        del labels["mean"]

    size = (1 + 2.8 * len(labels), min(1.8 + 0.2 * len(series), 14))
    figure, panels = canvas.new_figure(columns=len(labels), size=size, sharey=True)
    for axes, (column, label) in zip(panels, labels.items(), strict=True):
        axes.plot(first[column], rows, "o", color=canvas.GREY, markersize=5, label="next period")
        if horizons.max() > 1:
            axes.hlines(rows, first[column], last[column], colors=canvas.GREY, linewidth=0.8)
            ahead = f"{horizons.max()} periods ahead"
            axes.plot(last[column], rows, "o", color=canvas.GREY, mfc="white", ms=5, label=ahead)
        axes.set_xlabel(label)
        axes.grid(axis="y", alpha=0.3)
        if label.startswith("P("):
            axes.set_xlim(canvas.PROBABILITY_LIMITS)

    # More than sixty names would run into one another.
    step = len(series) // 61 + 1
    panels[0].set_yticks(rows[::step], [canvas.plain_label(name) for name in series[::step]])
    panels[0].set_ylim(len(series) - 0.5, -0.5)
    canvas.legend_above(panels[-1])
    figure.suptitle("Forecasts from the end of each series, in its own units")
    return figure
