"""The mode of the posterior, over the quantities that the priors are placed on."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits

from ddms_bayes.filtering.op import Backend
from ddms_bayes.inference.nuts_starts import CLIMBS
from ddms_bayes.inference.posterior_density import UNCOMPILED, Density
from ddms_bayes.pymc_model.bayesian import PLACES
from ddms_bayes.pymc_model.labels import relabel
from ddms_bayes.pymc_model.likelihood import loglik_and_score
from ddms_bayes.pymc_model.target import Target
from ddms_bayes.specification.spec import Spec, layout_of

# For each observation, in the unconstrained coordinates.
_SMALL_GRADIENT = 1e-5


def posterior_mode(
    spec: Spec, values: np.ndarray, priors: Any, starts: np.ndarray, backend: Backend
) -> tuple[np.ndarray, float, bool]:
    """Return the highest regular mode that local searches find.

    Parameters
    ----------
    spec : Spec
    values : (n,) ndarray
    priors : mapping or "default"
        Replacements for the default priors.
    starts : (m, parameters) ndarray
        Parameter vectors to search from, beside a fixed set of draws from the priors.
    backend : {"numba", "scan"}

    Returns
    -------
    vector : ndarray
        The estimate, with the calmer regime labelled 0.
    log_posterior : float
        The log-likelihood plus the log priors there.
    converged : bool
        Whether it has a small gradient and is clear of the floor on the standard deviations.
    """
    target = Target(spec, values, priors)
    target.mention_ignored()
    density = Density(target, backend, jacobian=False)
    starts = np.atleast_2d(starts)
    if any(prior.by_regime for prior in target.priors.values()):
        starts = np.vstack([starts, starts[:, layout_of(spec).swap]])
    # Priors can move the highest mode away from every maximum of the likelihood.
    draws = target.draw(CLIMBS, np.random.default_rng(0))
    points = np.vstack([_inside_priors(target, target.points(starts), draws), draws])

    def rank(end: tuple[float, np.ndarray]) -> tuple[bool, float]:
        return not target.on_floor(density.points(end[1][None]))[0], end[0]

    with threadpool_limits(1):
        _, best = max(map(density.climb, density.coordinates(points)), key=rank)
        best = _polish(density, best)
    point = density.points(best[None])
    vector = relabel(spec, target.vectors(point))[0]
    log_posterior = loglik_and_score(spec, target.values, vector, backend)[0]
    log_posterior += sum(float(each[0]) for each in target.log_priors(point).values())
    flat = abs(density(best)[1]).max() < _SMALL_GRADIENT * max(len(values), 100)
    converged = np.isfinite(log_posterior) and flat and not target.on_floor(point)[0]
    return vector, log_posterior, bool(converged)


def _inside_priors(target: Target, points: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Pull values at or near the end of a prior's range in to where its draws lie."""
    points = points.copy()
    for name, prior in target.all_priors.items():
        at = PLACES[name]
        # The transforms flatten the density at the very ends, where a search would not move.
        if np.isfinite(end := prior.lower):
            points[:, at] = np.maximum(points[:, at], end + 0.01 * (draws[:, at].min(0) - end))
        if np.isfinite(end := prior.upper):
            points[:, at] = np.minimum(points[:, at], end + 0.01 * (draws[:, at].max(0) - end))
    return points


def _polish(density: Density, start: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings():
        # At a peak the line search may find no step; the gradient decides convergence instead.
        warnings.filterwarnings("ignore", "The optimizer did not converge")
        found = pm.find_MAP(
            model=density.as_model(),
            initvals={"x": start},
            jitter=False,
            bounds=density.bounds(),
            tol=1e-13,
            progressbar=False,
            return_inferencedata=True,
            compile_kwargs=dict(UNCOMPILED),
        )
    return found["posterior/x"].to_numpy().ravel()
