"""A search that takes a tenth of the time, for work that fits many models or many series."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.mle.search.local_search import given_starts
from ddms_bayes.mle.search.outcome import user_vectors
from ddms_bayes.mle.search.screen import SCREEN_SIZE
from ddms_bayes.mle.search.standardise import standardise
from ddms_bayes.mle.search.thorough import Stage, screened_starts
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search
from ddms_bayes.support.threads import one_thread


class ShortFit(NamedTuple):
    """A model at the best regular maximum that a short search found.

    Attributes
    ----------
    model : Model
    fixed : dict
        The values that were held, by label.
    params : Series
    loglik : float
    """

    model: Model
    fixed: Mapping[str, float]
    params: pd.Series
    loglik: float

    @property
    def n_params(self) -> int:
        """How many parameters were estimated."""
        return int(np.isnan(self.model.held(self.fixed)).sum())


def short_search(
    model: Model,
    rng: np.random.Generator,
    *,
    fixed: Mapping[str, float],
    search: Search,
    n_starts: int,
    near: Sequence[pd.Series] = (),
) -> ShortFit | None:
    """Search from ``n_starts`` starts, and refine the best. None if no end is regular.

    Parameters
    ----------
    model : Model
    rng : numpy.random.Generator
    fixed : dict
        Values to hold, by label. Those that this model lacks are passed over.
    search : Search
        It gives the ranges of the random starts and any floor, but not their number.
    n_starts : int
    near : sequence of Series
        Parameters of this model or of one like it, to start from in place of as many random
        starts. Any that they lack take their example values.
    """
    terms = model.terms
    fixed = {label: value for label, value in fixed.items() if label in terms.labels}
    problem = standardise(terms, model.data.values, search, model.held(fixed), model.backend)
    space = problem.space

    examples = pd.Series(terms.parse(terms.examples()), terms.labels)
    vectors = [params.reindex(terms.labels).fillna(examples) for params in near]

    stage = Stage(space, space.lam)
    with one_thread():
        starts = given_starts(space, problem.points_from_user(np.array(vectors)))
        if n_starts > len(starts):
            candidates = space.random_points(rng, max(n_starts, SCREEN_SIZE))
            starts += screened_starts(space, candidates, space.lam, n_starts - len(starts))
        stage.explore(starts)
        stage.refine(count=1)

    ends = stage.best("maximum", "not optimal", count=1)
    if not ends or not np.isfinite(ends[0].loglik):
        return None
    (vector,) = user_vectors(problem, ends)
    loglik = ends[0].loglik + problem.log_jacobian
    return ShortFit(model, fixed, pd.Series(vector, terms.labels), loglik)
