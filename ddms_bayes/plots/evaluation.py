"""Figures of forecasts, of paths of estimates and of tests over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddms_bayes.plots.canvas import (
    COLOURS,
    GREY,
    in_units,
    new_figure,
    one_panel,
    short_dates,
    time_axis,
)
from ddms_bayes.support.text import plain_label

_DASHES = ("-", "--", ":")


def plot_series(y: pd.Series, prices: pd.Series | None = None) -> Figure:
    """Draw prices, or else the cumulative return, beside percent log returns."""
    figure, (left, right) = new_figure(1, 2, (10, 3.4))
    level = y.cumsum() if prices is None else prices
    left.plot(time_axis(level.index), level.to_numpy(), linewidth=1)
    left.set_title("Cumulative log return (%)" if prices is None else "Price")
    right.plot(time_axis(y.index), y.to_numpy(), linewidth=0.6)
    right.set_title("Log return (%)")
    return _finish(figure, [left, right])


def plot_forecasts(
    proxy: pd.Series, forecasts: pd.DataFrame, y: pd.Series | None = None, ax: Axes | None = None
) -> Figure:
    """Draw variance forecasts and their proxy, on the same dates, as standard deviations."""
    figure, axes = one_panel(ax, (10, 4.4))
    times, name = time_axis(forecasts.index), "proxy" if proxy.name is None else proxy.name
    name = "absolute return" if name == "squared return" else f"square root of {name}"
    axes.plot(times, np.sqrt(proxy.to_numpy()), ".", color="0.65", ms=4, label=plain_label(name))
    for number, (model, variance) in enumerate(forecasts.items()):
        dashes = _DASHES[number // len(COLOURS) % len(_DASHES)]
        axes.plot(times, np.sqrt(variance.to_numpy()), dashes, lw=1, label=plain_label(model))
    axes.set(ylabel=in_units("standard deviation", y), ylim=(0, None))
    _legend(figure, axes, ax)
    return _finish(figure, [axes], "Out-of-sample forecasts", ax)


def plot_exceptions(
    returns: pd.Series, limits: pd.DataFrame, level: float, periods: int, ax: Axes | None = None
) -> Figure:
    """Draw returns over ``periods`` against each column of Values-at-Risk, a panel each."""
    rows, times = limits.shape[1], time_axis(returns.index)
    figure, panels = new_figure(rows, 1, (10, 1.2 + 2 * rows), ax=ax, sharex=True, sharey=True)
    for axes, (model, limit) in zip(panels, limits.items(), strict=True):
        beyond, days = (returns < -limit).to_numpy(), (returns + limit).count()
        axes.plot(times, returns.to_numpy(), ".", color="0.65", ms=3, label="return")
        axes.plot(times, -limit.to_numpy(), linewidth=1, label="minus the VaR")
        axes.plot(times[beyond], returns[beyond], "v", color=COLOURS[1], ms=5, label="exception")
        counts = f"{beyond.sum():,} of {days:,}, against {level * days:,.1f} expected"
        axes.set_title(plain_label(f"{model}: {counts}"), fontsize="medium", loc="left")
        axes.set_ylabel(in_units("return" if periods == 1 else f"{periods}-period return", returns))
    _legend(figure, panels[0], ax)
    return _finish(figure, panels, f"Exceptions to the {100 * level:g}% Value-at-Risk", ax)


def plot_estimates(path: pd.DataFrame, model: str, ax: Axes | None = None) -> Figure:
    """Draw each column of estimates against the end of its window."""
    columns = min(path.shape[1], 3)
    rows = -(-path.shape[1] // columns)
    size = (8, 3.6) if columns == 1 else (11, 0.8 + 2.1 * rows)
    figure, panels = new_figure(rows, columns, size, ax=ax)
    for axes, (name, values) in zip(panels, path.items(), strict=False):
        axes.plot(time_axis(path.index), values.to_numpy(), ".-", linewidth=0.6, markersize=2.5)
        axes.set_ylabel("λ" if name == "lam" else plain_label(name))
        if name == "lam":
            _mark_links(axes, values.max())
    for axes in panels[path.shape[1] :]:
        axes.remove()
    return _finish(figure, panels, f"Estimates of {model}, by the window's last day", ax)


def plot_fluctuations(tests: Mapping[tuple[str, str], Any], model: str) -> Figure:
    """Draw fluctuation tests of ``model``, keyed by the rival (a row) and the loss (a column)."""
    rows, columns = (len(set(names)) for names in zip(*tests, strict=True))
    figure, panels = new_figure(rows, columns, (11, 0.8 + 2.5 * rows), sharex=True, sharey=True)
    for axes, ((rival, loss), test) in zip(panels, tests.items(), strict=True):
        axes.plot(time_axis(test.statistic.index), test.statistic.to_numpy(), linewidth=1.2)
        axes.axhline(0, color=GREY, linewidth=0.5)
        for bound in (-test.critical_value, test.critical_value):
            axes.axhline(bound, color=COLOURS[1], linestyle="--", linewidth=1)
        axes.set_title(plain_label(f"against {rival}, {loss.upper()}"), fontsize="medium")
    title = f"Fluctuation tests. Above zero, {model} has the larger loss; dashed: critical values"
    return _finish(figure, panels, title)


def _mark_links(axes: Axes, largest: float) -> None:
    """Keep both λ = 0 and a λ far up its ridge in view."""
    if largest > 10:
        axes.set_yscale("symlog", linthresh=1)
        axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axes.set_ylim(-0.1, 1.2 * max(largest, 1))
    for value, link in ((0, "cloglog"), (1, "logit")):
        axes.axhline(value, color=GREY, linestyle=":", linewidth=0.8)
        axes.text(1.01, value, link, color=GREY, va="center", transform=axes.get_yaxis_transform())


def _legend(figure: Figure, axes: Axes, ax: Axes | None) -> None:
    """Name a panel's lines below the figure, or within a user's own axes."""
    if ax is None:
        figure.legend(handles=axes.lines, loc="outside lower center", ncols=5, frameon=False)
    else:
        ax.legend(fontsize="small")


def _finish(figure: Figure, panels: list[Axes], title: str = "", ax: Axes | None = None) -> Figure:
    """Shorten the dates, and give a title to a figure that is not the user's own."""
    for axes in panels:
        short_dates(axes)
    if title and ax is None:
        figure.suptitle(plain_label(title))
    return figure
