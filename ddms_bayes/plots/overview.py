"""A fit on one page."""

from collections.abc import Callable, Sequence
from textwrap import fill
from typing import Any

from matplotlib.figure import Figure

from ddms_bayes.plots.canvas import blank_figure, new_figure
from ddms_bayes.support.text import plain_label


def plot_overview(
    title: str, above: Callable[..., Any], below: Sequence[Callable[..., Any]]
) -> Figure:
    """Draw one figure ``within`` the top of a page, and a row of others, each on an ``ax``."""
    figure = blank_figure((10, 8.5))
    top, bottom = figure.subfigures(2, height_ratios=(4, 3), squeeze=False)[:, 0]
    above(within=top)
    for draw, axes in zip(below, new_figure(1, len(below), within=bottom)[1], strict=True):
        draw(ax=axes)
    figure.suptitle(fill(plain_label(title), 100))
    return figure
