"""Finding modes: sequential Monte Carlo from the priors, letting the likelihood in by steps.

It weighs the modes only roughly, so its particles serve to shape a proposal and no more.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from ddms_bayes.bayes.density import Density
from ddms_bayes.errors import FitError
from ddms_bayes.filtering.chain import LOG_ZERO

_FEWEST_MOVES, _MOST_STAGES = 10, 200


def effective_size(log_weights: np.ndarray) -> float:
    """Return how many equally weighted points these are worth."""
    return float(1 / (softmax(log_weights) ** 2).sum())


def resample(log_weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return rows in proportion to their weights, by systematic sampling."""
    places = (np.arange(count) + rng.random()) / count
    return np.searchsorted(softmax(log_weights).cumsum()[:-1], places)


def temper(
    density: Density, count: int, rng: np.random.Generator, advance: Callable[[float], None]
) -> np.ndarray:
    """Return particles that are spread roughly as the posterior is."""
    points, power = density.draw(count, rng), 0.0
    for stage in range(_MOST_STAGES):
        points = density.put_in_order(points)
        loglik = density.heights(points) - density.log_prior(points)
        if not (loglik > LOG_ZERO / 2).any():
            raise FitError(
                "The posterior is not finite at any draw from the priors. Check their units."
            )
        step = _next_step(loglik, 1 - power) if stage + 1 < _MOST_STAGES else 1 - power
        rows, power = resample(step * loglik, count, rng), power + step
        points = scatter(density, points[rows], power, max(_FEWEST_MOVES, density.size), rng)
        # The power grows by about the same factor in each stage.
        advance(100 * (power**0.25 - max(power - step, 0) ** 0.25))
        if power > 1 - 1e-12:
            break
    return density.put_in_order(points)


def scatter(
    density: Density, points: np.ndarray, power: float, moves: int, rng: np.random.Generator
) -> np.ndarray:
    """Spread copies of a point apart by Metropolis moves, with the likelihood to this power."""

    def tempered(at: np.ndarray) -> np.ndarray:
        return (1 - power) * density.log_prior(at) + power * density.heights(at)

    points, height = points.copy(), tempered(points)
    for _ in range(moves):
        trial = points + _differences(points, rng)
        trial_height = tempered(trial)
        taken = trial_height - height > -rng.exponential(size=len(points))
        points[taken], height[taken] = trial[taken], trial_height[taken]
    return points


def _next_step(loglik: np.ndarray, left: float) -> float:
    """Return the rise in the likelihood's power that halves the particles' worth."""
    loglik = loglik[loglik > LOG_ZERO / 2]

    def spare(log_step: float) -> float:
        return effective_size(np.exp(log_step) * loglik) - len(loglik) / 2

    return (
        left if spare(np.log(left)) >= 0 else np.exp(brentq(spare, -600, np.log(left), xtol=0.01))
    )


def _differences(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return moves along the gaps between other particles. A whole gap can lead to another mode."""
    count, size = points.shape
    usual = 2.38 / np.sqrt(2 * size)
    lengths = rng.choice([1.0, usual, usual / 2, usual / 4], (count, 1), p=[0.1, 0.3, 0.4, 0.2])
    gaps = points[rng.permutation(count)] - points[rng.permutation(count)]
    return lengths * gaps + 1e-3 * points.std(axis=0) * rng.standard_normal(points.shape)
