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
from ddms_bayes.bayes.samplers.mode_search import SAME_HEIGHT, around_peaks
from ddms_bayes.bayes.samplers.proposal import Proposal
from ddms_bayes.bayes.samplers.tempering import effective_size, resample, scatter
from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.mle.search.bfgs import StoppingRule

_TO_A_PEAK = StoppingRule(1e-5, 1e-3, 300)
# A smaller mode is counted with its neighbours.
_SMALLEST_MODE = 0.01
_REFITS, _FEWEST_STEPS, _MOST_STEPS, _FEWEST_PROPOSALS = 2, 12, 60, 8_000
# Further steps are idle once the last three have freed less than this share of the draws.
_FEW_FREED = 0.002
# Proposals that are each worth less than this share of a draw are improved and tried again.
_AMPLE_WORTH, _ATTEMPTS, _MOVES_TO_MAP = 0.02, 2, 40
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
        heights = density.local_search(proposal.centres, _TO_A_PEAK).value
        order = np.argsort(heights)
        with np.errstate(invalid="ignore"):
            peak = (np.diff(heights[order], prepend=-np.inf) > SAME_HEIGHT).cumsum()[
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
    draws = density.put_in_order(draws)
    peaks = around_peaks(density, len(particles) // 4, rng)
    known = np.vstack([particles, peaks, rng.permutation(draws)[:4000]])
    advance(30)
    for attempt in range(_ATTEMPTS):
        proposal = _tuned(density, known, rng)
        modes = Modes(density, proposal)
        jumps = _jump(density, proposal, draws, modes.count > 1, rng)
        advance(0 if attempt else 70)
        ample = effective_size(jumps.weights) >= _AMPLE_WORTH * len(jumps.weights)
        if ample or attempt + 1 == _ATTEMPTS:
            break
        # A few heavy proposals have chanced on a region that the rest miss: map it.
        heavy = jumps.proposals[resample(2 * jumps.weights, len(particles), rng)]
        mapped = scatter(density, heavy, 1.0, _MOVES_TO_MAP, rng)
        known = np.vstack([known, density.put_in_order(mapped)])
    ends, stuck = jumps.ends, jumps.stuck
    evidence, before, after = _evidence(density, jumps.weights), modes.of(draws), modes.of(ends)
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


class _Jumps(NamedTuple):
    """Where each draw's chain ended, whether it never moved, and all that was proposed."""

    ends: np.ndarray
    stuck: np.ndarray
    proposals: np.ndarray
    weights: np.ndarray


def _jump(
    density: Density, proposal: Proposal, draws: np.ndarray, persist: bool, rng: np.random.Generator
) -> _Jumps:
    """Run each draw's chain; with ``persist``, until few are stuck and those few stay so."""
    count, ends, stuck = len(draws), draws.copy(), np.ones(len(draws), bool)
    weight, tried, shares = density.heights(draws) - proposal.log_density(draws), [], []
    # With few draws there are spare proposals, which serve the evidence.
    size = max(count, _FEWEST_PROPOSALS // _FEWEST_STEPS)
    for step in range(_MOST_STEPS):
        trial, weights = _propose(density, proposal, size, rng)
        taken = np.flatnonzero(weights[:count] - weight > -rng.exponential(size=count))
        ends[taken], weight[taken], stuck[taken] = trial[taken], weights[taken], False
        tried.append((trial, weights))
        shares.append(stuck.mean())
        if step + 1 >= _FEWEST_STEPS:
            settled = shares[-1] < _MOST_STUCK / 2 and shares[-4] - shares[-1] < _FEW_FREED
            if settled or not persist:
                break
    return _Jumps(ends, stuck, *map(np.concatenate, zip(*tried, strict=True)))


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
