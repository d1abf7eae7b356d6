"""What the figures share: their size, colours, time axis and saving."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from textwrap import fill
from typing import cast

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubFigure
from numpy.typing import ArrayLike

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.errors import DataError, SpecError, StorageError
from ddms_bayes.support.aliases import FilePath

# Okabe and Ito's palette, which colour-blind readers can tell apart. Regime s has colour s.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
GREY = "#555555"
# A little wider than 0 to 1, so that a line at either end is not cut in half.
PROBABILITY_LIMITS = (-0.02, 1.02)

# A table with "lower" and "upper" as its first level of columns.
type Band = pd.DataFrame | None


def colour_of(regime: int) -> str:
    """Return a regime's colour. Beyond the palette's end they come round again."""
    return COLOURS[regime % len(COLOURS)]


def blank_figure(size: tuple[float, float]) -> Figure:
    """Return a figure with no axes, of this width and height in inches."""
    figure = plt.figure(figsize=size, layout="constrained")
    # A figure that pyplot still holds would show twice in a notebook, once as the cell's value.
    if "inline" in plt.get_backend():
        plt.close(figure)
    return figure


def new_figure(
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (8, 4),
    *,
    within: SubFigure | None = None,
    ax: Axes | None = None,
    sharex: bool = False,
    sharey: bool = False,
    width_ratios: Sequence[float] | None = None,
    height_ratios: Sequence[float] | None = None,
) -> tuple[Figure, list[Axes]]:
    """Return a figure and a flat list of new axes, drawn ``within`` part of another if given.

    A user's ``ax`` stands in for a single panel. The other options are ``Figure.subplots``'s.
    """
    if ax is not None:
        if not isinstance(ax, Axes):
            raise SpecError(f"ax must be one Matplotlib Axes; got {type(ax).__name__}.")
        if rows * columns > 1:
            raise SpecError("This figure has several panels, so it cannot be drawn on one ax.")
        return cast(Figure, ax.get_figure(root=True)), [ax]

    canvas = within or blank_figure(size)
    grid = canvas.subplots(
        rows,
        columns,
        squeeze=False,
        sharex=sharex,
        sharey=sharey,
        width_ratios=width_ratios,
        height_ratios=height_ratios,
    )
    panels = list(grid.flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_prop_cycle(color=COLOURS)
    # Matplotlib's annotation allows None, for an artist that is in no figure.
    return cast(Figure, canvas.get_figure(root=True)), panels


def one_panel(ax: Axes | None, size: tuple[float, float] = (6, 4)) -> tuple[Figure, Axes]:
    """Return a user's axes with their figure, or new ones."""
    figure, panels = new_figure(size=size, ax=ax)
    return figure, panels[0]


def plot_overview(
    title: str, above: Callable[..., Figure], below: Sequence[Callable[..., Figure]]
) -> Figure:
    """Draw one figure across the top of a page, and a row of others under it.

    ``above`` is called with ``within``, the top of the page, and each of ``below`` with its ``ax``.
    """
    figure = blank_figure((10, 8.5))
    top, bottom = figure.subfigures(2, height_ratios=(4, 3), squeeze=False)[:, 0]
    above(within=top)

    _, panels = new_figure(columns=len(below), within=bottom)
    for draw, axes in zip(below, panels, strict=True):
        draw(ax=axes)
    figure.suptitle(fill(plain_label(title), width=100))
    return figure


def draw_band(
    axes: Axes, x: np.ndarray | pd.Index, lower: ArrayLike, upper: ArrayLike, *, colour: str
) -> None:
    """Fill an interval around a line, or draw it as a bar if the line is one point."""
    if len(x) == 1:
        axes.vlines(x, lower, upper, colors=colour, alpha=0.3, linewidth=6)
    else:
        axes.fill_between(x, lower, upper, color=colour, alpha=0.22, linewidth=0)


def legend_above(axes: Axes) -> None:
    """Name whatever has a label, in a row over the panel."""
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=min(len(handles), 6),  # More would not fit.
            frameon=False,
            borderpad=0,
            columnspacing=1.2,
        )


def plain_label(text: object) -> str:
    """Return a label that Matplotlib draws as it is written."""
    label = re.sub(r"[\x00-\x1f\x7f]", " ", str(text))
    label = label.replace("$", r"\$")
    # Legends leave out labels that begin with an underscore.
    return f" {label}" if label.startswith("_") else label


def regime_label(regime: int, names: Sequence[str] | None) -> str:
    """Return a regime's name for a legend, or its number if the regimes have no names."""
    return plain_label(names[regime]) if names else f"regime {regime}"


def regime_legend(axes: Axes, n_regimes: int, fontsize: str | None = None) -> None:
    """Name the regimes inside a panel: in two columns, once one would be too tall."""
    axes.legend(frameon=False, fontsize=fontsize, ncols=2 if n_regimes > 3 else 1)


def integer_ticks(axes: Axes) -> None:
    """Mark only whole numbers of periods on the horizontal axis."""
    locator = ticker.MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
    axes.xaxis.set_major_locator(locator)


def log_ticks(axis: Axis, sparse: bool) -> None:
    """Mark each power of ten in plain numbers and, unless ``sparse``, 2 and 5 times it."""
    axis.set_major_locator(ticker.LogLocator(subs=(1,) if sparse else (1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def shorten_dates(axes: Axes) -> None:
    """Shorten the dates on the horizontal axis, which would overlap in narrow panels."""
    if isinstance(axes.xaxis.get_major_locator(), dates.AutoDateLocator):
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def series_label(y: pd.Series) -> str:
    """Return the label of an axis that shows the series itself."""
    return plain_label("y" if y.name is None else y.name)


def in_units(quantity: str, y: pd.Series | None, squared: bool = False) -> str:
    """Label an axis with y's units: percent if its name ends in "(%)", as the readers' do."""
    if y is None:
        return quantity
    if str(y.name).endswith("(%)"):
        units = "%²" if squared else "%"
    else:
        units = "squared units of y" if squared else "units of y"
    return f"{quantity} ({units})"


def time_axis(index: pd.Index) -> np.ndarray:
    """Return an index as values that Matplotlib can place: dates, numbers or positions."""
    with suppress(DataError):
        axis = TimeAxis(index)
        if axis.dated:
            return axis.clock.to_numpy()
        numbers = index.to_numpy() if index.dtype.kind == "f" else axis.numbers
        if numbers is not None and np.all(np.diff(numbers) >= 0):
            return numbers
    return np.arange(len(index))


def save_figure(figure: Figure, path: FilePath) -> None:
    """Write a figure to a file, and release it."""
    try:
        figure.savefig(path, dpi=130)
    except (OSError, ValueError) as error:
        raise StorageError(f"Cannot write the figure {path}: {error}") from error
    finally:
        plt.close(figure)
