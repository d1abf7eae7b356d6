"""A term: one part of a model, with its formula and the declarations of its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from types import ModuleType
from typing import Literal

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.terms.choices import Choices, Tau
from ddms_bayes.terms.parameter import Parameter, Range
from ddms_bayes.terms.period import Period, PeriodData

# Values by the parameters' names, in the shapes that they declare: tensors, arrays, or either.
type Tensors = Mapping[str, TensorVariable]
type Arrays = Mapping[str, np.ndarray]
type Values = Mapping[str, TensorLike]

# The names of the columns of each table of covariates.
type ColumnNames = Mapping[str, tuple[str, ...]]
type ModelPart = Literal["mean", "scale", "transitions", "errors"]


class FormulaOrder(IntEnum):
    """When a term adds its formula to a `Period`. It can use what the earlier ones have built."""

    SUMMANDS = 0  # Pieces of the mean, the scale or the predictor, which need nothing else.
    CHAIN = 1  # The transition probabilities, which need the whole predictor.
    FEEDBACK = 2  # A GARCH factor, which needs the mean, the scale and the stationary distribution.
    DENSITY = 3  # The density of the errors, which needs all of the above.


@dataclass
class Conversion:
    """What a term is told when it converts its parameters to or from coordinates or quantities.

    In a panel, the values of the ``own`` parameters have an axis of series, and so has whatever
    follows from them. A shared parameter is then converted as that of the average series.
    """

    # The values at which parameters are held, with NaN for the entries that are free.
    held: Arrays
    # The sample means of y and of the covariates, each (columns,).
    means: PeriodData
    own: tuple[str, ...] = ()
    # For each part of the model that has covariates, what they add to it at their means.
    # Coordinates and quantities include this, so that they describe a typical period and not one
    # in which every covariate is 0.
    covariate_effect: dict[ModelPart, TensorVariable] = field(default_factory=dict)

    def add_effect(self, term: "Term", params: Tensors) -> None:
        """Count a term's covariates, if it has any, in `covariate_effect`."""
        effect = term.covariate_effect(params, self.means)
        if effect is not None:
            self.covariate_effect[term.part] = self.covariate_effect.get(term.part, 0.0) + effect

    def effect_on(self, term: "Term") -> TensorLike:
        """Return the `covariate_effect` in a term's part, or 0 if that has no covariates."""
        effect = self.covariate_effect.get(term.part)
        if effect is None:
            return 0.0
        is_all_own = {parameter.name for parameter in term.parameters} <= {*self.own, "lam"}
        return effect if is_all_own or effect.ndim == 1 else _average_series(effect)

    def pooled(self, name: str, value: TensorVariable) -> TensorVariable:
        """Return a parameter's value, or its average over the series if they share it."""
        return _average_series(value) if value.ndim > self.held[name].ndim else value

    def settled(self, name: str, value: TensorVariable) -> TensorVariable:
        """Return the value that a parameter has in the end: `pooled`, and with any held put in."""
        return hold(self.pooled(name, value), self.held[name])


def _average_series(value: TensorVariable) -> TensorVariable:
    return value.sum(axis=0) / value.type.shape[0]


class Term(ABC):
    """The base of every term. A new one needs only `part`, `declare` and `apply`."""

    part: ModelPart
    formula_order = FormulaOrder.SUMMANDS
    # How many earlier periods' data it reads.
    lags = 0
    # Whether earlier values of y change what it does.
    feeds_back = False
    # Whether it calls `Period.update_memory`.
    has_memory = False
    # For a mean: whether it changes with the duration. If so, a chain with AR terms must keep
    # track of the earlier periods' durations.
    depends_on_duration = False

    def __init__(self, choices: Choices, columns: ColumnNames) -> None:
        self.choices = choices
        self.columns = columns
        self.regimes = choices.k_regimes
        self.tau: Tau = choices.longest_duration
        self.parameters = self.declare()

    # The model.

    def declare(self) -> list[Parameter]:
        """Return its parameters."""
        return []

    @abstractmethod
    def apply(self, params: Tensors, period: Period) -> None:
        """Add its formula to a period, in PyTensor."""

    def conditions(self, params: Values) -> dict[str, TensorLike]:
        """Return what its parameters must meet beyond their ranges, for arrays or tensors.

        Each key is the error message for a condition that fails. Each value is true where it holds.
        """
        return {}

    # Conversions. Each is given the whole model's values, and returns this term's under the names
    # of its parameters. Override them where a coordinate or a quantity is not the parameter itself.

    def from_search(self, coordinates: Tensors, conversion: Conversion) -> Tensors:
        """Return its parameters, given their coordinates."""
        return self.select(coordinates)

    def to_search(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Return the coordinates of its parameters. This is the inverse of `from_search`."""
        return self.select(params)

    def from_priors(self, quantities: Tensors, conversion: Conversion) -> Tensors:
        """Return its parameters, given their quantities. By default those are the coordinates."""
        return self.from_search(quantities, conversion)

    def to_priors(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Return the quantities of its parameters. This is the inverse of `from_priors`."""
        return self.to_search(params, conversion)

    def quantity_ranges(self, held: Arrays) -> dict[str, Range]:
        """Return the narrower ranges that held values leave to its quantities, by `conditions`."""
        return {}

    def quantity_floors(self, quantities: Values, held: Arrays) -> dict[str, TensorLike]:
        """Return the lower limits of `quantity_ranges` that move with the other quantities.

        ``quantities`` has those that are estimated, as arrays or tensors. One that has a floor
        must have a finite range, and no floor may depend on it.
        """
        return {}

    def covariate_effect(self, params: Tensors, means: PeriodData) -> TensorVariable | None:
        """Return what its covariates add to its part in each regime, at these means of the data."""
        return None

    def select[V](self, values: Mapping[str, V]) -> dict[str, V]:
        """Return this term's values from among the whole model's."""
        return {parameter.name: values[parameter.name] for parameter in self.parameters}

    # Estimation.

    def check_held(self, held: Arrays) -> None:
        """Refuse held values at which no values of the others could meet its `conditions`."""
        return

    def also_held(self, held: Arrays) -> dict[str, float]:
        """Return values for those of its parameters that are not identified once these are held."""
        return {}

    def least_squares(self, errors: np.ndarray, data: Arrays) -> tuple[Arrays, np.ndarray]:
        """Return rough coordinates around which to search, and the errors that they leave.

        ``errors``, of shape (n,), is what the terms before this one have left of y. ``data`` has
        each table of covariates.
        """
        return {}, errors

    def is_regular(self, params: Arrays) -> np.ndarray | bool:
        """Tell for each case in a batch of parameters whether it could be a regular maximum."""
        return True

    def relabelled(self, params: Arrays, order: np.ndarray) -> Arrays:
        """Return a batch of its parameters, in a standard form, with the regimes renamed.

        ``order`` has shape (cases, regimes). Regime ``order[:, s]`` becomes regime s.
        """
        renamed = self.select(params)
        for name, values in renamed.items():
            if values.shape[-1] > 1:
                row_axes = tuple(range(1, values.ndim - 1))
                renamed[name] = np.take_along_axis(values, np.expand_dims(order, row_axes), axis=-1)
        return renamed

    def flags(self, params: Arrays) -> dict[str, str]:
        """Return a note on whatever makes an estimate valid but unusual, under a short name."""
        return {}


def hold(value: TensorVariable, held: np.ndarray) -> TensorVariable:
    """Return ``value`` with the held entries put in. ``held`` is NaN for those that are free."""
    free = np.isnan(held)
    if free.all():
        return value
    return pt.where(free, value, np.nan_to_num(held))


def array_module(value: TensorLike) -> ModuleType:
    """Return ``pytensor.tensor`` for a tensor and NumPy otherwise, for formulas that take both."""
    return pt if isinstance(value, TensorVariable) else np
