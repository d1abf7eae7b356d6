"""Tempered sequential Monte Carlo (SMC), which finds the posterior's modes.

Particles follow prior × likelihood^β as the power β rises from 0 to 1 (Del Moral, Doucet and Jasra,
2006). Each stage raises β by a step Δ, resamples with the weights likelihood^Δ, and moves the
copies apart. This weighs the modes only roughly, so the particles serve to start the chains and to
shape a proposal, and are not kept as draws.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from ddms_bayes.bayes.density import Density
from ddms_bayes.bayes.samplers.differential_evolution import differential_evolution
from ddms_bayes.bayes.samplers.importance import effective_sample_size, systematic_resample
from ddms_bayes.errors import FitError
from ddms_bayes.filtering.chain import LOG_ZERO

# Each stage has a move for every coordinate, and at least this many: a tuning choice.
_MIN_MOVES = 10
# A guard against an endless run. The last stage takes all of the power that is left.
_MAX_STAGES = 200
# The steps add up to 1 only to within rounding.
_POWER_TOLERANCE = 1e-12
# The lower end of the search for log Δ. So small a step flattens any finite likelihood.
_MIN_LOG_STEP = -600
# Δ is found to within about 1%, as the ESS need not be halved exactly.
_LOG_STEP_TOLERANCE = 0.01
# β grows by about the same factor in each stage, so the bar is steadier if it shows this root of β.
_PROGRESS_EXPONENT = 0.25


def tempered_smc(
    density: Density, n_particles: int, rng: np.random.Generator, advance: Callable[[float], None]
) -> np.ndarray:
    """Return particles that are distributed roughly as the posterior, with regimes in order.

    ``advance`` is told of the progress, in percent.
    """
    particles = density.draw_from_prior(n_particles, rng)
    n_moves = max(_MIN_MOVES, density.size)
    power = 0.0

    for stage in range(1, _MAX_STAGES + 1):
        particles = density.put_in_order(particles)
        log_density = density.log_density(particles)
        is_possible = log_density > LOG_ZERO / 2
        # Where the prior is zero too, the difference would pass for a likelihood of 1.
        loglik = np.where(is_possible, log_density - density.log_prior(particles), LOG_ZERO)
        if not is_possible.any():
            raise FitError(
                "The posterior is not finite at any draw from the priors. Check their units, "
                "and that any fixed values are possible together."
            )

        step = 1 - power
        if stage < _MAX_STAGES:
            step = _step_that_halves_ess(loglik[is_possible], max_step=step)
        power += step

        survivors = particles[systematic_resample(step * loglik, n_particles, rng)]
        particles = differential_evolution(density, survivors, rng, n_moves=n_moves, power=power)

        advance(_percent_done(power) - _percent_done(power - step))
        if power > 1 - _POWER_TOLERANCE:
            break
    return density.put_in_order(particles)


def _step_that_halves_ess(loglik: np.ndarray, max_step: float) -> float:
    """Return the Δ at which the weights likelihood^Δ have an ESS of half their number."""

    def excess_ess(log_step: float) -> float:
        return effective_sample_size(np.exp(log_step) * loglik) - len(loglik) / 2

    max_log_step = np.log(max_step)
    if excess_ess(max_log_step) >= 0:
        return max_step
    log_step = brentq(excess_ess, _MIN_LOG_STEP, max_log_step, xtol=_LOG_STEP_TOLERANCE)
    return np.exp(log_step)


def _percent_done(power: float) -> float:
    return 100 * max(power, 0) ** _PROGRESS_EXPONENT
