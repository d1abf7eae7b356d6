"""The mode of the posterior, over the quantities that the priors are placed on."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np

from ddms_bayes.bayes.default_priors import priors_of
from ddms_bayes.bayes.density import Density
from ddms_bayes.mle.search.bfgs import FINE
from ddms_bayes.mle.search.maximise import one_thread
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.mle.search.spikes import is_regular
from ddms_bayes.prediction.spells import relabel
from ddms_bayes.pymc_model.wrapped import find_peak
from ddms_bayes.specification.model import Model

# For each observation, in the unconstrained coordinates.
_SMALL_GRADIENT = 1e-5
_DRAWN_STARTS = 32


def mode_finder(
    model: Model, priors: Any, held: np.ndarray, quick: bool = False
) -> Callable[[Outcome], Outcome]:
    """Check the priors, and return the function that goes from the likelihood's maxima to the mode.

    Bulk work is ``quick``: it leaves out starts drawn from the priors, and ``pm.find_MAP``.
    """
    checked = priors_of(model, priors, held)
    if not quick:
        checked.mention_ignored()
    return partial(_mode, model, Density(checked, model.data.values, model.backend, False), quick)


def _mode(model: Model, density: Density, quick: bool, mle: Outcome) -> Outcome:
    terms, priors, values = model.terms, density.priors, model.data.values
    starts = np.vstack([mle.vector, mle.maxima.reindex(columns=terms.labels)[1:]])
    if priors.by_regime:
        orders = np.array(list(permutations(range(terms.regimes)))[:24])
        starts = terms.relabelled(starts.repeat(len(orders), 0), np.tile(orders, (len(starts), 1)))
    drawn = density.draw(_DRAWN_STARTS, np.random.default_rng(0))
    # Far out, the transforms flatten the density, and a search would not find its way back.
    points = density.coordinates(priors.quantities(starts))
    points = points.clip(drawn.min(axis=0) - 2, drawn.max(axis=0) + 2)
    with one_thread():
        # Priors can move the highest mode away from every maximum of the likelihood.
        ends = density.local_search(points if quick else np.vstack([points, drawn]), FINE)
        vectors = density.vectors(ends.points)
        sound = ~priors.on_floor(vectors) & [is_regular(terms, values, each) for each in vectors]
        best = np.lexsort((ends.value, sound))[-1]
        # What a long search has learnt of the curvature can stall it, so it sets out afresh.
        (point,) = density.local_search(ends.points[[best]], FINE).points
        if not quick:
            point = find_peak(density, point, *density.bounds, ftol=1e-13, gtol=1e-8, maxfun=50)
    height, gradient = density(point)
    flat = np.isfinite(height) and abs(gradient).max() < _SMALL_GRADIENT * max(len(values), 100)
    failure = None if flat and sound[best] else "no search ended at a regular mode of the posterior"
    (vector,) = relabel(terms, density.vectors(point[None]), priors.means, priors.held)
    loglik = height - density.log_prior(point[None])[0]
    return replace(mle, vector=vector, loglik=loglik, failure=failure, regular=bool(sound[best]))
