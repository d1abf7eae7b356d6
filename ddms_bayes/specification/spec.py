"""A model's choices, without data."""

from dataclasses import KW_ONLY, dataclass, fields, replace
from os import PathLike
from typing import Any

import numpy as np

from ddms_bayes.errors import SpecError
from ddms_bayes.specification.toml import read_model_file
from ddms_bayes.support.limits import check_size
from ddms_bayes.support.options import check_choice, check_integer, check_keys
from ddms_bayes.terms.choices import (
    GARCH_NAMES,
    OPTIONS,
    Choices,
    Dist,
    Garch,
    LinkName,
    Mean,
    Scale,
)
from ddms_bayes.terms.links import Link, resolve_link
from ddms_bayes.terms.listing import chosen

# These are always written out. The rest are written where they are not at their defaults.
_BASIC = ("tau", "link", "mean", "scale", "dist")
_INTEGERS: dict[str, Any] = {"tau": (1,), "k_regimes": (1, 6), "order": (0, 24)}


@dataclass(frozen=True, repr=False)
class Spec(Choices):
    """The choices that define a DDMS model.

    Parameters
    ----------
    tau : int
        The longest duration that the model tells apart.
    link : {"aranda-ordaz", "logit", "cloglog"} or Link
        How a line in the duration becomes the probability of staying in a regime.
    mean : {"zero", "constant", "switching", "duration"}
        No mean, one ``mu``, one for each regime, or also a slope ``psi`` in its duration.
    scale : {"constant", "switching", "duration"}
        One ``sigma``, one for each regime, or one that changes as the regime lasts.
    dist : {"normal", "t", "skew-t"}
        The errors, which have a variance of 1: with ``nu`` degrees of freedom, and ``skew``.
    k_regimes : int
        The number of regimes, from 1 to 6.
    order : int
        The number of AR terms, ``phi``.
    switching_ar, switching_exog : bool
        Whether each regime has its own ``phi``, and its own coefficients ``beta`` on ``exog``.
    garch : {None, "garch", "gjr"}
        A factor on every regime's variance, which follows the squared errors.
    leverage : bool
        Whether the last value of y moves the chance of staying, by ``rho``.

    Examples
    --------
    >>> hamilton = dd.Spec(tau=1, link="logit", mean="switching", scale="constant", order=4)
    >>> model = dd.DDMS(dd.datasets.gdp(), spec=hamilton.replace(tau=9))
    >>> model.spec.tau, model.spec.order
    (9, 4)
    """

    tau: int = 5
    link: LinkName | Link = "aranda-ordaz"
    mean: Mean = "zero"
    scale: Scale = "duration"
    dist: Dist = "normal"
    _: KW_ONLY
    k_regimes: int = 2
    order: int = 0
    switching_ar: bool = False
    switching_exog: bool = True
    garch: Garch | None = None
    leverage: bool = False

    def __post_init__(self) -> None:
        for name, ends in _INTEGERS.items():
            object.__setattr__(self, name, check_integer(name, getattr(self, name), *ends))
        for name in ("switching_ar", "switching_exog", "leverage"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise SpecError(f"{name} must be True or False; got {value!r}.")
            object.__setattr__(self, name, bool(value))
        if self.garch is not None:
            check_choice("garch", self.garch, GARCH_NAMES)
        if self.switching_ar and not self.order:
            raise SpecError("switching_ar needs AR terms to switch: give an order of at least 1.")
        check_size(1, self.tau)
        resolve_link(self.link)
        for name, options in OPTIONS.items():
            check_choice(name, getattr(self, name), options)

    @classmethod
    def from_toml(cls, path: str | PathLike[str]) -> "Spec":
        """Read the choices of a model file; `ModelFile` also gives its other tables."""
        return read_model_file(path, cls)["spec"]

    @classmethod
    def from_dict(cls, choices: dict[str, Any], link: Link | None = None) -> "Spec":
        """Rebuild what `to_dict` gave. A link of the user's own must be passed as ``link``."""
        check_keys("the model's choices", choices, [field.name for field in fields(cls)])
        saved = choices.get("link")
        if isinstance(saved, dict) and "custom" in saved:
            if not isinstance(link, Link) or link.name != saved["custom"]:
                raise SpecError(
                    f"This model has a link of your own, {saved['custom']!r}. Code is never "
                    "saved, so pass that link again: dd.load(path, link=...)."
                )
            choices = choices | {"link": link}
        return cls(**choices)

    def to_dict(self) -> dict[str, Any]:
        """Return the choices as plain values."""
        link = self.link if isinstance(self.link, str) else {"custom": self.link.name}
        return self._written() | {"link": link}

    def replace(self, **choices: Any) -> "Spec":
        """Return a copy with some choices changed."""
        return replace(self, **choices)

    def _written(self) -> dict[str, Any]:
        every = [(field.name, getattr(self, field.name), field.default) for field in fields(self)]
        return {name: value for name, value, usual in every if name in _BASIC or value != usual}

    def __repr__(self) -> str:
        return f"Spec({', '.join(f'{name}={value!r}' for name, value in self._written().items())})"

    def __str__(self) -> str:
        link = self.link if isinstance(self.link, str) else self.link.name
        errors = chosen("dist", self.dist).words
        parts = {
            f"{self.k_regimes} regime{'s' * (self.k_regimes > 1)}": self.k_regimes != 2,
            f"{link} link, tau = {self.tau}": self.k_regimes > 1,
            f"{self.mean} mean": True,
            f"{'switching ' * self.switching_ar}AR({self.order})": self.order,
            f"{self.scale} scale": True,
            f"{str(self.garch).upper()} factor": self.garch,
            "leverage": self.leverage,
            f"{errors} errors": True,
        }
        return ", ".join(text for text, shown in parts.items() if shown)
