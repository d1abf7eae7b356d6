"""The figure of the Aranda-Ordaz link's shape."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ddms_bayes.compiling.function import rowwise
from ddms_bayes.errors import ParameterError
from ddms_bayes.plots.canvas import COLOURS, blank_figure
from ddms_bayes.support.options import check_integer
from ddms_bayes.terms.links import ARANDA_ORDAZ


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
    if len(lams) == 0 or len(durations) == 0:
        raise ParameterError("lams and durations each need at least one value.")
    for lam in lams:
        if not isinstance(lam, Real) or not 0 < float(lam) < np.inf:
            raise ParameterError(f"lam must be finite and greater than 0; got {lam!r}.")
    durations = [check_integer("Each duration", duration, 1) for duration in durations]
    # By each panel's title, the λ and the duration of each of its surfaces, by label.
    panels = {
        f"d = {durations[0]}": {f"λ = {lam:g}": (lam, durations[0]) for lam in lams},
        f"λ = {lams[0]:g}": {f"d = {duration}": (lams[0], duration) for duration in durations},
    }

    evaluate = rowwise(lambda inputs: ARANDA_ORDAZ.log_probabilities(inputs[0], inputs[1]), size=2)
    gamma1, gamma2 = np.meshgrid(np.linspace(-2, 2, 41), np.linspace(-2, 2, 41))
    figure = blank_figure((10, 4.5))
    for position, (title, surfaces) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(1, 2, position, projection="3d")
        handles = []
        for number, (label, (lam, duration)) in enumerate(surfaces.items()):
            predictor = (gamma1 + gamma2 * duration).ravel()
            log_stay, _ = evaluate(np.column_stack([predictor, np.full_like(predictor, lam)]))
            stay = np.exp(log_stay).reshape(gamma1.shape)
            colour = COLOURS[number % len(COLOURS)]
            axes.plot_surface(gamma1, gamma2, stay, color=colour, alpha=0.55)
            handles.append(Patch(color=colour, alpha=0.7, label=label))

        axes.set(title=title, xlabel="γ₁", ylabel="γ₂", zlabel="P(stay)")
        axes.set(xticks=range(-2, 3), yticks=range(-2, 3))
        axes.view_init(elev=22, azim=-35)
        axes.set_box_aspect(None, zoom=0.9)
        axes.legend(handles=handles, frameon=False, loc="upper left")
    return figure
