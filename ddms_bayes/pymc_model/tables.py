"""The specification's formulas evaluated at numbers, for everything but the optimiser.

These graphs run on NumPy, a few calls at a time, so they are not worth compiling.
"""

from collections.abc import Callable
from functools import cache
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode

from ddms_bayes.specification.emissions import log_emissions
from ddms_bayes.specification.links import Link, resolve_link
from ddms_bayes.specification.parameters import split_general
from ddms_bayes.specification.spec import Spec, layout_of
from ddms_bayes.specification.states import standard_deviations, transitions


class Tables(NamedTuple):
    """A model's numbers by state. Every field has a leading axis of parameter vectors."""

    mean: np.ndarray  # (batch, 2)
    sd: np.ndarray  # (batch, 2, τ)
    log_stay: np.ndarray  # (batch, 2, τ)
    log_leave: np.ndarray  # (batch, 2, τ)
    nu: np.ndarray | None  # (batch,), or None for normal errors

    def log_emit(self, y: np.ndarray, row: int) -> np.ndarray:
        """Return log p(y_t | state), of shape (n, 2τ), under one of the parameter vectors."""
        nu = () if self.nu is None else (self.nu[row],)
        (table,) = _emission_function(bool(nu))(y, self.mean[row], self.sd[row], *nu)
        return table

    def log_visits(self) -> np.ndarray:
        """Return the log of the periods that one spell is expected to spend at each duration."""
        visits = np.zeros_like(self.log_stay)
        np.cumsum(self.log_stay[..., :-1], axis=-1, out=visits[..., 1:])
        visits[..., -1] -= self.log_leave[..., -1]
        return visits

    def filter_inputs(self, y: np.ndarray, row: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the three tables that the filter takes, under one of the parameter vectors."""
        return self.log_emit(y, row), self.log_stay[row], self.log_leave[row]


def state_tables(spec: Spec, vectors: np.ndarray) -> Tables:
    """Evaluate a model at one parameter vector, or at each row of a matrix of them."""
    general = layout_of(spec).general(np.atleast_2d(vectors))
    sd, log_stay, log_leave = _state_function(resolve_link(spec.link)[0])(general, spec.tau)
    parts = split_general(general)
    return Tables(parts["mu"], sd, log_stay, log_leave, parts["nu"] if spec.dist == "t" else None)


def numpy_function(inputs: list[Any], outputs: list[Any]) -> Callable[..., list[np.ndarray]]:
    """Turn a graph into a function that compiles nothing and that threads can share."""
    function = pytensor.function(
        inputs, outputs, mode=Mode(linker="py", optimizer="merge"), on_unused_input="ignore"
    )
    lock = Lock()

    def evaluate(*values: Any) -> list[np.ndarray]:
        with lock, np.errstate(all="ignore"):
            return [np.ascontiguousarray(output) for output in function(*values)]

    return evaluate


@cache
def _state_function(link: Link) -> Callable[..., list[np.ndarray]]:
    general, tau = pt.dmatrix("general"), pt.lscalar("tau")
    parts = split_general(general)
    sd = standard_deviations(parts["sigma"], parts["omega"], parts["zeta"], tau)
    tables = transitions(link, parts["gamma1"], parts["gamma2"], parts["lam"], tau)
    return numpy_function([general, tau], [sd, *tables])


@cache
def _emission_function(student: bool) -> Callable[..., list[np.ndarray]]:
    inputs = [pt.dvector("y"), pt.dvector("mean"), pt.dmatrix("sd")] + [pt.dscalar("nu")] * student
    return numpy_function(inputs, [log_emissions(*inputs)])
