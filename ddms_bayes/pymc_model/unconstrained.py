"""A user's model as a function of one unconstrained vector, and the way back to ArviZ's groups.

A *point* has the entries of the model's value variables, one variable after another.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from threading import Lock

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.backends.base import MultiTrace
from pymc.backends.ndarray import NDArray
from pymc.blocking import DictToArrayBijection
from pymc.logprob.transforms import ChainedTransform, Transform
from pymc.pytensorf import rewrite_pregrad
from pymc.tuning.starting import _unpacked_names
from pytensor.compile.mode import Mode
from pytensor.graph import Variable
from pytensor.graph.replace import graph_replace
from pytensor.link.numba.linker import NumbaLinker
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.function import UNCOMPILED, without_c
from ddms_bayes.errors import SpecError
from ddms_bayes.pymc_model.graphs import check_nothing_random

# For graphs that run a few thousand times, which takes less time than Numba would to compile them.
IN_PYTHON = Mode(linker="py", optimizer="fast_compile")


class _SharedFunction:
    """A compiled function of a point, which threads may share. Its last result is a gradient."""

    def __init__(self, function: pytensor.compile.Function) -> None:
        self._function = function
        self._lock = Lock()
        self._is_numba = isinstance(function.maker.linker, NumbaLinker)
        self._data = [container.data for container in function.input_storage[1:]]

    def __call__(self, point: np.ndarray) -> tuple[list[float], np.ndarray]:
        """Return the values and the gradient; -inf and 0 unless the first and that are finite."""
        point = np.array(point, float)
        try:
            if self._is_numba:
                # PyTensor's own call keeps its results in itself, so threads would take turns.
                *results, gradient = self._function.vm.jit_fn(point, *self._data)
            else:
                with self._lock, np.errstate(all="ignore"):
                    *results, gradient = self._function(point)
        except (ArithmeticError, np.linalg.LinAlgError):
            return [-np.inf], np.zeros(len(point))

        values = [float(result) for result in results]
        if math.isfinite(values[0] + sum(gradient.tolist())):
            return values, gradient
        return [-np.inf, *values[1:]], np.zeros(len(point))


class Unconstrained:
    """A model's log density, compiled once, as a function of a point.

    Parameters
    ----------
    model : pm.Model
    jacobian : bool
        With the Jacobian of the transforms it is the density of the points, which sampling needs.
        Without, it is the density of the variables, whose mode is the MAP estimate.
    compile_kwargs : dict
        For PyTensor.

    Attributes
    ----------
    size : int
        The number of coordinates in a point.
    initial : (size,) ndarray
        The model's initial point.
    positions : dict
        For each free variable, its coordinates' positions, in the shape of its value variable.
    is_transformed : (size,) ndarray of bool
    labels : list of str
        Each coordinate's name, such as "sd_log__[0]".
    """

    def __init__(
        self, model: pm.Model, jacobian: bool, compile_kwargs: Mapping[str, object]
    ) -> None:
        if not model.free_RVs:
            raise SpecError("The model has no free variables to estimate.")
        if model.discrete_value_vars:
            names = ", ".join(variable.name for variable in model.discrete_value_vars)
            raise SpecError(
                f"Cannot search over {names}: discrete. Fix it by pm.do, or use pm.sample."
            )
        self.model = model
        self._jacobian = jacobian
        self._compile_kwargs = compile_kwargs

        with np.errstate(all="ignore"), without_c():
            initial, self._layout = DictToArrayBijection.map(model.initial_point(0))
        # PyMC starts an ordered variable at equal values, whose gaps have no logarithm.
        self.initial = np.where(np.isfinite(initial), initial, 0.0).astype(float)
        self.size = len(initial)
        self.labels = _unpacked_names(self._layout, model)

        self.positions: dict[TensorVariable, np.ndarray] = {}
        self._point = pt.tensor("point", dtype="float64", shape=(self.size,))
        self._values: dict[Variable, Variable] = {}
        self.is_transformed = np.zeros(self.size, bool)
        first = 0
        for rv, (_, shape, size, _) in zip(model.free_RVs, self._layout, strict=True):
            self.positions[rv] = np.arange(first, first + size).reshape(shape)
            self.is_transformed[self.positions[rv]] = bool(self.transforms(rv))
            value = model.rvs_to_values[rv]
            entries = self._point[first : first + size].reshape(shape).astype(value.dtype)
            self._values[value] = value.type.filter_variable(entries)
            first += size

        terms = [term.sum() for term in model.logp(jacobian=jacobian, sum=False)]
        check_nothing_random(terms, "The model's density")
        self._log_prior = pt.add(0.0, *terms[: len(model.free_RVs)])
        log_density = pt.add(self._log_prior, 0.0, *terms[len(model.free_RVs) :])
        self._density = self._with_gradient([log_density, self._log_prior])

        recorded = model.unobserved_value_vars
        with without_c():
            self._record = pytensor.function(
                model.value_vars, recorded, UNCOMPILED, on_unused_input="ignore"
            )
        check_nothing_random(recorded, "A pm.Deterministic")

    def __reduce__(self) -> tuple[Callable[[bytes], "Unconstrained"], tuple[bytes]]:
        # The workers' own pickler fails on a pm.CustomDist.
        return _rebuilt, (cloudpickle.dumps((self.model, self._jacobian, self._compile_kwargs)),)

    def _with_gradient(self, outputs: list[TensorVariable]) -> "_SharedFunction":
        """Compile the outputs and the first one's gradient, as one function of a point."""
        model = self.model
        outputs = rewrite_pregrad(outputs)
        gradients = pytensor.grad(outputs[0], model.value_vars, disconnected_inputs="ignore")
        gradient = pt.concatenate([part.ravel() for part in gradients]).astype("float64")
        of_point = graph_replace([*outputs, gradient], self._values, strict=False)
        options = {"on_unused_input": "ignore", **self._compile_kwargs}
        with model:
            return _SharedFunction(pm.compile([self._point], of_point, **options))

    @cached_property
    def _prior(self) -> "_SharedFunction":
        return self._with_gradient([self._log_prior])

    def prior(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the priors' log density and its gradient; -inf and 0 unless both are finite."""
        log_prior, gradient = self._prior(point)
        return log_prior[0], gradient

    def evaluate(self, point: np.ndarray) -> tuple[float, float, np.ndarray]:
        """Return the log density, the priors' part of it, and the gradient of the whole.

        The first is -inf, and the gradient 0, unless both are finite.
        """
        values, gradient = self._density(point)
        return values[0], values[-1], gradient

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log density and its gradient."""
        log_density, _, gradient = self.evaluate(point)
        return log_density, gradient

    def function_of(self, outputs: Sequence[Variable], seed: int = 0) -> pytensor.compile.Function:
        """Return a function from a point to these graphs of the value variables."""
        of_point = graph_replace(list(outputs), self._values, strict=False)
        with without_c():
            return pm.compile([self._point], of_point, seed, IN_PYTHON, on_unused_input="ignore")

    def transforms(self, rv: TensorVariable) -> list[Transform]:
        """Return the transforms that lead from a free variable to its coordinates, in turn."""
        transform = self.model.rvs_to_transforms[rv]
        if isinstance(transform, ChainedTransform):
            return list(transform.transform_list)
        return [] if transform is None else [transform]

    def as_draws(self, points: np.ndarray) -> xr.DataTree:
        """Return points, (chain, draw, size), as a posterior with the deterministics and data."""
        names = [variable.name for variable in self.model.unobserved_value_vars]

        def by_name(point: np.ndarray) -> dict[str, np.ndarray]:
            return {
                value.name: point[self.positions[rv]].astype(value.dtype)
                for rv, value in zip(self.model.free_RVs, self.model.value_vars, strict=True)
            }

        traces = []
        with np.errstate(all="ignore"):
            example = dict(zip(names, self._record(**by_name(points[0, 0])), strict=True))
            for chain, draws in enumerate(points):
                trace = NDArray(
                    model=self.model,
                    fn=self._record,
                    var_shapes={name: value.shape for name, value in example.items()},
                    var_dtypes={name: value.dtype for name, value in example.items()},
                )
                trace.setup(draws=len(draws), chain=chain)
                for point in draws:
                    trace.record(by_name(point), in_warmup=False)
                trace.close()
                traces.append(trace)
        result = pm.to_inference_data(MultiTrace(traces), model=self.model)
        return result.drop_nodes("sample_stats", errors="ignore")


def _rebuilt(pickled: bytes) -> Unconstrained:
    return Unconstrained(*cloudpickle.loads(pickled))
