"""Scaling the default priors to a series."""

from typing import Any

import numpy as np

from ddms_bayes.mle.search.maximise import one_thread
from ddms_bayes.mle.search.spikes import holds_enough
from ddms_bayes.mle.search.surface import Surface
from ddms_bayes.mle.search.thorough import search_thoroughly
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.prediction.spells import spell_tables
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.model_priors import Priors, check_priors
from ddms_bayes.specification.search import Search
from ddms_bayes.terms.assembly import terms_of

# A regime below this share of the series' standard deviation is near the usual prior's floor.
_QUIET = 0.15


def priors_of(model: Model, given: Any, held: np.ndarray) -> Priors:
    """Return a model's priors. A default on the scale is widened if a regime is really quiet."""
    terms, values, replaced = model.terms, model.data.values, check_priors(given, model.terms)
    estimated = (terms.entries[k] for k in np.flatnonzero(np.isnan(held)))
    matters = any(x.role == "sd" and x.prior_name not in replaced for x in estimated)
    return Priors(terms, values, given, held, _quietest(model) if matters else np.inf)


def _quietest(model: Model) -> float:
    """Return the least standard deviation in a quick fit with τ = 1, if it is far below y's."""
    values, spec = model.data.values, model.spec
    terms = terms_of(spec.replace(tau=1, link="logit"), model.data.columns)
    surface = Surface(terms, values, terms.unidentified, Search(starts=16))
    with one_thread():
        (stage,) = search_thoroughly(surface, np.random.default_rng(0), (), lambda share: None)
    for best in stage.best("maximum", count=1):
        vectors = surface.to_user(surface.standard_vectors(best.point[None]))
        sd = spell_tables(terms, vectors, np.nanmean(values, axis=0)).sd[0, :, 0]
        quiet = sd < _QUIET * np.nanstd(values[:, 0])
        if holds_enough(filter_of(terms, values)(vectors[0]).regimes("smoothed") @ quiet):
            return float(sd.min())
    return np.inf
