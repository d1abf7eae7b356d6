"""Figures of posteriors and of their comparison."""

from math import ceil

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from scipy.stats import gaussian_kde

from ddms_bayes.plots.canvas import COLOURS, GREY, REGIME_COLOURS, new_figure
from ddms_bayes.support.text import plain_label


def plot_lambda(prior: np.ndarray, posterior: np.ndarray, distance: float) -> Figure:
    """Draw the densities of log λ from draws of its prior and of its posterior."""
    figure, (axes,) = new_figure(size=(6.5, 4))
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


def plot_forecast(forecast: pd.DataFrame, level: float) -> Figure:
    """Draw the variance and the probability of regime 1 by horizon, with their bands."""
    figure, grid = new_figure(1, 2, size=(9, 3.6))
    panels = {"variance": ("variance", GREY), "regime_1": ("P(regime 1)", REGIME_COLOURS[1])}
    for axes, (name, (label, colour)) in zip(grid, panels.items(), strict=True):
        axes.plot(forecast[name], "o-", color=colour, markersize=4, label="forecast")
        ends = forecast[f"{name}_lower"], forecast[f"{name}_upper"]
        band = f"{level:.0%} credible band"
        axes.fill_between(forecast.index, *ends, color=colour, alpha=0.2, linewidth=0, label=band)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.set(xlabel="periods ahead", ylabel=label)
    grid[0].set_ylim(bottom=0)
    grid[1].set_ylim(-0.02, 1.02)
    grid[0].legend(frameon=False)
    return figure


def plot_comparison(table: pd.DataFrame) -> Figure:
    """Draw each model's elpd less the best one's, with two standard errors, beside its weight."""
    size = (8, 1.2 + 0.45 * len(table))
    figure, (scores, weights) = new_figure(1, 2, size=size, sharey=True, width_ratios=(2, 1))
    rows = np.arange(len(table))
    scores.axvline(0, color=GREY, linewidth=0.8)
    scores.errorbar(table["elpd_diff"], rows, xerr=2 * table["dse"], fmt="o", capsize=3)
    scores.set_yticks(rows, map(plain_label, table.index))
    scores.set(
        xlabel="elpd less the best model's, ± 2 standard errors", ylim=(rows[-1] + 0.5, -0.5)
    )
    scores.set_ylabel(plain_label(table.index.name or ""))
    weights.barh(rows, table["weight"], height=0.6)
    weights.set(xlabel="stacking weight", xlim=(0, 1))
    return figure
