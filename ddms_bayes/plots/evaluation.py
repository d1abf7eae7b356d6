"""Figures that judge models: their forecasts, their paths of estimates, and tests among them."""

import math
from collections.abc import Mapping
from typing import Protocol

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddms_bayes.plots import canvas
from ddms_bayes.plots.canvas import COLOURS, GREY, in_units, new_figure, plain_label, time_axis

# Observations are drawn in a pale grey, behind the models' lines.
_OBSERVED_COLOUR = "0.65"


class RollingTest(Protocol):
    """A test with a statistic for each window, such as a `FluctuationResult`."""

    @property
    def statistic(self) -> pd.Series:
        """The statistic, by the last date of its window."""

    @property
    def critical_value(self) -> float:
        """The bound on the statistic's absolute value."""


def plot_series(y: pd.Series, prices: pd.Series | None = None) -> Figure:
    """Draw prices, or else the cumulative return, beside percent log returns."""
    figure, (left, right) = new_figure(columns=2, size=(10, 3.4))
    level = y.cumsum() if prices is None else prices
    left.set_title("Cumulative log return (%)" if prices is None else "Price")
    left.plot(time_axis(level.index), level.to_numpy(), linewidth=1)

    right.plot(time_axis(y.index), y.to_numpy(), linewidth=0.6)
    right.set_title("Log return (%)")
    return _finish(figure, [left, right])


def plot_forecasts(
    proxy: pd.Series, forecasts: pd.DataFrame, y: pd.Series | None = None, ax: Axes | None = None
) -> Figure:
    """Draw variance forecasts and their proxy, on the same dates, as standard deviations."""
    figure, axes = canvas.one_panel(ax, (10, 4.4))
    time = time_axis(forecasts.index)
    name = "proxy" if proxy.name is None else proxy.name
    label = "absolute return" if name == "squared return" else plain_label(f"square root of {name}")
    axes.plot(
        time, np.sqrt(proxy.to_numpy()), ".", color=_OBSERVED_COLOUR, markersize=4, label=label
    )

    for number, (model, variance) in enumerate(forecasts.items()):
        # Each time the colours run out, the line style changes.
        style = ("-", "--", ":")[number // len(COLOURS) % 3]
        axes.plot(time, np.sqrt(variance.to_numpy()), style, linewidth=1, label=plain_label(model))

    axes.set(ylabel=in_units("standard deviation", y), ylim=(0, None))
    _legend(figure, axes, ax)
    return _finish(figure, [axes], "Out-of-sample forecasts", ax)


def plot_exceptions(
    returns: pd.Series, limits: pd.DataFrame, level: float, periods: int, ax: Axes | None = None
) -> Figure:
    """Draw returns over ``periods`` against each column of Values-at-Risk, a panel each."""
    rows = limits.shape[1]
    time = time_axis(returns.index)
    quantity = "return" if periods == 1 else f"{periods}-period return"
    figure, panels = new_figure(rows, size=(10, 1.2 + 2 * rows), ax=ax, sharex=True, sharey=True)

    for axes, (model, limit) in zip(panels, limits.items(), strict=True):
        is_exception = (returns < -limit).to_numpy()
        axes.plot(
            time, returns.to_numpy(), ".", color=_OBSERVED_COLOUR, markersize=3, label="return"
        )
        axes.plot(time, -limit.to_numpy(), linewidth=1, label="minus the VaR")
        exceptions = (time[is_exception], returns[is_exception])
        axes.plot(*exceptions, "v", color=COLOURS[1], markersize=5, label="exception")

        # The sum is missing on any day that lacks a return or a limit.
        n_days = (returns + limit).count()
        counts = f"{is_exception.sum():,} of {n_days:,}, against {level * n_days:,.1f} expected"
        axes.set_title(plain_label(f"{model}: {counts}"), fontsize="medium", loc="left")
        axes.set_ylabel(in_units(quantity, returns))

    _legend(figure, panels[0], ax)
    return _finish(figure, panels, f"Exceptions to the {100 * level:g}% Value-at-Risk", ax)


def plot_estimates(path: pd.DataFrame, model: str, ax: Axes | None = None) -> Figure:
    """Draw each column of estimates against the end of its window."""
    n_parameters = path.shape[1]
    columns = min(n_parameters, 3)  # More would leave no room for their dates.
    rows = math.ceil(n_parameters / columns)
    size = (8, 3.6) if columns == 1 else (11, 0.8 + 2.1 * rows)
    figure, panels = new_figure(rows, columns, size, ax=ax)

    time = time_axis(path.index)
    for axes, (name, values) in zip(panels, path.items(), strict=False):
        axes.plot(time, values.to_numpy(), ".-", linewidth=0.6, markersize=2.5)
        if name == "lam":
            axes.set_ylabel("λ")
            _mark_links(axes, values.max())
        else:
            axes.set_ylabel(plain_label(name))

    for unused in panels[n_parameters:]:
        unused.remove()
    return _finish(figure, panels, f"Estimates of {model}, by the window's last day", ax)


def _mark_links(axes: Axes, largest_lam: float) -> None:
    """Mark the λ of the cloglog and of the logit, and keep them in view beside a large λ."""
    if largest_lam > 10:
        axes.set_yscale("symlog", linthresh=1)
        axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axes.set_ylim(-0.1, 1.2 * max(largest_lam, 1))
    for link, lam in {"cloglog": 0, "logit": 1}.items():
        axes.axhline(lam, color=GREY, linestyle=":", linewidth=0.8)
        axes.text(1.01, lam, link, color=GREY, va="center", transform=axes.get_yaxis_transform())


def plot_fluctuations(tests: Mapping[tuple[str, str], RollingTest], model: str) -> Figure:
    """Draw fluctuation tests of ``model``, keyed by the rival (a row) and the loss (a column)."""
    rows = len({rival for rival, _ in tests})
    columns = len({loss for _, loss in tests})
    figure, panels = new_figure(rows, columns, (11, 0.8 + 2.5 * rows), sharex=True, sharey=True)

    for axes, (rival, loss) in zip(panels, tests, strict=True):
        test = tests[rival, loss]
        axes.plot(time_axis(test.statistic.index), test.statistic.to_numpy(), linewidth=1.2)
        axes.axhline(0, color=GREY, linewidth=0.5)
        for bound in (-test.critical_value, test.critical_value):
            axes.axhline(bound, color=COLOURS[1], linestyle="--", linewidth=1)
        axes.set_title(plain_label(f"against {rival}, {loss.upper()}"), fontsize="medium")

    title = f"Fluctuation tests. Above zero, {model} has the larger loss; dashed: critical values"
    return _finish(figure, panels, title)


def plot_comparison(table: pd.DataFrame) -> Figure:
    """Draw each model's elpd less the best one's, with two standard errors, beside its weights."""
    labels = {"weight": "stacking weight", "probability": "posterior probability"}
    weights = table.filter(list(labels)).dropna(axis=1, how="all")
    n_bar_panels = weights.shape[1]
    figure, (scores, *bar_panels) = new_figure(
        columns=1 + n_bar_panels,
        size=(5.5 + 2 * n_bar_panels, 1.2 + 0.45 * len(table)),
        sharey=True,
        width_ratios=[2.4] + [1] * n_bar_panels,
    )

    rows = np.arange(len(table))
    scores.axvline(0, color=GREY, linewidth=0.8)
    scores.errorbar(table["elpd_diff"], rows, xerr=2 * table["dse"], fmt="o", capsize=3)
    scores.set_yticks(rows, labels=[plain_label(model) for model in table.index])
    scores.set_xlabel("elpd less the best model's, ± 2 standard errors")
    scores.set_ylabel(plain_label(table.index.name or ""))
    # The first model goes at the top.
    scores.set_ylim(rows[-1] + 0.5, -0.5)

    for axes, name, colour in zip(bar_panels, weights, COLOURS, strict=False):
        bars = axes.barh(rows, weights[name], height=0.6, color=colour)
        axes.bar_label(bars, fmt="%.2f", padding=2)
        axes.set(xlabel=labels[name], xlim=(0, 1.25), xticks=[0, 0.5, 1])
    return figure


def _legend(figure: Figure, axes: Axes, users_ax: Axes | None) -> None:
    """Name a panel's lines below the figure, or within a user's own axes."""
    if users_ax is None:
        figure.legend(handles=axes.lines, loc="outside lower center", ncols=5, frameon=False)
    else:
        users_ax.legend(fontsize="small")


def _finish(
    figure: Figure, panels: list[Axes], title: str = "", users_ax: Axes | None = None
) -> Figure:
    """Shorten the dates, and give a title to a figure that is not the user's own."""
    for axes in panels:
        canvas.shorten_dates(axes)
    if title and users_ax is None:
        figure.suptitle(plain_label(title))
    return figure
