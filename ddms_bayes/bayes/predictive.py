"""Simulated series in the groups that ArviZ's predictive plots read."""

import numpy as np
import xarray as xr

from ddms_bayes.bayes.arviz_groups import (
    by_period,
    observed_data,
    observed_periods,
    parameter_groups,
)
from ddms_bayes.bayes.default_priors import priors_of
from ddms_bayes.bayes.tau_density import sampling_density
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.prediction.labels import relabel
from ddms_bayes.prediction.simulation import draw_given_past, draw_series
from ddms_bayes.specification.model import Model, Params
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.limits import MAX_PATHS_TIMES_HORIZON
from ddms_bayes.support.options import Seed, check_integer, random_generator


@interruptible()
def prior_predictive(
    model: Model, draws: int, seed: Seed, priors: object, fixed: Params | None
) -> xr.DataTree:
    """Return what `DDMS.prior_predictive` does. The priors are those that the sampler is given."""
    count = check_integer("draws", draws, 1, MAX_PATHS_TIMES_HORIZON // len(model.data.y))
    rng = random_generator(seed)
    if model.spec.estimates_tau:
        model = model.with_choices(tau_range=model.tau_range)
    held = model.held(fixed)
    model_priors = priors_of(model, priors, held)
    model_priors.mention_ignored()

    density = sampling_density(model_priors, model.data.values, model.backend)
    vectors = relabel(model.terms, density.prior_vectors(count, rng), model_priors.means, held)
    parameters, _ = parameter_groups(model_priors, vectors[None])
    groups = {
        "prior": parameters,
        "prior_predictive": simulated(model, vectors, rng),
        "observed_data": observed_data(model),
    }
    return xr.DataTree.from_dict(groups)


def simulated(
    model: Model, vectors: np.ndarray, rng: np.random.Generator, one_step: bool = False
) -> xr.Dataset:
    """Return a series for each vector, as one chain: a new one, or each period given the past."""
    terms = model.terms
    values = model.data.values
    if one_step:
        run_filter = filter_of(terms, values)
        y = np.array([draw_given_past(terms, run_filter(each), each, rng) for each in vectors])
    else:
        y = draw_series(terms, vectors, values[:, 1:], rng.spawn(len(vectors)))["y"]
    return by_period(model, model.data.y_in_own_units(y)[None, :, observed_periods(model)])
