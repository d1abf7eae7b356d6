"""Figures of posteriors and of their comparison."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter
from scipy.stats import gaussian_kde

from ddms_bayes.plots.canvas import COLOURS, GREY, new_figure, one_panel
from ddms_bayes.support.text import plain_label

# The axes span these quantiles, so that a few stray draws do not squeeze the rest.
_DENSITY_QUANTILES = [0.001, 0.999]
_HISTOGRAM_QUANTILES = [0.002, 0.99]
# Enough for a smooth curve.
_DENSITY_POINTS = 300
# The colours of regimes 0 and 1 come last, so that a mode is not taken for a regime.
_MODE_COLOURS = COLOURS[2:] + COLOURS[:2]
# The columns of a comparison that are drawn as bars, with their labels.
_WEIGHT_LABELS = {"weight": "stacking weight", "probability": "posterior probability"}


def plot_lambda(
    prior: np.ndarray, posterior: np.ndarray, distance: float, ax: Axes | None = None
) -> Figure:
    """Draw the densities of log λ from draws of its prior and of its posterior.

    ``distance`` is the largest gap between their distribution functions, for the title.
    """
    figure, axes = one_panel(ax, (6.5, 4))
    log_draws = {"prior": np.log(prior), "posterior": np.log(posterior)}
    colours = {"prior": GREY, "posterior": COLOURS[0]}
    ends = np.array([np.quantile(draws, _DENSITY_QUANTILES) for draws in log_draws.values()])
    log_lam = np.linspace(ends.min(), ends.max(), _DENSITY_POINTS)

    for name, draws in log_draws.items():
        density = gaussian_kde(draws)(log_lam)
        axes.plot(np.exp(log_lam), density, color=colours[name], label=name)
        axes.fill_between(np.exp(log_lam), density, color=colours[name], alpha=0.15, linewidth=0)
    axes.axvline(1, color=COLOURS[1], linestyle=":", label="logit, λ = 1")

    axes.set(xscale="log", xlabel="λ (the cloglog is at 0)", ylabel="density of log λ", ylim=0)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.set_title(f"The data moved P(λ < x) by at most {distance:.2f}", loc="left")
    axes.legend(frameon=False)
    return figure


def plot_modes(draws: pd.DataFrame, mode: pd.Series) -> Figure:
    """Draw the mode of each chain and draw, then a histogram of each column in each mode."""
    n_parameters = draws.shape[1]
    n_panels = n_parameters + 1
    columns = 4 if n_panels > 6 else min(n_panels, 3)
    rows = math.ceil(n_panels / columns)
    figure, (trace, *histograms) = new_figure(rows, columns, (2.4 * columns, 1.9 * rows + 0.5))

    for number, in_mode in draws.groupby(mode):
        colour = _MODE_COLOURS[number % len(_MODE_COLOURS)]
        trace.plot(
            in_mode.index.get_level_values("draw"),
            in_mode.index.get_level_values("chain"),
            "|",
            color=colour,
            markersize=9,
            markeredgewidth=2,
            label=f"mode {number}: {len(in_mode) / len(draws):.0%} of the draws",
        )
        for axes, name in zip(histograms, draws, strict=False):
            _draw_histogram(axes, in_mode[name], draws[name], colour)

    trace.set(xlabel="draw", ylabel="chain", yticks=draws.index.unique("chain"))
    trace.margins(y=0.2)
    for unused in histograms[n_parameters:]:
        unused.set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _draw_histogram(axes: Axes, in_mode: pd.Series, all_draws: pd.Series, colour: str) -> None:
    """Draw one mode's values of a parameter, in bins that every mode shares."""
    lower, upper = all_draws.quantile(_HISTOGRAM_QUANTILES)
    axes.hist(
        in_mode, bins=40, range=(lower, upper), histtype="stepfilled", color=colour, alpha=0.6
    )
    axes.set(xlabel=in_mode.name, yticks=[])
    axes.spines["left"].set_visible(False)


def plot_comparison(table: pd.DataFrame) -> Figure:
    """Draw each model's elpd less the best one's, with two standard errors, beside its weights."""
    weights = table.filter(list(_WEIGHT_LABELS)).dropna(axis=1, how="all")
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
        axes.set(xlabel=_WEIGHT_LABELS[name], xlim=(0, 1.25), xticks=[0, 0.5, 1])
    return figure
