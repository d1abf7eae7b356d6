"""Which parameters a model has, and where each sits in the general model.

Every model is the general one, with mean μ(s) and standard deviation σ(s) + (ω(s) + ζ(s)·d)², under
linear restrictions. That is why one compiled function serves them all.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.errors import ParameterError
from ddms_bayes.specification.links import resolve_link

PAIRS = ("mu", "sigma", "omega", "zeta", "gamma1", "gamma2")
LAM, NU = 2 * len(PAIRS), 2 * len(PAIRS) + 1
GENERAL_SIZE = NU + 1
# The power of y's unit in which each parameter is measured.
_UNIT_POWER = {"mu": 1.0, "sigma": 1.0, "omega": 0.5, "zeta": 0.5}
_LOWER_LIMIT = {"sigma": 0.0, "lam": 0.0, "nu": 2.0}


def split_general(general: Any) -> dict[str, Any]:
    """Name the parts of general vectors, arrays or tensors, along their last axis."""
    pairs = {name: general[..., 2 * i : 2 * i + 2] for i, name in enumerate(PAIRS)}
    return pairs | {"lam": general[..., LAM], "nu": general[..., NU]}


class Layout:
    """A model's parameter vector, and its map ``offset + design @ vector`` to the general one."""

    def __init__(self, tau: int, link: Any, mean: str, scale: str, dist: str) -> None:
        fixed_lam = resolve_link(link)[1]
        sizes = {
            "mu": {"zero": 0, "constant": 1, "switching": 2}[mean],
            "sigma": {"constant": 1, "switching": 2, "duration": 0}[scale],
            "omega": 2 * (scale == "duration"),
            "zeta": 2 * (scale == "duration"),
            "gamma1": 2,
            "gamma2": 2,
            "lam": int(fixed_lam is None),
            "nu": int(dist == "t"),
        }
        self.tau = tau
        self.sizes = {name: size for name, size in sizes.items() if size}
        self.names = np.repeat(list(self.sizes), list(self.sizes.values()))
        self.labels = [
            name if size == 1 else f"{name}[{regime}]"
            for name, size in self.sizes.items()
            for regime in range(size)
        ]
        self.index = pd.Index(self.labels)
        self.where = {name: np.flatnonzero(self.names == name) for name in self.sizes}
        # The order of a vector's entries that exchanges the regimes.
        self.swap = np.concatenate([at[::-1] for at in self.where.values()])

        self.offset = np.zeros(GENERAL_SIZE)
        self.offset[LAM] = fixed_lam or 0.0
        self.design = np.zeros((GENERAL_SIZE, len(self.labels)))
        rows = split_general(np.arange(GENERAL_SIZE))
        for name, columns in self.where.items():
            self.design[rows[name], columns] = 1.0

        # With τ = 1 a slope cannot be told from its intercept; with τ ≤ 2 any link fits as well.
        held = {"zeta": 0.0, "gamma2": 0.0} if tau == 1 else {}
        held |= {"lam": 1.0} if tau <= 2 else {}
        self.held = {name: value for name, value in held.items() if name in self.sizes}
        self.free = ~np.isin(self.names, list(self.held))
        self._unit_power = np.array([_UNIT_POWER.get(name, 0.0) for name in self.names])
        self._lower_limit = np.array([_LOWER_LIMIT.get(name, -np.inf) for name in self.names])

    def general(self, vector: np.ndarray) -> np.ndarray:
        """Return the general vector of each of the model's vectors."""
        return self.offset + vector @ self.design.T

    def units(self, scale: float) -> np.ndarray:
        """Return the factor by which each parameter grows when y is multiplied by ``scale``."""
        return scale**self._unit_power

    def to_dict(self, vector: np.ndarray) -> dict[str, Any]:
        """Return a vector as lists and floats by name."""
        return {name: vector[at].squeeze().tolist() for name, at in self.where.items()}

    def to_vector(self, params: Any) -> np.ndarray:
        """Check values given by name or by label, and return them in the model's order."""
        if (
            isinstance(params, pd.Series)
            and params.dtype == float
            and params.index.equals(self.index)
        ):
            vector = params.to_numpy(copy=True)
        elif isinstance(params, Mapping | pd.Series):
            vector = self._gather(dict(params.items()))
        else:
            raise ParameterError(
                f"params must be a dict with {', '.join(self.sizes)}, or a fit's params; "
                f"got {type(params).__name__}."
            )
        self._check_possible(vector)
        return vector

    def _gather(self, given: dict[Any, Any]) -> np.ndarray:
        values: list[Any] = []
        unused = set(given)
        for name, size in self.sizes.items():
            keys = [name] if name in given else [self.labels[i] for i in self.where[name]]
            if not all(key in given for key in keys):
                raise ParameterError(
                    f"params lacks {name!r}. This model has {', '.join(self.sizes)}."
                )
            unused.difference_update(keys)
            value = given[name] if len(keys) == 1 else [given[key] for key in keys]
            values += _numbers(name, value, size)
        if unused:
            raise ParameterError(
                f"params has {', '.join(sorted(map(repr, unused)))}, which this model does not. "
                f"It has {', '.join(self.sizes)}."
            )
        return np.array(values, dtype=float)

    def _check_possible(self, vector: np.ndarray) -> None:
        possible = (vector > self._lower_limit) & (vector < np.inf)
        if not possible.all():
            i = int(possible.argmin())
            limit = self._lower_limit[i]
            need = f"finite and greater than {limit:g}" if np.isfinite(limit) else "finite"
            hint = " For the limit lam = 0, use link='cloglog'." if self.names[i] == "lam" else ""
            raise ParameterError(f"{self.labels[i]} must be {need}; got {vector[i]:g}.{hint}")
        if "omega" in self.sizes:
            for regime, i in enumerate(self.where["omega"].tolist()):
                if vector[i] == 0 == vector[i + 2]:
                    raise ParameterError(
                        f"omega[{regime}] and zeta[{regime}] are both 0, which leaves regime "
                        f"{regime} with a standard deviation of 0."
                    )


def _numbers(name: str, value: Any, size: int) -> list[float]:
    try:
        array = np.asarray(value)
        if array.size == size and array.dtype.kind in "fiu":
            return array.ravel().tolist()
    except ValueError:
        pass
    wanted = "one number" if size == 1 else "two numbers, one for each regime"
    raise ParameterError(f"{name} must be {wanted}; got {value!r}.")
