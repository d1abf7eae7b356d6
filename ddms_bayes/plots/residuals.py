"""Figures of the checks of a model. Grey bands show what to expect if it is right."""

import math
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike
from scipy import stats

from ddms_bayes.plots.canvas import COLOURS, GREY, integer_ticks, new_figure, one_panel, plain_label

# The quantiles at the ends of a 95% band. As a column, they broadcast against a row of points.
_BAND_QUANTILES = np.array([[0.025], [0.975]])


def plot_pit(pit: pd.Series, ax: Axes | None = None) -> Figure:
    """Draw a histogram of the probability integral transform, which should be flat."""
    figure, axes = one_panel(ax)
    n = pit.count()
    # With some 25 periods in a bin, its noise does not hide the shape.
    bins = int(np.clip(n // 25, 5, 20))
    axes.hist(pit.dropna(), bins, range=(0, 1), color=COLOURS[0], alpha=0.7, rwidth=0.92)

    # The count in a bin is binomial.
    lower, upper = stats.binom.ppf(_BAND_QUANTILES, n, 1 / bins)
    _draw_null_band(axes, [0, 1], lower, upper)
    axes.set(xlabel="probability integral transform", ylabel="periods", xlim=(0, 1))
    return figure


def plot_qq(residuals: pd.Series, ax: Axes | None = None) -> Figure:
    """Draw sorted residuals against standard normal quantiles."""
    figure, axes = one_panel(ax, (4.8, 4.5))
    values = np.sort(residuals.dropna())
    ranks = np.arange(1, len(values) + 1)
    expected = stats.norm.ppf((ranks - 0.5) / len(values))
    axes.plot(expected, values, ".", color=COLOURS[0], markersize=4)
    axes.plot(expected, expected, color=GREY, linewidth=0.8)

    # The k-th smallest of n uniform values is Beta(k, n + 1 − k).
    uniform_band = stats.beta.ppf(_BAND_QUANTILES, ranks, ranks[::-1])
    lower, upper = stats.norm.ppf(uniform_band)
    _draw_null_band(axes, expected, lower, upper)
    axes.set(xlabel="standard normal quantile", ylabel="quantile residual")
    axes.legend(frameon=False, loc="upper left")
    return figure


def plot_acf(correlations: pd.Series, count: int, name: str, ax: Axes | None = None) -> Figure:
    """Draw autocorrelations of ``count`` values by lag."""
    figure, axes = one_panel(ax)
    axes.bar(correlations.index, correlations, width=0.4, color=COLOURS[0])

    # An autocorrelation of independent values is about normal, with a variance of 1 / count.
    lower, upper = stats.norm.ppf(_BAND_QUANTILES) / np.sqrt(count)
    _draw_null_band(axes, [0, len(correlations) + 1], lower, upper)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="lag (periods)", ylabel=f"autocorrelation of {name}")
    axes.margins(x=0)
    integer_ticks(axes)
    return figure


def plot_check(table: pd.DataFrame, simulated: pd.DataFrame) -> Figure:
    """Draw a panel for each row of a ``check()``, with a histogram of its ``simulated`` values."""
    n_rows = max(math.ceil(len(table) / 4), 1)
    figure, panels = new_figure(n_rows, 4, size=(9.5, 0.4 + 2 * n_rows))
    for axes, (name, row) in zip(panels, table.iterrows(), strict=False):
        # A few wild replicates must not squeeze the rest into one bar.
        shown = (min(row["lower"], row["observed"]), max(row["upper"], row["observed"]))
        axes.axvspan(row["lower"], row["upper"], color=GREY, alpha=0.12, linewidth=0)
        axes.hist(simulated[name].dropna(), bins=30, range=shown, color=COLOURS[0], alpha=0.6)
        colour, style = (COLOURS[1], "--") if row["flagged"] else ("black", "-")
        axes.axvline(row["observed"], color=colour, linestyle=style, linewidth=2)
        axes.set_title(fill(plain_label(name), width=28), fontsize="medium", color=colour)
        axes.set_yticks([])
        axes.locator_params(axis="x", nbins=4)
        axes.spines["left"].set_visible(False)
    for axes in panels[len(table) :]:
        axes.set_visible(False)

    handles = [
        Patch(color=COLOURS[0], alpha=0.6, linewidth=0, label="simulated series"),
        Patch(color=GREY, alpha=0.12, linewidth=0, label="their range"),
        Line2D([], [], color="black", linewidth=2, label="the data, within it"),
        Line2D([], [], color=COLOURS[1], linestyle="--", linewidth=2, label="the data, outside it"),
    ]
    figure.legend(handles=handles, loc="outside upper center", ncols=4, frameon=False)
    return figure


def _draw_null_band(axes: Axes, x: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
    axes.fill_between(x, lower, upper, color=GREY, alpha=0.18, linewidth=0, label="95% band")
