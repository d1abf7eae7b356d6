"""A model's choices, without data."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any

import numpy as np

from ddms_bayes.errors import DDMSWarning, SpecError, warn
from ddms_bayes.specification.search import Search, as_search
from ddms_bayes.specification.toml import (
    NAMING_RULES,
    check_tables,
    choices_in,
    naming_errors,
    read_toml,
)
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.limits import check_size
from ddms_bayes.support.options import check_choice, check_integer, check_keys
from ddms_bayes.terms.choices import (
    AGE_NAMES,
    GARCH_NAMES,
    OPTIONS,
    AgeName,
    Choices,
    DistName,
    GarchName,
    LinkName,
    MeanName,
    ScaleName,
    TauChoice,
)
from ddms_bayes.terms.links import Link, resolve_link
from ddms_bayes.terms.listing import DISTRIBUTIONS

# The extended states multiply with the regimes, as they do with the AR order.
MAX_REGIMES = 6


@dataclass(frozen=True, repr=False)
class Spec(Choices):
    """The choices that define a DDMS model.

    Parameters
    ----------
    tau : int or "auto"
        The longest duration that the model tells apart. With "auto" it is estimated.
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
    age : {"linear", "log"}
        Whether the slopes multiply a regime's duration d, or log d. With the latter τ matters less.
    tau_range : (int, int), optional
        With ``tau="auto"``, the shortest and the longest τ. By default they are 1 and the root of
        the series' length, up to 32, and a fit goes further if its best τ is at that edge.
    names_by_mean, names_by_volatility : sequence of str, optional
        Names for the regimes, from the lowest mean or the lowest volatility to the highest, such as
        ``["recession", "expansion"]``. They change no number, so equality ignores them.

    Examples
    --------
    >>> hamilton = dd.Spec(tau=1, link="logit", mean="switching", scale="constant", order=4)
    >>> model = dd.DDMS(dd.datasets.gdp(), spec=hamilton.replace(tau=9))
    >>> model.spec.tau, model.spec.order
    (9, 4)
    """

    tau: TauChoice = 5
    link: LinkName | Link = "aranda-ordaz"
    mean: MeanName = "zero"
    scale: ScaleName = "duration"
    dist: DistName = "normal"
    _: KW_ONLY
    k_regimes: int = 2
    order: int = 0
    switching_ar: bool = False
    switching_exog: bool = True
    garch: GarchName | None = None
    leverage: bool = False
    age: AgeName = "linear"
    tau_range: tuple[int, int] | None = None
    names_by_mean: Sequence[str] | None = field(default=None, compare=False)
    names_by_volatility: Sequence[str] | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        # NumPy's integers and booleans become Python's, which can be saved as JSON.
        checked: dict[str, object] = {
            "k_regimes": check_integer("k_regimes", self.k_regimes, 1, MAX_REGIMES),
            "order": check_integer("order", self.order, 0, maximum=24),
        }
        if not isinstance(self.tau, str):
            checked["tau"] = check_integer("tau", self.tau, 1)
        elif self.tau != "auto":
            raise SpecError(f"tau must be an integer of at least 1, or 'auto'; got {self.tau!r}.")
        if self.tau_range is not None:
            checked["tau_range"] = _check_tau_range(self.tau_range)
        for name in ("switching_ar", "switching_exog", "leverage"):
            value = getattr(self, name)
            if not isinstance(value, bool | np.bool_):
                raise SpecError(f"{name} must be True or False; got {value!r}.")
            checked[name] = bool(value)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

        if self.garch is not None:
            check_choice("garch", self.garch, GARCH_NAMES)
        if self.switching_ar and not self.order:
            raise SpecError("switching_ar needs AR terms to switch: give an order of at least 1.")
        if self.tau_range is not None and not self.estimates_tau:
            raise SpecError(f"tau_range is the range for tau='auto', but tau is {self.tau}.")
        if self.estimates_tau and self.k_regimes == 1:
            raise SpecError("A lone regime never ends, so k_regimes=1 has no tau to estimate.")
        check_size(1, self.tau_limits[1] if self.tau == "auto" else self.tau)
        check_choice("age", self.age, AGE_NAMES)
        resolve_link(self.link)  # This refuses an unknown link.
        check_choice("mean", self.mean, OPTIONS["mean"])
        check_choice("scale", self.scale, OPTIONS["scale"])
        check_choice("dist", self.dist, OPTIONS["dist"])
        self._check_names()

    def _check_names(self) -> None:
        if self.names_by_mean is not None and self.names_by_volatility is not None:
            raise SpecError("Give names_by_mean or names_by_volatility, not both.")
        for rule in NAMING_RULES:
            names = getattr(self, rule)
            if names is None:
                continue
            listed = names if isinstance(names, list | tuple) else []
            distinct = {name for name in listed if isinstance(name, str) and name.strip()}
            if not len(listed) == len(distinct) == self.k_regimes:
                raise SpecError(
                    f"{rule} must be a list of {self.k_regimes} different names, one for each "
                    f"regime; got {names!r}."
                )
            if not self._can_rank(rule):
                statistic = rule.removeprefix("names_by_")
                raise SpecError(f"{rule} cannot rank regimes that have the same {statistic}.")
            object.__setattr__(self, rule, tuple(map(str, names)))

    def _can_rank(self, rule: str) -> bool:
        """Tell whether the regimes differ in what a naming rule ranks them by."""
        choice = self.mean if rule == "names_by_mean" else self.scale
        return self.k_regimes > 1 and choice in ("switching", "duration")

    @property
    def names(self) -> Sequence[str] | None:
        """The regimes' names under either rule, the lowest first. A fit has `regime_names`."""
        return self.names_by_mean or self.names_by_volatility

    def without_names(self) -> "Spec":
        """Return the same model with regimes that are only numbered."""
        return replace(self, names_by_mean=None, names_by_volatility=None)

    @classmethod
    def from_toml(cls, path: FilePath) -> "Spec":
        """Read only the choices of a model file, with a warning if it has more. See `ModelFile`."""
        with naming_errors(f"Model file {path}"):
            content = read_toml(path)
            spec = cls(**choices_in(content))
            check_tables(content, spec)

        # The parts of a file that change its estimates.
        left_out = [f"[{name}]" for name in ("covariates", "fixed", "priors") if content.get(name)]
        if as_search(content.get("search")) != Search():
            left_out.append("[search]")
        if content.get("method") == "map":
            left_out.append('method = "map"')
        if content.get("taus"):
            left_out.append("taus")
        if left_out:
            warn(
                f"A Spec holds only a model's choices, so this leaves out the file's "
                f"{', '.join(left_out)}. For the whole model, pass spec={str(path)!r} itself.",
                DDMSWarning,
            )
        return spec

    @classmethod
    def from_dict(cls, choices: dict[str, Any], link: Link | None = None) -> "Spec":
        """Rebuild what `to_dict` gave. A link of the user's own must be passed as ``link``."""
        check_keys("the model's choices", choices, [choice.name for choice in fields(cls)])
        saved_link = choices.get("link")
        if isinstance(saved_link, dict) and "custom" in saved_link:
            name = saved_link["custom"]
            if not isinstance(link, Link) or link.name != name:
                raise SpecError(
                    f"This model has a link of your own, {name!r}. Code is never "
                    "saved, so pass that link again: dd.load(path, link=...)."
                )
            choices = choices | {"link": link}
        return cls(**choices)

    def to_dict(self) -> dict[str, Any]:
        """Return the choices as plain values."""
        choices = self._written_choices()
        if not isinstance(self.link, str):
            choices["link"] = {"custom": self.link.name}
        return choices

    def replace(self, **choices: object) -> "Spec":
        """Return a copy with some choices changed.

        A whole number for τ drops any ``tau_range``. The regimes' names stay if they still suit.
        """
        if "tau" in choices and not isinstance(choices["tau"], str):
            choices = {"tau_range": None, **choices}
        # The copy checks its values.
        changed = replace(self.without_names(), **choices)  # type: ignore[arg-type]

        if changed.names or changed.k_regimes != self.k_regimes:
            return changed
        for rule in NAMING_RULES:
            names = getattr(self, rule)
            if names and rule not in choices and changed._can_rank(rule):
                return replace(changed, **{rule: names})
        return changed

    def _written_choices(self) -> dict[str, object]:
        """Return the choices that the repr and saved files have: five, and any others changed."""
        always = ("tau", "link", "mean", "scale", "dist")
        written = {}
        for choice in fields(self):
            value = getattr(self, choice.name)
            if choice.name in always or value != choice.default:
                written[choice.name] = value
        return written

    def __repr__(self) -> str:
        # Checkpoints know a model by this text, and names change none of its forecasts.
        choices = self.without_names()._written_choices()
        arguments = [f"{name}={value!r}" for name, value in choices.items()]
        return f"Spec({', '.join(arguments)})"

    def __str__(self) -> str:
        phrases = []
        if self.k_regimes == 1:
            phrases.append("1 regime")
        elif self.k_regimes > 2:
            phrases.append(f"{self.k_regimes} regimes")
        if self.k_regimes > 1:
            link = self.link if isinstance(self.link, str) else self.link.name
            phrases.append(f"{link} link, tau = {self.tau}")
        if self.age == "log":
            phrases.append("log age")

        phrases.append(f"{self.mean} mean")
        if self.switching_ar:
            phrases.append(f"switching AR({self.order})")
        elif self.order:
            phrases.append(f"AR({self.order})")

        phrases.append(f"{self.scale} scale")
        if self.garch:
            phrases.append(f"{self.garch.upper()} factor")
        if self.leverage:
            phrases.append("leverage")

        phrases.append(f"{DISTRIBUTIONS[self.dist].description} errors")
        return ", ".join(phrases)


def _check_tau_range(tau_range: object) -> tuple[int, int]:
    if not isinstance(tau_range, list | tuple) or len(tau_range) != 2:
        raise SpecError(f"tau_range must be two integers, such as (2, 40); got {tau_range!r}.")
    lowest = check_integer("The start of tau_range", tau_range[0], 1)
    return lowest, check_integer("The end of tau_range", tau_range[1], lowest + 1)
