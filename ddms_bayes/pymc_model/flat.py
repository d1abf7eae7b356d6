"""The PyMC model with flat priors, whose mode is the maximum likelihood estimate."""

from collections.abc import Callable
from functools import cache
from threading import RLock

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.replace import graph_replace

from ddms_bayes.filtering.op import Backend
from ddms_bayes.pymc_model.distribution import DDMSDistribution
from ddms_bayes.specification.links import Link, resolve_link
from ddms_bayes.specification.parameters import GENERAL_SIZE, split_general
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.jit import announcing_compilation


class FlatModel:
    """The general model, restricted at run time to ``offset + design @ parameters``.

    The series, τ and the restrictions are all data, so it is built and compiled once.
    """

    def __init__(self, link: Link, student: bool, backend: Backend) -> None:
        # Whoever sets the model's data must hold this while they use it.
        self.lock = RLock()
        with pm.Model(model=None, check_bounds=False) as self.model:
            series, tau = pm.Data("series", np.zeros(2)), pm.Data("tau", np.int64(1))
            offset = pm.Data("offset", np.zeros(GENERAL_SIZE), shape=(GENERAL_SIZE,))
            design = pm.Data("design", np.eye(GENERAL_SIZE))
            parameters = pm.Flat("parameters", shape=design.shape[1])
            general = split_general(offset + design @ parameters)
            general |= {} if student else {"nu": None}
            general |= {} if link.parametric else {"lam": None}
            DDMSDistribution("y", tau=tau, link=link, **general, backend=backend, observed=series)
        self.value_and_gradient = self._compile()

    def set_data(self, *values: np.ndarray) -> None:
        """Set the series, τ, the offset and the design."""
        for variable, value in zip(self.model.data_vars, values, strict=True):
            variable.set_value(value)

    def _compile(self) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
        """Compile the model's log density, with the data as arguments after the parameters."""
        (parameters,) = self.model.value_vars
        data = {variable: variable.type(variable.name) for variable in self.model.data_vars}
        logp = graph_replace(self.model.logp(jacobian=False), data)
        with self.model:
            function = pm.compile(
                [parameters, *data.values()], [logp, pytensor.grad(logp, parameters)], mode="NUMBA"
            )
        # The bare compiled function keeps no state, so threads can share it.
        compiled = function.vm.jit_fn
        with announcing_compilation():
            compiled(np.full(GENERAL_SIZE, 3.0), *(variable.get_value() for variable in data))
        return compiled


_cached_model = cache(FlatModel)
_building = RLock()


def flat_model(spec: Spec, backend: Backend) -> FlatModel:
    """Return the flat model that serves ``spec``."""
    with _building:
        return _cached_model(resolve_link(spec.link)[0], spec.dist == "t", backend)
