"""The maximum a posteriori (MAP) estimate, over the quantities that the priors are placed on."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice, permutations

import numpy as np

from ddms_bayes.bayes.default_priors import priors_of
from ddms_bayes.bayes.density import Density
from ddms_bayes.mle.search.bfgs import FINE
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.mle.search.spikes import is_regular
from ddms_bayes.prediction.spells import relabel
from ddms_bayes.pymc_model.wrapped import find_mode
from ddms_bayes.specification.model import Model
from ddms_bayes.support.threads import one_thread

# How many starts are drawn from the priors: a tuning choice.
_PRIOR_STARTS = 32
# Starts lie at most this far outside the range of those draws. Farther out, the transforms flatten
# the density, and a search would not find its way back.
_START_MARGIN = 2
# Every order of up to four regimes is tried, and no more orders than that.
_MAX_REGIME_ORDERS = 24
# The options of the last search, by `pm.find_MAP`. It starts at the mode, so it is tight and short.
_POLISH_FTOL = 1e-13
_POLISH_GTOL = 1e-8
_POLISH_EVALUATIONS = 50
# At a mode, no entry of the gradient exceeds this for each observation: a tuning choice.
_GRADIENT_TOLERANCE = 1e-5
# A shorter series has the tolerance of one this long, as the priors' gradient does not shrink.
_MIN_TOLERANCE_LENGTH = 100


def mode_finder(
    model: Model, priors: object, held: np.ndarray, quick: bool = False
) -> Callable[[Outcome], Outcome]:
    """Check the priors, and return the function that goes from the likelihood's maxima to the mode.

    Bulk work is ``quick``: it leaves out starts drawn from the priors, and ``pm.find_MAP``.
    """
    model_priors = priors_of(model, priors, held)
    if not quick:
        model_priors.mention_ignored()
    density = Density(model_priors, model.data.values, model.backend, jacobian=False)
    return partial(_find_mode, model, density, quick)


def _find_mode(model: Model, density: Density, quick: bool, mle: Outcome) -> Outcome:
    """Return the outcome of the likelihood's search, with the mode in place of its estimate."""
    starts = _starting_points(density, mle, quick)
    with one_thread():
        point, regular = _best_local_maximum(model, density, starts)
        if not quick:
            lower, upper = density.bounds
            point = find_mode(
                density,
                point,
                lower,
                upper,
                ftol=_POLISH_FTOL,
                gtol=_POLISH_GTOL,
                maxfun=_POLISH_EVALUATIONS,
            )

    log_density, gradient = density(point)
    tolerance = _GRADIENT_TOLERANCE * max(len(model.data.values), _MIN_TOLERANCE_LENGTH)
    converged = np.isfinite(log_density) and abs(gradient).max() < tolerance
    failure = None
    if not (converged and regular):
        failure = "no search ended at a regular mode of the posterior"

    priors = density.priors
    (vector,) = relabel(model.terms, density.vectors(point[None]), priors.means, priors.held)
    loglik = log_density - density.log_prior(point[None])[0]
    return replace(mle, vector=vector, loglik=loglik, failure=failure, regular=regular)


def _starting_points(density: Density, mle: Outcome, quick: bool) -> np.ndarray:
    """Return the maxima of the likelihood as points and, unless ``quick``, draws of the priors."""
    terms = density.terms
    other_maxima = mle.maxima.reindex(columns=terms.labels)[1:]
    vectors = np.vstack([mle.vector, other_maxima])
    if density.priors.differ_by_regime:
        # Each labelling of the regimes then has a posterior density of its own.
        orders = np.array(list(islice(permutations(range(terms.regimes)), _MAX_REGIME_ORDERS)))
        repeated = vectors.repeat(len(orders), axis=0)
        vectors = terms.relabelled(repeated, np.tile(orders, (len(vectors), 1)))

    prior_draws = density.draw_from_prior(_PRIOR_STARTS, np.random.default_rng(0))
    lower = prior_draws.min(axis=0) - _START_MARGIN
    upper = prior_draws.max(axis=0) + _START_MARGIN
    points = density.unconstrain(density.priors.quantities(vectors)).clip(lower, upper)
    if quick:
        return points

    # Priors can move the highest mode away from every maximum of the likelihood.
    return np.vstack([points, prior_draws])


def _best_local_maximum(
    model: Model, density: Density, starts: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Return the highest regular maximum, or else the highest of all, and whether it is regular."""
    searches = density.local_search(starts, FINE)
    vectors = density.vectors(searches.points)
    regular = np.array([is_regular(model.terms, model.data.values, vector) for vector in vectors])
    regular &= ~density.priors.on_floor(vectors)
    best = np.lexsort((searches.value, regular))[-1]

    # A long search's estimate of the Hessian can stall it, so the best one sets out afresh.
    (point,) = density.local_search(searches.points[[best]], FINE).points
    return point, bool(regular[best])
