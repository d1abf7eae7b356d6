"""The figure of a forecast."""

from collections.abc import Sequence
from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddms_bayes.plots import canvas
from ddms_bayes.plots.canvas import COLOURS, GREY, PROBABILITY_LIMITS, plain_label
from ddms_bayes.support.formatting import describe_label


def plot_forecast(
    forecast: pd.DataFrame,
    y: pd.Series,
    level: float | None = None,
    names: Sequence[str] | None = None,
) -> Figure:
    """Draw by horizon the variance, the regimes' probabilities, and the mean over minus each VaR.

    ``level`` is the probability of the table's bands, if it has any. ``names`` are the regimes'.
    """
    regime_columns = list(forecast.filter(regex=r"^regime_\d+$"))
    has_regimes = len(regime_columns) > 1
    n_panels = 3 if has_regimes else 2
    figure, panels = canvas.new_figure(columns=n_panels, size=(3.8 * n_panels, 3.8))

    _draw_column(panels[0], forecast, "variance", colour=GREY)
    largest = forecast.filter(["variance", "variance_upper"]).max(axis=None)
    panels[0].set(ylabel=canvas.in_units("variance", y, squared=True), ylim=(0, 1.08 * largest))

    if has_regimes:
        for regime, column in enumerate(regime_columns):
            label = canvas.regime_label(regime, names)
            _draw_column(panels[1], forecast, column, colour=COLOURS[regime], label=label)
        panels[1].set(ylabel="probability", ylim=PROBABILITY_LIMITS)
        canvas.regime_legend(panels[1], len(regime_columns), fontsize="small")

    _draw_column(panels[-1], forecast, "mean", colour=GREY, label="mean")
    # The colours of regimes 0 and 1 come last, and grey, which is the mean's, is left out.
    colours = cycle(COLOURS[2:-1] + COLOURS[:2])
    for column in forecast.filter(regex="^VaR_"):
        tail = float(column.removeprefix("VaR_"))
        label = f"minus the {100 * tail:g}% VaR"
        panels[-1].plot(-forecast[column], "v--", color=next(colours), markersize=3, label=label)
    panels[-1].set_ylabel(canvas.series_label(y), wrap=True)
    # There is always room between the mean and the nearest VaR.
    panels[-1].legend(frameon=False, fontsize="small", loc="upper right", bbox_to_anchor=(1, 0.9))

    for axes in panels:
        axes.set_xlabel("periods ahead")
        canvas.integer_ticks(axes)

    title = f"Forecasts made at {describe_label(y.index[-1])}"
    if level and "mean_lower" in forecast:
        title += f", with {100 * level:g}% credible bands"
    figure.suptitle(plain_label(title))
    return figure


def _draw_column(
    axes: Axes, forecast: pd.DataFrame, column: str, *, colour: str, label: str | None = None
) -> None:
    """Draw a column by horizon, with its band if the table has one."""
    axes.plot(forecast[column], "o-", color=colour, markersize=3, label=label)
    if f"{column}_lower" in forecast:
        lower = forecast[f"{column}_lower"]
        upper = forecast[f"{column}_upper"]
        canvas.draw_band(axes, forecast.index, lower, upper, colour=colour)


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
