"""An observed variable of a user's model, with its data and labels, at each of the draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from ddms_bayes.bayes.arviz_groups import SAMPLE_DIMS
from ddms_bayes.compiling.function import UNCOMPILED, without_c
from ddms_bayes.errors import SpecError
from ddms_bayes.pymc_model.arguments import value_of
from ddms_bayes.pymc_model.graphs import check_nothing_random, given_draw
from ddms_bayes.pymc_model.observed import default_dims
from ddms_bayes.regimes.filtered import FilteredChain, Kind
from ddms_bayes.regimes.lengths import StayTables
from ddms_bayes.regimes.result import At

# What the filter needs at one draw. Only the variable that made it can read it.
type Tables = Sequence[np.ndarray]
# From a draw's row, and how many paths to draw under it, to their regimes and their values.
type Forecaster = Callable[[int, int], tuple[np.ndarray, np.ndarray]]


class ObservedVariable(ABC):
    """One series or a panel. A draw is known by its row, chain after chain.

    It keeps the values that the model's ``pm.Data`` had when it was made.

    Attributes
    ----------
    name : str
    y : DataArray, (*series, time, *event)
        The data, with their labels.
    series_shape : tuple of int
    missing : (series, time) ndarray of bool
        The periods of which nothing is known. The series are along one axis.
    ends : (series,) ndarray
        How many periods each series has, up to its last that is not missing.
    data : dict
        Copies of the model's ``pm.Data``, by name.
    inputs : list
        The inputs of the variable's node, in terms of those and of a draw's parameters.
    """

    n_regimes: int
    # Whether nothing but their parameters tells the regimes apart, so that labels can swap.
    is_exchangeable = True
    # Whether the chances of staying change over time.
    stay_varies: bool
    # Whether a value changes the distribution of every later one, as under a GARCH factor.
    has_memory = False

    def __init__(self, model: pm.Model, rv: TensorVariable, draws: xr.Dataset) -> None:
        self.model = model
        self.name = rv.name
        self.op = rv.owner.op
        self.draws = draws
        self.n_draws = draws.sizes["chain"] * draws.sizes["draw"]

        self._parameters, graph = given_draw(model, [model.rvs_to_values[rv], *rv.owner.inputs])
        shared = [data for data in model.data_vars if isinstance(data, SharedVariable)]
        copies = {data: _holding(data, data.get_value()) for data in shared}
        self.data = {data.name: copy for data, copy in copies.items()}
        self.y_tensor, *self.inputs = graph_replace(graph, copies, strict=False)

        values = value_of(self.y_tensor)
        self.time_axis = values.ndim - self.op.ndim_supp
        self.series_shape = values.shape[: self.time_axis]
        self.y = self._labelled(values.astype(float))
        self.missing = self._missing().reshape(-1, values.shape[self.time_axis])
        self.ends = self.missing.shape[1] - self.missing[:, ::-1].argmin(axis=1)

    def _labelled(self, values: np.ndarray) -> xr.DataArray:
        """Label the data by the model's dims and coords, or else as they came."""
        given = self.op.observed
        # Labels do not hold for other values, which `pm.set_data` or `pm.observe` may have given.
        if given is None or not np.array_equal(given, values, equal_nan=True):
            given = xr.DataArray(values, dims=default_dims(values.ndim, self.time_axis))

        named = self.model.named_vars_to_dims.get(self.name) or ()
        coords = {}
        for axis, given_dim in enumerate(given.dims):
            dim = (named[axis] if axis < len(named) else None) or given_dim
            labels = given.get_index(given_dim)
            if axis < len(named) and len(self.model.coords.get(named[axis]) or ()) == len(labels):
                labels = pd.Index(self.model.coords[dim], tupleize_cols=False)
            coords[dim] = labels.to_flat_index().rename(dim)
        return xr.DataArray(values, coords, dims=list(coords), name=given.name or self.name)

    @property
    def coords(self) -> dict[str, pd.Index]:
        """The labels along (*series, time), by the names of those dimensions."""
        return {str(dim): self.y.get_index(dim) for dim in self.y.dims[: self.time_axis + 1]}

    @property
    def regime_labels(self) -> pd.Index:
        """The model's coordinate "regime", if it has one of the right length, or else numbers."""
        labels = self.model.coords.get("regime") or ()
        return pd.Index(labels if len(labels) == self.n_regimes else range(self.n_regimes))

    @property
    def variable_labels(self) -> list[str]:
        """The name of each variable that is observed in a period. A lone one's is empty."""
        entries = product(*map(self.y.get_index, self.y.dims[self.time_axis + 1 :]))
        return [", ".join(map(str, entry)) for entry in entries]

    @property
    def y_by_series(self) -> np.ndarray:
        """The data in the shape (series, time, variables)."""
        return self.y.to_numpy().reshape(*self.missing.shape, -1)

    @property
    def seen(self) -> np.ndarray:
        """All that the likelihood is of, (series, time, any): the data, and any known regimes."""
        return self.y_by_series

    def inputs_with(self, values: Mapping[str, np.ndarray]) -> list[Variable]:
        """Return `inputs`, with other values of some of the model's ``pm.Data``."""
        replacements = {self.data[name]: _holding(self.data[name], values[name]) for name in values}
        return graph_replace(self.inputs, replacements, strict=False)

    def parameters_of(self, outputs: Sequence[Variable]) -> list[TensorVariable]:
        """Return the free variables that enter ``outputs``."""
        used = set(ancestors(outputs))
        return [parameter for parameter in self._parameters if parameter in used]

    def values_at(self, parameters: Sequence[TensorVariable]) -> Callable[[int], list[np.ndarray]]:
        """Return the function from a draw's row to the values of these free variables."""
        lacking = [each.name for each in parameters if each.name not in self.draws]
        if lacking:
            raise SpecError(f"idata has no draws of {', '.join(lacking)}. Is it of this model?")

        arrays = []
        for parameter in parameters:
            draws = self.draws[parameter.name]
            # xarray's users may have reordered the dimensions.
            dims = self.model.named_vars_to_dims.get(parameter.name) or ()
            own_order = dims if set(dims) == set(draws.dims) - set(SAMPLE_DIMS) else [...]
            array = np.asarray(draws.transpose(*SAMPLE_DIMS, *own_order), parameter.dtype)
            array = array.reshape(self.n_draws, *array.shape[2:])
            if not parameter.type.is_valid_value(np.asarray(array[0]), strict=False):
                raise SpecError(
                    f"The draws of {parameter.name} have the shape {array.shape[1:]}, but the "
                    f"model's has {parameter.type.shape}. Is idata of this model?"
                )
            arrays.append(array)
        return lambda row: [np.asarray(array[row]) for array in arrays]

    def function(
        self, outputs: Sequence[Variable], compiled: bool = False
    ) -> Callable[[int], list[np.ndarray]]:
        """Return the function from a draw's row to the values of ``outputs``."""
        check_nothing_random(outputs, repr(self.name))
        parameters = self.parameters_of(outputs)
        values_at = self.values_at(parameters)
        with without_c():
            evaluate = pytensor.function(parameters, outputs, None if compiled else UNCOMPILED)

        def at_draw(row: int) -> list[np.ndarray]:
            with np.errstate(all="ignore"):
                return evaluate(*values_at(row))

        return at_draw

    def data_at(self, at: At) -> dict[str, np.ndarray]:
        """Return the ``pm.Data`` that ``at`` names, each filled with its value."""
        if at is None:
            return {}
        if not isinstance(at, Mapping | pd.Series):
            raise SpecError(f"at must give values by name, as in {{'spread': -1.0}}; got {at!r}.")
        filled = {}
        for name, value in at.items():
            if name not in self.data:
                continue
            shape = self.data[name].get_value().shape
            try:
                filled[name] = np.broadcast_to(np.asarray_chkfinite(value, float), shape)
            except (TypeError, ValueError):
                raise SpecError(
                    f"at needs finite numbers for {name!r}, whose shape is {shape}; got {value!r}."
                ) from None
        return filled

    @cached_property
    def typical(self) -> Callable[[int], StayTables]:
        """`stay_tables` where nothing is set by ``at``."""
        return self.stay_tables(None)

    def probabilities(self, row: int, kind: Kind) -> np.ndarray:
        """Return the probability of each regime at a draw, of shape (series, time, regimes)."""
        return np.array([self.filtered(tables).regimes(kind) for tables in self.tables(row)])

    def loglik(self, row: int) -> np.ndarray:
        """Return the log-likelihood of each series at a draw."""
        return np.array([self.filtered(tables).loglik_obs.sum() for tables in self.tables(row)])

    @property
    def counted(self) -> np.ndarray:
        """The periods that have a term in the likelihood, (series, time)."""
        return ~self.missing

    def one_step(self, row: int) -> np.ndarray:
        """Return log p(y_t | earlier y) at a draw, (series, time), where it is `counted`."""
        return np.array([self.filtered(tables).loglik_obs for tables in self.tables(row)])

    @abstractmethod
    def _missing(self) -> np.ndarray:
        """Mark the periods of which nothing is known, (*series, time)."""

    @abstractmethod
    def tables(self, row: int) -> list[Tables]:
        """Return each series' tables at a draw."""

    @abstractmethod
    def filtered(
        self, tables: Tables, order: np.ndarray | None = None, n: int | None = None
    ) -> FilteredChain:
        """Run the filter through a series' first n periods. Regime ``order[s]`` is called s."""

    @abstractmethod
    def leave_one_out(self, row: int) -> np.ndarray:
        """Return log p(y_t | all other y) at a draw, (series, time), where it is `counted`."""

    @abstractmethod
    def replicates(self, rows: np.ndarray, rng: np.random.Generator, one_step: bool) -> np.ndarray:
        """Simulate the sample at each of these draws, as (draws, series, time, variables).

        Each series is new, or with ``one_step`` has each period drawn given the data before it.
        """

    @abstractmethod
    def stay_tables(self, at: At) -> Callable[[int], StayTables]:
        """Return the function from a series' number to every draw's tables in a typical period."""

    @abstractmethod
    def by_period(self, inputs: Sequence[Variable], periods: np.ndarray) -> np.ndarray:
        """Return all that differs by period, at the first draw, as (series, periods, any).

        The data in ``inputs`` have the rows of these ``periods`` of the sample, in that order.
        """

    @abstractmethod
    def forecaster(
        self, inputs: Sequence[Variable], horizon: int, rng: np.random.Generator
    ) -> Forecaster:
        """Return what draws (paths, series, horizon) regimes, and values with any event axes.

        The data in ``inputs`` have the rows of the periods ahead.
        """


def _holding(data: SharedVariable, values: np.ndarray) -> SharedVariable:
    """Return a copy of a ``pm.Data`` that has these values."""
    return pytensor.shared(np.array(values, data.dtype), data.name, shape=data.type.shape)
