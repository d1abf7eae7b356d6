"""How a covariate moves the chance that a regime lasts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ddms_bayes.plots.canvas import (
    COLOURS,
    PROBABILITY_LIMITS,
    draw_band,
    new_figure,
    regime_label,
    regime_legend_columns,
)
from ddms_bayes.support.text import plain_label

# The axis of lengths ends this many times above the longest estimate, as a band may have no end.
_ROOM_FOR_BANDS = 5
# Over a wider span than this, ticks at 2 and 5 times each power of ten would crowd the axis.
_SPAN_FOR_SPARSE_TICKS = 1000
# The regimes' marks at one category are this far apart, where categories are 1 apart.
_MARK_SPACING = 0.08


def plot_stay_against(
    stay: dict[int, pd.DataFrame], lengths: pd.DataFrame, title: str, names: Sequence[str] | None
) -> Figure:
    """Draw a panel of stay probabilities for each duration, and one of expected spell lengths.

    Each table has a row for each of the covariate's values. Its columns are the regimes under
    "estimate" and, if there is a band, under "lower" and "upper".
    """
    n_panels = len(stay) + 1
    figure, panels = new_figure(columns=n_panels, size=(3.6 * n_panels, 3.8))
    *stay_panels, length_panel = panels

    for axes, (duration, table) in zip(stay_panels, stay.items(), strict=True):
        _draw_regimes(axes, table, names)
        label = "P(stay)" if len(stay) == 1 else f"P(stay) at d = {duration}"
        axes.set(ylabel=label, ylim=PROBABILITY_LIMITS)
    panels[0].legend(frameon=False, ncols=regime_legend_columns(lengths["estimate"].shape[1]))

    estimates = lengths["estimate"].to_numpy()
    top = _ROOM_FOR_BANDS * estimates[np.isfinite(estimates)].max(initial=1)
    _draw_regimes(length_panel, lengths.clip(upper=top), names)
    length_panel.set(yscale="log", ylabel="expected spell (periods)", ylim=(1, top))
    multiples = (1, 2, 5) if top < _SPAN_FOR_SPARSE_TICKS else (1,)
    length_panel.yaxis.set_major_locator(LogLocator(subs=multiples))
    length_panel.yaxis.set(
        major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter()
    )

    if title:
        figure.suptitle(plain_label(title))
    return figure


def _draw_regimes(axes: Axes, table: pd.DataFrame, names: Sequence[str] | None) -> None:
    """Draw a curve for each regime; or marks, if the covariate is a dummy or has categories."""
    values = table.index
    regimes = table["estimate"].columns
    is_discrete = len(values) == 2 or values.dtype.kind != "f"

    for regime in regimes:
        colour = COLOURS[regime]
        x = values.to_numpy()
        if is_discrete:
            x = np.arange(len(values)) + _MARK_SPACING * (regime - (len(regimes) - 1) / 2)
        style = "o" if is_discrete else "-"
        label = regime_label(regime, names)
        axes.plot(x, table["estimate"][regime], style, color=colour, label=label)

        if "lower" not in table:
            continue
        lower = table["lower"][regime]
        upper = table["upper"][regime]
        if is_discrete:
            axes.vlines(x, lower, upper, colors=colour, alpha=0.3, linewidth=6)
        else:
            draw_band(axes, x, lower, upper, colour=colour)

    if is_discrete:
        labels = [f"{value:g}" if isinstance(value, float) else value for value in values]
        axes.set_xticks(range(len(values)), [plain_label(label) for label in labels])
        axes.set_xlim(-0.5, len(values) - 0.5)
    axes.set_xlabel(plain_label(values.name))
