"""Figures of what the data say about τ."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddms_bayes.plots.canvas import GREY, integer_ticks, legend_above, one_panel

_TAU_LABEL = "τ, the duration from which a regime stops ageing"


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
    integer_ticks(axes)
    legend_above(axes)
    return figure


def plot_tau_posterior(prior: pd.Series, posterior: pd.Series, ax: Axes | None = None) -> Figure:
    """Draw the probability of each τ, before the data and after."""
    figure, axes = one_panel(ax, (6.5, 4))
    axes.bar(posterior.index, posterior, label="posterior")
    axes.step(prior.index, prior, where="mid", color=GREY, linestyle="--", label="prior")

    axes.set(xlabel=_TAU_LABEL, ylabel="probability")
    integer_ticks(axes)
    legend_above(axes)
    return figure
