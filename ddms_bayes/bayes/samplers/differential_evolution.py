"""Metropolis moves for a population of points, by differential evolution (ter Braak, 2006).

A point x is offered x + γ·(a − b) + ε, where a and b are random members of the population and ε is
a little noise. The population itself thus sets the scale and the direction of the steps.
"""

import numpy as np

from ddms_bayes.bayes.density import Density

# γ = 2.38 / √(2d) is the best for a normal target in d dimensions.
_OPTIMAL_SCALE = 2.38
# How often γ is 1, that best value, half of it, and a quarter of it: a tuning choice. The whole
# difference can lead to another mode, and the shorter steps suit a target that is far from normal.
_STEP_PROBABILITIES = (0.1, 0.3, 0.4, 0.2)
# The standard deviation of ε, as a share of the population's. It only has to part equal points.
_NOISE_SHARE = 1e-3


def differential_evolution(
    density: Density,
    points: np.ndarray,
    rng: np.random.Generator,
    *,
    n_moves: int,
    power: float = 1.0,
) -> np.ndarray:
    """Return the points after ``n_moves`` moves each, whose target is prior × likelihood^power."""

    def log_target(at: np.ndarray) -> np.ndarray:
        return (1 - power) * density.log_prior(at) + power * density.log_density(at)

    points = points.copy()
    current = log_target(points)
    for _ in range(n_moves):
        proposals = points + _random_steps(points, rng)
        proposed = log_target(proposals)

        accepted = metropolis_accepts(proposed - current, rng)
        points[accepted] = proposals[accepted]
        current[accepted] = proposed[accepted]
    return points


def metropolis_accepts(log_ratio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Mark each proposal as accepted with probability min(1, exp(log_ratio))."""
    log_uniform = -rng.exponential(size=len(log_ratio))
    return log_ratio > log_uniform


def _random_steps(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return γ·(a − b) + ε for each point."""
    n_points, n_dims = points.shape
    optimal = _OPTIMAL_SCALE / np.sqrt(2 * n_dims)
    choices = [1.0, optimal, optimal / 2, optimal / 4]
    gamma = rng.choice(choices, (n_points, 1), p=_STEP_PROBABILITIES)

    a = points[rng.permutation(n_points)]
    b = points[rng.permutation(n_points)]
    noise = _NOISE_SHARE * points.std(axis=0) * rng.standard_normal(points.shape)
    return gamma * (a - b) + noise
