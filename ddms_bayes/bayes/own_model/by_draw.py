"""What a user's model gives at every draw: its regimes' probabilities, and its terms for LOO."""

from typing import Literal

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from ddms_bayes.bayes.arviz_groups import SAMPLE_DIMS
from ddms_bayes.bayes.own_model.ddms import DDMSVariable
from ddms_bayes.bayes.own_model.matching import match_draws, share_moved
from ddms_bayes.bayes.own_model.past_values import has_past_y
from ddms_bayes.bayes.own_model.switching import SwitchingVariable
from ddms_bayes.bayes.own_model.variable import ObservedVariable
from ddms_bayes.bayes.pointwise import TermKind
from ddms_bayes.errors import SamplingWarning, SpecError, warn
from ddms_bayes.pymc_model.switching_variable import SwitchingRV
from ddms_bayes.pymc_model.variable import SeriesRV
from ddms_bayes.regimes.filtered import KINDS, Kind
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import check_choice

# What a term of the log-likelihood leaves out.
By = Literal["period", "series"]


def chosen_variable(
    idata: xr.DataTree, model: pm.Model | None, var_name: str | None
) -> ObservedVariable:
    """Return the model's observed variable of this name, or its only one, at ``idata``'s draws."""
    model = pm.modelcontext(model)
    variables = _with_regimes(model)
    if var_name is None and len(variables) == 1:
        (var_name,) = variables
    check_choice("var_name", var_name, variables)
    rv = variables[str(var_name)]

    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise SpecError(
            "idata must be a DataTree with a posterior, as from dd.sample, pm.sample, "
            "dd.multistart_MAP or pm.find_MAP(return_inferencedata=True)."
        )
    draws = idata["posterior"].to_dataset()
    if not all(draws.sizes.get(dim) for dim in SAMPLE_DIMS):
        raise SpecError("The posterior must keep its dimensions chain and draw; select by lists.")
    kind = DDMSVariable if isinstance(rv.owner.op, SeriesRV) else SwitchingVariable
    return kind(model, rv, draws)


def _with_regimes(model: pm.Model) -> dict[str, TensorVariable]:
    """Return the observed variables that have regimes, by name. There must be one."""
    if not isinstance(model, pm.Model):
        raise SpecError(f"model must be a pm.Model; got {type(model).__name__}.")
    variables = {
        rv.name: rv for rv in model.observed_RVs if isinstance(rv.owner.op, SeriesRV | SwitchingRV)
    }
    if not variables:
        raise SpecError("The model has no observed RegimeSwitching or DDMSDistribution.")
    return variables


def _by_draw(
    variable: ObservedVariable, rows: list[np.ndarray], coords: dict[str, pd.Index]
) -> xr.DataArray:
    """Return a result for each draw as one array, (chain, draw, *coords)."""
    all_coords = {dim: variable.draws.get_index(dim) for dim in SAMPLE_DIMS} | coords
    shape = [len(labels) for labels in all_coords.values()]
    return xr.DataArray(np.reshape(rows, shape), all_coords, dims=list(all_coords))


@interruptible()
def regime_probabilities(
    idata: xr.DataTree,
    model: pm.Model | None = None,
    kind: Kind | Literal["viterbi"] = "smoothed",
    var_name: str | None = None,
) -> xr.DataArray:
    """Return the probabilities of the regimes of a `RegimeSwitching` or a `DDMSDistribution`.

    They are for each draw, under its own labels, with a warning if those differ among the draws.
    `Regimes` matches the labels, and averages over the draws in far less memory.

    Parameters
    ----------
    idata : DataTree
        From `sample`, ``pm.sample``, `multistart_MAP` or ``pm.find_MAP``.
    model : pm.Model, optional
        By default, the one in context.
    kind : {"smoothed", "filtered", "predicted", "viterbi"}
        Given all the data, those up to the period, or those before it. "viterbi" gives 1 along the
        most likely path and 0 off it, with NaN after a series' last observation;
        ``.idxmax("regime")`` turns that into the path.
    var_name : str, optional
        The observed variable, if the model has several.

    Returns
    -------
    DataArray, (chain, draw, *series, time, regime)
        The axes of series and time have the variable's ``dims``, if it has any. The regimes have
        the labels of the model's coordinate "regime", if it has one.

    Examples
    --------
    >>> with pm.Model() as mine:
    ...     rate = pm.LogNormal("rate", np.log([1, 10]), 0.5)
    ...     regimes = [pm.Poisson.dist(rate[0]), pm.Poisson.dist(rate[1])]
    ...     _ = dd.RegimeSwitching("y", regimes, stay=[[0.8, 0.8]], observed=[2, 0, 1, 9, 12])
    >>> best = dd.multistart_MAP(mine, starts=3, seed=0, compile_kwargs={"mode": "FAST_COMPILE"})
    >>> dd.regime_probabilities(best, mine).dims
    ('chain', 'draw', 'time', 'regime')
    >>> dd.regime_probabilities(best, mine, kind="viterbi").argmax("regime").values
    array([[[0, 0, 0, 1, 1]]])
    """
    check_choice("kind", kind, (*KINDS, "viterbi"))
    variable = chosen_variable(idata, model, var_name)
    moved = share_moved(match_draws(variable).orders)
    if moved:
        warn(
            f"The regimes have other labels in {moved:.0%} of the draws, so an average over draws "
            "mixes them up. dd.Regimes(idata, model) matches the labels first.",
            SamplingWarning,
        )

    rows = [
        _along_best_paths(variable, row) if kind == "viterbi" else variable.probabilities(row, kind)
        for row in range(variable.n_draws)
    ]
    coords = variable.coords | {"regime": variable.regime_labels}
    return _by_draw(variable, rows, coords).rename(kind)


def _along_best_paths(variable: ObservedVariable, row: int) -> np.ndarray:
    """Mark each series' most likely path, (series, time, regimes). Padding is no part of it."""
    marks = np.full((*variable.missing.shape, variable.n_regimes), np.nan)
    for series, tables in enumerate(variable.tables(row)):
        if not variable.missing[series].all():
            end = variable.ends[series]
            path = variable.filtered(tables, n=end).most_likely_regimes()
            marks[series, :end] = np.eye(variable.n_regimes)[path]
    return marks


@interruptible()
def compute_log_likelihood(
    idata: xr.DataTree, model: pm.Model | None = None, by: By = "period"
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
        What is left out: one period, or one whole series of a panel. By period, the covariates of
        a `RegimeSwitching` are taken as given, so past values of y among them bring a warning.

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
    variables = {name: chosen_variable(idata, model, name) for name in _with_regimes(model)}

    group = xr.Dataset()
    other_names = [rv.name for rv in model.observed_RVs if rv.name not in variables]
    if other_names:
        group = pm.compute_log_likelihood(
            idata, var_names=other_names, model=model, extend_inferencedata=False, progressbar=False
        )
    for name, variable in variables.items():
        group[name] = left_out_terms(variable, by)

    idata["log_likelihood"] = group
    return idata


def has_loo_terms(variable: ObservedVariable) -> bool:
    """Tell whether a period can be left out, as it cannot if its value shows in all later ones."""
    return not variable.has_memory and not has_past_y(variable)


def left_out_terms(
    variable: ObservedVariable, by: By, kind: TermKind = "leave-one-out"
) -> xr.DataArray:
    """Return the log density of each period or series at every draw."""
    coords = variable.coords
    *series_dims, _ = coords
    if by == "series":
        if not series_dims:
            raise SpecError(
                f'{variable.name!r} is one series, so none can be left out. Use by="period".'
            )
        rows = [variable.loglik(row) for row in range(variable.n_draws)]
        return _by_draw(variable, rows, {dim: _storable(coords[dim]) for dim in series_dims})

    term = variable.one_step if kind == "one-step" else variable.leave_one_out
    rows = [term(row) for row in range(variable.n_draws)]
    if kind == "leave-one-out" and has_past_y(variable):
        warn(
            f"Past values of {variable.name!r} are among its covariates, so a period that is left "
            "out still shows in later ones, and these are not its leave-one-out terms. "
            "dd.compare scores such a model by its one-step terms, unless it is told otherwise.",
            SamplingWarning,
        )
    return without_gaps(_by_draw(variable, rows, coords), variable, variable.name, variable.counted)


def without_gaps(
    table: xr.DataArray, variable: ObservedVariable, name: str, counted: np.ndarray
) -> xr.DataArray:
    """Return a table's ``counted`` periods. Unless that is all, they lie along one dimension."""
    coords = {dim: _storable(labels) for dim, labels in variable.coords.items()}
    table = table.assign_coords(coords)
    counted = counted.reshape(*variable.series_shape, -1)
    has_dims = set(coords) <= set(variable.model.named_vars_to_dims.get(variable.name) or ())
    if counted.all() and (counted.ndim > 1 or has_dims):
        return table

    # With periods left out, it cannot share the model's dimensions with other variables.
    dim = f"{name}_period"
    positions = {
        axis: xr.DataArray(position, dims=dim)
        for axis, position in zip(coords, counted.nonzero(), strict=True)
    }
    kept = table.isel(positions)
    labels = {axis: kept[axis].to_numpy() for axis in coords}
    kept = kept.drop_vars(list(labels))
    if len(labels) == 1:
        return kept.assign_coords({dim: labels.popitem()[1]})
    named = {f"{dim}_{axis}": (dim, values) for axis, values in labels.items()}
    return kept.assign_coords({dim: np.arange(counted.sum())} | named)


def _storable(labels: pd.Index) -> pd.Index:
    """Return labels that netCDF can hold, as it cannot periods, time zones or tuples."""
    is_plain = isinstance(labels.dtype, np.dtype) and labels.dtype.kind != "O"
    return labels if is_plain or labels.inferred_type == "string" else labels.map(str)
