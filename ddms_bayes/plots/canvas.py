"""What the figures share: their size, colours, time axis and saving."""

from os import PathLike
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddms_bayes.errors import StorageError

REGIME_COLOURS = ("#0072B2", "#D55E00")
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = (*REGIME_COLOURS, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
GREY = "#555555"


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (8, 4), **options: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure and a flat list of its axes; ``options`` go to ``pyplot.subplots``."""
    figure, grid = plt.subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained", **options
    )
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_prop_cycle(color=COLOURS)
    # A figure that pyplot still holds would show twice in a notebook, once as the cell's value.
    if "inline" in plt.get_backend():
        plt.close(figure)
    return figure, list(grid.flat)


def time_axis(index: pd.Index) -> np.ndarray:
    """Return an index as values that Matplotlib can place: dates, numbers or positions."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    placeable = index.dtype.kind in "iuf" or index.inferred_type == "date"
    return (
        index.to_numpy() if placeable and index.is_monotonic_increasing else np.arange(len(index))
    )


def save_figure(figure: Figure, path: str | PathLike[str]) -> None:
    """Write a figure to a file, and release it."""
    try:
        figure.savefig(path, dpi=130)
    except (OSError, ValueError) as error:
        raise StorageError(f"Cannot write the figure {path}: {error}") from error
    finally:
        plt.close(figure)
