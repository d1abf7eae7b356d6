"""A fit on one page."""

from collections.abc import Callable, Sequence
from textwrap import fill

from matplotlib.figure import Figure

from ddms_bayes.plots.canvas import blank_figure, new_figure
from ddms_bayes.support.text import plain_label

# About as many characters as fit across the page.
_TITLE_WIDTH = 100


def plot_overview(
    title: str, above: Callable[..., Figure], below: Sequence[Callable[..., Figure]]
) -> Figure:
    """Draw one figure across the top of a page, and a row of others under it.

    Parameters
    ----------
    title : str
    above : callable
        It is called with ``within``, the top part of the page.
    below : sequence of callables
        Each is called with ``ax``, its own panel.
    """
    figure = blank_figure((10, 8.5))
    top, bottom = figure.subfigures(2, height_ratios=(4, 3), squeeze=False)[:, 0]
    above(within=top)

    _, panels = new_figure(columns=len(below), within=bottom)
    for draw, axes in zip(below, panels, strict=True):
        draw(ax=axes)
    figure.suptitle(fill(plain_label(title), _TITLE_WIDTH))
    return figure
