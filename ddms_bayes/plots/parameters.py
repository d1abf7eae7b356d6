"""Figures of what the data say about the parameters: profiles and posteriors."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from ddms_bayes.plots import canvas
from ddms_bayes.plots.canvas import COLOURS, GREY, new_figure, one_panel

_TAU_LABEL = "τ, the duration from which a regime stops ageing"


def plot_profile(profile: pd.Series, level: float, drop: float, ax: Axes | None = None) -> Figure:
    """Draw a profile log-likelihood of λ, less its maximum, with an interval's cut-off.

    The interval of this ``level`` holds the values at which it is within ``drop`` of the maximum.
    """
    figure, axes = one_panel(ax, (6.5, 4))
    estimate = profile.idxmax()
    axes.plot(profile - profile.max(), ".-", label="profile")
    axes.plot(estimate, 0, "o", clip_on=False, label=f"estimate, λ = {round(estimate, 4):.3g}")
    axes.axhline(-drop, color=GREY, linestyle="--", label=f"{100 * level:g}% cut-off")
    axes.axvline(1, color=GREY, linestyle=":", label="logit")

    axes.set_xscale("symlog", linthresh=0.1, linscale=0.5)
    axes.set_xticks([0, 0.1, 1, 10, 100], ["0", "0.1", "1", "10", "100"])
    axes.set(
        xlabel="λ, the shape of the link", ylabel="log-likelihood less its maximum", xlim=(0, 100)
    )
    axes.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure


def plot_tau_profile(
    loglik: pd.Series, estimate: int, level: float, drop: float, ax: Axes | None = None
) -> Figure:
    """Draw the profile log-likelihood of τ, less its maximum, with an interval's cut-off."""
    figure, axes = one_panel(ax, (6.5, 4))
    below_maximum = loglik - loglik.max()
    axes.plot(below_maximum, ".-", label="profile")
    axes.plot(estimate, below_maximum[estimate], "o", label=f"estimate, τ = {estimate}")
    axes.axhline(-drop, color=GREY, linestyle="--", label=f"{100 * level:g}% cut-off")

    axes.set(xlabel=_TAU_LABEL, ylabel="log-likelihood less its maximum")
    canvas.integer_ticks(axes)
    canvas.legend_above(axes)
    return figure


def plot_tau_posterior(prior: pd.Series, posterior: pd.Series, ax: Axes | None = None) -> Figure:
    """Draw the probability of each τ, before the data and after."""
    figure, axes = one_panel(ax, (6.5, 4))
    axes.bar(posterior.index, posterior, label="posterior")
    axes.step(prior.index, prior, where="mid", color=GREY, linestyle="--", label="prior")

    axes.set(xlabel=_TAU_LABEL, ylabel="probability")
    canvas.integer_ticks(axes)
    canvas.legend_above(axes)
    return figure


def plot_lambda(
    prior: np.ndarray, posterior: np.ndarray, distance: float, ax: Axes | None = None
) -> Figure:
    """Draw the densities of log λ from draws of its prior and of its posterior.

    ``distance`` is the largest gap between their distribution functions, for the title.
    """
    from scipy.stats import gaussian_kde  # Slow to import, and the profiles do without it.

    figure, axes = one_panel(ax, (6.5, 4))
    log_draws = {"prior": np.log(prior), "posterior": np.log(posterior)}
    colours = {"prior": GREY, "posterior": COLOURS[0]}
    # A few stray draws must not squeeze the rest.
    ends = np.array([np.quantile(draws, [0.001, 0.999]) for draws in log_draws.values()])
    log_lam = np.linspace(ends.min(), ends.max(), num=300)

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
        # The colours of regimes 0 and 1 come last, so that a mode is not taken for a regime.
        colour = COLOURS[(number + 2) % len(COLOURS)]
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
            # Every mode has the same bins, which leave out a few stray draws.
            ends = tuple(draws[name].quantile([0.002, 0.99]))
            values = in_mode[name]
            axes.hist(values, bins=40, range=ends, histtype="stepfilled", color=colour, alpha=0.6)
            axes.set(xlabel=name, yticks=[])
            axes.spines["left"].set_visible(False)

    trace.set(xlabel="draw", ylabel="chain", yticks=draws.index.unique("chain"))
    trace.margins(y=0.2)
    for unused in histograms[n_parameters:]:
        unused.set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
