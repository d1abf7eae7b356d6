"""How a term declares a parameter. Everything outside the terms works from these declarations.

A parameter has three forms, and its term converts between them:

- the *parameter* itself, which the formula takes and users see, such as the slope γ₂;
- its *coordinate*, which the search moves in its place, such as the predictor at d = τ;
- its *quantity*, on which its prior is placed, such as the stay probability at d = τ.

For most parameters the three are the same number.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from math import inf
from typing import Literal, NamedTuple, Protocol

import numpy as np

Range = tuple[float, float]
REAL = (-inf, inf)
POSITIVE = (0.0, inf)
UNIT = (0.0, 1.0)

# A prior in the form that users give, such as {"dist": "Normal", "mu": 0, "sigma": 1}.
type PriorTable = Mapping[str, str | float | np.ndarray]


class StartRanges(Protocol):
    """The ranges of the random starts that users can set. `Search` has them, and explains them."""

    @property
    def mean(self) -> Range: ...
    @property
    def sd(self) -> Range: ...
    @property
    def nu(self) -> Range: ...
    @property
    def first_predictor(self) -> Range: ...
    @property
    def last_predictor(self) -> Range: ...


@dataclass(frozen=True, kw_only=True)
class SearchCoordinate:
    """What the search moves in a parameter's place, on a series scaled to unit size.

    The numbers here affect how well the search works, and not the model.
    """

    # From the search's settings to the range from which random starts are drawn.
    start_range: Callable[[StartRanges], Range]
    # The search measures the coordinate in steps of 1 / steps_per_unit. Give more to one in which
    # the likelihood is sharply curved, so that a step matters about equally in all.
    steps_per_unit: float = 1.0
    # The range that the search may not leave.
    bounds: Range = REAL


class SeriesSummary(NamedTuple):
    """What a default prior may know of y, so that it follows the data's units."""

    mean: float
    sd: float
    # The standard deviation of a regime that is far quieter than the series, or else ``sd``.
    quiet_sd: float
    # The value of the parameter that would be 1 if y and its covariates had unit size.
    parameter_unit: np.ndarray


@dataclass(frozen=True, kw_only=True)
class PriorQuantity:
    """What has a prior in a parameter's place."""

    default_prior: Callable[[SeriesSummary], PriorTable]
    # The key under which users give its prior. By default it is the parameter's name.
    name: str | None = None
    # Its possible values. By default they are the parameter's.
    range: Range | None = None
    # A key that sets several priors at once, as "stay" does for "stay_first" and "stay_last".
    group: str | None = None


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """A named array of parameters, of shape (regimes,) or (rows, regimes).

    In a panel whose series each have their own, an axis of series comes first.
    """

    name: str
    # What summaries call it in words.
    description: str
    # The length of its regime axis, which is 1 if all regimes share it.
    regimes: int = 1
    # The labels of its other axis, such as lags or the names of covariates.
    rows: tuple[str, ...] = ()
    # The names of a panel's series, if each has its own. Terms leave this to `PanelTerms`.
    series: tuple[str, ...] = ()
    # Plausible values for a series in percent: one for all regimes, or one for each of two.
    example: float | list[float]

    # Its possible values, and whether the two ends are possible too.
    range: Range = REAL
    closed: bool = False
    # The narrower range within which it is estimated.
    limits: Range | None = None
    # The value at which it is held, if this model cannot identify it.
    unidentified: float | None = None

    # Whether its coordinate is a value of the mean, or a power of a standard deviation.
    role: Literal["level", "sd"] | None = None
    # The power of y's unit in which it is measured: 1 for a mean, and 0 for a probability.
    unit_power: float = 0.0
    # The data that it multiplies, whose units therefore divide its own: "y", or a table of
    # covariates with a column for each of ``rows``.
    coefficient_of: str | None = None

    coordinate: SearchCoordinate
    # A change in the parameter that is large but not absurd, on a series of unit size. It sizes
    # the steps of the paper's search, which moves the parameters themselves.
    large_change: float = 2.0
    quantity: PriorQuantity

    # Advice for whoever gives an impossible value.
    hint: str = ""
    # The warning for an estimate along which the likelihood is flat, with {row} and {label} in it.
    flat_warning: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        """Its shape in a formula, where the regime axis is always there."""
        return (*(len(axis) for axis in (self.series, self.rows) if axis), self.regimes)

    @property
    def shown_shape(self) -> tuple[int, ...]:
        """Its shape for users, where a shared parameter has no regime axis."""
        return self.shape if self.regimes > 1 else self.shape[:-1]

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the axes of `shown_shape`."""
        dims = ["series"] if self.series else []
        if self.rows:
            dims.append(f"{self.name}_row")
        if self.regimes > 1:
            dims.append("regime")
        return tuple(dims)

    @property
    def prior_name(self) -> str:
        """The name of its quantity."""
        return self.quantity.name or self.name

    def labels(self, name: str | None = None) -> list[str]:
        """Return a label for each entry, such as ``"phi.L1[0]"``, under its own name or another."""
        axes = [axis for axis in (self.series, self.rows) if axis]
        stems = [".".join(parts) for parts in product([name or self.name], *axes)]
        if self.regimes == 1:
            return stems
        return [f"{stem}[{regime}]" for stem in stems for regime in range(self.regimes)]
