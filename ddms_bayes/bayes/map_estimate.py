"""The maximum a posteriori (MAP) estimate, over the quantities that the priors are placed on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice, permutations

import numpy as np

from ddms_bayes.bayes.default_priors import priors_of
from ddms_bayes.bayes.density import Density
from ddms_bayes.errors import notice
from ddms_bayes.mle.estimate import fit_and_warn, search_likelihood
from ddms_bayes.mle.fit import Fit, Provenance
from ddms_bayes.mle.search.bfgs import FINE
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.mle.search.spikes import is_regular
from ddms_bayes.prediction.labels import relabel
from ddms_bayes.pymc_model.wrapped import find_mode
from ddms_bayes.specification.file_settings import PriorsLike
from ddms_bayes.specification.model import Model, Params
from ddms_bayes.specification.model_priors import Priors, check_priors
from ddms_bayes.support.options import Seed
from ddms_bayes.support.threads import one_thread
from ddms_bayes.terms.assembly import Terms


def priors_for_mode(priors: PriorsLike, terms: Terms) -> PriorsLike:
    """Check a user's priors, and return them without any on τ, which a mode has no use for."""
    if not isinstance(priors, Mapping) or "tau" not in priors:
        check_priors(priors, terms)
        return priors

    others = {key: prior for key, prior in priors.items() if key != "tau"}
    check_priors(priors if terms.choices.estimates_tau else others, terms)
    notice("The prior on tau is ignored: only sample() uses it, and a fit does not.")
    return others


def fit_posterior_mode(
    model: Model,
    priors: PriorsLike,
    provenance: Provenance,
    seed: Seed,
    initial: Params | Sequence[Params] | None,
    progress: bool,
) -> Fit:
    """Return `DDMS.fit` with priors: the mode that is reached from the likelihood's maxima."""
    # The priors are built before the search, so that a mistake in them costs no wait.
    priors = priors_for_mode(priors, model.terms)
    model_priors = priors_of(model, priors, model.held(provenance.fixed))
    model_priors.mention_ignored()

    at_tau, outcome = search_likelihood(model, provenance, seed, initial, progress)
    if model.spec.estimates_tau:
        model_priors = priors_of(at_tau, priors, at_tau.held(provenance.fixed))
    return fit_and_warn(at_tau, posterior_mode(at_tau, model_priors, outcome), provenance)


def posterior_mode(model: Model, priors: Priors, mle: Outcome, *, quick: bool = False) -> Outcome:
    """Return the outcome of the likelihood's search, with the mode in place of its estimate.

    Bulk work is ``quick``: it leaves out starts drawn from the priors, and ``pm.find_MAP``.
    """
    values = model.data.values
    density = Density(priors, values, model.backend, jacobian=False)
    starts = _starting_points(density, mle, quick)
    with one_thread():
        # The best end is the highest regular one, or else the highest of all.
        searches = density.local_search(starts, FINE)
        vectors = density.vectors(searches.points)
        regular = np.array([is_regular(model.terms, values, vector) for vector in vectors])
        regular &= ~priors.on_floor(vectors)
        best = np.lexsort((searches.value, regular))[-1]

        # A long search's estimate of the Hessian can stall it, so the best one sets out afresh.
        (point,) = density.local_search(searches.points[[best]], FINE).points
        if not quick:
            # This starts at the mode, so it is tight and short.
            point = find_mode(density, point, *density.bounds, ftol=1e-13, gtol=1e-8, maxfun=50)

    log_density, gradient = density(point)
    # The likelihood's gradient shrinks with the series, but that of the priors does not.
    tolerance = 1e-5 * max(len(values), 100)
    found = regular[best] and np.isfinite(log_density) and abs(gradient).max() < tolerance

    (vector,) = relabel(model.terms, density.vectors(point[None]), priors.means, priors.held)
    return replace(
        mle,
        vector=vector,
        loglik=log_density - density.log_prior(point[None])[0],
        failure=None if found else "no search ended at a regular mode of the posterior",
        regular=bool(regular[best]),
        cause=None,
    )


def _starting_points(density: Density, mle: Outcome, quick: bool) -> np.ndarray:
    """Return the maxima of the likelihood as points and, unless ``quick``, draws of the priors."""
    terms = density.terms
    other_maxima = mle.maxima.reindex(columns=terms.labels)[1:]
    vectors = np.vstack([mle.vector, other_maxima])
    if density.priors.differ_by_regime:
        # Each labelling of the regimes then has a posterior density of its own. The 24 that are
        # tried are all that four regimes have.
        orders = np.array(list(islice(permutations(range(terms.regimes)), 24)))
        repeated = vectors.repeat(len(orders), axis=0)
        vectors = terms.relabelled(repeated, np.tile(orders, (len(vectors), 1)))

    # Far outside the range of the priors' draws, the transforms flatten the density, and a search
    # would not find its way back.
    prior_draws = density.draw_from_prior(32, np.random.default_rng(0))
    lower = prior_draws.min(axis=0) - 2
    upper = prior_draws.max(axis=0) + 2
    points = density.unconstrain(density.priors.quantities(vectors)).clip(lower, upper)
    if quick:
        return points

    # Priors can move the highest mode away from every maximum of the likelihood.
    return np.vstack([points, prior_draws])
