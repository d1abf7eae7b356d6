"""Tempered sequential Monte Carlo (SMC), which finds the posterior's modes.

Particles follow prior × likelihood^β as the power β rises from 0 to 1 (Del Moral, Doucet and Jasra,
2006). Each stage raises β by a step Δ, resamples with the weights likelihood^Δ, and moves the
copies apart. This weighs the modes only roughly, so the particles serve to start the chains and to
shape a proposal, and are not kept as draws.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from ddms_bayes.bayes.samplers.differential_evolution import differential_evolution
from ddms_bayes.bayes.samplers.importance import effective_sample_size, systematic_resample
from ddms_bayes.bayes.samplers.protocol import PosteriorDensity, finite
from ddms_bayes.errors import FitError
from ddms_bayes.filtering.chain import LOG_ZERO

# A guard against an endless run. The last stage takes all of the power that is left.
_MAX_STAGES = 200


def tempered_smc(
    density: PosteriorDensity,
    n_particles: int,
    rng: np.random.Generator,
    advance: Callable[[float], None],
) -> np.ndarray:
    """Return particles that are distributed roughly as the posterior, and are in order.

    ``advance`` is told of the progress, in percent.
    """
    particles = density.draw_from_prior(n_particles, rng)
    # A random walk needs about a move for each coordinate to forget where it began.
    n_moves = max(10, density.size)
    power = 0.0

    for stage in range(1, _MAX_STAGES + 1):
        particles = density.put_in_order(particles)
        log_density = finite(density.log_density(particles))
        is_possible = log_density > LOG_ZERO / 2
        if not is_possible.any():
            raise FitError(
                "The posterior is not finite at any draw from the priors. Check their units, "
                "and that any fixed values are possible together."
            )
        # Where the prior is zero too, the difference would pass for a likelihood of 1.
        loglik = np.where(is_possible, log_density - density.log_prior(particles), LOG_ZERO)

        step = 1 - power
        if stage < _MAX_STAGES:
            step = _step_that_halves_ess(loglik[is_possible], max_step=step)
        previous_power = power
        power += step

        survivors = particles[systematic_resample(step * loglik, n_particles, rng)]
        particles = differential_evolution(density, survivors, rng, n_moves=n_moves, power=power)

        # β grows by about the same factor in each stage, so a root of it makes a steadier bar.
        advance(100 * (power**0.25 - previous_power**0.25))
        # The steps add up to 1 only to within rounding.
        if power > 1 - 1e-12:
            break
    return density.put_in_order(particles)


def _step_that_halves_ess(loglik: np.ndarray, max_step: float) -> float:
    """Return the Δ at which the weights likelihood^Δ have an ESS of about half their number."""

    def excess_ess(log_step: float) -> float:
        return effective_sample_size(np.exp(log_step) * loglik) - len(loglik) / 2

    if excess_ess(np.log(max_step)) >= 0:
        return max_step
    # A step of exp(-600) flattens any finite likelihood.
    return np.exp(brentq(excess_ess, -600, np.log(max_step), xtol=0.01))
