"""A user's PyMC model, filtered at each of its draws: its regimes, and its leave-one-out terms."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Literal

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from ddms_bayes.bayes.arviz_groups import SAMPLE_DIMS
from ddms_bayes.bayes.leave_one_out import HAS_NO_LOO_TERMS, leave_one_out
from ddms_bayes.compiling.function import UNCOMPILED
from ddms_bayes.errors import ParameterError, SpecError
from ddms_bayes.filtering.chain import LOG_ZERO, Chain
from ddms_bayes.filtering.gradient import loglik_and_gradient
from ddms_bayes.prediction.filtered import Filtered, filter_of
from ddms_bayes.pymc_model.arguments import value_of
from ddms_bayes.pymc_model.switching_chain import panel_of_arrays
from ddms_bayes.pymc_model.switching_variable import SwitchingRV
from ddms_bayes.pymc_model.variable import SeriesRV
from ddms_bayes.regimes.filtered import KINDS, FilteredChain, Kind
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import check_choice

# The values of a variable's `outputs` at one draw.
type Inputs = Sequence[np.ndarray]


class ObservedSeries(ABC):
    """An observed variable of one series or of several.

    Attributes
    ----------
    name : str
    outputs : list of tensors
        What the filter needs, as a graph of the model's free variables.
    missing : (*series, time) ndarray of bool
    coords : dict
        The labels along those axes, by the names of their dimensions.
    has_dims : bool
        Whether the model names all of those.
    """

    # `outputs` are compiled beyond this many draws times periods.
    _max_uncompiled = np.inf

    def __init__(
        self, model: pm.Model, name: str, outputs: list[TensorVariable], missing: TensorVariable
    ) -> None:
        self._model = model
        self.name = name
        self.outputs = outputs
        self.missing = value_of(missing)

        ndim = self.missing.ndim
        given = (model.named_vars_to_dims.get(name) or [None] * ndim)[:ndim]
        series_dims = ["series"] if ndim == 2 else [f"series_{axis}" for axis in range(ndim - 1)]
        self.has_dims = all(given)
        self.coords: dict[str, pd.Index] = {}
        for dim, default, length in zip(
            given, [*series_dims, "time"], self.missing.shape, strict=True
        ):
            self.coords[dim or default] = pd.Index(
                model.coords.get(dim) or range(length), tupleize_cols=False
            )

    def inputs_by_draw(self, draws: xr.Dataset) -> Iterator[Inputs]:
        """Yield the values of `outputs` at each draw, chain by chain."""
        free_rvs = self._model.free_RVs
        n_chains, n_draws = (draws.sizes[dim] for dim in SAMPLE_DIMS)
        mode = None if n_chains * n_draws * self.missing.size > self._max_uncompiled else UNCOMPILED
        evaluate = pytensor.function(free_rvs, self.outputs, mode, on_unused_input="ignore")

        arrays = [
            np.asarray(draws[rv.name].transpose(*SAMPLE_DIMS, ...), rv.dtype) for rv in free_rvs
        ]
        for chain, draw in np.ndindex(n_chains, n_draws):
            with np.errstate(all="ignore"):
                results = evaluate(*[np.asarray(array[chain, draw]) for array in arrays])
            yield results

    def labelled(
        self, rows: list[np.ndarray], draws: xr.Dataset, coords: dict[str, pd.Index]
    ) -> xr.DataArray:
        """Return a result for each draw as one array, (chain, draw, *coords)."""
        all_coords = {dim: draws[dim].to_numpy() for dim in SAMPLE_DIMS} | coords
        shape = [len(labels) for labels in all_coords.values()]
        return xr.DataArray(np.reshape(rows, shape), all_coords, dims=list(all_coords))

    @abstractmethod
    def filtered(self, inputs: Inputs) -> Sequence[FilteredChain]:
        """Run the filter through each series."""

    def loglik(self, inputs: Inputs) -> np.ndarray:
        """Return the log-likelihood of each series."""
        return np.array([series.loglik_obs.sum() for series in self.filtered(inputs)])

    def probabilities(self, inputs: Inputs, kind: Kind) -> np.ndarray:
        """Return the probability of each regime, of shape (series, time, regimes)."""
        return np.array([series.regimes(kind) for series in self.filtered(inputs)])


class DDMSSeries(ObservedSeries):
    """A `DDMSDistribution`. Its inputs are the parameter vector, the values, and τ."""

    def __init__(self, model: pm.Model, rv: TensorVariable) -> None:
        _rng, _size, vector, covariates, tau = rv.owner.inputs
        y = model.rvs_to_values[rv]
        values = pt.concatenate([y.astype("float64")[:, None], covariates], axis=1)
        super().__init__(model, rv.name, [vector, values, tau], pt.isnan(y))
        self.terms_at = cache(rv.owner.op.terms_at)

    def filtered(self, inputs: Inputs) -> list[Filtered]:
        """Run the filter through the one series."""
        vector, values, tau = inputs
        return [filter_of(self.terms_at(int(tau)), values)(vector)]


class SwitchingSeries(ObservedSeries):
    """A `RegimeSwitching`. Its inputs are its chain's ``moves``, and each regime's log density."""

    # Compiling takes ten seconds or so, and pays from about here.
    _max_uncompiled = 300_000

    def __init__(self, model: pm.Model, rv: TensorVariable) -> None:
        op = rv.owner.op
        y = model.rvs_to_values[rv]
        tables = op.filter_inputs(rv.owner.inputs, y)
        # They may depend on other observed variables.
        observations = {other: model.rvs_to_values[other] for other in model.observed_RVs}
        tables = graph_replace(tables, observations, strict=False)
        super().__init__(model, rv.name, tables, op.missing(rv.owner.inputs, y))
        self._chain = op.chain

    def filtered(self, inputs: Inputs) -> list[FilteredChain]:
        """Run the filter in logarithms through each series."""
        *tables, source, target, regime = panel_of_arrays(self._chain, inputs)
        chain = Chain(source, target)
        # The states are numbered regime by regime, and by duration within each.
        duration = np.arange(len(regime)) - np.searchsorted(regime, regime) + 1
        results = [
            FilteredChain(initial, emit.take(regime, axis=1), edge, chain, regime, duration)
            for initial, emit, edge in zip(*tables, strict=True)
        ]
        self._check_possible(np.array([series.loglik_obs.sum() for series in results]))
        return results

    def loglik(self, inputs: Inputs) -> np.ndarray:
        """Return the log-likelihood of each series, from the kernel."""
        loglik, *_ = loglik_and_gradient(*panel_of_arrays(self._chain, inputs))
        return np.where(loglik < LOG_ZERO / 2, -np.inf, loglik)

    def probabilities(self, inputs: Inputs, kind: Kind) -> np.ndarray:
        """Return the probability of each regime. The smoothed ones are the kernel's gradient."""
        if kind != "smoothed":
            return super().probabilities(inputs, kind)
        loglik, _, smoothed, _ = loglik_and_gradient(*panel_of_arrays(self._chain, inputs))
        self._check_possible(loglik)
        return smoothed / smoothed.sum(axis=-1, keepdims=True)

    def _check_possible(self, loglik: np.ndarray) -> None:
        if not (loglik > LOG_ZERO / 2).all():
            raise ParameterError(f"At one of the draws, the data of {self.name!r} are impossible.")


def observed_series(model: pm.Model) -> dict[str, ObservedSeries]:
    """Return the model's observed `DDMSDistribution` and `RegimeSwitching` variables, by name."""
    variables: dict[str, ObservedSeries] = {}
    for rv in model.observed_RVs:
        if isinstance(rv.owner.op, SeriesRV):
            variables[rv.name] = DDMSSeries(model, rv)
        elif isinstance(rv.owner.op, SwitchingRV):
            variables[rv.name] = SwitchingSeries(model, rv)
    return variables


def draws_of(idata: xr.DataTree, model: pm.Model) -> xr.Dataset:
    """Return the posterior, if it has all of the model's free variables."""
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise SpecError(
            "idata must be a DataTree with a posterior, as from pm.sample, dd.multistart_MAP or "
            "pm.find_MAP(return_inferencedata=True)."
        )
    draws = idata["posterior"].to_dataset()
    missing_names = [rv.name for rv in model.free_RVs if rv.name not in draws]
    if missing_names:
        raise SpecError(f"idata has no draws of {', '.join(missing_names)}. Is it of this model?")
    if not set(SAMPLE_DIMS) <= set(draws.dims):
        raise SpecError("The posterior must keep its dimensions chain and draw; select by lists.")
    return draws


@interruptible()
def regime_probabilities(
    idata: xr.DataTree,
    model: pm.Model | None = None,
    kind: Kind | Literal["viterbi"] = "smoothed",
    var_name: str | None = None,
) -> xr.DataArray:
    """Return the probabilities of the regimes of a `RegimeSwitching` or a `DDMSDistribution`.

    Parameters
    ----------
    idata : DataTree
        From ``pm.sample``, `multistart_MAP` or ``pm.find_MAP(return_inferencedata=True)``.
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
    model = pm.modelcontext(model)
    variables = observed_series(model)
    if not variables:
        raise SpecError("The model has no observed RegimeSwitching or DDMSDistribution.")
    if var_name is None and len(variables) == 1:
        (var_name,) = variables
    check_choice("var_name", var_name, variables)
    variable = variables[str(var_name)]
    draws = draws_of(idata, model)

    missing = variable.missing.reshape(-1, variable.missing.shape[-1])
    rows = []
    for inputs in variable.inputs_by_draw(draws):
        if kind == "viterbi":
            rows.append(np.array(list(map(_along_best_path, variable.filtered(inputs), missing))))
        else:
            rows.append(variable.probabilities(inputs, kind))

    n_regimes = rows[0].shape[-1]
    names = model.coords.get("regime") or ()
    regimes = pd.Index(names if len(names) == n_regimes else range(n_regimes))
    return variable.labelled(rows, draws, variable.coords | {"regime": regimes}).rename(kind)


def _along_best_path(filtered: FilteredChain, missing: np.ndarray) -> np.ndarray:
    """Mark the most likely path, (time, regimes). The padding after a series is no part of it."""
    n_observed = len(np.trim_zeros(~missing, "b"))
    marks = np.full((len(missing), filtered.n_regimes), np.nan)
    if n_observed:
        marks[:n_observed] = np.eye(filtered.n_regimes)[filtered.most_likely_regimes(n_observed)]
    return marks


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
