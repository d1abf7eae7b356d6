"""One prior: a family of PyMC's by name, with its arguments and the ends at which it is cut."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.function import UNCOMPILED
from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.errors import SpecError
from ddms_bayes.support.options import check_choice, check_keys
from ddms_bayes.terms.parameter import POSITIVE, REAL, UNIT, Parameter

_SUPPORTS = (
    dict.fromkeys(("Normal", "StudentT", "Cauchy", "Laplace", "Uniform"), REAL)
    | dict.fromkeys(("LogNormal", "Gamma", "InverseGamma", "Exponential", "Weibull"), POSITIVE)
    | dict.fromkeys(("HalfNormal", "HalfStudentT", "HalfCauchy"), POSITIVE)
    | dict.fromkeys(("Beta", "LogitNormal"), UNIT)
)
# A prior with less than one draw in this many inside its range is taken for a mistake.
_MOST_REJECTIONS = 50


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

    @in_double_precision
    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Draw an array of this shape, whose last axes are those of the arguments."""
        sampler = pm.compile(
            [], self.dist(shape=shape), random_seed=int(rng.integers(2**62)), mode=UNCOMPILED
        )
        draws = np.full(shape, np.nan)
        while (pending := ~self.contains(draws)).any():
            draws[pending] = sampler()[pending]
        return draws

    def contains(self, values: np.ndarray) -> np.ndarray:
        """Tell which values lie inside the range."""
        return (values > self.lower) & (values < self.upper)

    @in_double_precision
    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Return the log density, without the constant that cutting would add."""
        return pm.logp(self.dist(), values).eval(mode=UNCOMPILED)

    @in_double_precision
    def log_mass(self) -> np.ndarray:
        """Return the logarithm of the probability that the family has within the range."""
        if not self.is_cut or self.family == "Uniform":
            return np.zeros(())
        dist, ends = self.dist(), (self.lower, self.upper)
        if not hasattr(getattr(pm, self.family), "logcdf"):
            draws = self.dist(shape=(100_000, *dist.type.shape))
            return np.log(
                self.contains(pm.draw(draws, random_seed=0, mode=UNCOMPILED)).mean(axis=0)
            )
        with np.errstate(all="ignore"):
            below, within = (
                np.exp(pm.logcdf(dist, end).eval(mode=UNCOMPILED)) if np.isfinite(end) else end > 0
                for end in ends
            )
        return np.log(1.0 * within - below)

    @property
    def is_cut(self) -> bool:
        """Whether its ends lie inside those of its family."""
        return (self.lower, self.upper) != _SUPPORTS[self.family]

    def to_dict(self) -> dict[str, Any]:
        """Return the prior as plain values, in the form that users give."""
        ends = {"lower": self.lower, "upper": self.upper}
        cuts = {k: v for k, v in ends.items() if np.isfinite(v) and v not in _SUPPORTS[self.family]}
        return {"dist": self.family} | {k: v.tolist() for k, v in self.arguments.items()} | cuts


@in_double_precision
def parse_prior(where: str, parameter: Parameter, given: Any, trusted: bool = False) -> Prior:
    """Return the prior of a parameter's quantity from a table or a PyMC distribution.

    Unless it is ``trusted``, draws from it are tried. ``where`` names it in messages.
    """
    table = _table_of(where, given) if isinstance(given, TensorVariable) else given
    if not isinstance(table, Mapping) or "dist" not in table:
        raise SpecError(
            f"{where} must name a distribution and its arguments, as in "
            f"{{'dist': 'LogNormal', 'mu': 0, 'sigma': 1}}; got {given!r}."
        )
    family, shape = table["dist"], parameter.shown_shape
    check_choice(f"{where}.dist", family, list(_SUPPORTS))
    check_keys(where, table, ["dist", *dict.fromkeys([*_arguments_of(family), "lower", "upper"])])
    arguments = {
        key: _numbers(f"{where}.{key}", value, () if key in ("lower", "upper") else shape)
        for key, value in table.items()
        if key != "dist"
    }
    if family == "Uniform" and len(arguments) < 2:
        raise SpecError(f"{where} is Uniform, so it needs lower and upper.")
    cuts = [float(arguments.get(k, end)) for k, end in zip(("lower", "upper"), REAL, strict=True)]
    lowers, uppers = zip(
        cuts, parameter.quantity.range or parameter.range, _SUPPORTS[family], strict=True
    )
    kept = {key: arguments[key] for key in _arguments_of(family) if key in arguments}
    prior = Prior(family, kept, max(lowers), min(uppers))
    if not trusted:
        _check_usable(where, prior, shape)
    return prior


def _arguments_of(family: str) -> list[str]:
    parameters = inspect.signature(getattr(pm, family).dist).parameters.values()
    return [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]


def _numbers(where: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.asarray(value)
        fits = np.broadcast_shapes(array.shape, shape) == shape and array.shape != (1,)
        fits = fits or array.shape == shape
        if array.dtype.kind in "fiu" and fits and np.isfinite(array).all():
            return array.astype(float)
    except (ValueError, TypeError):
        pass
    pair = f", or one for each regime or row, in the shape {shape}" if shape else ""
    raise SpecError(f"{where} must be a finite number{pair}; got {value!r}.")


def _check_usable(where: str, prior: Prior, shape: tuple[int, ...]) -> None:
    try:
        with np.errstate(all="ignore"):
            draws = pm.draw(prior.dist(shape=(2000, *shape)), random_seed=0, mode=UNCOMPILED)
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
        values = [np.squeeze(value.eval(mode=UNCOMPILED)) for value in inputs]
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
