"""Refitting a model from estimates that are already known, in a tenth of a whole search's time.

It serves all work that fits many models or many series: backtests, the verdict and its bootstrap.
"""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.mle.search.local_search import KEPT_MAXIMA, given_starts, starts_at
from ddms_bayes.mle.search.outcome import cause_of_failure, user_vectors
from ddms_bayes.mle.search.space import LOGIT_LAM, RANKED_POINTS
from ddms_bayes.mle.search.standardise import standardise
from ddms_bayes.mle.search.thorough import Stage, best_loglik, choose_estimate, ranked_starts
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search
from ddms_bayes.support.threads import one_thread

# A rough search that ends further below the best than this is taken not to overtake it.
_REFINE_WITHIN = 0.1


class Refit(NamedTuple):
    """A model at its estimate, with the values that were ``fixed``, by label.

    ``maxima``, (count, size), has the distinct ends from which the next refit may start.
    """

    model: Model
    fixed: Mapping[str, float]
    params: pd.Series
    loglik: float
    maxima: np.ndarray = np.empty((0, 0))

    @property
    def n_params(self) -> int:
        """How many parameters were estimated."""
        return int(np.isnan(self.model.held(self.fixed)).sum())


def refit(
    model: Model,
    rng: np.random.Generator,
    *,
    fixed: Mapping[str, float],
    search: Search,
    near: Sequence[pd.Series] | np.ndarray = (),
    n_starts: int = 0,
    strict: bool = False,
) -> Refit | None:
    """Search from a few starts, and refine the best. None if that gives no regular estimate.

    Parameters
    ----------
    fixed : dict
        Values to hold, by label. Those that this model lacks are passed over.
    search : Search
        It gives the ranges of the random starts and any floor, but not their number.
    near : (count, size) ndarray, or sequence of Series
        Parameters to start from: vectors of this model, or the ``params`` of one like it. Any that
        those lack take their example values.
    n_starts : int
        Random starts make the number up to this.
    strict : bool
        If True, the estimate must pass every check of a fit's, and its close seconds are refined
        too and kept as ``maxima``. That is for estimates that are used. Otherwise the highest
        regular end will do, converged or not, as it does for a likelihood ratio.
    """
    terms = model.terms
    known = {*terms.labels, *terms.one.labels}
    fixed = {label: value for label, value in fixed.items() if label in known}
    problem = standardise(model, model.held(fixed), search)
    space = problem.space
    if not isinstance(near, np.ndarray):
        examples = pd.Series(terms.parse(terms.examples()), terms.labels)
        near = np.array([terms.reindexed(params).fillna(examples) for params in near])

    logit = Stage(space, LOGIT_LAM)
    stage = Stage(space, space.lam)
    with one_thread():
        starts = given_starts(space, problem.points_from_user(near))
        if space.lam is None and space.nests_logit and starts:
            # The logit's maxima are followed with λ held, so that the estimate is never below them.
            is_logit = near[:, space.is_lam][:, 0] == LOGIT_LAM
            logit.explore(list(compress(starts, is_logit)))
            starts = list(compress(starts, ~is_logit)) or starts
        if n_starts > len(near):
            candidates = space.random_points(rng, max(n_starts, RANKED_POINTS))
            starts += ranked_starts(space, candidates, space.lam, n_starts - len(near))
        stage.explore(starts)

        logit_loglik = best_loglik(logit.best("not refined"))
        if logit_loglik > best_loglik(stage.best("not refined")) - _REFINE_WITHIN:
            logit.refine(within=_REFINE_WITHIN)
            stage.explore(starts_at(logit.best("maximum", count=1), "logit maximum"))
        stage.refine(count=KEPT_MAXIMA if strict else 1, within=_REFINE_WITHIN)

    if strict:
        best = choose_estimate([logit, stage])
        if cause_of_failure(space, best):
            return None
        ends = [best, *stage.best("maximum", "not refined"), *logit.best("maximum", "not refined")]
    else:
        ends = stage.best("maximum", "not optimal", count=1)
        if not np.isfinite(best_loglik(ends)):
            return None

    vectors = user_vectors(problem, ends)
    loglik = ends[0].loglik + problem.log_jacobian
    return Refit(model, fixed, pd.Series(vectors[0], terms.index), loglik, vectors[1:])
