"""Moving draws between modes, which NUTS cannot do, and the evidence that this yields on the way.

Each draw starts its own short independence Metropolis chain (Tierney, 1994). With the posterior π
and a fixed proposal q, a point has the importance weight w = π/q, and the chain moves from x to a
proposal x' with probability min(1, w(x') / w(x)).

The draw jumps to that chain's end if this is in another mode, and otherwise stays as NUTS left it.
Such a step is reversible, so it keeps the posterior as it is and brings the modes to their true
weights. The mean of w over all the proposals estimates the marginal likelihood.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ddms_bayes.bayes.samplers.differential_evolution import (
    differential_evolution,
    metropolis_accepts,
)
from ddms_bayes.bayes.samplers.importance import (
    effective_sample_size,
    systematic_resample,
    truncate_weights,
)
from ddms_bayes.bayes.samplers.mode_search import Maxima, Modes, find_maxima, points_around_modes
from ddms_bayes.bayes.samplers.proposal import Proposal, fit_proposal
from ddms_bayes.bayes.samplers.protocol import PosteriorDensity, finite
from ddms_bayes.filtering.chain import LOG_ZERO

# How many proposals are tried, until one has an ESS of this share of its draws.
_MAX_ATTEMPTS = 2
_AMPLE_ESS_SHARE = 0.02
# The least and the greatest length of the Metropolis chains.
_MIN_STEPS = 12
_MAX_STEPS = 60
# The evidence rests on about this many proposals at least.
_MIN_PROPOSALS = 8000

# The modes' weights are not trusted if a larger share of the chains never moved.
MAX_STUCK_SHARE = 0.05
# Nor are they, or the evidence, below this ESS, where its standard error is about 0.1.
MIN_PROPOSAL_ESS = 100


class Evidence(NamedTuple):
    """The log marginal likelihood, its standard error, and the ESS of the proposals behind it."""

    log: float
    se: float
    worth: float


class WeighedDraws(NamedTuple):
    """The draws after their jumps.

    Attributes
    ----------
    points : (draws, size) ndarray
    mode : (draws,) ndarray
        Each draw's mode, numbered from the most visited.
    has_jumped : (draws,) ndarray of bool
    evidence : Evidence
    n_modes : int
    stuck_share : float
        The share of the draws whose Metropolis chain never moved.
    missed_share : float
        Roughly, the share of the mass that the draws lack, at maxima that are seldom proposed.
    """

    points: np.ndarray
    mode: np.ndarray
    has_jumped: np.ndarray
    evidence: Evidence
    n_modes: int
    stuck_share: float
    missed_share: float = 0.0

    @property
    def modes_weighed(self) -> bool:
        """Whether the modes' shares of the draws can be taken for their probabilities."""
        if self.n_modes == 1:
            return True
        return self.stuck_share <= MAX_STUCK_SHARE and self.evidence.worth >= MIN_PROPOSAL_ESS


def jump_between_modes(
    density: PosteriorDensity,
    draws: np.ndarray,
    particles: np.ndarray,
    rng: np.random.Generator,
    advance: Callable[[float], None],
) -> WeighedDraws:
    """Offer each of NUTS's draws a jump. Tempering's ``particles`` help to show where to.

    ``advance`` is told of the progress, in percent.
    """
    draws = density.put_in_order(draws)
    maxima = find_maxima(density, len(particles) // 4, rng)
    around_modes = points_around_modes(density, maxima, len(particles) // 4, rng)
    # More draws than these would only slow the fit of the proposal.
    some_draws = rng.permutation(draws)[: 2000 if density.is_costly else 4000]
    training_points = np.vstack([particles, around_modes, some_draws])
    advance(30)

    for attempt in range(1, _MAX_ATTEMPTS + 1):
        proposal = _adapted_proposal(density, training_points, rng)
        modes = Modes(density, proposal)
        ends, stuck_share, proposed, log_weights = _independence_metropolis(
            density, proposal, modes, draws, rng
        )
        ess = effective_sample_size(log_weights)
        if ess >= _AMPLE_ESS_SHARE * len(log_weights) or attempt == _MAX_ATTEMPTS:
            break

        # A few heavy proposals fell in a region that the rest miss. Squaring the weights picks
        # them out, and the region is explored from there.
        heavy = proposed[systematic_resample(2 * log_weights, len(particles), rng)]
        explored = differential_evolution(density, heavy, rng, n_moves=40)
        training_points = np.vstack([training_points, density.put_in_order(explored)])
    advance(70)

    # By the delta method, the logarithm of the mean of n weights has the variance 1/ESS − 1/n.
    n = len(log_weights)
    log_mean_weight = float(logsumexp(log_weights) - np.log(n))
    variance = max(1 / ess - 1 / n, 0)

    unreached = _unreached_share(density, maxima, proposal, log_mean_weight)
    end_mode = modes.classify(ends)
    has_jumped = modes.classify(draws) != end_mode
    most_visited_first = np.argsort(-np.bincount(end_mode), kind="stable")
    return WeighedDraws(
        points=np.where(has_jumped[:, None], ends, draws),
        mode=most_visited_first.argsort()[end_mode],
        has_jumped=has_jumped,
        evidence=Evidence(log_mean_weight + density.log_constant, se=variance**0.5, worth=ess),
        n_modes=modes.count,
        stuck_share=stuck_share,
        missed_share=unreached + _shortfall(modes, ends, proposed, log_weights),
    )


def moved_to_modes(
    density: PosteriorDensity, particles: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return new particles, shared among the old ones' modes and those that searches find."""
    maxima = find_maxima(density, count // 4, rng)
    around_modes = points_around_modes(density, maxima, count // 4, rng)
    proposal = _adapted_proposal(density, np.vstack([particles, around_modes]), rng)
    points = proposal.draw(4 * count, rng)
    log_weights = truncate_weights(_log_weights(density, proposal, points))
    resampled = points[systematic_resample(log_weights, count, rng)]
    return density.put_in_order(differential_evolution(density, resampled, rng, n_moves=5))


def _unreached_share(
    density: PosteriorDensity, maxima: Maxima, proposal: Proposal, log_mean_weight: float
) -> float:
    """Return the share of the maxima's mass that is at those which proposals all but never reach.

    The proposals' own ESS cannot show such a mode.
    """
    if not maxima.converged.any():
        return 0.0
    centres = density.put_in_order(maxima.centres[maxima.converged])
    log_weights = density.log_density(centres) - proposal.log_density(centres)
    is_missed = log_weights > log_mean_weight + np.log(1000)
    return float(softmax(maxima.log_mass[maxima.converged]) @ is_missed)


def _adapted_proposal(
    density: PosteriorDensity, training_points: np.ndarray, rng: np.random.Generator
) -> Proposal:
    """Fit a proposal, and refit it twice to its own weighted draws, which correct its weights."""
    n_training = len(training_points)
    proposal = fit_proposal(training_points, rng)

    for _ in range(2):
        points = proposal.draw(2 * n_training, rng)
        log_weights = truncate_weights(_log_weights(density, proposal, points))
        # Resampling far more points than the ESS would only repeat the same few.
        n_fresh = int(min(2 * effective_sample_size(log_weights), n_training))
        fresh = points[systematic_resample(log_weights, n_fresh, rng)]

        # At least a quarter of the training points stay, so that no region is forgotten.
        n_kept = max(n_training - n_fresh, n_training // 4)
        kept = rng.permutation(training_points)[:n_kept]
        proposal = fit_proposal(np.vstack([fresh, kept]), rng)
    return proposal


def _independence_metropolis(
    density: PosteriorDensity,
    proposal: Proposal,
    modes: Modes,
    draws: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
    """Run a chain from each draw, until the modes' shares have settled.

    Returns the chains' ends, the share of them that never moved, and every point that was
    proposed with its log weight.
    """
    n_draws = len(draws)
    if density.is_costly and modes.count == 1:
        # There is nowhere to jump to, so the proposals serve the evidence alone.
        points = proposal.draw(_MIN_PROPOSALS, rng)
        return draws, 0.0, points, _log_weights(density, proposal, points)

    # With few draws, some proposals serve the evidence alone.
    per_step = max(n_draws, _MIN_PROPOSALS // _MIN_STEPS)

    current = draws.copy()
    current_log_weights = finite(density.log_density(draws)) - proposal.log_density(draws)
    is_stuck = np.ones(n_draws, bool)
    stuck_shares = []
    all_points = []
    all_log_weights = []

    for step in range(1, _MAX_STEPS + 1):
        points = proposal.draw(per_step, rng)
        log_weights = _log_weights(density, proposal, points)
        all_points.append(points)
        all_log_weights.append(log_weights)

        log_ratio = log_weights[:n_draws] - current_log_weights
        accepted = np.flatnonzero(metropolis_accepts(log_ratio, rng))
        current[accepted] = points[accepted]
        current_log_weights[accepted] = log_weights[accepted]
        is_stuck[accepted] = False
        stuck_share = float(is_stuck.mean())
        stuck_shares.append(stuck_share)

        if step >= _MIN_STEPS:
            # More steps are idle if few chains are stuck, and the last three freed next to none.
            lately_freed = stuck_shares[-4] - stuck_share
            is_settled = stuck_share < MAX_STUCK_SHARE / 2 and lately_freed < 0.002
            if modes.count == 1:
                break
            if is_settled and not _shortfall(
                modes, current, np.concatenate(all_points), np.concatenate(all_log_weights)
            ):
                break
    return current, stuck_share, np.concatenate(all_points), np.concatenate(all_log_weights)


def _shortfall(
    modes: Modes, ends: np.ndarray, proposed: np.ndarray, log_weights: np.ndarray
) -> float:
    """Return the share of the mass that modes lack, beyond chance, if the weights are right.

    Chains are slow to fill a mode that is seldom proposed, even when none of them is stuck.
    """
    if modes.count == 1:
        return 0.0
    weighed = np.bincount(modes.classify(proposed), softmax(log_weights), modes.count)
    visited = np.bincount(modes.classify(ends), minlength=modes.count) / len(ends)
    inverse_size = 1 / len(ends) + 1 / effective_sample_size(log_weights)
    error = np.sqrt(weighed * abs(1 - weighed) * inverse_size)
    return float(np.maximum(weighed - visited - 3 * error, 0).sum())


def _log_weights(density: PosteriorDensity, proposal: Proposal, points: np.ndarray) -> np.ndarray:
    """Return log π − log q at a proposal's draws. One that is out of order has no weight."""
    in_order = density.in_order(points)
    kept = points[in_order]
    log_weights = np.full(len(points), LOG_ZERO)
    log_weights[in_order] = finite(density.log_density(kept)) - proposal.log_density(kept)
    return log_weights
