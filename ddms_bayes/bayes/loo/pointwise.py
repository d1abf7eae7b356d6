"""Leave-one-out terms, log p(y_t | all other y, θ), which `arviz.loo` needs.

The observations depend on each other through the hidden states, so the terms of the likelihood,
log p(y_t | earlier y, θ), will not do. If y_t enters no later period, Bayes' rule gives the
leave-one-out identity, in which s runs over the states:

    1 / p(y_t | all other y) = Σ_s P(state_t = s | all y) / p(y_t | state_t = s).

`Filtered.leave_one_out` computes that. AR terms need an integral, which is in `autoregressive`.
"""

from typing import Literal

import numpy as np
import pymc as pm
import xarray as xr

from ddms_bayes.bayes.loo.autoregressive import leave_one_out_with_lags
from ddms_bayes.bayes.observed_series import (
    DDMSSeries,
    ObservedSeries,
    draws_of,
    observed_series,
)
from ddms_bayes.errors import SpecError
from ddms_bayes.prediction.filtered import Filtered
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import check_choice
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
def compute_log_likelihood(
    idata: xr.DataTree, model: pm.Model | None = None, by: Literal["period", "series"] = "period"
) -> xr.DataTree:
    """Add the terms that `arviz.loo` needs, for a `DDMSDistribution` or a `RegimeSwitching`.

    PyMC's function of this name gives such a variable one number for each whole series.

    Parameters
    ----------
    idata : DataTree
        What ``pm.sample`` returned. It gains, or has replaced, the group ``log_likelihood``.
    model : pm.Model, optional
        By default, the one in context.
    by : {"period", "series"}
        What is left out: one period, or one whole series of a panel. By period, the parameters of
        a `RegimeSwitching` are taken as given, so they should not be computed from earlier y.

    Returns
    -------
    DataTree
        ``idata``, with log p(y_t | all other y, θ) for each period that was observed. If some
        were not, the rest lie along one dimension, "y_period". Other observed variables have
        PyMC's own terms.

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
    check_choice("by", by, ("period", "series"))
    model = pm.modelcontext(model)
    variables = observed_series(model)
    if not variables:
        raise SpecError(
            "The model has no observed DDMSDistribution or RegimeSwitching. "
            "Use pm.compute_log_likelihood."
        )
    draws = draws_of(idata, model)

    group = xr.Dataset()
    other_names = [rv.name for rv in model.observed_RVs if rv.name not in variables]
    if other_names:
        group = pm.compute_log_likelihood(
            idata, var_names=other_names, model=model, extend_inferencedata=False, progressbar=False
        )
    for name, variable in variables.items():
        terms_of_variable = _terms_by_period if by == "period" else _terms_by_series
        group[name] = terms_of_variable(variable, draws)

    idata["log_likelihood"] = group
    return idata


def _terms_by_series(variable: ObservedSeries, draws: xr.Dataset) -> xr.DataArray:
    """Return the log-likelihood of each series, of shape (chain, draw, *series)."""
    *series_dims, _ = variable.coords
    if not series_dims:
        raise SpecError(
            f'{variable.name!r} is one series, so none can be left out. Use by="period".'
        )
    rows = [variable.loglik(inputs) for inputs in variable.inputs_by_draw(draws)]
    return variable.labelled(rows, draws, {dim: variable.coords[dim] for dim in series_dims})


def _terms_by_period(variable: ObservedSeries, draws: xr.Dataset) -> xr.DataArray:
    """Return the leave-one-out terms of the periods that count in the likelihood."""
    rows = []
    counted = ~variable.missing
    for inputs in variable.inputs_by_draw(draws):
        if isinstance(variable, DDMSSeries):
            vector, values, tau = inputs
            terms = variable.terms_at(int(tau))
            if not terms.linear:
                raise SpecError(f"{variable.name!r} {HAS_NO_LOO_TERMS}")
            counted = terms.in_likelihood(values)
            (filtered,) = variable.filtered(inputs)
            rows.append(leave_one_out(terms, filtered, vector, values[:, 0]))
        else:
            rows.append(np.array([series.leave_one_out() for series in variable.filtered(inputs)]))

    table = variable.labelled(rows, draws, variable.coords)
    if counted.all() and (counted.ndim > 1 or variable.has_dims):
        return table

    # With periods left out, it cannot share the model's dimensions with other variables.
    dim = f"{variable.name}_period"
    positions = {
        name: xr.DataArray(position, dims=dim)
        for name, position in zip(variable.coords, counted.nonzero(), strict=True)
    }
    kept = table.isel(positions)
    labels = {name: kept[name].to_numpy() for name in variable.coords}
    kept = kept.drop_vars(list(labels))
    if len(labels) == 1:
        return kept.assign_coords({dim: labels.popitem()[1]})
    named = {f"{dim}_{name}": (dim, values) for name, values in labels.items()}
    return kept.assign_coords({dim: np.arange(counted.sum())} | named)
