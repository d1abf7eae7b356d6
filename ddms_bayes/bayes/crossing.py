"""Moving draws between modes, which NUTS cannot do, and the evidence that this yields on the way.

Each draw starts its own short Metropolis chain, whose proposals are independent of where it is. The
draw moves to that chain's end if this is in another mode, and otherwise stays as NUTS left it. Such
a step is reversible, so it keeps the posterior as it is and brings the modes to their true weights.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ddms_bayes.bayes.density import Density
from ddms_bayes.bayes.proposal import Proposal
from ddms_bayes.bayes.tempering import effective_size, resample
from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.mle.climb import Goal

# Peaks this close in height are one mode, or its mirror image.
_SAME_HEIGHT, _TO_A_PEAK = 0.02, Goal(1e-5, 1e-3, 300)
# A smaller mode is counted with its neighbours.
_SMALLEST_MODE = 0.01
_REFITS, _FEWEST_STEPS, _MOST_STEPS, _FEWEST_PROPOSALS = 2, 12, 60, 8_000
# The most draws that may never move, and the least that the proposals must be worth in draws.
_MOST_STUCK, LEAST_WORTH = 0.05, 100
UNTRUSTED = "The modes' shares of the draws are therefore not their probabilities."


class Evidence(NamedTuple):
    """The log marginal likelihood, its standard error, and its effective number of proposals."""

    log: float
    se: float
    worth: float


class Crossed(NamedTuple):
    """The draws after their jumps, with each one's mode and whether it jumped."""

    points: np.ndarray
    mode: np.ndarray
    jumped: np.ndarray
    evidence: Evidence
    cautions: list[str]


class Modes:
    """The posterior's modes: a proposal's components, grouped by the peak that each climbs to."""

    def __init__(self, density: Density, proposal: Proposal) -> None:
        heights = density.climb(proposal.centres, _TO_A_PEAK).height
        order = np.argsort(heights)
        with np.errstate(invalid="ignore"):
            peak = (np.diff(heights[order], prepend=-np.inf) > _SAME_HEIGHT).cumsum()[
                order.argsort()
            ]
        shares = np.bincount(peak, proposal.weights)
        largest = np.argsort(-shares)[: (shares >= _SMALLEST_MODE).sum()]
        self._proposal, self._members, self.count = proposal, peak == largest[:, None], len(largest)

    def of(self, points: np.ndarray) -> np.ndarray:
        """Return the mode of each point."""
        return (self._members @ self._proposal.responsibilities(points)).argmax(axis=0)


def spread_starts(
    density: Density, particles: np.ndarray, chains: int, rng: np.random.Generator
) -> np.ndarray:
    """Return a particle for each chain, from each mode in turn, so that R-hat can see them."""
    mode = Modes(density, Proposal.fitted_to(particles, rng)).of(particles)
    found = np.unique(mode)
    return np.array([rng.choice(particles[mode == found[k % len(found)]]) for k in range(chains)])


def cross(
    density: Density,
    draws: np.ndarray,
    particles: np.ndarray,
    rng: np.random.Generator,
    advance: Callable[[float], None],
) -> Crossed:
    """Give every one of NUTS's draws its chance to jump. The ``particles`` show where to."""
    draws, count = density.put_in_order(draws), len(draws)
    proposal = _tuned(density, np.vstack([particles, rng.permutation(draws)[:4000]]), rng)
    modes, ends, stuck = Modes(density, proposal), draws.copy(), np.ones(count, bool)
    weight, tried = density.heights(draws) - proposal.log_density(draws), []
    for step in range(_MOST_STEPS):
        # With few draws there are spare proposals, which serve the evidence.
        trial, weights = _propose(
            density, proposal, max(count, _FEWEST_PROPOSALS // _FEWEST_STEPS), rng
        )
        taken = weights[:count] - weight > -rng.exponential(size=count)
        ends[taken], weight[taken], stuck[taken] = (
            trial[:count][taken],
            weights[:count][taken],
            False,
        )
        tried.append(weights)
        advance(100 / _FEWEST_STEPS * (step < _FEWEST_STEPS))
        if step + 1 >= _FEWEST_STEPS and (modes.count == 1 or stuck.mean() < _MOST_STUCK / 5):
            break
    evidence, before, after = _evidence(density, np.hstack(tried)), modes.of(draws), modes.of(ends)
    cautions = []
    if modes.count > 1 and (stuck.mean() > _MOST_STUCK or evidence.worth < LEAST_WORTH):
        cautions.append(
            f"The posterior has {modes.count} modes, and jumps between them were seldom accepted: "
            f"{stuck.mean():.0%} of the draws never moved, and the proposals were worth "
            f"{evidence.worth:.0f} draws. {UNTRUSTED} Raise draws and "
            "chains, simplify the model, or report each mode with post.in_mode(k)."
        )
    jumped, ranks = before != after, np.argsort(-np.bincount(after), kind="stable").argsort()
    return Crossed(np.where(jumped[:, None], ends, draws), ranks[after], jumped, evidence, cautions)


def _propose(
    density: Density, proposal: Proposal, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return proposals with their log importance weights. One with swapped regimes has none."""
    points, weights = proposal.draw(count, rng), np.full(count, LOG_ZERO)
    inside = density.in_order(points)
    weights[inside] = density.heights(points[inside]) - proposal.log_density(points[inside])
    return points, weights


def _tuned(density: Density, known: np.ndarray, rng: np.random.Generator) -> Proposal:
    """Fit a proposal, and refit it to its own weighted draws, which correct the modes' weights."""
    proposal, count = Proposal.fitted_to(known, rng), 2 * len(known)
    for _ in range(_REFITS):
        points, weights = _propose(density, proposal, count, rng)
        # Ionides' truncation keeps one lucky point from taking over.
        weights = np.minimum(weights, logsumexp(weights) - np.log(count) / 2)
        fresh = resample(weights, int(min(2 * effective_size(weights), count / 2)), rng)
        # Some known points stay, so that no region is forgotten.
        kept = rng.permutation(known)[: max(len(known) - len(fresh), len(known) // 4)]
        proposal = Proposal.fitted_to(np.vstack([points[fresh], kept]), rng)
    return proposal


def _evidence(density: Density, weights: np.ndarray) -> Evidence:
    count, worth = len(weights), effective_size(weights)
    log_mean = float(logsumexp(weights) - np.log(count))
    return Evidence(log_mean + density.log_constant, max(1 / worth - 1 / count, 0) ** 0.5, worth)
