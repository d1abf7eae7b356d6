"""The figures of regimes and of hazards, for draws from a user's own PyMC model."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ddms_bayes.errors import SpecError
from ddms_bayes.plots import durations, regimes
from ddms_bayes.plots.canvas import COLOURS, Band
from ddms_bayes.plots.regimes import Overlay
from ddms_bayes.support.options import central_tails


def plot_regimes(
    probabilities: xr.DataArray,
    y: ArrayLike | None = None,
    *,
    level: float = 0.9,
    overlay: Overlay | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the probabilities of the regimes over time: their mean, and a band over the draws.

    Parameters
    ----------
    probabilities : DataArray
        From `regime_probabilities`. Of a panel, choose one series with ``.sel``.
    y : array_like, optional
        One value a period, which is drawn above, shaded by the most likely regime.
    level : float
        The probability within the band.
    overlay : optional
        Dates to mark, as in `Fit.plot`.
    ax : Axes, optional
        Where to draw, if there is no ``y``.

    Examples
    --------
    >>> y = [2, 0, 1, 9, 12]
    >>> with pm.Model() as mine:
    ...     rate = pm.LogNormal("rate", np.log([1, 10]), 0.5)
    ...     regimes = [pm.Poisson.dist(rate[0]), pm.Poisson.dist(rate[1])]
    ...     _ = dd.RegimeSwitching("y", regimes, stay=[[0.8, 0.8]], observed=y)
    >>> best = dd.multistart_MAP(mine, starts=2, compile_kwargs={"mode": "FAST_COMPILE"})
    >>> figure = dd.plot_regimes(dd.regime_probabilities(best, mine), y)
    """
    mean, band, names = _summarise("probabilities", probabilities, "time", level)
    # With two regimes, one's probability tells the other's.
    shown = {1: names[1]} if len(names) == 2 else dict(enumerate(names))
    kind = str(probabilities.name or "smoothed")
    if y is None:
        return regimes.plot_probabilities(mean, kind, shown, overlay, band, ax)

    if ax is not None:
        raise SpecError("With y the figure has two panels, so it cannot be drawn on one ax.")
    values = np.asarray(y, float)
    if values.shape != (len(mean),):
        raise SpecError(f"y must have the shape ({len(mean)},); got {values.shape}.")
    series = pd.Series(values, mean.index, name=getattr(y, "name", None))
    if isinstance(y, pd.Series) and isinstance(mean.index, pd.RangeIndex):
        # The model has no labels for its periods, but y has.
        series.index = mean.index = y.index
    return regimes.plot_regimes(series, mean, kind, shown, overlay, band)


def plot_stay(
    stay: xr.DataArray | np.ndarray,
    *,
    hazard: bool = False,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Figure:
    """Draw each regime's stay probability against duration: its mean, and a band over the draws.

    Parameters
    ----------
    stay : DataArray or ndarray
        The draws of a table, (chain, draw, τ, regimes), such as ``idata["posterior"]["stay"]``
        where the model records it by ``pm.Deterministic``. Or one table, (τ, regimes).
    hazard : bool
        Whether to draw the probability of leaving in its place.
    level : float
        The probability within the band.
    ax : Axes, optional

    Examples
    --------
    >>> figure = dd.plot_stay(np.array([[0.9, 0.6], [0.8, 0.7], [0.5, 0.8]]), hazard=True)
    """
    if isinstance(stay, np.ndarray | list):
        stay = xr.DataArray(stay)
    mean, band, names = _summarise("stay", 1 - stay if hazard else stay, "duration", level)
    mean.index = pd.RangeIndex(1, len(mean) + 1)

    figure = durations.plot_stay(mean, band, ax, names=names)
    if hazard:
        axes = ax or figure.axes[0]
        axes.autoscale(axis="y")
        axes.set(ylabel="hazard, P(leave | d)", ylim=(0, None))
    return figure


def _summarise(
    name: str, draws: xr.DataArray, row_name: str, level: float
) -> tuple[pd.DataFrame, Band, list[str]]:
    """Return the mean of a table's draws, their band, and what to call its regimes."""
    tails = central_tails(level)
    if not isinstance(draws, xr.DataArray):
        raise SpecError(f"{name} must be a DataArray; got {type(draws).__name__}.")
    sample_dims = [dim for dim in ("chain", "draw") if dim in draws.dims]
    own_dims = [dim for dim in draws.dims if dim not in sample_dims]
    if len(own_dims) != 2:
        raise SpecError(
            f"{name} must have the dimensions (chain, draw, {row_name}, regime); got {draws.dims}. "
            "Choose one series with .sel or .isel."
        )
    row_dim, regime_dim = own_dims
    n_rows, n_regimes = (draws.sizes[dim] for dim in own_dims)
    if n_regimes > len(COLOURS):
        raise SpecError(f"At most {len(COLOURS)} regimes can be drawn; got {n_regimes}.")

    values = draws.transpose(*sample_dims, ...).to_numpy().reshape(-1, n_rows, n_regimes)
    index = draws.get_index(row_dim)
    if index.equals(pd.RangeIndex(n_rows)):
        index = pd.RangeIndex(n_rows)
    band = None
    if len(values) > 1:
        lower, upper = np.quantile(values, tails, axis=0)
        band = pd.concat({"lower": pd.DataFrame(lower), "upper": pd.DataFrame(upper)}, axis=1)

    names = [
        label if isinstance(label, str) else f"regime {label}"
        for label in draws.get_index(regime_dim)
    ]
    return pd.DataFrame(values.mean(axis=0), index), band, names
