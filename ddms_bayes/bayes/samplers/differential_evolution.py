"""Metropolis moves for a population of points, by differential evolution (ter Braak, 2006).

A point x is offered x + γ·(a − b) + ε, where a and b are random members of the population and ε is
a little noise. The population itself thus sets the scale and the direction of the steps.
"""

import numpy as np

from ddms_bayes.bayes.samplers.protocol import PosteriorDensity, finite


def differential_evolution(
    density: PosteriorDensity,
    points: np.ndarray,
    rng: np.random.Generator,
    *,
    n_moves: int,
    power: float = 1.0,
) -> np.ndarray:
    """Return the points after ``n_moves`` moves each, whose target is prior × likelihood^power."""

    def log_target(at: np.ndarray) -> np.ndarray:
        log_density = finite(density.log_density(at))
        if power == 1:
            return log_density
        return (1 - power) * finite(density.log_prior(at)) + power * log_density

    n_points = len(points)
    # This γ is the best for a normal target. The whole difference can lead to another mode, and
    # shorter steps suit a target that is far from normal.
    optimal = 2.38 / np.sqrt(2 * density.size)
    gammas = [1.0, optimal, optimal / 2, optimal / 4]

    points = points.copy()
    current = log_target(points)
    for _ in range(n_moves):
        gamma = rng.choice(gammas, (n_points, 1), p=[0.1, 0.3, 0.4, 0.2])
        a = points[rng.permutation(n_points)]
        b = points[rng.permutation(n_points)]
        # The noise only has to part equal points.
        noise = 1e-3 * points.std(axis=0) * rng.standard_normal(points.shape)
        proposals = points + (gamma * (a - b) + noise)
        proposed = log_target(proposals)

        accepted = metropolis_accepts(proposed - current, rng)
        points[accepted] = proposals[accepted]
        current[accepted] = proposed[accepted]
    return points


def metropolis_accepts(log_ratio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Mark each proposal as accepted with probability min(1, exp(log_ratio))."""
    log_uniform = -rng.exponential(size=len(log_ratio))
    return log_ratio > log_uniform
