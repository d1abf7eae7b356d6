"""A fit on one page."""

from typing import Any

from matplotlib.figure import Figure

from ddms_bayes.plots.canvas import blank_figure
from ddms_bayes.plots.link import plot_profile
from ddms_bayes.plots.regimes import plot_regimes, plot_stay
from ddms_bayes.support.text import plain_label


def plot_overview(fit: Any, level: float, drop: float) -> Figure:
    """Draw a fit's regimes, its stay probabilities and, if it has one, its profile of λ."""
    figure = blank_figure((10, 8.5))
    top, bottom = figure.subfigures(2, height_ratios=(4, 3), squeeze=False)[:, 0]
    panels = bottom.subfigures(1, 1 + fit.has_profile, squeeze=False)[0]
    plot_regimes(fit.y, fit.probabilities("smoothed"), "smoothed", within=top)
    plot_stay(fit.stay_probabilities(), within=panels[0])
    if fit.has_profile:
        plot_profile(fit.profile(), level, drop, within=panels[1])
    figure.suptitle(plain_label(fit.spec) + (" (the fit FAILED)" if fit.failure else ""))
    return figure
