"""A target's log density over the quantities that it estimates, for samplers and optimisers."""

from collections.abc import Sequence
from threading import Lock
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph import Apply, Op
from scipy.optimize import minimize

from ddms_bayes.filtering.op import Backend
from ddms_bayes.pymc_model.bayesian import PLACES, bayesian_model, pack_priors
from ddms_bayes.pymc_model.target import Target
from ddms_bayes.support.jit import announcing_compilation

# `Density.as_model` has one Op that does all the work, so there is nothing left to compile.
UNCOMPILED = {"mode": Mode(linker="py", optimizer="merge")}
_building = Lock()
_LOGIT_LIMIT, _WORST = 25.0, 1e15


class Density:
    """The compiled model at a target's data, as a function of unconstrained *coordinates*.

    These are the entries of a point that the likelihood sees. The others stay at zero, where
    their priors add a constant.
    """

    def __init__(self, target: Target, backend: Backend, jacobian: bool) -> None:
        self._made_from = target, backend, jacobian
        forms, self._numbers = pack_priors(target.all_priors, target.scale)
        self._columns = np.flatnonzero(target.selection[:, :-1].any(axis=0))
        self._point_size, self.size = len(target.selection), len(self._columns)
        self._is_stay = np.isin(self._columns, np.r_[PLACES["stay_first"], PLACES["stay_last"]])
        tau, weight = np.array(target.spec.tau, np.int32), np.array(float(jacobian))
        self._data = weight, target.values, tau, target.selection, self._numbers
        with _building, announcing_compilation():
            self._model = bayesian_model(target.link, backend, forms)
            self._function = self._model.value_and_gradient
            self(np.zeros(self.size))

    def __reduce__(self) -> tuple[Any, ...]:
        return Density, self._made_from

    def __call__(self, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log density, up to a constant, and its gradient."""
        point = np.zeros(self._point_size)
        point[self._columns] = coordinates
        value, gradient = self._function(point, *self._data)
        return float(value), gradient[self._columns]

    def climb(self, start: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the height and the coordinates of the peak that a local search ends at."""

        def loss(coordinates: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self(coordinates)
            # A finite loss lets the line search step back, where NaN would end it.
            return (
                (-value, -gradient) if np.isfinite(value + gradient.sum()) else (_WORST, 0 * start)
            )

        end = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=self.bounds(), tol=1e-10).x
        return float(np.nan_to_num(self(end)[0], nan=-np.inf, neginf=-np.inf)), end

    def bounds(self) -> list[tuple[float, float]]:
        """Return limits on each coordinate, within which probabilities do not round to 0 or 1."""
        return [(-end, end) for end in np.where(self._is_stay, _LOGIT_LIMIT, np.inf)]

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        """Return the coordinates of each row of ``points``."""
        free = self._model.transformed("forward", points, self._numbers)
        return np.ascontiguousarray(free[:, self._columns])

    def points(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the point at each row of ``coordinates``."""
        free = np.zeros((len(coordinates), self._point_size))
        free[:, self._columns] = coordinates
        return self._model.transformed("backward", free, self._numbers)

    def as_model(self) -> pm.Model:
        """Return the density as a model of one variable, "x", for `pm.sample` and `pm.find_MAP`.

        Given the full model, each of them would compile its graph again.
        """
        with pm.Model(model=None) as model:
            pm.Potential("density", _DensityOp(self)(pm.Flat("x", shape=self.size))[0])
        return model


class _DensityOp(Op):
    def __init__(self, density: Density) -> None:
        self.density = density

    def make_node(self, x: Any) -> Apply:
        return Apply(self, [x], [pt.dscalar(), x.type()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[Any]) -> None:
        for output, value in zip(outputs, self.density(inputs[0]), strict=True):
            output[0] = np.asarray(value)

    def pullback(self, inputs: Any, outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [cotangents[0] * outputs[1]]
