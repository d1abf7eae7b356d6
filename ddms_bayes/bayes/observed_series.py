"""The observed regime-switching variables of a user's model, filtered at each of its draws."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from ddms_bayes.bayes.arviz_groups import SAMPLE_DIMS
from ddms_bayes.compiling.function import UNCOMPILED
from ddms_bayes.errors import ParameterError, SpecError
from ddms_bayes.filtering.chain import LOG_ZERO, Chain
from ddms_bayes.filtering.gradient import loglik_and_gradient
from ddms_bayes.prediction.filtered import Filtered, filter_of
from ddms_bayes.pymc_model.arguments import value_of
from ddms_bayes.pymc_model.switching_chain import panel_of_arrays
from ddms_bayes.pymc_model.switching_variable import SwitchingRV, log_densities_of, missing_periods
from ddms_bayes.pymc_model.variable import SeriesRV
from ddms_bayes.regimes.filtered import FilteredChain, Kind

# Compiling takes ten seconds or so. It pays beyond about this many draws times periods.
_MAX_UNCOMPILED_PERIODS = 300_000

# The values of a variable's `outputs` at one draw.
type Inputs = Sequence[np.ndarray]
type Coords = Mapping[str, pd.Index]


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
        mode = None if self._is_worth_compiling(n_chains * n_draws) else UNCOMPILED
        evaluate = pytensor.function(free_rvs, self.outputs, mode, on_unused_input="ignore")

        arrays = [
            np.asarray(draws[rv.name].transpose(*SAMPLE_DIMS, ...), rv.dtype) for rv in free_rvs
        ]
        for chain, draw in np.ndindex(n_chains, n_draws):
            with np.errstate(all="ignore"):
                results = evaluate(*[np.asarray(array[chain, draw]) for array in arrays])
            yield results

    def _is_worth_compiling(self, n_draws: int) -> bool:
        return False

    def labelled(self, rows: list[np.ndarray], draws: xr.Dataset, coords: Coords) -> xr.DataArray:
        """Return a result for each draw as one array, (chain, draw, *coords)."""
        all_coords = {dim: draws[dim].to_numpy() for dim in SAMPLE_DIMS} | dict(coords)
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
    """A `RegimeSwitching`. Its inputs are its `Moves`, and each regime's log density."""

    def __init__(self, model: pm.Model, rv: TensorVariable) -> None:
        op = rv.owner.op
        y = model.rvs_to_values[rv]
        _rng, stay, successor, initial, *components = rv.owner.inputs
        tables = [*op.chain.moves(stay, successor, initial), *log_densities_of(op, y, components)]
        # They may depend on other observed variables.
        observations = {other: model.rvs_to_values[other] for other in model.observed_RVs}
        tables = graph_replace(tables, observations, strict=False)
        super().__init__(model, rv.name, tables, missing_periods(op, y))
        self._chain = op.chain

    def _is_worth_compiling(self, n_draws: int) -> bool:
        return n_draws * self.missing.size > _MAX_UNCOMPILED_PERIODS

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
