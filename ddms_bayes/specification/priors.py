"""Priors: their form, their defaults, and the quantities that they are placed on.

They are not placed on γ, whose meaning changes with λ, but on the standard deviation and the stay
probability of each regime at d = 1 ("first") and d = τ ("last"). ω, ζ and γ follow from those.
"""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.tensor import TensorVariable

from ddms_bayes.errors import SpecError
from ddms_bayes.specification.links import Link
from ddms_bayes.specification.states import line_through
from ddms_bayes.support.options import check_choice, check_keys

_REAL, _POSITIVE, _UNIT = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)
RANGES = {
    "mu": _REAL,
    "sd_first": _POSITIVE,
    "sd_last": _POSITIVE,
    "stay_first": _UNIT,
    "stay_last": _UNIT,
    "lam": _POSITIVE,
    "nu": (2.0, np.inf),
}
SHAPES = {name: () if name in ("lam", "nu") else (2,) for name in RANGES}
# The least standard deviation of the default prior, as a share of the sample's.
SD_FLOOR = 0.05

_BOTH_ENDS = {"sd": ("sd_first", "sd_last"), "stay": ("stay_first", "stay_last")}
_PLACED_ON = {"sigma": "sd", "omega": "sd", "zeta": "sd", "gamma1": "stay", "gamma2": "stay"}
_SUPPORTS = (
    dict.fromkeys(("Normal", "StudentT", "Cauchy", "Laplace", "Uniform"), _REAL)
    | dict.fromkeys(("LogNormal", "Gamma", "InverseGamma", "Exponential", "Weibull"), _POSITIVE)
    | dict.fromkeys(("HalfNormal", "HalfStudentT", "HalfCauchy"), _POSITIVE)
    | dict.fromkeys(("Beta", "LogitNormal"), _UNIT)
)
# A prior with less than one draw in this many inside its range is taken for a mistake.
_MOST_REJECTIONS = 50
_UNCOMPILED = Mode(linker="py", optimizer=None)


@dataclass(frozen=True, eq=False)
class Prior:
    """A PyMC distribution, by its name and its arguments, cut to ``lower`` < x < ``upper``."""

    family: str
    arguments: dict[str, np.ndarray]
    lower: float
    upper: float

    def dist(self, **options: Any) -> TensorVariable:
        """Return the distribution before it is cut."""
        return getattr(pm, self.family).dist(**self.arguments, **options)

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Draw an array of this shape, whose last axis is the regime if the arguments have one."""
        sampler = pm.compile(
            [], self.dist(shape=shape), random_seed=int(rng.integers(2**62)), mode=_UNCOMPILED
        )
        draws = np.full(shape, np.nan)
        while (pending := ~self.contains(draws)).any():
            draws[pending] = sampler()[pending]
        return draws

    def contains(self, values: np.ndarray) -> np.ndarray:
        """Tell which values lie inside the range."""
        return (values > self.lower) & (values < self.upper)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Return the log density, without the constant that cutting would add."""
        return pm.logp(self.dist(), values).eval(mode=_UNCOMPILED)

    @property
    def by_regime(self) -> bool:
        """Whether the two regimes get different priors."""
        return any(np.ptp(value) > 0 for value in self.arguments.values())

    def to_dict(self) -> dict[str, Any]:
        """Return the prior as plain values, in the form that users give."""
        ends = {"lower": self.lower, "upper": self.upper}
        cuts = {k: v for k, v in ends.items() if np.isfinite(v) and v not in _SUPPORTS[self.family]}
        return {"dist": self.family} | {k: v.tolist() for k, v in self.arguments.items()} | cuts


def check_priors(priors: Any) -> dict[str, Prior]:
    """Check a user's replacements for the default priors, and return them by quantity.

    Parameters
    ----------
    priors : mapping, "default" or None
        Its keys are ``mu``, ``sd``, ``stay``, ``lam`` and ``nu``; or ``sd_first``, ``sd_last``,
        ``stay_first`` and ``stay_last`` for one end of the durations. Each value is a table such
        as ``{"dist": "Gamma", "alpha": 2, "beta": 1}``, which may add ``lower`` and ``upper``, or
        a PyMC distribution such as ``pm.Gamma.dist(2, 1)``.
    """
    if priors is None or (isinstance(priors, str) and priors == "default"):
        return {}
    if not isinstance(priors, Mapping):
        raise SpecError(
            "priors must be 'default', or a mapping such as "
            f"{{'lam': {{'dist': 'Gamma', 'alpha': 2, 'beta': 1}}}}; got {priors!r}."
        )
    for key in _PLACED_ON.keys() & priors.keys():
        raise SpecError(
            f"There is no prior on {key!r}: it follows from the prior on {_PLACED_ON[key]!r}, at "
            "d = 1 and d = tau. Replace that one."
        )
    check_keys("priors", priors, [*_BOTH_ENDS, *RANGES])
    # A prior for one end wins over a prior for both.
    keys = sorted(priors, key=lambda key: key not in _BOTH_ENDS)
    return {
        name: _parse(f"priors.{key}", name, priors[key])
        for key in keys
        for name in _BOTH_ENDS.get(key, (key,))
    }


def default_priors(centre: float, scale: float, sloped: bool) -> dict[str, Prior]:
    """Return the default priors for a series with this mean and standard deviation.

    ``sloped`` says whether a regime's standard deviation changes with its duration.
    """

    def prior(family: str, ends: tuple[float, float], **arguments: float) -> Prior:
        return Prior(family, {k: np.asarray(v, float) for k, v in arguments.items()}, *ends)

    def sd(sigma: float) -> Prior:
        return prior("LogNormal", (SD_FLOOR * scale, np.inf), mu=np.log(scale), sigma=sigma)

    stay = prior("Beta", _UNIT, alpha=2, beta=1)
    return {
        "mu": prior("Normal", _REAL, mu=centre, sigma=scale),
        # Only the first period of a spell shows the value at d = 1. Under a wide prior that state
        # collects returns near zero, which makes a mode of its own.
        "sd_first": sd(1 / 3 if sloped else 1.0),
        "sd_last": sd(1.0),
        "stay_first": stay,
        "stay_last": stay,
        "lam": prior("LogNormal", _POSITIVE, mu=0, sigma=1),
        "nu": prior("Gamma", RANGES["nu"], alpha=2, beta=0.1),
    }


def paper_parameters(link: Link, quantities: Mapping[str, Any], tau: Any) -> dict[str, Any]:
    """Return ω, ζ, γ₁ and γ₂ from the quantities that have priors. Regimes are the last axis."""
    # With τ = 1 both ends are the same, and the slopes come out as zero.
    tau, lam = pt.maximum(tau, 2), quantities["lam"][..., None]
    first, last = (pt.sqrt(quantities[end]) for end in _BOTH_ENDS["sd"])
    omega, zeta = line_through(first, last, tau)
    first, last = (link.predictor(quantities[end], lam) for end in _BOTH_ENDS["stay"])
    gamma1, gamma2 = line_through(first, last, tau)
    return {"omega": omega, "zeta": zeta, "gamma1": gamma1, "gamma2": gamma2}


def _parse(where: str, name: str, given: Any) -> Prior:
    table = _table_of(where, given) if isinstance(given, TensorVariable) else given
    if not isinstance(table, Mapping) or "dist" not in table:
        raise SpecError(
            f"{where} must name a distribution and its arguments, as in "
            f"{{'dist': 'LogNormal', 'mu': 0, 'sigma': 1}}; got {given!r}."
        )
    family = table["dist"]
    check_choice(f"{where}.dist", family, list(_SUPPORTS))
    check_keys(where, table, ["dist", *dict.fromkeys([*_arguments_of(family), "lower", "upper"])])
    arguments = {
        key: _numbers(f"{where}.{key}", value, () if key in ("lower", "upper") else SHAPES[name])
        for key, value in table.items()
        if key != "dist"
    }
    if family == "Uniform" and len(arguments) < 2:
        raise SpecError(f"{where} is Uniform, so it needs lower and upper.")
    cuts = [float(arguments.get(k, end)) for k, end in zip(("lower", "upper"), _REAL, strict=True)]
    lowers, uppers = zip(cuts, RANGES[name], _SUPPORTS[family], strict=True)
    kept = {key: arguments[key] for key in _arguments_of(family) if key in arguments}
    prior = Prior(family, kept, max(lowers), min(uppers))
    _check_usable(where, prior, SHAPES[name])
    return prior


def _arguments_of(family: str) -> list[str]:
    parameters = inspect.signature(getattr(pm, family).dist).parameters.values()
    return [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]


def _numbers(where: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiu" and array.shape in ((), shape) and np.isfinite(array).all():
            return array.astype(float)
    except (ValueError, TypeError):
        pass
    pair = ", or one for each regime" if shape else ""
    raise SpecError(f"{where} must be a finite number{pair}; got {value!r}.")


def _check_usable(where: str, prior: Prior, shape: tuple[int, ...]) -> None:
    try:
        with np.errstate(all="ignore"):
            draws = pm.draw(prior.dist(shape=(2000, *shape)), random_seed=0, mode=_UNCOMPILED)
            prior.log_density(np.median(draws, axis=0))
    except (ValueError, TypeError, AssertionError, ArithmeticError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise SpecError(f"{where} is not a valid {prior.family} distribution: {reason}.") from None
    if prior.contains(draws).mean(axis=0).min() < 1 / _MOST_REJECTIONS:
        raise SpecError(
            f"{where} has next to no probability between {prior.lower:g} and {prior.upper:g}, "
            "where its values must lie."
        )


def _table_of(where: str, dist: TensorVariable) -> dict[str, Any]:
    """Read the family and the arguments off a PyMC distribution, so that they can be saved."""
    op = dist.owner.op if dist.owner else None
    families = [
        family for family in _SUPPORTS if type(op) is vars(getattr(pm, family)).get("rv_type")
    ]
    try:
        inputs = op.dist_params(dist.owner) if op and families else []
        values = [np.squeeze(value.eval(mode=_UNCOMPILED)) for value in inputs]
    except (ValueError, TypeError):
        values = []
    if not values or pm.pytensorf.rvs_in_graph(inputs):
        raise SpecError(
            f"{where} must be one of PyMC's {', '.join(_SUPPORTS)}, with numbers as arguments. "
            "For any other prior, put DDMSDistribution in a pm.Model of your own."
        )
    (family,) = families
    # A distribution's logp names the inputs of its Op, which are not always those of `dist`.
    names = list(inspect.signature(getattr(pm, family).logp).parameters)[1:]
    arguments = dict(zip(names, values, strict=True))
    match family:
        case "Gamma":
            arguments["beta"] = 1 / arguments.pop("scale")
        case "Exponential":
            arguments["lam"] = 1 / arguments.pop("mu")
        case "HalfNormal":
            del arguments["loc"]
    return {"dist": family} | arguments
