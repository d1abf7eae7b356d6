"""Leave-one-out terms, log p(y_t | all other y, θ), which `arviz.loo` needs.

The observations depend on each other through the hidden states, so the terms of the likelihood,
log p(y_t | earlier y, θ), will not do. If y_t enters no later period, Bayes' rule gives the
leave-one-out identity, in which s runs over the states:

    1 / p(y_t | all other y) = Σ_s P(state_t = s | all y) / p(y_t | state_t = s).

`Filtered.leave_one_out` computes that. AR terms need an integral, which is in `autoregressive`.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.tensor import TensorVariable

from ddms_bayes.bayes.arviz_groups import SAMPLE_DIMS
from ddms_bayes.bayes.loo.autoregressive import leave_one_out_with_lags
from ddms_bayes.compiling.function import UNCOMPILED
from ddms_bayes.errors import SpecError
from ddms_bayes.prediction.filtered import Filtered, filter_of
from ddms_bayes.pymc_model.variable import SeriesRV
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.terms.assembly import Terms

# The end of a message that begins with the name of a model.
HAS_NO_LOO_TERMS = (
    "has a GARCH factor or leverage, under which each observation changes the later ones' "
    "distributions, so it has no leave-one-out terms. Use dd.compare_future, or holdout= in "
    "dd.compare_tau, which predict from the past alone."
)


def leave_one_out(
    terms: Terms, filtered: Filtered, vector: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """Return a term for each period, from the filter's results at the parameters in ``vector``.

    The terms of periods that the likelihood leaves out mean nothing.
    """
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
    model = pm.modelcontext(model)
    series_rvs = [rv for rv in model.observed_RVs if isinstance(rv.owner.op, SeriesRV)]
    if not series_rvs:
        raise SpecError(
            "The model has no observed DDMSDistribution. Use pm.compute_log_likelihood."
        )

    draws = idata["posterior"].to_dataset()
    missing_names = [rv.name for rv in model.free_RVs if rv.name not in draws]
    if missing_names:
        raise SpecError(f"idata has no draws of {', '.join(missing_names)}. Is it of this model?")

    group = xr.Dataset()
    other_names = [rv.name for rv in model.observed_RVs if rv not in series_rvs]
    if other_names:
        group = pm.compute_log_likelihood(
            idata, var_names=other_names, model=model, extend_inferencedata=False, progressbar=False
        )
    for rv in series_rvs:
        group[rv.name] = _leave_one_out_of_variable(model, rv, draws)

    idata["log_likelihood"] = group
    return idata


def _leave_one_out_of_variable(
    model: pm.Model, rv: TensorVariable, draws: xr.Dataset
) -> xr.DataArray:
    """Return the terms of an observed `DDMSDistribution`, of shape (chain, draw, period)."""
    terms_at = cache(rv.owner.op.terms_at)

    rows = []
    for vector, covariates, tau, y in _inputs_by_draw(model, rv, draws):
        terms = terms_at(int(tau))
        if not terms.linear:
            raise SpecError(f"{rv.name!r} {HAS_NO_LOO_TERMS}")
        values = np.column_stack([y, covariates])
        observed = terms.in_likelihood(values)
        filtered = filter_of(terms, values)(vector)
        rows.append(leave_one_out(terms, filtered, vector, y)[observed])

    dim, labels = _period_coordinate(model, rv.name, observed)
    return xr.DataArray(
        np.reshape(rows, (draws.sizes["chain"], draws.sizes["draw"], -1)),
        coords={"chain": draws["chain"], "draw": draws["draw"], dim: labels},
        dims=(*SAMPLE_DIMS, dim),
    )


def _inputs_by_draw(
    model: pm.Model, rv: TensorVariable, draws: xr.Dataset
) -> Iterator[list[np.ndarray]]:
    """Yield the variable's parameter vector, covariates, τ and y at each draw, chain by chain."""
    _rng, _size, vector, covariates, tau = rv.owner.inputs
    outputs = [vector, covariates, tau, model.rvs_to_values[rv]]
    evaluate = pytensor.function(model.free_RVs, outputs, UNCOMPILED, on_unused_input="ignore")

    arrays = [
        np.asarray(draws[free.name].transpose(*SAMPLE_DIMS, ...), free.dtype)
        for free in model.free_RVs
    ]
    for chain, draw in np.ndindex(draws.sizes["chain"], draws.sizes["draw"]):
        free_values = [np.asarray(array[chain, draw]) for array in arrays]
        yield evaluate(*free_values)


def _period_coordinate(model: pm.Model, name: str, observed: np.ndarray) -> tuple[str, np.ndarray]:
    """Return the name of the dimension of a variable's ``observed`` periods, and their labels."""
    (dim,) = model.named_vars_to_dims.get(name) or (None,)
    all_labels = model.coords.get(dim) or range(len(observed))
    labels = np.array(all_labels)[observed]

    # With periods left out, it cannot share the model's dimension with other variables.
    if not dim or not observed.all():
        dim = f"{name}_period"
    return dim, labels
