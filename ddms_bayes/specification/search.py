"""The settings of the search for the maximum."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from math import inf
from typing import Literal, get_args

from ddms_bayes.errors import SpecError
from ddms_bayes.support.options import check_fraction, check_integer, check_keys, check_numbers

Strategy = Literal["thorough", "paper"]
STRATEGIES = get_args(Strategy)


@dataclass(frozen=True)
class Search:
    """Where the search starts, and what it accepts. Sizes are in units of the series' scale.

    Parameters
    ----------
    starts : int
        How many screened points the search may use: all of them under the thorough strategy,
        and until one succeeds under the paper's, which calls this s.
    mean, sd, nu : (float, float)
        The ranges of the random starts for μ less the sample mean, for the standard deviations at
        d = 1 and d = τ, and for the degrees of freedom.
    first_predictor, last_predictor : (float, float)
        Their ranges for the linear predictor of staying, at d = 1 and at d = τ.
    radii : (float, float, float)
        The half-widths of the paper's three boxes around a start. The thorough strategy's first
        step is no longer than the second.
    proximity : float
        The δ within which an estimate counts as touching its box.
    sd_floor : float, optional
        The share of the sample's standard deviation that every state's must exceed, for a maximum
        to be regular. By default a state may be as quiet as it likes, if it holds many periods.

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-250:]
    >>> fit = dd.DDMS(y, tau=3, link="logit").fit(search=dd.Search(starts=20, sd_floor=0.05))
    >>> fit.converged
    True
    """

    starts: int = 100
    mean: tuple[float, float] = (-1.0, 1.0)
    sd: tuple[float, float] = (0.16, 2.56)
    nu: tuple[float, float] = (4.0, 30.0)
    first_predictor: tuple[float, float] = (-5.0, 5.0)
    last_predictor: tuple[float, float] = (0.0, 7.0)
    radii: tuple[float, float, float] = (1.0, 2.0, 10.0)
    proximity: float = 0.01
    sd_floor: float | None = None

    def __post_init__(self) -> None:
        # Lists and NumPy's numbers become tuples and Python's, which can be hashed and saved.
        checked: dict[str, object] = {
            "starts": check_integer("starts", self.starts, 1, maximum=10_000),
            "proximity": check_fraction("proximity", self.proximity),
        }
        if self.sd_floor is not None:
            checked["sd_floor"] = check_fraction("sd_floor", self.sd_floor)
        checked |= {
            "mean": _check_increasing("mean", self.mean),
            "sd": _check_increasing("sd", self.sd, above=0),
            "nu": _check_increasing("nu", self.nu, above=2),
            "first_predictor": _check_increasing("first_predictor", self.first_predictor),
            "last_predictor": _check_increasing("last_predictor", self.last_predictor),
            "radii": _check_increasing("radii", self.radii, count=3, above=0),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def _check_increasing(
    name: str, values: object, count: int = 2, above: float = -inf
) -> tuple[float, ...]:
    """Return ``values`` as floats, if they are ``count`` increasing numbers beyond ``above``."""
    numbers = check_numbers(name, values, count)
    if any(earlier >= later for earlier, later in pairwise((above, *numbers))):
        bound = "" if above == -inf else f" and be greater than {above}"
        raise SpecError(f"{name} must increase{bound}; got {values!r}.")
    return numbers


def as_search(search: object) -> Search:
    """Return settings given as a `Search`, as a mapping of its fields, or as None."""
    if search is None:
        return Search()
    if isinstance(search, Search):
        return search
    if not isinstance(search, Mapping):
        raise SpecError(f"search must be a dd.Search or a dict of its fields; got {search!r}.")
    check_keys("search", search, [field.name for field in fields(Search)])
    return Search(**search)


def with_old_default_floor(search: Search) -> Search:
    """Return the settings that an earlier release recorded for the same call.

    There ``sd_floor`` had a number as its default. A study compares these too with its checkpoint,
    so that one which that release began can be resumed.
    """
    if search.sd_floor is None:
        return replace(search, sd_floor=0.05)
    return search
