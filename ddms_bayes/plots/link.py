"""Figures of the link: its shape, and what the data say about λ."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.function import rowwise
from ddms_bayes.errors import ParameterError
from ddms_bayes.plots.canvas import COLOURS, GREY, blank_figure, one_panel
from ddms_bayes.support.options import check_integer
from ddms_bayes.terms.links import ARANDA_ORDAZ

# The surfaces of `plot_link` span −2 to 2 in both coefficients, in steps of 0.1.
_GAMMA_GRID = np.linspace(-2, 2, 41)
_GAMMA_TICKS = range(-2, 3)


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
    first_lam = lams[0]
    first_duration = durations[0]
    by_lam = {f"λ = {lam:g}": (lam, first_duration) for lam in lams}
    by_duration = {f"d = {duration}": (first_lam, duration) for duration in durations}
    _draw_surfaces(figure, position=1, title=f"d = {first_duration}", surfaces=by_lam)
    _draw_surfaces(figure, position=2, title=f"λ = {first_lam:g}", surfaces=by_duration)
    return figure


def _draw_surfaces(
    figure: Figure, position: int, title: str, surfaces: dict[str, tuple[float, int]]
) -> None:
    """Add a panel with a surface for each labelled pair of λ and a duration."""
    axes = figure.add_subplot(1, 2, position, projection="3d")
    gamma1, gamma2 = np.meshgrid(_GAMMA_GRID, _GAMMA_GRID)
    handles = []
    for number, (label, (lam, duration)) in enumerate(surfaces.items()):
        colour = COLOURS[number % len(COLOURS)]
        stay = _stay_probabilities(gamma1, gamma2, lam, duration)
        axes.plot_surface(gamma1, gamma2, stay, color=colour, alpha=0.55)
        handles.append(Patch(color=colour, alpha=0.7, label=label))

    axes.set(title=title, xlabel="γ₁", ylabel="γ₂", zlabel="P(stay)")
    axes.set(xticks=_GAMMA_TICKS, yticks=_GAMMA_TICKS)
    axes.view_init(elev=22, azim=-35)
    axes.set_box_aspect(None, zoom=0.9)
    axes.legend(handles=handles, frameon=False, loc="upper left")


def _stay_probabilities(
    gamma1: np.ndarray, gamma2: np.ndarray, lam: float, duration: int
) -> np.ndarray:
    """Return the Aranda-Ordaz link's inverse at γ₁ + γ₂·d, by the model's own formula."""
    if not isinstance(lam, Real) or not 0 < float(lam) < np.inf:
        raise ParameterError(f"lam must be finite and greater than 0; got {lam!r}.")
    predictor = gamma1 + gamma2 * check_integer("Each duration", duration, 1)

    def graph(inputs: TensorVariable) -> list[TensorVariable]:
        log_stay, _ = ARANDA_ORDAZ.log_probabilities(inputs[0], inputs[1])
        return [log_stay]

    evaluate = rowwise(graph, 2)
    inputs = np.column_stack([predictor.ravel(), np.full(predictor.size, float(lam))])
    (log_stay,) = evaluate(inputs)
    return np.exp(log_stay).reshape(predictor.shape)
