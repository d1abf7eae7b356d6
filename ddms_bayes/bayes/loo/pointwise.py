"""Leave-one-out terms, log p(y_t | all other y, θ), which `arviz.loo` needs."""

from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr

from ddms_bayes.bayes.arviz_groups import SAMPLE_DIMS
from ddms_bayes.bayes.loo.autoregressive import leave_one_out_with_lags
from ddms_bayes.compiling.function import UNCOMPILED
from ddms_bayes.errors import SpecError
from ddms_bayes.prediction.filtered import Filtered, filter_of
from ddms_bayes.pymc_model.variable import SeriesRV
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.terms.assembly import Terms

NO_TERMS = (
    "has a GARCH factor or leverage, under which each observation changes the later ones' "
    "distributions, so it has no leave-one-out terms. Use dd.compare_future, or holdout= in "
    "dd.compare_tau, which predict from the past alone."
)


def leave_one_out(
    terms: Terms, filtered: Filtered, vector: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """Return a term for each period. Those that the likelihood leaves out mean nothing."""
    if terms.order:
        return leave_one_out_with_lags(terms, filtered, terms.named(vector), y)
    return filtered.leave_one_out()


@interruptible()
def compute_log_likelihood(idata: xr.DataTree, model: pm.Model | None = None) -> xr.DataTree:
    """Add the terms that `arviz.loo` needs to the draws of your model with a `DDMSDistribution`.

    PyMC's function of this name gives such a variable one number for its whole series.

    Parameters
    ----------
    idata : DataTree
        What ``pm.sample`` returned. It gains, or has replaced, the group ``log_likelihood``.
    model : pm.Model, optional
        By default, the one in context.

    Returns
    -------
    DataTree
        ``idata``, with log p(y_t | all other y, θ) for each period that was observed. Other
        observed variables have PyMC's own terms.

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-100:]
    >>> with pm.Model():
    ...     sigma = pm.LogNormal("sigma", [-0.7, 0.3], 0.3)
    ...     _ = dd.DDMSDistribution(
    ...         "y", tau=3, link="logit", sigma=sigma, gamma1=2, gamma2=0.1, observed=y
    ...     )
    ...     idata = pm.sample(20, tune=20, chains=1, random_seed=0, progressbar=False)
    ...     idata = dd.compute_log_likelihood(idata)
    >>> idata["log_likelihood"]["y"].shape  # chains, draws, periods
    (1, 20, 100)
    """
    model, group = pm.modelcontext(model), xr.Dataset()
    series = [rv for rv in model.observed_RVs if isinstance(rv.owner.op, SeriesRV)]
    if not series:
        raise SpecError(
            "The model has no observed DDMSDistribution. Use pm.compute_log_likelihood."
        )
    draws = idata["posterior"].to_dataset()
    if lacking := [rv.name for rv in model.free_RVs if rv.name not in draws]:
        raise SpecError(f"idata has no draws of {', '.join(lacking)}. Is it of this model?")
    if others := [rv.name for rv in model.observed_RVs if rv not in series]:
        options = {"extend_inferencedata": False, "progressbar": False}
        group = pm.compute_log_likelihood(idata, var_names=others, model=model, **options)
    for rv in series:
        group[rv.name] = _terms_of_variable(model, rv, draws)
    idata["log_likelihood"] = group
    return idata


def _terms_of_variable(model: pm.Model, rv: Any, draws: xr.Dataset) -> xr.DataArray:
    outputs = [*rv.owner.inputs[2:], model.rvs_to_values[rv]]
    inputs = pytensor.function(model.free_RVs, outputs, UNCOMPILED, on_unused_input="ignore")
    arrays = [draws[x.name].transpose(*SAMPLE_DIMS, ...).to_numpy() for x in model.free_RVs]
    terms_at, shape, rows = cache(rv.owner.op.terms_at), [draws.sizes[k] for k in SAMPLE_DIMS], []
    for at in np.ndindex(*shape):
        given = (np.asarray(x[at], v.dtype) for x, v in zip(arrays, model.free_RVs, strict=True))
        vector, covariates, tau, y = inputs(*given)
        terms = terms_at(int(tau))
        if not terms.linear:
            raise SpecError(f"{rv.name!r} {NO_TERMS}")
        values = np.column_stack([y, covariates])
        seen = terms.in_likelihood(values)
        rows.append(leave_one_out(terms, filter_of(terms, values)(vector), vector, y)[seen])
    # Its own dimension, since it may have fewer periods than others that share the model's.
    (dim,) = model.named_vars_to_dims.get(rv.name) or (None,)
    labels = np.array(model.coords.get(dim) or range(len(seen)))[seen]
    dim = dim if dim and seen.all() else f"{rv.name}_period"
    coords = {name: draws[name] for name in SAMPLE_DIMS} | {dim: labels}
    return xr.DataArray(np.reshape(rows, (*shape, -1)), coords, (*SAMPLE_DIMS, dim))
