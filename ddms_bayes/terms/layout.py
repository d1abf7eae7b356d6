"""A model's parameters as one vector, and the values that users give for them."""

from collections.abc import Iterable, Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from ddms_bayes.errors import ParameterError
from ddms_bayes.terms.base import Values
from ddms_bayes.terms.parameter import Parameter


class Layout:
    """Where each parameter lies in the vector.

    Attributes
    ----------
    parameters : dict of Parameter
    slices : dict of slice
    labels : list of str
    entries : list of Parameter
        The parameter that each entry belongs to.
    """

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self.parameters = {each.name: each for each in parameters}
        self.entries: list[Parameter] = []
        self.slices: dict[str, slice] = {}
        for name, each in self.parameters.items():
            self.slices[name] = slice(len(self.entries), len(self.entries) + prod(each.shape))
            self.entries += [each] * prod(each.shape)
        self.labels = [label for each in self.parameters.values() for label in each.labels()]
        self.index, self.size = pd.Index(self.labels), len(self.labels)
        self._positions = {label: slice(k, k + 1) for k, label in enumerate(self.labels)}
        self._shapes = {name: each.shown_shape for name, each in self.parameters.items()}
        # The least and the greatest possible numbers.
        ends = [x.range if x.closed else np.nextafter(x.range, x.range[::-1]) for x in self.entries]
        self.lower, self.upper = np.array(ends).T

    def named(self, vectors: Any) -> dict[str, Any]:
        """Split a tensor, or arrays along their last axis, into the parameters' shapes."""
        batch = vectors.shape[:-1] if isinstance(vectors, np.ndarray) else ()
        return {
            name: vectors[..., self.slices[name]].reshape((*batch, *each.shape))
            for name, each in self.parameters.items()
        }

    def joined(self, values: Values) -> Any:
        """Return the tensor that `named` would split into these."""
        return pt.concatenate([pt.as_tensor(values[name]).ravel() for name in self.parameters])

    def to_dict(self, vector: np.ndarray) -> dict[str, Any]:
        """Return a vector as lists and floats by name."""
        pairs = self.parameters.items()
        return {
            name: vector[self.slices[name]].reshape(x.shown_shape).tolist() for name, x in pairs
        }

    def parse(self, params: Any, what: str = "params") -> np.ndarray:
        """Return values given by name or by label, each checked by itself.

        For ``fixed``, any may be left out and are NaN, and one number may stand for a whole name.
        """
        if (
            isinstance(params, pd.Series)
            and params.dtype == float
            and self.index.equals(params.index)
        ):
            vector, given = params.to_numpy(copy=True), np.ones(self.size, bool)
        elif isinstance(params, Mapping | pd.Series):
            vector, given = self._gather(params, what)
        else:
            raise ParameterError(
                f"{what} must be a dict with {', '.join(self.parameters)}, or a fit's params; "
                f"got {type(params).__name__}."
            )
        impossible = given & ~((self.lower <= vector) & (vector <= self.upper))
        if impossible.any():
            k = int(impossible.argmax())
            raise ParameterError(
                f"{self.labels[k]} must be {_possible(self.entries[k])}; got {vector[k]:g}. "
                f"{self.entries[k].hint}".strip()
            )
        return vector

    def _gather(self, params: Any, what: str) -> tuple[np.ndarray, np.ndarray]:
        # Lists are quicker than arrays here, and `DDMS.loglik` comes this way on every call.
        vector, given, unknown = [np.nan] * self.size, [False] * self.size, []
        for key, value in params.items():
            at = self.slices.get(key) or self._positions.get(key)
            if at is None:
                unknown.append(repr(key))
            elif any(given[at]):
                raise ParameterError(f"{what} has {key!r} twice, by its name and by its label.")
            else:
                vector[at] = numbers = _numbers(key, value, self._shapes.get(key, ()), what)
                given[at] = [True] * len(numbers)
        names = ", ".join(self.parameters)
        if what != "fixed" and not all(given):
            lacking = self.entries[given.index(False)].name
            raise ParameterError(f"{what} lacks {lacking!r}. This model has {names}.")
        if unknown:
            raise ParameterError(
                f"{what} has {', '.join(sorted(unknown))}, which this model does not. "
                f"It has {names}."
            )
        return np.array(vector, float), np.array(given)


def _possible(parameter: Parameter) -> str:
    lower, upper = parameter.range
    if np.isfinite(upper):
        return ("from {:g} to {:g}" if parameter.closed else "between {:g} and {:g}").format(
            lower, upper
        )
    return f"finite and greater than {lower:g}" if np.isfinite(lower) else "finite"


def _numbers(name: str, value: Any, shape: tuple[int, ...], what: str) -> list[float]:
    try:
        array = np.asarray(value)
        # A table the wrong way round has the right size too.
        whole = array.size == prod(shape) and (
            array.ndim < 2 or 1 in array.shape or array.shape == shape
        )
        if array.dtype.kind in "fiu" and (whole or (what == "fixed" and array.size == 1)):
            return array.ravel().tolist() * (prod(shape) // array.size)
    except ValueError:
        pass
    count = {1: "one number", 2: "two numbers"}.get(prod(shape), f"{prod(shape)} numbers")
    axes = f", in a table of shape {shape} with a column for each regime" if len(shape) > 1 else ""
    raise ParameterError(f"{name} must be {count}{axes}; got {value!r}.")
