"""Finding the posterior's modes, and telling them apart, by local searches."""

import numpy as np

from ddms_bayes.bayes.samplers.differential_evolution import differential_evolution
from ddms_bayes.bayes.samplers.proposal import Proposal, fit_proposal
from ddms_bayes.bayes.samplers.protocol import PosteriorDensity
from ddms_bayes.mle.search.bfgs import BatchSearch, StoppingRule

# Maxima this close in log density count as one mode, or its mirror image: a tuning choice.
_SAME_MODE_TOLERANCE = 0.02
# Telling modes apart needs the log density to well within that tolerance.
_PRECISE_SEARCH = StoppingRule(ftol=1e-5, gtol=1e-3, maxfun=300)
# The many searches from the priors need only come near a mode.
_ROUGH_SEARCH = StoppingRule(ftol=1e-3, gtol=2e-2, maxfun=100)
# A mode with a smaller share of the proposal is counted with its neighbours: a tuning choice.
_MIN_MODE_SHARE = 0.01

# The searches start from the best of this many times as many draws of the priors: a tuning choice.
_DRAWS_PER_START = 8
# The priors alone give minus the Hessian eigenvalues of about this size.
_MIN_INFORMATION = 0.5
# A mode is passed over if its log mass seems this far below the best one's, a ratio of 1 to 400.
_MAX_LOG_MASS_GAP = 6.0
# The most modes that get a cloud of points, and the moves that shape each. Both bound the time.
_MAX_CLOUDS = 6
_CLOUD_MOVES = 10


class Modes:
    """A partition of the points into the posterior's modes.

    A local search starts from the centre of each of the proposal's components. Those whose
    searches end at the same log density make up one mode.

    Attributes
    ----------
    count : int
        The number of modes.
    """

    def __init__(self, density: PosteriorDensity, proposal: Proposal) -> None:
        maxima = density.local_search(proposal.centres, _PRECISE_SEARCH).value
        group = _group_equal_maxima(maxima)

        shares = np.bincount(group, proposal.weights)
        self.count = int((shares >= _MIN_MODE_SHARE).sum())
        largest_groups = np.argsort(-shares)[: self.count]

        self._proposal = proposal
        # Which components belong to which mode, of shape (modes, components).
        self._membership = group == largest_groups[:, None]

    def classify(self, points: np.ndarray) -> np.ndarray:
        """Return for each point the mode that it most probably came from, under the proposal."""
        probabilities = self._membership @ self._proposal.responsibilities(points)
        return probabilities.argmax(axis=0)


def _group_equal_maxima(log_densities: np.ndarray) -> np.ndarray:
    """Return a group number for each value. Those within the tolerance of each other share one."""
    order = np.argsort(log_densities)
    # Failed searches are at -inf, and the gap between two of them is NaN.
    with np.errstate(invalid="ignore"):
        gaps = np.diff(log_densities[order], prepend=-np.inf)
        starts_group = gaps > _SAME_MODE_TOLERANCE
    group_in_order = starts_group.cumsum()
    return group_in_order[order.argsort()]


def chain_starts(
    density: PosteriorDensity, particles: np.ndarray, n_chains: int, rng: np.random.Generator
) -> np.ndarray:
    """Return a particle for each chain, from each mode in turn, so that R-hat can see them."""
    modes = Modes(density, fit_proposal(particles, rng))
    particle_mode = modes.classify(particles)
    occupied = np.unique(particle_mode)

    starts = []
    for chain in range(n_chains):
        mode = occupied[chain % len(occupied)]
        starts.append(rng.choice(particles[particle_mode == mode]))
    return np.array(starts)


def points_around_modes(
    density: PosteriorDensity, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Search from ``count`` starts, and return as many points around each mode that matters.

    Tempering can miss a narrow mode even where it holds much of the mass, and these searches make
    up for that. Each mode's mass is judged by Laplace's approximation: the density at its maximum,
    times the standard deviations along the principal axes of the Hessian there.
    """
    candidates = density.draw_from_prior(_DRAWS_PER_START * count, rng)
    best_first = np.argsort(-density.log_density(candidates))
    searches = density.local_search(candidates[best_first[:count]], _ROUGH_SEARCH)

    distinct = _distinct_maxima(searches)
    centres = searches.points[distinct]
    eigenvalues, axes = np.linalg.eigh(searches.information[distinct])
    axis_sds = np.maximum(eigenvalues, _MIN_INFORMATION) ** -0.5
    log_mass = searches.value[distinct] + np.log(axis_sds).sum(axis=1)

    clouds = [np.empty((0, density.size))]
    for mode in np.argsort(-log_mass)[:_MAX_CLOUDS]:
        if log_mass[mode] > log_mass.max() - _MAX_LOG_MASS_GAP:
            normal = rng.standard_normal((count, density.size))
            offsets = (normal * axis_sds[mode]) @ axes[mode].T
            # The Hessian is only an estimate, so the cloud starts small and finds its own size.
            cloud = centres[mode] + offsets / 2
            cloud = differential_evolution(density, cloud, rng, n_moves=_CLOUD_MOVES)
            clouds.append(density.put_in_order(cloud))
    return np.vstack(clouds)


def _distinct_maxima(searches: BatchSearch) -> np.ndarray:
    """Return the row of one search for each finite maximum that was found, the highest first."""
    n_finite = np.isfinite(searches.value).sum()
    highest_first = np.argsort(-searches.value)[:n_finite]
    drops = -np.diff(searches.value[highest_first], prepend=np.inf)
    return highest_first[drops > _SAME_MODE_TOLERANCE]
