"""The figure of a forecast."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddms_bayes.plots.canvas import COLOURS, GREY, draw_band, in_units, new_figure, whole_ticks
from ddms_bayes.support.summary import describe_label
from ddms_bayes.support.text import plain_label


def plot_forecast(forecast: pd.DataFrame, y: pd.Series, level: float | None = None) -> Figure:
    """Draw by horizon the variance, the regimes' probabilities, and the mean over minus each VaR.

    ``level`` is the probability of the table's bands, if it has any.
    """
    regimes = list(forecast.filter(regex=r"^regime_\d+$"))
    count = 2 + (len(regimes) > 1)
    figure, panels = new_figure(1, count, size=(3.8 * count, 3.8))

    def draw(axes: Axes, name: str, colour: str, label: str | None = None) -> None:
        axes.plot(forecast[name], "o-", color=colour, markersize=3, label=label)
        if (ends := forecast.filter([f"{name}_lower", f"{name}_upper"])).shape[1]:
            draw_band(axes, forecast.index, ends.iloc[:, 0], ends.iloc[:, 1], colour)

    draw(panels[0], "variance", GREY)
    top = forecast.filter(["variance", "variance_upper"]).max(axis=None)
    panels[0].set(ylabel=in_units("variance", y, squared=True), ylim=(0, 1.08 * top))
    if len(regimes) > 1:
        for s, name in enumerate(regimes):
            draw(panels[1], name, COLOURS[s], f"regime {s}")
        panels[1].set(ylabel="probability", ylim=(-0.02, 1.02))
        panels[1].legend(frameon=False, fontsize="small", ncols=1 + (len(regimes) > 3))
    draw(panels[-1], "mean", GREY, "mean")
    for k, name in enumerate(forecast.filter(regex="^VaR_")):
        label = f"minus the {100 * float(name.removeprefix('VaR_')):g}% VaR"
        panels[-1].plot(-forecast[name], "v--", color=COLOURS[(2 + k) % 6], ms=3, label=label)
    panels[-1].set_ylabel(plain_label("y" if y.name is None else y.name), wrap=True)
    for axes in panels:
        axes.set_xlabel("periods ahead")
        whole_ticks(axes)
    # There is always room between the mean and the nearest VaR.
    panels[-1].legend(frameon=False, fontsize="small", loc="upper right", bbox_to_anchor=(1, 0.9))
    bands = f", with {100 * level:g}% credible bands" if level and "mean_lower" in forecast else ""
    figure.suptitle(plain_label(f"Forecasts made at {describe_label(y.index[-1])}{bands}"))
    return figure
