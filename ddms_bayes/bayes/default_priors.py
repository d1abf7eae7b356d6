"""Scaling the default priors to a series.

The default prior on a standard deviation has a floor, which is a share of the series' own. Some
series have a regime that really is that quiet, so a quick fit looks for one first.
"""

from itertools import compress

import numpy as np

from ddms_bayes.mle.search.spikes import holds_enough
from ddms_bayes.mle.search.standardise import StandardisedProblem
from ddms_bayes.mle.search.thorough import search_thoroughly
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.prediction.spell_tables import spell_tables
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.model_priors import Priors, check_priors
from ddms_bayes.specification.search import Search
from ddms_bayes.support.threads import one_thread

# A regime below this share of the series' standard deviation is near the usual prior's floor.
_QUIET_SHARE = 0.15


def priors_of(model: Model, given: object, held: np.ndarray) -> Priors:
    """Return a model's priors. A default on the scale is widened if a regime is really quiet."""
    replaced = check_priors(given, model.terms)
    estimated = compress(model.terms.entries, np.isnan(held))
    uses_default_sd = any(
        parameter.role == "sd" and parameter.prior_name not in replaced for parameter in estimated
    )
    quiet_sd = _quiet_regime_sd(model) if uses_default_sd else np.inf
    return Priors(model.terms, model.data.values, given, held, quiet_sd)


def _quiet_regime_sd(model: Model) -> float:
    """Return the least standard deviation in a quick fit with τ = 1, if it is far below y's.

    It is infinite if no regime is so quiet, or if such regimes hold too few observations.
    """
    values = model.data.values
    terms = model.with_choices(tau=1, link="logit").terms
    problem = StandardisedProblem(terms, values, terms.unidentified, Search(starts=16))
    with one_thread():
        (stage,) = search_thoroughly(problem.space, np.random.default_rng(0))
    maxima = stage.best("maximum", count=1)
    if not maxima:
        return np.inf
    (vector,) = problem.to_user(problem.space.to_vectors(maxima[0].point[None]))

    # A row for each series.
    regime_sd = spell_tables(terms.one, terms.by_series(vector), np.nanmean(values, 0)).sd[:, :, 0]
    is_quiet = regime_sd < _QUIET_SHARE * np.nanstd(values[:, 0])

    smoothed = filter_of(terms, values)(vector).regimes("smoothed")
    by_series = [smoothed[span] @ quiet for span, quiet in zip(terms.spans, is_quiet, strict=True)]
    if holds_enough(np.concatenate(by_series)):
        return float(regime_sd.min())
    return np.inf
