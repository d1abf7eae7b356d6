"""One prior: a family of PyMC's by name, with its arguments and the ends at which it is cut."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy import stats

from ddms_bayes.compiling.function import UNCOMPILED
from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.errors import SpecError
from ddms_bayes.support.options import check_choice, check_keys
from ddms_bayes.terms.parameter import POSITIVE, REAL, UNIT, Parameter, PriorTable

# The families that a prior can have, by their names in PyMC, each with its support.
_SUPPORTS = {
    "Normal": REAL,
    "StudentT": REAL,
    "Cauchy": REAL,
    "Laplace": REAL,
    "Uniform": REAL,
    "LogNormal": POSITIVE,
    "Gamma": POSITIVE,
    "InverseGamma": POSITIVE,
    "Exponential": POSITIVE,
    "Weibull": POSITIVE,
    "HalfNormal": POSITIVE,
    "HalfStudentT": POSITIVE,
    "HalfCauchy": POSITIVE,
    "Beta": UNIT,
    "LogitNormal": UNIT,
}
# The keys of a table at which its prior is cut.
_CUTS = ("lower", "upper")

# A prior with less than this probability inside its range is taken for a mistake.
_SMALLEST_MASS = 1 / 50


@dataclass(frozen=True, eq=False)
class Prior:
    """A PyMC distribution, by its name and its arguments, cut to ``lower`` < x < ``upper``."""

    family: str
    arguments: dict[str, np.ndarray]
    lower: float
    upper: float

    def dist(self, shape: tuple[int, ...] | None = None) -> TensorVariable:
        """Return the distribution before it is cut."""
        return _pymc_class(self.family).dist(**self.arguments, shape=shape)

    @property
    def is_cut(self) -> bool:
        """Whether its ends lie inside those of its family."""
        return (self.lower, self.upper) != _SUPPORTS[self.family]

    def cut_to(self, lower: float, upper: float) -> "Prior":
        """Return the same prior within a range as well."""
        lower = max(self.lower, float(lower))
        upper = min(self.upper, float(upper))
        arguments = self.arguments
        if self.family == "Uniform":
            arguments = {"lower": np.array(lower), "upper": np.array(upper)}
        return replace(self, arguments=arguments, lower=lower, upper=upper)

    def contains(self, values: np.ndarray) -> np.ndarray:
        """Tell which values lie inside the range."""
        return (values > self.lower) & (values < self.upper)

    @in_double_precision
    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Draw by rejection an array of this shape, whose last axes are those of the arguments."""
        if self.family == "Beta" and np.exp(self.log_mass()).min() < _SMALLEST_MASS:
            # Held values can cut a default prior too far for rejection.
            beta = stats.beta(self.arguments["alpha"], self.arguments["beta"])
            return beta.ppf(rng.uniform(beta.cdf(self.lower), beta.cdf(self.upper), shape))

        seed = int(rng.integers(2**62))
        sampler = pm.compile([], self.dist(shape), random_seed=seed, mode=UNCOMPILED)

        draws = np.full(shape, np.nan)
        pending = np.ones(shape, bool)
        while pending.any():
            draws[pending] = sampler()[pending]
            pending = ~self.contains(draws)
        return draws

    @in_double_precision
    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Return the log density, without the constant that cutting would add."""
        return pm.logp(self.dist(), values).eval(mode=UNCOMPILED)

    @in_double_precision
    def log_mass(self) -> np.ndarray:
        """Return the logarithm of the probability that the family has within the range."""
        if not self.is_cut or self.family == "Uniform":
            return np.zeros(())

        dist = self.dist()
        if hasattr(_pymc_class(self.family), "logcdf"):
            return np.log(_cdf(dist, self.upper) - _cdf(dist, self.lower))

        # PyMC has no cdf for this family. These draws give a standard error below 0.002.
        many = self.dist((100_000, *dist.type.shape))
        draws = pm.draw(many, random_seed=0, mode=UNCOMPILED)
        return np.log(self.contains(draws).mean(axis=0))

    def to_dict(self) -> dict[str, object]:
        """Return the prior as JSON would hold it, in the form that users give."""
        table: dict[str, object] = {"dist": self.family}
        for name, value in self.arguments.items():
            table[name] = value.tolist()
        for name, end in [("lower", self.lower), ("upper", self.upper)]:
            if np.isfinite(end) and end not in _SUPPORTS[self.family]:
                table[name] = end
        return table


@in_double_precision
def parse_prior(where: str, parameter: Parameter, given: object, trusted: bool = False) -> Prior:
    """Return the prior of a parameter's quantity from a table or a PyMC distribution.

    ``where`` names it in messages. Unless it is ``trusted``, it is tested by drawing from it.
    """
    table = _table_of(where, given) if isinstance(given, TensorVariable) else given
    if not isinstance(table, Mapping) or "dist" not in table:
        raise SpecError(
            f"{where} must name a distribution and its arguments, as in "
            f"{{'dist': 'LogNormal', 'mu': 0, 'sigma': 1}}; got {given!r}."
        )

    family = table["dist"]
    check_choice(f"{where}.dist", family, _SUPPORTS)
    arguments = inspect.signature(_pymc_class(family).dist).parameters.values()
    argument_names = [
        argument.name
        for argument in arguments
        if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
    ]
    # The Uniform's own arguments are the cuts, which must not be listed twice.
    check_keys(where, table, dict.fromkeys(["dist", *argument_names, *_CUTS]))

    numbers = {}
    for key, value in table.items():
        if key != "dist":
            shape = () if key in _CUTS else parameter.shown_shape
            numbers[key] = _as_finite_array(f"{where}.{key}", value, shape)
    if family == "Uniform" and len(numbers) < len(_CUTS):
        raise SpecError(f"{where} is Uniform, so it needs lower and upper.")

    # The prior lies within its own cuts, its quantity's range and its family's support.
    range_lower, range_upper = parameter.quantity.range or parameter.range
    support_lower, support_upper = _SUPPORTS[family]
    prior = Prior(
        family=family,
        arguments={name: numbers[name] for name in argument_names if name in numbers},
        lower=max(float(numbers.get("lower", -np.inf)), range_lower, support_lower),
        upper=min(float(numbers.get("upper", np.inf)), range_upper, support_upper),
    )
    if not trusted:
        check_usable(where, prior, parameter.shown_shape)
    # A Uniform that is wider than the quantity's range must be narrowed, to stay normalised.
    return prior.cut_to(prior.lower, prior.upper)


def _pymc_class(family: str) -> type[pm.Distribution]:
    return getattr(pm, family)


def _cdf(dist: TensorVariable, point: float) -> np.ndarray | float:
    """Return the probability below a point, which may be infinite."""
    if not np.isfinite(point):
        return 1.0 if point > 0 else 0.0
    with np.errstate(all="ignore"):
        return np.exp(pm.logcdf(dist, point).eval(mode=UNCOMPILED))


def _as_finite_array(where: str, value: object, shape: tuple[int, ...]) -> np.ndarray:
    """Return a prior's argument as floats, if it is finite and broadcasts to ``shape``."""
    try:
        array = np.asarray(value)
        broadcasts = np.broadcast_shapes(array.shape, shape) == shape
        # A list of one number, where there should be several, is taken for a mistake.
        is_too_short = array.shape == (1,) and shape != (1,)
        is_numeric = array.dtype.kind in "fiu"
        if is_numeric and broadcasts and not is_too_short and np.isfinite(array).all():
            return array.astype(float)
    except (ValueError, TypeError):
        pass  # It is ragged, or of a shape that does not broadcast.

    alternative = f", or one for each regime or row, in the shape {shape}" if shape else ""
    raise SpecError(f"{where} must be a finite number{alternative}; got {value!r}.")


def check_usable(where: str, prior: Prior, shape: tuple[int, ...]) -> None:
    """Refuse a prior whose arguments PyMC rejects, or that lies almost wholly outside its range."""
    try:
        with np.errstate(all="ignore"):
            # At the least probability that is allowed, about 40 of these fall inside the range.
            draws = pm.draw(prior.dist((2000, *shape)), random_seed=0, mode=UNCOMPILED)
            prior.log_density(np.median(draws, axis=0))
    except (ValueError, TypeError, AssertionError, ArithmeticError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise SpecError(f"{where} is not a valid {prior.family} distribution: {reason}.") from None

    mass_in_range = prior.contains(draws).mean(axis=0)
    if mass_in_range.min() < _SMALLEST_MASS:
        raise SpecError(
            f"{where} has next to no probability between {prior.lower:g} and {prior.upper:g}, "
            "where its values must lie."
        )


def _table_of(where: str, dist: TensorVariable) -> PriorTable:
    """Read the family and the arguments off a PyMC distribution, so that they can be saved."""
    families = {vars(_pymc_class(name)).get("rv_type"): name for name in _SUPPORTS}
    family = None if dist.owner is None else families.get(type(dist.owner.op))
    values = _constant_inputs(dist) if family else []
    if family is None or not values:
        raise SpecError(
            f"{where} must be one of PyMC's {', '.join(_SUPPORTS)}, with numbers as arguments. "
            "For any other prior, put DDMSDistribution in a pm.Model of your own."
        )

    # After the value, a distribution's logp names the inputs of its Op.
    _, *names = inspect.signature(_pymc_class(family).logp).parameters
    arguments = dict(zip(names, values, strict=True))
    # For these, the inputs are not the arguments that `dist` takes.
    match family:
        case "Gamma":
            arguments["beta"] = 1 / arguments.pop("scale")
        case "Exponential":
            arguments["lam"] = 1 / arguments.pop("mu")
        case "HalfNormal":
            del arguments["loc"]
    return {"dist": family, **arguments}


def _constant_inputs(dist: TensorVariable) -> list[np.ndarray]:
    """Return the values of a PyMC distribution's inputs, or none unless all are constants."""
    try:
        inputs = dist.owner.op.dist_params(dist.owner)
        values = [np.squeeze(tensor.eval(mode=UNCOMPILED)) for tensor in inputs]
    except (ValueError, TypeError):
        return []
    if pm.pytensorf.rvs_in_graph(inputs):
        return []
    return values
