"""How a term declares a parameter. Everything outside the terms works from these declarations."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

Range = tuple[float, float]
REAL, POSITIVE, UNIT = (-inf, inf), (0.0, inf), (0.0, 1.0)


class Coordinate(NamedTuple):
    """What the search moves in a parameter's place, on a series of unit size.

    Attributes
    ----------
    starts : callable
        From a `Search` to the range of the random starts.
    resolution : float
        The search's steps in one unit of it, chosen to even out the likelihood's curvature.
    bounds : (float, float)
    """

    starts: Callable[[Any], Range]
    resolution: float = 1.0
    bounds: Range = REAL


class Sizes(NamedTuple):
    """What a default prior is scaled to: the series' mean and standard deviation, and so on.

    Attributes
    ----------
    quiet : float
        The standard deviation of a regime that is far quieter than the series; else ``sd``.
    unit : float or ndarray
        The size of the parameter that would be 1 if y and its covariates had unit size.
    """

    mean: float
    sd: float
    quiet: float
    unit: Any


class Quantity(NamedTuple):
    """What has a prior in a parameter's place.

    Attributes
    ----------
    default : callable
        From `Sizes` to the default prior, in the form that users give.
    name, range : optional
        The parameter's own by default.
    family : str, optional
        A key that sets its prior together with others'.
    """

    default: Callable[[Sizes], dict[str, Any]]
    name: str | None = None
    range: Range | None = None
    family: str | None = None


@dataclass(frozen=True)
class Parameter:
    """A named array of parameters, of shape (regimes,) or (rows, regimes).

    Attributes
    ----------
    name, words : str
        What it is called in code, and in sentences.
    coordinate : Coordinate
    quantity : Quantity
    example : float or list
        Plausible values for a series in percent: one for all regimes, or one for each of two.
    regimes : int
        The length of its regime axis, which is 1 if all regimes share it.
    rows : tuple of str
        The labels of its other axis, such as lags or the names of covariates.
    range : (float, float)
        What is possible. The ends are, too, if it is ``closed``.
    limits : (float, float), optional
        The narrower range within which it is estimated.
    role : {"level", "sd", None}
        Whether its coordinate is a value of the mean, or a power of a standard deviation.
    units : float
        The power of y's unit in which it is measured.
    per : str, optional
        The data whose units divide its own: "y", or a table of covariates with a column a row.
    move : float
        A change in it that is large but not absurd, on a series of unit size.
    unidentified : float, optional
        The value at which it is held because this model cannot tell it.
    hint, when_flat : str
        Advice for whoever gives an impossible value; and a warning, with ``{row}`` and ``{label}``
        in it, for an estimate along which the likelihood is flat.
    """

    name: str
    words: str
    coordinate: Coordinate
    quantity: Quantity
    example: Any
    regimes: int = 1
    rows: tuple[str, ...] = ()
    range: Range = REAL
    closed: bool = False
    limits: Range | None = None
    role: str | None = None
    units: float = 0.0
    per: str | None = None
    move: float = 2.0
    unidentified: float | None = None
    hint: str = ""
    when_flat: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        """Its shape in a formula, where the regime axis is always there."""
        return (len(self.rows), self.regimes) if self.rows else (self.regimes,)

    @property
    def shown_shape(self) -> tuple[int, ...]:
        """Its shape for users, where a shared parameter has no regime axis."""
        return self.shape if self.regimes > 1 else self.shape[:-1]

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the axes of `shown_shape`."""
        return (f"{self.name}_row",) * bool(self.rows) + ("regime",) * (self.regimes > 1)

    @property
    def prior_name(self) -> str:
        """The name of its quantity."""
        return self.quantity.name or self.name

    def labels(self, name: str | None = None) -> list[str]:
        """Return a label for each entry, such as ``"phi.L1[0]"``; or under another name."""
        name = name or self.name
        rows = [f"{name}.{row}" for row in self.rows] or [name]
        regimes = [f"[{s}]" for s in range(self.regimes)] if self.regimes > 1 else [""]
        return [row + regime for row in rows for regime in regimes]
