"""What the figures share: their size, colours, time axis and saving."""

from contextlib import suppress
from os import PathLike
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.errors import DataError, StorageError

REGIME_COLOURS = ("#0072B2", "#D55E00")
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = (*REGIME_COLOURS, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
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
    **options: Any,
) -> tuple[Figure, list[Axes]]:
    """Return a figure and a flat list of new axes, drawn ``within`` part of another if given.

    ``options`` go to ``Figure.subplots``.
    """
    canvas: Any = within or blank_figure(size)
    grid = canvas.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_prop_cycle(color=COLOURS)
    return canvas.get_figure(root=True), list(grid.flat)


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
