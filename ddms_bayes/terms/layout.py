"""A model's parameters as one vector, and the values that users give for them."""

from collections.abc import Iterable, Mapping
from math import prod
from typing import Any, Literal

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.errors import ParameterError
from ddms_bayes.terms.base import Values
from ddms_bayes.terms.parameter import Parameter

# The argument in which a user gave values. "params" needs every parameter. In "fixed" any may be
# left out, and one number may stand for all the entries of a name.
type Argument = Literal["params", "fixed"]


class Layout:
    """Where each parameter lies in the vector."""

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self.parameters = {parameter.name: parameter for parameter in parameters}

        # By name, the entries of the vector that a parameter takes up.
        self.slices: dict[str, slice] = {}
        # For each entry, the parameter that it belongs to, and its label, such as "mu[0]".
        self.entries: list[Parameter] = []
        self.labels: list[str] = []
        for name, parameter in self.parameters.items():
            start = len(self.entries)
            count = prod(parameter.shape)
            self.slices[name] = slice(start, start + count)
            self.entries += [parameter] * count
            self.labels += parameter.labels()

        self.size = len(self.labels)
        self.index = pd.Index(self.labels)
        # For each entry, the least and the greatest possible number.
        lower, upper = np.array([entry.range for entry in self.entries], float).T
        closed = [entry.closed for entry in self.entries]
        self.lower = np.where(closed, lower, np.nextafter(lower, upper))
        self.upper = np.where(closed, upper, np.nextafter(upper, lower))

        self._label_slices = {label: slice(k, k + 1) for k, label in enumerate(self.labels)}
        self._shown_shapes = {
            name: parameter.shown_shape for name, parameter in self.parameters.items()
        }

    def named(self, vectors: TensorLike) -> dict[str, TensorLike]:
        """Split a vector into the parameters, each in its shape.

        ``vectors`` is a tensor of shape (size,), or an array of shape (..., size).
        """
        batch_shape = vectors.shape[:-1] if isinstance(vectors, np.ndarray) else ()
        return {
            name: vectors[..., self.slices[name]].reshape((*batch_shape, *parameter.shape))
            for name, parameter in self.parameters.items()
        }

    def joined(self, values: Values) -> TensorVariable:
        """Return the tensor that `named` would split into these."""
        return pt.concatenate([pt.as_tensor(values[name]).ravel() for name in self.parameters])

    def to_dict(self, vector: np.ndarray) -> dict[str, Any]:
        """Return a vector as JSON would hold it: floats and nested lists, by name."""
        return {
            name: vector[self.slices[name]].reshape(shape).tolist()
            for name, shape in self._shown_shapes.items()
        }

    def parse(self, params: object, argument: Argument = "params") -> np.ndarray:
        """Return the vector of values that a user gave by name or by label, with NaN for the rest.

        Each is checked against its own range. `Terms.to_vector` also checks them together.
        """
        if not isinstance(params, Mapping | pd.Series):
            raise ParameterError(
                f"{argument} must be a dict with {', '.join(self.parameters)}, or a fit's params; "
                f"got {type(params).__name__}."
            )
        if (
            isinstance(params, pd.Series)
            and self.index.equals(params.index)
            and params.dtype == float
        ):
            # It has every entry in order, as a fit's ``params`` does.
            vector = params.to_numpy(copy=True)
            is_given = np.ones(self.size, bool)
        else:
            vector, is_given = self._gather(params, argument)

        in_range = (self.lower <= vector) & (vector <= self.upper)
        impossible = is_given & ~in_range
        if impossible.any():
            first = int(impossible.argmax())
            parameter = self.entries[first]
            message = (
                f"{self.labels[first]} must be {_describe_range(parameter)}; "
                f"got {vector[first]:g}. {parameter.hint}"
            )
            raise ParameterError(message.strip())
        return vector

    def _gather(
        self, params: Mapping[str, object] | pd.Series, argument: Argument
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the vector of the values, and a mask of the entries that were given."""
        # Lists are quicker than arrays here, and `DDMS.loglik` comes this way on every call.
        vector = [np.nan] * self.size
        is_given = [False] * self.size
        unknown_keys = []
        for key, value in params.items():
            entries = self.slices.get(key) or self._label_slices.get(key)
            if entries is None:
                unknown_keys.append(repr(key))
                continue
            if any(is_given[entries]):
                raise ParameterError(f"{argument} has {key!r} twice, by its name and by its label.")
            shape = self._shown_shapes.get(key, ())
            numbers = _as_numbers(key, value, shape, may_repeat=argument == "fixed")
            vector[entries] = numbers
            is_given[entries] = [True] * len(numbers)

        names = ", ".join(self.parameters)
        if argument != "fixed" and not all(is_given):
            lacking = self.entries[is_given.index(False)].name
            raise ParameterError(f"{argument} lacks {lacking!r}. This model has {names}.")
        if unknown_keys:
            raise ParameterError(
                f"{argument} has {', '.join(sorted(unknown_keys))}, which this model does not. "
                f"It has {names}."
            )
        return np.array(vector, float), np.array(is_given)


def _describe_range(parameter: Parameter) -> str:
    lower, upper = parameter.range
    if np.isfinite(upper) and parameter.closed:
        return f"from {lower:g} to {upper:g}"
    if np.isfinite(upper):
        return f"between {lower:g} and {upper:g}"
    if np.isfinite(lower):
        return f"finite and greater than {lower:g}"
    return "finite"


def _as_numbers(name: str, value: object, shape: tuple[int, ...], may_repeat: bool) -> list[float]:
    """Return a value of this shape as a flat list. With ``may_repeat``, one number can fill it."""
    size = prod(shape)
    try:
        array = np.asarray(value)
    except ValueError:
        pass  # The lists are ragged.
    else:
        is_numeric = array.dtype.kind in "fiu"
        is_flat = array.ndim < 2 or 1 in array.shape
        # A table the wrong way round has the right size too.
        if is_numeric and array.size == size and (is_flat or array.shape == shape):
            return array.ravel().tolist()
        if is_numeric and array.size == 1 and may_repeat:
            return array.ravel().tolist() * size

    count = {1: "one number", 2: "two numbers"}.get(size, f"{size} numbers")
    axes = f", in a table of shape {shape} with a column for each regime" if len(shape) > 1 else ""
    raise ParameterError(f"{name} must be {count}{axes}; got {value!r}.")
