"""Figures of the residual checks. Grey bands hold 95% of each point if the model is right."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from ddms_bayes.plots.canvas import COLOURS, GREY, one_panel, whole_ticks

_BAND: Any = {"color": GREY, "alpha": 0.18, "linewidth": 0, "label": "95% band"}
_TAILS = np.array([[0.025], [0.975]])


def plot_pit(pit: pd.Series, ax: Axes | None = None) -> Figure:
    """Draw a histogram of the probability integral transform, which should be flat."""
    figure, axes = one_panel(ax)
    count = pit.count()
    bins = int(np.clip(count // 25, 5, 20))
    axes.hist(pit.dropna(), bins, range=(0, 1), color=COLOURS[0], alpha=0.7, rwidth=0.92)
    axes.fill_between([0, 1], *stats.binom.ppf(_TAILS, count, 1 / bins), **_BAND)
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
    axes.fill_between(
        expected, *stats.norm.ppf(stats.beta.ppf(_TAILS, ranks, ranks[::-1])), **_BAND
    )
    axes.set(xlabel="standard normal quantile", ylabel="quantile residual")
    axes.legend(frameon=False, loc="upper left")
    return figure


def plot_acf(correlations: pd.Series, count: int, name: str, ax: Axes | None = None) -> Figure:
    """Draw autocorrelations of ``count`` values by lag."""
    figure, axes = one_panel(ax)
    axes.bar(correlations.index, correlations, 0.4, color=COLOURS[0])
    axes.fill_between([0, len(correlations) + 1], *stats.norm.ppf(_TAILS) / np.sqrt(count), **_BAND)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="lag (periods)", ylabel=f"autocorrelation of {name}")
    axes.margins(x=0)
    whole_ticks(axes)
    return figure
