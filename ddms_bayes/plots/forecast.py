"""The figure of a forecast."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddms_bayes.plots.canvas import (
    COLOURS,
    GREY,
    PROBABILITY_LIMITS,
    draw_band,
    in_units,
    integer_ticks,
    new_figure,
    regime_label,
    regime_legend_columns,
    series_label,
)
from ddms_bayes.support.formatting import describe_label
from ddms_bayes.support.text import plain_label

# The colours of regimes 0 and 1 come last, and grey, which is the mean's, is left out.
_VAR_COLOURS = COLOURS[2:-1] + COLOURS[:2]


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
    figure, panels = new_figure(columns=n_panels, size=(3.8 * n_panels, 3.8))

    _draw_variance(panels[0], forecast, y)
    if has_regimes:
        _draw_regimes(panels[1], forecast, regime_columns, names)
    _draw_mean_and_risk(panels[-1], forecast, y)
    for axes in panels:
        axes.set_xlabel("periods ahead")
        integer_ticks(axes)

    title = f"Forecasts made at {describe_label(y.index[-1])}"
    if level and "mean_lower" in forecast:
        title += f", with {100 * level:g}% credible bands"
    figure.suptitle(plain_label(title))
    return figure


def _draw_variance(axes: Axes, forecast: pd.DataFrame, y: pd.Series) -> None:
    _draw_column(axes, forecast, "variance", colour=GREY)
    largest = forecast.filter(["variance", "variance_upper"]).max(axis=None)
    axes.set(ylabel=in_units("variance", y, squared=True), ylim=(0, 1.08 * largest))


def _draw_regimes(
    axes: Axes, forecast: pd.DataFrame, columns: list[str], names: Sequence[str] | None
) -> None:
    for regime, column in enumerate(columns):
        label = regime_label(regime, names)
        _draw_column(axes, forecast, column, colour=COLOURS[regime], label=label)
    axes.set(ylabel="probability", ylim=PROBABILITY_LIMITS)
    axes.legend(frameon=False, fontsize="small", ncols=regime_legend_columns(len(columns)))


def _draw_mean_and_risk(axes: Axes, forecast: pd.DataFrame, y: pd.Series) -> None:
    _draw_column(axes, forecast, "mean", colour=GREY, label="mean")
    for number, column in enumerate(forecast.filter(regex="^VaR_")):
        level = float(column.removeprefix("VaR_"))
        colour = _VAR_COLOURS[number % len(_VAR_COLOURS)]
        label = f"minus the {100 * level:g}% VaR"
        axes.plot(-forecast[column], "v--", color=colour, markersize=3, label=label)
    axes.set_ylabel(series_label(y), wrap=True)
    # There is always room between the mean and the nearest VaR.
    axes.legend(frameon=False, fontsize="small", loc="upper right", bbox_to_anchor=(1, 0.9))


def _draw_column(
    axes: Axes, forecast: pd.DataFrame, column: str, *, colour: str, label: str | None = None
) -> None:
    """Draw a column by horizon, with its band if the table has one."""
    axes.plot(forecast[column], "o-", color=colour, markersize=3, label=label)
    if f"{column}_lower" in forecast:
        lower = forecast[f"{column}_lower"]
        upper = forecast[f"{column}_upper"]
        draw_band(axes, forecast.index, lower, upper, colour=colour)
