"""The PyMC model with proper priors.

One model serves every mean, scale and τ. It has a variable for each quantity that can have a
prior, and a *point* is a flat vector of them all. The likelihood sees ``selection @ [point, 1]``,
which ties quantities together or holds them fixed. That matrix is data, like the series and the
priors' arguments, so only another family of prior, a link of the user's own, Student-t errors or
the other backend makes a new graph.
"""

from collections.abc import Callable, Mapping
from functools import cache, cached_property
from itertools import accumulate
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.replace import graph_replace

from ddms_bayes.filtering.op import Backend
from ddms_bayes.pymc_model.distribution import DDMSDistribution
from ddms_bayes.pymc_model.tables import numpy_function
from ddms_bayes.specification.links import Link
from ddms_bayes.specification.priors import SHAPES, Prior, paper_parameters

# Where each quantity sits in a point. nu comes last, as only Student-t models have it.
PLACES: dict[str, Any] = {
    name: slice(first, first + 2) if shape else first
    for (name, shape), first in zip(
        SHAPES.items(), accumulate(map(prod, SHAPES.values()), initial=0), strict=False
    )
}


def split_point(points: Any) -> dict[str, Any]:
    """Name the parts of points, arrays or tensors, along their last axis; all but nu."""
    return {name: points[..., place] for name, place in PLACES.items() if name != "nu"}


class Form(NamedTuple):
    """What a prior contributes to the graph."""

    name: str
    family: str
    arguments: tuple[str, ...]
    bounded: tuple[bool, ...]


class _Unconstrain(Transform):
    """Maps a range whose ends are data onto the real line, free of the units of y.

    PyMC's ``Interval`` would test such ends for infinity at every step, and it leaves an
    unbounded variable in its own units.
    """

    name = "free"
    ndim_supp = 0

    def __init__(self, lower: Any, upper: Any, unit: Any) -> None:
        self.lower, self.upper, self.unit = lower, upper, unit

    def forward(self, value: Any, *inputs: Any) -> Any:
        if self.lower is None:
            return value / self.unit if self.upper is None else pt.log(self.upper - value)
        above = pt.log(value - self.lower)
        return above if self.upper is None else above - pt.log(self.upper - value)

    def backward(self, value: Any, *inputs: Any) -> Any:
        if self.lower is None:
            return value * self.unit if self.upper is None else self.upper - pt.exp(value)
        if self.upper is None:
            return self.lower + pt.exp(value)
        return self.lower + (self.upper - self.lower) * pt.sigmoid(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        if self.lower is None and self.upper is None:
            return pt.zeros_like(value) + pt.log(self.unit)
        if self.lower is None or self.upper is None:
            return value
        return pt.log(self.upper - self.lower) + value - 2 * pt.softplus(value)


class BayesianModel:
    """The model for one set of prior families, with all its numbers as data."""

    def __init__(self, link: Link, backend: Backend, forms: tuple[Form, ...]) -> None:
        size = sum(prod(SHAPES[form.name]) for form in forms)
        with pm.Model(model=None, check_bounds=False) as self.model:
            series, tau = pm.Data("series", np.zeros(2)), pm.Data("tau", np.int32(1))
            selection = pm.Data("selection", np.eye(size, size + 1))
            self._numbers = pm.Data("numbers", np.ones(1))
            self._add_priors(forms)
            point = pt.concatenate([*(rv.ravel() for rv in self.model.free_RVs), [1.0]])
            point = pt.specify_shape(selection, (size, size + 1)) @ point
            seen = split_point(point)
            DDMSDistribution(
                "y",
                tau=tau,
                link=link,
                mu=seen["mu"],
                **paper_parameters(link, seen, tau),
                lam=seen["lam"] if link.parametric else None,
                nu=point[PLACES["nu"]] if size > PLACES["nu"] else None,
                backend=backend,
                observed=series,
            )

    def _add_priors(self, forms: tuple[Form, ...]) -> None:
        """Add a variable for each prior, reading its numbers in the order of `pack_priors`."""
        used = 1

        def take(shape: tuple[int, ...]) -> Any:
            nonlocal used
            used += prod(shape)
            if not shape:
                return self._numbers[used - 1]
            return pt.specify_shape(self._numbers[used - 2 : used], shape)

        for name, family, keys, bounded in forms:
            arguments = {key: take(SHAPES[name]) for key in keys}
            lower, upper = (take(()) if finite else None for finite in bounded)
            transform = _Unconstrain(lower, upper, self._numbers[0])
            getattr(pm, family)(name, **arguments, shape=SHAPES[name], default_transform=transform)

    @cached_property
    def value_and_gradient(self) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
        """The log density and its gradient, compiled once for both samplers and the optimiser.

        It takes an unconstrained point, the weight of the transforms' Jacobian (1 to sample, 0 to
        maximise) and the model's data.
        """
        point, weight = pt.dvector("point"), pt.dscalar("weight")
        variables = self.model.free_RVs
        values = {
            self.model.rvs_to_values[rv]: pt.specify_shape(point[PLACES[rv.name]], rv.type.shape)
            for rv in variables
        }
        jacobian = sum(
            self.model.rvs_to_transforms[rv].log_jac_det(self.model.rvs_to_values[rv]).sum()
            for rv in variables
        )
        data = {variable: variable.type(variable.name) for variable in self.model.data_vars}
        logp = graph_replace(self.model.logp(jacobian=False) + weight * jacobian, values | data)
        with self.model:
            function = pm.compile(
                [point, weight, *data.values()], [logp, pt.grad(logp, point)], mode="NUMBA"
            )
        # The bare compiled function keeps no state, and without the GIL chains run side by side.
        function.vm.jit_fn.targetoptions["nogil"] = True
        return function.vm.jit_fn

    def transformed(self, direction: str, points: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Map rows "forward" to the unconstrained space, or "backward" from it."""
        return self._transforms[direction](points, numbers)[0]

    @cached_property
    def _transforms(self) -> dict[str, Callable[..., list[np.ndarray]]]:
        points, numbers = pt.dmatrix("points"), pt.dvector("numbers")
        functions = {}
        for direction in ("forward", "backward"):
            parts = [
                getattr(self.model.rvs_to_transforms[rv], direction)(points[:, PLACES[rv.name]])
                for rv in self.model.free_RVs
            ]
            joined = pt.concatenate([pt.shape_padright(x, 2 - x.ndim) for x in parts], axis=1)
            joined = graph_replace(joined, {self._numbers: numbers})
            functions[direction] = numpy_function([points, numbers], [joined])
        return functions


def pack_priors(priors: Mapping[str, Prior], scale: float) -> tuple[tuple[Form, ...], np.ndarray]:
    """Split priors into their forms, which shape the graph, and their numbers, which are data."""
    forms, numbers = [], [np.array([scale])]
    for name, prior in priors.items():
        ends = np.array([prior.lower, prior.upper])
        forms.append(Form(name, prior.family, tuple(prior.arguments), tuple(np.isfinite(ends))))
        numbers += [np.broadcast_to(v, SHAPES[name]).ravel() for v in prior.arguments.values()]
        numbers.append(ends[np.isfinite(ends)])
    return tuple(forms), np.concatenate(numbers)


bayesian_model = cache(BayesianModel)
