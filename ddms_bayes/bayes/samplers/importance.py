"""Importance weights: their effective sample size, resampling and truncation.

Weights are passed as logarithms, and need not be normalised.
"""

import numpy as np
from scipy.special import logsumexp, softmax


def effective_sample_size(log_weights: np.ndarray) -> float:
    """Return the ESS, (Σw)² / Σw²: the number of equally weighted points that are as precise."""
    weights = softmax(log_weights)
    return float(1 / (weights**2).sum())


def systematic_resample(
    log_weights: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return ``count`` row numbers, each as often as its weight asks, by systematic resampling.

    With one uniform u, the k-th is the row at which the cumulative normalised weight passes
    (k + u) / count (Kitagawa, 1996).
    """
    positions = (np.arange(count) + rng.random()) / count
    cumulative = softmax(log_weights).cumsum()
    # The last sum is left out, as rounding may put it below the last position.
    return np.searchsorted(cumulative[:-1], positions)


def truncate_weights(log_weights: np.ndarray) -> np.ndarray:
    """Cap n weights at √n times their mean, so that one lucky point cannot take over.

    This is truncated importance sampling (Ionides, 2008).
    """
    log_cap = logsumexp(log_weights) - np.log(len(log_weights)) / 2
    return np.minimum(log_weights, log_cap)
