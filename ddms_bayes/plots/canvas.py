"""What the figures share: their size, colours, time axis and saving."""

from contextlib import suppress
from os import PathLike
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.errors import DataError, SpecError, StorageError

# Okabe and Ito's palette, which colour-blind readers can tell apart. Regime s has colour s.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
GREY = "#555555"


def blank_figure(size: tuple[float, float]) -> Figure:
    """Return a figure with no axes."""
    figure = plt.figure(figsize=size, layout="constrained")
    # A figure that pyplot still holds would show twice in a notebook, once as the cell's value.
    if "inline" in plt.get_backend():
        plt.close(figure)
    return figure


def new_figure(
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (8, 4),
    within: SubFigure | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> tuple[Figure, list[Axes]]:
    """Return a figure and a flat list of new axes, drawn ``within`` part of another if given.

    A user's ``ax`` stands in for a single panel. ``options`` go to ``Figure.subplots``.
    """
    if ax is not None:
        if not isinstance(ax, Axes):
            raise SpecError(f"ax must be one Matplotlib Axes; got {type(ax).__name__}.")
        if rows * columns > 1:
            raise SpecError("This figure has several panels, so it cannot be drawn on one ax.")
        whole: Any = ax.get_figure(root=True)
        return whole, [ax]
    canvas: Any = within or blank_figure(size)
    grid = canvas.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_prop_cycle(color=COLOURS)
    return canvas.get_figure(root=True), list(grid.flat)


def one_panel(ax: Axes | None, size: tuple[float, float] = (6, 4)) -> tuple[Figure, Axes]:
    """Return a user's axes with their figure, or new ones."""
    figure, (axes,) = new_figure(size=size, ax=ax)
    return figure, axes


def draw_band(axes: Axes, x: Any, lower: Any, upper: Any, colour: str) -> None:
    """Fill an interval around a line, or rule it if the line is one point."""
    if len(x) == 1:
        axes.vlines(x, lower, upper, colour, alpha=0.3, linewidth=6)
    else:
        axes.fill_between(x, lower, upper, color=colour, alpha=0.22, linewidth=0)


def shade(axes: Axes, time: np.ndarray, where: np.ndarray, **style: Any) -> None:
    """Fill the panel's height over some periods, each up to half-way to its neighbours."""
    edges = np.concatenate([time[:1], time[:-1] + np.diff(time) / 2, time[-1:]])
    across: Any = {"transform": axes.get_xaxis_transform(), "linewidth": 0}
    axes.fill_between(edges.repeat(2)[1:-1], 0, 1, where=where.repeat(2), **across, **style)


def legend_above(axes: Axes) -> None:
    """Name whatever has a label, in a row over the panel."""
    if count := len(axes.get_legend_handles_labels()[0]):
        place: Any = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": min(count, 6)}
        axes.legend(frameon=False, borderpad=0, columnspacing=1.2, **place)


def whole_ticks(axes: Axes) -> None:
    """Mark only whole numbers of periods."""
    axes.xaxis.set_major_locator(
        ticker.MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
    )


def short_dates(axes: Axes) -> None:
    """Shorten dates, which would overlap in narrow panels."""
    if isinstance(axes.xaxis.get_major_locator(), dates.AutoDateLocator):
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def in_units(quantity: str, y: pd.Series | None, squared: bool = False) -> str:
    """Label an axis with y's units: percent if its name ends in "(%)", as the readers' do."""
    if y is None:
        return quantity
    if str(y.name).endswith("(%)"):
        return f"{quantity} (%{'²' * squared})"
    return f"{quantity} ({'squared ' * squared}units of y)"


def time_axis(index: pd.Index) -> np.ndarray:
    """Return an index as values that Matplotlib can place: dates, numbers or positions."""
    with suppress(DataError):
        if (axis := TimeAxis(index)).dated:
            return axis.clock.to_numpy()
        numbers = index.to_numpy() if index.dtype.kind == "f" else axis.numbers
        if numbers is not None and np.all(np.diff(numbers) >= 0):
            return numbers
    return np.arange(len(index))


def save_figure(figure: Figure, path: str | PathLike[str]) -> None:
    """Write a figure to a file, and release it."""
    try:
        figure.savefig(path, dpi=130)
    except (OSError, ValueError) as error:
        raise StorageError(f"Cannot write the figure {path}: {error}") from error
    finally:
        plt.close(figure)
