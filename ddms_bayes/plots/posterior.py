"""Figures of posteriors and of their comparison."""

from math import ceil

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter
from scipy.stats import gaussian_kde

from ddms_bayes.plots.canvas import COLOURS, GREY, new_figure, one_panel
from ddms_bayes.support.text import plain_label


def plot_lambda(
    prior: np.ndarray, posterior: np.ndarray, distance: float, ax: Axes | None = None
) -> Figure:
    """Draw the densities of log λ from draws of its prior and of its posterior."""
    figure, axes = one_panel(ax, (6.5, 4))
    logs = np.log(prior), np.log(posterior)
    ends = np.array([np.quantile(draws, [0.001, 0.999]) for draws in logs])
    grid = np.linspace(ends.min(), ends.max(), 300)
    for name, draws, colour in zip(("prior", "posterior"), logs, (GREY, COLOURS[0]), strict=True):
        density = gaussian_kde(draws)(grid)
        axes.plot(np.exp(grid), density, color=colour, label=name)
        axes.fill_between(np.exp(grid), density, color=colour, alpha=0.15, linewidth=0)
    axes.axvline(1, color=COLOURS[1], linestyle=":", label="logit, λ = 1")
    axes.set(xscale="log", xlabel="λ (the cloglog is at 0)", ylabel="density of log λ", ylim=0)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.set_title(f"The data moved P(λ < x) by at most {distance:.2f}", loc="left")
    axes.legend(frameon=False)
    return figure


def plot_modes(draws: pd.DataFrame, mode: pd.Series) -> Figure:
    """Draw the mode of each chain and draw, then a histogram of each column in each mode."""
    panels = draws.shape[1] + 1
    columns = min(panels, 4 if panels > 6 else 3)
    rows = ceil(panels / columns)
    figure, (path, *grid) = new_figure(rows, columns, size=(2.4 * columns, 1.9 * rows + 0.5))
    for k, inside in draws.groupby(mode):
        colour = COLOURS[(2 + k) % len(COLOURS)]
        chain, draw = (inside.index.get_level_values(name) for name in ("chain", "draw"))
        label = f"mode {k}: {len(inside) / len(draws):.0%} of the draws"
        path.plot(draw, chain, "|", color=colour, markersize=9, markeredgewidth=2, label=label)
        for axes, name in zip(grid, draws, strict=False):
            span = tuple(draws[name].quantile([0.002, 0.99]))
            axes.hist(inside[name], 40, range=span, histtype="stepfilled", color=colour, alpha=0.6)
            axes.set(xlabel=name, yticks=[])
            axes.spines["left"].set_visible(False)
    path.set(xlabel="draw", ylabel="chain", yticks=draws.index.unique("chain"))
    path.margins(y=0.2)
    for axes in grid[draws.shape[1] :]:
        axes.set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def plot_comparison(table: pd.DataFrame) -> Figure:
    """Draw each model's elpd less the best one's, with two standard errors, beside its weights."""
    shares = table.filter(["weight", "probability"]).dropna(axis=1, how="all")
    size, ratios = (
        (5.5 + 2 * shares.shape[1], 1.2 + 0.45 * len(table)),
        [2.4] + [1] * shares.shape[1],
    )
    figure, (scores, *bars) = new_figure(1, len(ratios), size, sharey=True, width_ratios=ratios)
    rows = np.arange(len(table))
    scores.axvline(0, color=GREY, linewidth=0.8)
    scores.errorbar(table["elpd_diff"], rows, xerr=2 * table["dse"], fmt="o", capsize=3)
    scores.set_yticks(rows, map(plain_label, table.index))
    scores.set(
        xlabel="elpd less the best model's, ± 2 standard errors", ylim=(rows[-1] + 0.5, -0.5)
    )
    scores.set_ylabel(plain_label(table.index.name or ""))
    labels = {"weight": "stacking weight", "probability": "posterior probability"}
    for axes, name, colour in zip(bars, shares, COLOURS, strict=False):
        axes.bar_label(axes.barh(rows, shares[name], 0.6, color=colour), fmt="%.2f", padding=2)
        axes.set(xlabel=labels[name], xlim=(0, 1.25), xticks=[0, 0.5, 1])
    return figure
