"""Moving draws between modes, which NUTS cannot do, and the evidence that this yields on the way.

Each draw starts its own short independence Metropolis chain (Tierney, 1994). With the posterior π
and a fixed proposal q, a point has the importance weight w = π/q, and the chain moves from x to a
proposal x' with probability min(1, w(x') / w(x)).

The draw jumps to that chain's end if this is in another mode, and otherwise stays as NUTS left it.
Such a step is reversible, so it keeps the posterior as it is and brings the modes to their true
weights. The mean of w over all the proposals estimates the marginal likelihood.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ddms_bayes.bayes.density import Density
from ddms_bayes.bayes.samplers.differential_evolution import (
    differential_evolution,
    metropolis_accepts,
)
from ddms_bayes.bayes.samplers.importance import (
    effective_sample_size,
    systematic_resample,
    truncate_weights,
)
from ddms_bayes.bayes.samplers.mode_search import Modes, points_around_modes
from ddms_bayes.bayes.samplers.proposal import Proposal, fit_proposal
from ddms_bayes.filtering.chain import LOG_ZERO

# The numbers below are tuning choices, unless a reason is given.

# The mode search has one start for this many particles.
_PARTICLES_PER_START = 4
# The most of NUTS's draws that the proposal is fitted to, which bounds the time of EM.
_MAX_TRAINING_DRAWS = 4000
# How often the proposal is refitted to its own weighted draws.
_REFITS = 2
# A proposal whose ESS is below this share of its draws is improved and tried again.
_AMPLE_ESS_SHARE = 0.02
# How many proposals are tried in all.
_MAX_ATTEMPTS = 2
# The moves with which a region that the proposal missed is explored.
_EXPLORING_MOVES = 40
# The share of the progress bar, in percent, that stands for the mode search.
_SEARCH_PERCENT = 30

# The least and the greatest length of the Metropolis chains.
_MIN_STEPS = 12
_MAX_STEPS = 60
# The evidence rests on about this many proposals at least, however few the draws are.
_MIN_PROPOSALS = 8_000
# Further steps are idle once the last few have freed less than this share of the draws.
_RECENT_STEPS = 3
_MIN_FREED_SHARE = 0.002

# The modes' weights are not trusted if a larger share of the chains never moved.
_MAX_STUCK_SHARE = 0.05
# Nor are they, or the evidence, below this ESS, where its standard error is about 0.1.
MIN_PROPOSAL_ESS = 100
# `Posterior` looks for this sentence among its problems, including those in saved files.
SHARES_UNRELIABLE = "The modes' shares of the draws are therefore not their probabilities."


class Evidence(NamedTuple):
    """The log marginal likelihood, its standard error, and the ESS of the proposals behind it."""

    log: float
    se: float
    ess: float

    def to_dict(self) -> dict[str, float]:
        """Return it as `Run.evidence`, where users and saved files know the ESS as "worth"."""
        return {"log": self.log, "se": self.se, "worth": self.ess}

    @classmethod
    def from_dict(cls, saved: Mapping[str, float]) -> "Evidence":
        """Invert `to_dict`."""
        return cls(log=saved["log"], se=saved["se"], ess=saved["worth"])


class JumpedDraws(NamedTuple):
    """The draws after their jumps, with each one's mode, numbered from the most visited."""

    points: np.ndarray
    mode: np.ndarray
    has_jumped: np.ndarray
    evidence: Evidence
    cautions: list[str]


class _MetropolisChains(NamedTuple):
    """Where each draw's chain ended, whether it never moved, and all that was proposed."""

    ends: np.ndarray
    is_stuck: np.ndarray
    proposals: np.ndarray
    log_weights: np.ndarray


def jump_between_modes(
    density: Density,
    draws: np.ndarray,
    particles: np.ndarray,
    *,
    rng: np.random.Generator,
    advance: Callable[[float], None],
) -> JumpedDraws:
    """Offer each of NUTS's draws a jump. Tempering's ``particles`` help to show where to.

    ``advance`` is told of the progress, in percent.
    """
    draws = density.put_in_order(draws)
    around_modes = points_around_modes(density, len(particles) // _PARTICLES_PER_START, rng)
    some_draws = rng.permutation(draws)[:_MAX_TRAINING_DRAWS]
    training_points = np.vstack([particles, around_modes, some_draws])
    advance(_SEARCH_PERCENT)

    for attempt in range(1, _MAX_ATTEMPTS + 1):
        proposal = _adapted_proposal(density, training_points, rng)
        modes = Modes(density, proposal)
        chains = _independence_metropolis(
            density, proposal, draws, rng=rng, until_settled=modes.count > 1
        )
        evidence = _estimate_evidence(density, chains.log_weights)
        advance(100 - _SEARCH_PERCENT if attempt == 1 else 0)

        is_ample = evidence.ess >= _AMPLE_ESS_SHARE * len(chains.log_weights)
        if is_ample or attempt == _MAX_ATTEMPTS:
            break
        missed_points = _explore_missed_region(density, chains, len(particles), rng)
        training_points = np.vstack([training_points, missed_points])

    end_mode = modes.classify(chains.ends)
    has_jumped = modes.classify(draws) != end_mode
    most_visited_first = np.argsort(-np.bincount(end_mode), kind="stable")
    rank = most_visited_first.argsort()

    return JumpedDraws(
        points=np.where(has_jumped[:, None], chains.ends, draws),
        mode=rank[end_mode],
        has_jumped=has_jumped,
        evidence=evidence,
        cautions=_cautions(modes.count, chains.is_stuck.mean(), evidence.ess),
    )


def _adapted_proposal(
    density: Density, training_points: np.ndarray, rng: np.random.Generator
) -> Proposal:
    """Fit a proposal, and refit it to its own weighted draws, which correct the modes' weights."""
    n_training = len(training_points)
    proposal = fit_proposal(training_points, rng)

    for _ in range(_REFITS):
        points, log_weights = _weighted_draws(density, proposal, 2 * n_training, rng)
        log_weights = truncate_weights(log_weights)
        # Resampling far more points than the ESS would only repeat the same few.
        n_fresh = int(min(2 * effective_sample_size(log_weights), n_training))
        fresh = points[systematic_resample(log_weights, n_fresh, rng)]

        # At least a quarter of the training points stay, so that no region is forgotten.
        n_kept = max(n_training - n_fresh, n_training // 4)
        kept = rng.permutation(training_points)[:n_kept]
        proposal = fit_proposal(np.vstack([fresh, kept]), rng)
    return proposal


def _independence_metropolis(
    density: Density,
    proposal: Proposal,
    draws: np.ndarray,
    *,
    rng: np.random.Generator,
    until_settled: bool,
) -> _MetropolisChains:
    """Run a chain from each draw, for the least number of steps or ``until_settled``."""
    n_draws = len(draws)
    # With few draws there are spare proposals, which serve the evidence alone.
    per_step = max(n_draws, _MIN_PROPOSALS // _MIN_STEPS)

    current = draws.copy()
    current_log_weights = _log_weights(density, proposal, draws)
    is_stuck = np.ones(n_draws, bool)
    stuck_shares: list[float] = []
    all_points = []
    all_log_weights = []

    for step in range(1, _MAX_STEPS + 1):
        points, log_weights = _weighted_draws(density, proposal, per_step, rng)
        all_points.append(points)
        all_log_weights.append(log_weights)

        log_ratio = log_weights[:n_draws] - current_log_weights
        accepted = np.flatnonzero(metropolis_accepts(log_ratio, rng))
        current[accepted] = points[accepted]
        current_log_weights[accepted] = log_weights[accepted]
        is_stuck[accepted] = False

        stuck_shares.append(is_stuck.mean())
        if step >= _MIN_STEPS and (not until_settled or _has_settled(stuck_shares)):
            break

    return _MetropolisChains(
        ends=current,
        is_stuck=is_stuck,
        proposals=np.concatenate(all_points),
        log_weights=np.concatenate(all_log_weights),
    )


def _has_settled(stuck_shares: list[float]) -> bool:
    """Tell from the share of stuck chains after each step whether few are, and those stay so."""
    still_stuck = stuck_shares[-1]
    recently_freed = stuck_shares[-1 - _RECENT_STEPS] - still_stuck
    return still_stuck < _MAX_STUCK_SHARE / 2 and recently_freed < _MIN_FREED_SHARE


def _weighted_draws(
    density: Density, proposal: Proposal, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return draws of the proposal, and their log weights. One with swapped regimes has none."""
    points = proposal.draw(count, rng)
    in_order = density.in_order(points)

    log_weights = np.full(count, LOG_ZERO)
    log_weights[in_order] = _log_weights(density, proposal, points[in_order])
    return points, log_weights


def _log_weights(density: Density, proposal: Proposal, points: np.ndarray) -> np.ndarray:
    """Return the log importance weights, log π − log q."""
    return density.log_density(points) - proposal.log_density(points)


def _explore_missed_region(
    density: Density, chains: _MetropolisChains, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return points of the region in which a few heavy proposals fell, and which the rest miss."""
    # Squaring the weights picks out the proposals that lower the ESS.
    heavy = chains.proposals[systematic_resample(2 * chains.log_weights, count, rng)]
    explored = differential_evolution(density, heavy, rng, n_moves=_EXPLORING_MOVES)
    return density.put_in_order(explored)


def _estimate_evidence(density: Density, log_weights: np.ndarray) -> Evidence:
    """Estimate the marginal likelihood by importance sampling, as the mean of n weights.

    By the delta method, its logarithm has the variance 1/ESS − 1/n.
    """
    n = len(log_weights)
    ess = effective_sample_size(log_weights)
    log_mean_weight = float(logsumexp(log_weights) - np.log(n))
    variance = max(1 / ess - 1 / n, 0)
    return Evidence(log=log_mean_weight + density.log_constant, se=variance**0.5, ess=ess)


def _cautions(n_modes: int, stuck_share: float, ess: float) -> list[str]:
    """Say if there are several modes, and the jumps were too few to weigh them."""
    too_few_jumps = stuck_share > _MAX_STUCK_SHARE or ess < MIN_PROPOSAL_ESS
    if n_modes > 1 and too_few_jumps:
        return [
            f"The posterior has {n_modes} modes, and jumps between them were seldom accepted: "
            f"{stuck_share:.0%} of the draws never moved, and the proposals were worth "
            f"{ess:.0f} draws. {SHARES_UNRELIABLE} Raise draws and "
            "chains, simplify the model, or report each mode with post.in_mode(k)."
        ]
    return []
