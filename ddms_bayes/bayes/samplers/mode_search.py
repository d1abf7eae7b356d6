"""Finding the posterior's modes, and telling them apart, by local searches."""

from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from ddms_bayes.bayes.samplers.differential_evolution import differential_evolution
from ddms_bayes.bayes.samplers.proposal import Proposal, fit_proposal
from ddms_bayes.bayes.samplers.protocol import PosteriorDensity, finite
from ddms_bayes.mle.search.bfgs import BatchSearch, StoppingRule

# Searches must end well within the tolerance of `group_maxima`, or one mode would count as several.
_SEARCH = StoppingRule(ftol=1e-5, gtol=1e-3, maxfun=300)


class Modes:
    """A partition of the points into the posterior's modes.

    A local search starts from the centre of each of the proposal's components. Those whose
    searches end at the same maximum, as the density tells them apart, make up one mode.

    Attributes
    ----------
    count : int
        The number of modes.
    """

    def __init__(self, density: PosteriorDensity, proposal: Proposal) -> None:
        maxima = density.distinct_maxima(density.local_search(proposal.centres, _SEARCH))
        components = np.arange(len(proposal.centres))
        # Which components lead to which maximum, of shape (maxima, components).
        membership = np.array([np.isin(components, group) for group in maxima])

        # A maximum with next to none of the proposal's weight is counted with its neighbours.
        shares = membership @ proposal.weights
        self.count = int((shares >= 0.01).sum())
        self._membership = membership[np.argsort(-shares)[: self.count]]
        self._proposal = proposal

    def classify(self, points: np.ndarray) -> np.ndarray:
        """Return for each point the mode that it most probably came from, under the proposal."""
        probabilities = self._membership @ self._proposal.responsibilities(points)
        return probabilities.argmax(axis=0)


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


class Maxima(NamedTuple):
    """Local maxima, a row each, with Laplace's approximation of the mode around each.

    A mode's mass is then the density at its maximum, times the standard deviations along the
    principal axes of the Hessian there.
    """

    centres: np.ndarray
    axes: np.ndarray
    axis_sds: np.ndarray
    log_mass: np.ndarray
    converged: np.ndarray


def find_maxima(density: PosteriorDensity, count: int, rng: np.random.Generator) -> Maxima:
    """Search from ``count`` of the priors' best draws.

    Tempering can miss a narrow mode even where it holds much of the mass, and this makes up for it.
    """
    candidates = density.draw_from_prior(8 * count, rng)
    best_first = np.argsort(-finite(density.log_density(candidates)))
    searches = density.local_search(candidates[best_first[:count]], _SEARCH)

    found = searches.points[[best for best, *_ in density.distinct_maxima(searches)]]
    related = density.related_starts(found[:3])
    if len(related):
        further = density.local_search(related, _SEARCH)
        searches = BatchSearch(
            *map(np.concatenate, zip(astuple(searches), astuple(further), strict=True))
        )

    ends = [best for best, *_ in density.distinct_maxima(searches)]
    ends = [end for end in ends if np.isfinite(searches.value[end])]
    eigenvalues, axes = np.linalg.eigh(searches.information[ends])
    # The priors alone give minus the Hessian eigenvalues of about a half.
    axis_sds = np.maximum(eigenvalues, 0.5) ** -0.5
    log_mass = searches.value[ends] + np.log(axis_sds).sum(axis=1)

    # What a Newton step still promises.
    slopes = np.einsum("mi,mij->mj", searches.gradient[ends], axes)
    converged = ((slopes * axis_sds) ** 2).sum(axis=1) / 2 < 0.01
    return Maxima(searches.points[ends], axes, axis_sds, log_mass, converged)


def points_around_modes(
    density: PosteriorDensity, maxima: Maxima, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return ``count`` points around each mode that matters."""
    clouds = [np.empty((0, density.size))]
    # A search that has not converged may be sliding down a funnel, whose mass is then overrated.
    most_mass = maxima.log_mass[maxima.converged | ~maxima.converged.any()].max(initial=-np.inf)
    # To bound the time, six modes at most get points, and none with 1/400 of the best one's mass.
    order = np.lexsort([-maxima.log_mass, ~maxima.converged])
    for mode in order[maxima.log_mass[order] > most_mass - 6][:6]:
        normal = rng.standard_normal((count, density.size))
        offsets = (normal * maxima.axis_sds[mode]) @ maxima.axes[mode].T
        # The Hessian is only an estimate, so the cloud starts small and finds its own size.
        starts = maxima.centres[mode] + offsets / 2
        cloud = differential_evolution(density, starts, rng, n_moves=10)
        clouds.append(density.put_in_order(cloud))
    return np.vstack(clouds)
