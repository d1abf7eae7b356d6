"""Exact tail risk of a mixture of normal or Student-t distributions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special


def tail_risk(
    weights: ArrayLike,
    means: ArrayLike,
    sds: ArrayLike,
    levels: Sequence[float],
    nu: ArrayLike | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the Value-at-Risk and the expected shortfall at each level, as losses.

    Parameters
    ----------
    weights, means, sds : array_like
        The components; they broadcast together, and the weights are normalised.
    levels : sequence of float
        Lower-tail probabilities.
    nu : array_like, optional
        Degrees of freedom of Student-t components; normal if omitted.

    Returns
    -------
    value_at_risk, expected_shortfall : ndarray
        Minus the quantile, and minus the mean below it.
    """
    weight, mean, sd = np.broadcast_arrays(*(np.asarray(a, float) for a in (weights, means, sds)))
    weight = weight / weight.sum()
    df = None if nu is None else np.asarray(nu, float)
    scale = sd if df is None else sd * np.sqrt(1 - 2 / df)

    def cdf(z: np.ndarray) -> np.ndarray:
        return special.ndtr(z) if df is None else special.stdtr(df, z)

    def excess(value: float, level: float) -> float:
        return float(np.vdot(weight, cdf((value - mean) / scale))) - level

    quantiles, shortfalls = np.empty(len(levels)), np.empty(len(levels))
    for i, level in enumerate(levels):
        # The mixture's quantile lies between those of its components.
        own = mean + scale * (special.ndtri(level) if df is None else special.stdtrit(df, level))
        margin = 1e-6 * scale.min()
        quantiles[i] = optimize.brentq(
            excess, own.min() - margin, own.max() + margin, (level,), xtol=1e-6 * margin
        )
        z = (quantiles[i] - mean) / scale
        shortfalls[i] = np.vdot(weight, mean * cdf(z) + scale * _partial_mean(z, df)) / level
    return -quantiles, -shortfalls


def _partial_mean(z: np.ndarray, df: np.ndarray | None) -> np.ndarray:
    """E[Z; Z < z] for a standard normal or Student-t Z."""
    if df is None:
        return -np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
    density = (1 + z**2 / df) ** (-(df + 1) / 2) / (np.sqrt(df) * special.beta(0.5, df / 2))
    return -density * (df + z**2) / (df - 1)
