"""The density of an observation in each extended state."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable


def log_emissions(y: Any, mean: Any, sd: Any, nu: Any = None) -> TensorVariable:
    """Return log p(y_t | s, d), of shape (n, 2τ), with zeros where y_t is NaN.

    Parameters
    ----------
    y : (n,) tensor
    mean : (2,) or (n, 2) tensor
        The mean of each regime, constant or by period.
    sd : (2, τ) tensor
    nu : scalar tensor, optional
        Degrees of freedom of a unit-variance Student-t error; normal if omitted.
    """
    observed = (~pt.isnan(y)).astype("float64")
    y = pt.where(observed, y, 0.0)
    log_sd = pt.log(sd)
    if nu is None:
        return _quadratic(y, observed, mean, -0.5 / sd**2, -log_sd - 0.5 * np.log(2 * np.pi))
    constant = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - 0.5 * pt.log(np.pi * (nu - 2))
    squares = _quadratic(y, observed, mean, 1 / ((nu - 2) * sd**2), pt.zeros_like(sd))
    log_scale = observed[:, None] * (constant - log_sd).ravel()
    # Rounding can leave a square a little below zero.
    return log_scale - (nu + 1) / 2 * pt.log1p(pt.maximum(squares, 0.0))


def _quadratic(y: Any, observed: Any, mean: Any, weight: Any, offset: Any) -> TensorVariable:
    """weight·(y − mean)² + offset where y is observed, for every period and state."""
    if mean.ndim == 2:
        table = weight * (y[:, None] - mean)[:, :, None] ** 2 + offset
        return (observed[:, None, None] * table).reshape((y.shape[0], -1))
    # As a product with [1, y, y²], the table and its gradient are one BLAS call each. Centring
    # keeps the expansion of the square from cancelling.
    centre = disconnected_grad(mean[0])
    y, shift = observed * (y - centre), (mean - centre)[:, None]
    # Stacking the three rows would take Numba seconds to compile, and this sum does not.
    constant, linear, square = np.eye(3)[:, :, None, None]
    coefficients = constant * offset + weight * (constant * shift**2 - 2 * linear * shift + square)
    return pt.stack([observed, y, y**2]).T @ coefficients.reshape((3, -1))
