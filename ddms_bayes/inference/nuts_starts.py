"""Where the chains start: spread over the modes of the posterior, and wider than each."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax
from statsmodels.tools.numdiff import approx_fprime

from ddms_bayes.errors import FitError
from ddms_bayes.inference.posterior_density import Density

CLIMBS = 32
# NUTS may never leave a mode, so one with less of the mass than this would be given far too much.
_LEAST_SHARE = 0.01
_OVERDISPERSION = 2.0
# Peaks this close in height are one mode, or its mirror image with the regimes swapped.
_SAME_HEIGHT = 0.01
# Keeps a flat direction from being given a width, or a mass, that no prior would allow.
_LEAST_CURVATURE = 0.1


class _Mode(NamedTuple):
    """A normal approximation at a peak, whose covariance is ``root @ root.T``."""

    peak: np.ndarray
    root: np.ndarray
    log_mass: float


def dispersed_starts(
    density: Density, candidates: np.ndarray, chains: int, rng: np.random.Generator
) -> np.ndarray:
    """Return a start for each chain, taking in turn the modes that climbs from ``candidates`` find.

    Chains that start in different modes stay there unless NUTS can cross between them, so the
    diagnostics see a posterior with several modes for what it is.
    """
    heights: list[float] = []
    modes = []
    for height, peak in sorted(map(density.climb, candidates), key=lambda end: -end[0]):
        if np.isfinite(height) and not (heights and heights[-1] - height < _SAME_HEIGHT):
            heights.append(height)
            modes.append(_approximate(density, peak, height))
    if not modes:
        raise FitError(
            "The posterior is not finite at any draw from the priors. Check their units."
        )
    modes.sort(key=lambda mode: -mode.log_mass)
    shares = softmax([mode.log_mass for mode in modes])
    modes = modes[: (shares >= _LEAST_SHARE).sum()]

    starts = []
    for chain in range(chains):
        peak, root, _ = modes[chain % len(modes)]
        start = peak + _OVERDISPERSION * root @ rng.standard_normal(density.size)
        starts.append(start if np.isfinite(density(start)[0]) else peak)
    return np.array(starts)


def _approximate(density: Density, peak: np.ndarray, height: float) -> _Mode:
    hessian = approx_fprime(peak, lambda x: density(x)[1], epsilon=1e-5, centered=True)
    curvature, directions = np.linalg.eigh(-np.nan_to_num(hessian + hessian.T) / 2)
    curvature = np.maximum(abs(curvature), _LEAST_CURVATURE)
    return _Mode(peak, directions / np.sqrt(curvature), height - np.log(curvature).sum() / 2)
