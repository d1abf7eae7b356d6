"""The settings of the search for the maximum."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from math import inf
from typing import Any, Literal

from ddms_bayes.errors import SpecError
from ddms_bayes.support.options import check_fraction, check_integer, check_keys, check_numbers

Strategy = Literal["thorough", "paper"]
STRATEGIES = ("thorough", "paper")
_ABOVE = {
    "mean": -inf,
    "sd": 0,
    "nu": 2,
    "first_predictor": -inf,
    "last_predictor": -inf,
    "radii": 0,
}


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
        checked: dict[str, Any] = {
            "starts": check_integer("starts", self.starts, 1, 10_000),
            "proximity": check_fraction("proximity", self.proximity),
        }
        if self.sd_floor is not None:
            checked["sd_floor"] = check_fraction("sd_floor", self.sd_floor)
        for name, lowest in _ABOVE.items():
            checked[name] = check_numbers(name, getattr(self, name), 3 if name == "radii" else 2)
            if any(low >= high for low, high in pairwise((lowest, *checked[name]))):
                above = "" if lowest == -inf else f" and be greater than {lowest}"
                raise SpecError(f"{name} must increase{above}; got {getattr(self, name)!r}.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def as_search(search: Search | Mapping[str, Any] | None) -> Search:
    """Return settings given as a `Search`, as a mapping of its fields, or not at all."""
    if isinstance(search, Search):
        return search
    if not isinstance(search, Mapping | None):
        raise SpecError(f"search must be a dd.Search or a dict of its fields; got {search!r}.")
    check_keys("search", search or {}, [field.name for field in fields(Search)])
    return Search(**search or {})


def formerly(search: Search) -> Search:
    """Return these settings as checkpoints of format 1 have them, when the floor had a default."""
    return replace(search, sd_floor=search.sd_floor or 0.05)
