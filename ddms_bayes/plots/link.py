"""Figures of the link: its shape, and what the data say about λ."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ddms_bayes.compiling.function import for_each
from ddms_bayes.errors import ParameterError
from ddms_bayes.plots.canvas import COLOURS, GREY, blank_figure, one_panel
from ddms_bayes.support.options import check_integer
from ddms_bayes.terms.links import ARANDA_ORDAZ


def plot_profile(profile: pd.Series, level: float, drop: float, ax: Axes | None = None) -> Figure:
    """Draw a profile log-likelihood of λ, less its maximum, with an interval's cut-off."""
    figure, axes = one_panel(ax, (6.5, 4))
    axes.plot(profile - profile.max(), ".-", label="profile")
    axes.plot(
        profile.idxmax(),
        0,
        "o",
        clip_on=False,
        label=f"estimate, λ = {round(profile.idxmax(), 4):.3g}",
    )
    axes.axhline(-drop, color=GREY, linestyle="--", label=f"{100 * level:g}% cut-off")
    axes.axvline(1, color=GREY, linestyle=":", label="logit")
    axes.set_xscale("symlog", linthresh=0.1, linscale=0.5)
    axes.set_xticks([0, 0.1, 1, 10, 100], ["0", "0.1", "1", "10", "100"])
    axes.set(
        xlabel="λ, the shape of the link", ylabel="log-likelihood less its maximum", xlim=(0, 100)
    )
    axes.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure


def plot_link(lams: Sequence[float] = (1, 12), durations: Sequence[int] = (3, 12)) -> Figure:
    """Draw the stay probability over γ₁ and γ₂; the defaults give the paper's Figure 1.

    Parameters
    ----------
    lams : sequence of float
        The left panel has a surface for each, at the first duration.
    durations : sequence of int
        The right panel has a surface for each, at the first λ.

    Examples
    --------
    >>> dd.plot_link(lams=(1, 12)).savefig("link.png")
    """
    figure = blank_figure((10, 4.5))
    gamma1, gamma2 = np.meshgrid(*[np.linspace(-2, 2, 41)] * 2)
    panels = {
        f"d = {durations[0]}": {f"λ = {lam:g}": (lam, durations[0]) for lam in lams},
        f"λ = {lams[0]:g}": {f"d = {d}": (lams[0], d) for d in durations},
    }
    for position, (title, surfaces) in enumerate(panels.items(), 1):
        axes, handles = figure.add_subplot(1, 2, position, projection="3d"), []
        for i, (label, (lam, duration)) in enumerate(surfaces.items()):
            colour = COLOURS[i % len(COLOURS)]
            stay = _stay(gamma1, gamma2, lam, duration)
            axes.plot_surface(gamma1, gamma2, stay, color=colour, alpha=0.55)
            handles.append(Patch(color=colour, alpha=0.7, label=label))
        ticks = range(-2, 3)
        axes.set(
            title=title, xlabel="γ₁", ylabel="γ₂", zlabel="P(stay)", xticks=ticks, yticks=ticks
        )
        axes.view_init(22, -35)
        axes.set_box_aspect(None, zoom=0.9)
        axes.legend(handles=handles, frameon=False, loc="upper left")
    return figure


def _stay(gamma1: np.ndarray, gamma2: np.ndarray, lam: float, duration: int) -> np.ndarray:
    if not isinstance(lam, Real) or not 0 < float(lam) < np.inf:
        raise ParameterError(f"lam must be finite and greater than 0; got {lam!r}.")
    predictor = gamma1 + gamma2 * check_integer("Each duration", duration, 1)
    log_stay = for_each(lambda x: ARANDA_ORDAZ.log_probabilities(x[0], x[1])[:1], 2)
    rows = np.column_stack([predictor.ravel(), np.full(predictor.size, float(lam))])
    return np.exp(log_stay(rows)[0]).reshape(predictor.shape)
