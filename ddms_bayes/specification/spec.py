"""A model's choices, without data."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from os import PathLike
from typing import Any, Literal

from ddms_bayes.errors import SpecError
from ddms_bayes.specification.links import Link, LinkName, resolve_link
from ddms_bayes.specification.parameters import Layout
from ddms_bayes.support.limits import check_size
from ddms_bayes.support.options import check_choice, check_integer, check_keys

Mean = Literal["zero", "constant", "switching"]
Scale = Literal["constant", "switching", "duration"]
Dist = Literal["normal", "t"]


@dataclass(frozen=True)
class Spec:
    """The choices that define a DDMS model.

    Parameters
    ----------
    tau : int
        The longest duration that the model tells apart.
    link : {"aranda-ordaz", "logit", "cloglog"} or Link
        How γ₁ + γ₂·d becomes the probability of staying in a regime.
    mean : {"zero", "constant", "switching"}
        No mean, one ``mu``, or one for each regime.
    scale : {"constant", "switching", "duration"}
        One ``sigma``, one for each regime, or a standard deviation of (ω + ζ·d)².
    dist : {"normal", "t"}
        The error distribution; the Student-t has unit variance and ``nu`` degrees of freedom.
    """

    tau: int = 5
    link: LinkName | Link = "aranda-ordaz"
    mean: Mean = "zero"
    scale: Scale = "duration"
    dist: Dist = "normal"

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", check_integer("tau", self.tau, 1))
        check_size(1, self.tau)
        resolve_link(self.link)
        check_choice("mean", self.mean, ("zero", "constant", "switching"))
        check_choice("scale", self.scale, ("constant", "switching", "duration"))
        check_choice("dist", self.dist, ("normal", "t"))
        if self.mean != "switching" and self.scale == "constant":
            raise SpecError(
                f"With mean={self.mean!r} and scale='constant' nothing switches, so the regimes "
                "cannot be told apart. Use mean='switching', or scale='switching' or 'duration'."
            )

    @classmethod
    def from_toml(cls, path: str | PathLike[str]) -> "Spec":
        """Read the choices of a model file; `ModelFile` also gives its other tables."""
        from ddms_bayes.specification.model_file import ModelFile

        return ModelFile.read(path).spec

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
        return {field.name: getattr(self, field.name) for field in fields(self)} | {"link": link}

    def replace(self, **choices: Any) -> "Spec":
        """Return a copy with some choices changed."""
        return replace(self, **choices)

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.tau, self.link, self.mean, self.scale, self.dist)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __str__(self) -> str:
        link = self.link if isinstance(self.link, str) else self.link.name
        errors = "normal" if self.dist == "normal" else "Student-t"
        return (
            f"{link} link, tau = {self.tau}, {self.mean} mean, {self.scale} scale, {errors} errors"
        )


def layout_of(spec: Spec) -> Layout:
    """Return the layout of a model's parameter vector."""
    return spec._layout
