"""A term: one part of a model, with its formula and the declarations of its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from ddms_bayes.terms.choices import Choices
from ddms_bayes.terms.parameter import Parameter
from ddms_bayes.terms.period import Period

# Arrays or tensors by the parameters' names, in the shapes that they declare.
Values = Mapping[str, Any]


class Known(NamedTuple):
    """What a term may need in order to get its parameters from their coordinates or quantities.

    Attributes
    ----------
    held : dict
        The values at which parameters are held, with NaN for those that are free.
    shift : dict
        For each part, what the covariates add to it at their means. Coordinates and quantities
        include that, so that they describe a typical period.
    """

    held: Values
    shift: Values


class Term(ABC):
    """The base of every term. Only `declare` and `apply` are needed of a new one.

    Attributes
    ----------
    part : {"mean", "scale", "transitions", "errors"}
    parameters : list of Parameter
    stage : int
        Formulas apply in the order of this, so that one can use what others have built.
    lags : int
        How many earlier periods' data it reads.
    feeds_back, remembers : bool
        Whether earlier values of y change what it does, and whether by `Period.remember`.
    by_duration : bool
        For a mean: whether it changes with the duration, which AR terms must then remember.
    """

    part: str
    stage = lags = 0
    feeds_back = remembers = by_duration = False

    def __init__(self, choices: Choices, columns: Mapping[str, tuple[str, ...]]) -> None:
        self.choices, self.columns, self.regimes = choices, columns, choices.k_regimes
        # A lone regime never ends, so it has no durations.
        self.tau = choices.tau if self.regimes > 1 else 1
        self.parameters = self.declare()

    def declare(self) -> list[Parameter]:
        """Return its parameters."""
        return []

    @abstractmethod
    def apply(self, p: Values, period: Period) -> None:
        """Add its formula to a period, in PyTensor."""

    def from_search(self, x: Values, known: Known) -> Values:
        """Return its parameters, from the coordinates that stand for them."""
        return {each.name: x[each.name] for each in self.parameters}

    def to_search(self, p: Values, known: Known) -> Values:
        """Invert `from_search`."""
        return {each.name: p[each.name] for each in self.parameters}

    def from_priors(self, x: Values, known: Known) -> Values:
        """Return its parameters from their quantities, which by default are their coordinates."""
        return self.from_search(x, known)

    def to_priors(self, p: Values, known: Known) -> Values:
        """Invert `from_priors`."""
        return self.to_search(p, known)

    def also_held(self, held: Values) -> Values:
        """Return values for those of its parameters that cannot be told once these are held."""
        return {}

    def shift(self, p: Values, means: Values) -> Any:
        """Return what it adds to its part in each regime, at these means of the data."""
        return None

    def least_squares(self, errors: np.ndarray, data: Values) -> tuple[Values, np.ndarray]:
        """Return rough coordinates around which to search, and the errors that they leave."""
        return {}, errors

    def relabelled(self, p: Values, order: np.ndarray) -> Values:
        """Return batches of its parameters with regime ``order[:, s]`` as s, in a standard form."""
        return {each.name: reorder(p[each.name], order) for each in self.parameters}

    def conditions(self, p: Values) -> dict[str, Any]:
        """Return what arrays or tensors must meet together, by the complaint if they do not."""
        return {}

    def is_regular(self, p: Values) -> Any:
        """Tell for batches of values whether they could be a regular maximum."""
        return True

    def flags(self, p: Values) -> dict[str, str]:
        """Return a note on whatever makes an estimate valid but unusual, under a short name."""
        return {}


def reorder(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Rearrange the regime axis of a batch of values, if they have one."""
    if values.shape[-1] == 1:
        return values
    return np.take_along_axis(values, np.expand_dims(order, tuple(range(1, values.ndim - 1))), -1)


def weighted(rows: Any, coefficients: Any) -> Any:
    """Return rows of covariates, (n, columns), times coefficients, (columns, regimes)."""
    return (rows[:, :, None] * coefficients).sum(axis=1)


def hold(value: Any, held: np.ndarray) -> Any:
    """Put the held values in their places."""
    free = np.isnan(held)
    return value if free.all() else pt.where(free, value, np.nan_to_num(held))


def line_through(first: Any, last: Any, tau: int, held: list[np.ndarray]) -> tuple[Any, Any]:
    """Return the intercept and slope of the line with these values at d = 1 and d = τ.

    With the slope ``held``, only the first value counts; with the intercept, only the last.
    """
    slope = (last - first) / max(tau - 1, 1)
    if not (free := np.isnan(held[0])).all():
        slope = pt.where(free, slope, (last - np.nan_to_num(held[0])) / tau)
    slope = hold(slope, held[1])
    return first - slope, slope


def ends_of(intercept: Any, slope: Any, tau: int) -> tuple[Any, Any]:
    """Return a line's values at d = 1 and d = τ."""
    return intercept + slope, intercept + slope * tau


def slope_held(tau: Any) -> float | None:
    """Return the value of a slope in duration where there is one duration only."""
    return 0.0 if isinstance(tau, int) and tau == 1 else None
