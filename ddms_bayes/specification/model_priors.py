"""The priors of a whole model. Each is placed on the quantity that its parameter declares.

``terms/parameter.py`` says what a quantity is, and ``prior_distribution.py`` has a single prior.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.compiling.function import rowwise
from ddms_bayes.data.covariates import column_scales
from ddms_bayes.errors import SpecError, notice
from ddms_bayes.specification.prior_distribution import Prior, check_usable, parse_prior
from ddms_bayes.support.options import check_keys
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.base import Tensors, Values
from ddms_bayes.terms.listing import every_parameter
from ddms_bayes.terms.panel import PanelTerms
from ddms_bayes.terms.parameter import Parameter, SeriesSummary
from ddms_bayes.terms.scales import SD_FLOOR_SHARE

# Stands in for the quantity of a parameter that is held. The held value replaces whatever follows
# from it, so it only has to be harmless, as a probability or as a standard deviation.
_PLACEHOLDER = 0.5


def check_priors(priors: object, terms: Terms) -> dict[str, Prior]:
    """Check a user's replacements for the default priors, and return them by quantity.

    A prior on what each of a panel's series has to itself is that of each, independently.

    ``priors`` is a mapping, "default" or None. Each key is a quantity, such as ``sd_first``, or a
    group of them, such as ``sd``. The model need not have it, so that several can share their
    priors. Each value is a table such as ``{"dist": "Gamma", "alpha": 2, "beta": 1}``, which may
    add ``lower`` and ``upper``, or a PyMC distribution such as ``pm.Gamma.dist(2, 1)``.
    """
    if priors is None or (isinstance(priors, str) and priors == "default"):
        return {}
    if not isinstance(priors, Mapping):
        raise SpecError(
            "priors must be 'default', or a mapping such as "
            f"{{'lam': {{'dist': 'Gamma', 'alpha': 2, 'beta': 1}}}}; got {priors!r}."
        )

    terms = terms.one
    # The parameters of every model with this many regimes, the switching ones last.
    possible = [
        replace(parameter, regimes=terms.regimes) if parameter.regimes > 1 else parameter
        for parameter in sorted(every_parameter(), key=lambda parameter: parameter.regimes)
    ]
    # Where this model has a quantity, its own declaration comes last, and so wins.
    by_quantity = {
        parameter.prior_name: parameter for parameter in [*possible, *terms.parameters.values()]
    }
    valid_keys = dict.fromkeys(
        key for parameter in by_quantity.values() for key in _prior_keys(parameter)
    )
    for parameter in possible:
        if parameter.name in priors and parameter.name not in valid_keys:
            raise SpecError(
                f"There is no prior on {parameter.name!r}: it follows from the prior on "
                f"{_prior_keys(parameter)[0]!r}, at d = 1 and d = tau. Replace that one."
            )
    check_keys("priors", priors, valid_keys)

    parsed = {}
    for quantity, parameter in by_quantity.items():
        if parameter.rows and parameter.name not in terms.parameters:
            continue  # Only a model that has it knows its shape.
        # A quantity's own key comes after its group's, and so wins.
        for key in _prior_keys(parameter):
            if key in priors:
                parsed[quantity] = _parse_for(parameter, key, priors[key], terms.regimes)
    return parsed


def _prior_keys(parameter: Parameter) -> list[str]:
    """Return the keys that can set a parameter's prior: its group's, if any, and its own."""
    group = parameter.quantity.group
    return [group, parameter.prior_name] if group else [parameter.prior_name]


def _parse_for(parameter: Parameter, key: str, given: object, regimes: int) -> Prior:
    """Return the prior that was given under a key, in the shape of this parameter."""
    where = f"priors.{key}"
    is_scalar = parameter.regimes == 1 and not parameter.rows
    switches_elsewhere = any(
        other.name == parameter.name and other.regimes > 1 for other in every_parameter()
    )
    if not (is_scalar and switches_elsewhere):
        return parse_prior(where, parameter, given)

    # The prior may be written for a model in which it switches. That will do if the regimes agree.
    prior = parse_prior(where, replace(parameter, regimes=regimes), given)
    if any(np.ptp(value) for value in prior.arguments.values()):
        raise SpecError(
            f"The prior on {parameter.prior_name} differs by regime, but in this model the regimes "
            "share one value. Give each of its arguments as one number."
        )
    scalars = {name: np.array(value.flat[0]) for name, value in prior.arguments.items()}
    return replace(prior, arguments=scalars)


class Priors:
    """The prior of each quantity that is estimated, for one model and series.

    Quantities lie in a vector as their parameters do. Held values can rule some out, as a held
    GARCH α does a large β. The priors are then cut to what is possible, and normalised there.

    The defaults are scaled to ``values``, (n, columns), and to the standard deviation of any regime
    that is ``quiet``. ``given`` replaces some, as in `check_priors`. ``held`` is `Terms.held`.

    Attributes
    ----------
    by_parameter : dict of Prior
        By the name of each parameter that is not wholly held.
    replaced : list of str
        The quantities whose priors were given.
    units : (size,) ndarray
        The value of each entry that would be 1 if every column had a standard deviation of 1.
    """

    def __init__(
        self,
        terms: Terms,
        values: np.ndarray,
        given: object,
        held: np.ndarray,
        quiet: float = np.inf,
    ) -> None:
        self.terms = terms
        self.held = held
        self.free = np.isnan(held)
        self._held_by_name = terms.one.named(terms.typical(held))

        self.means = np.nanmean(values, axis=0)
        sds = column_scales(values)
        self.units = terms.units(sds)
        self._quiet_sd = min(quiet, sds[0])

        replacements = check_priors(given, terms)
        self.by_parameter: dict[str, Prior] = {}
        self.replaced: list[str] = []
        used_keys: set[str] = set()
        for name, parameter in terms.parameters.items():
            if not self.free[terms.slices[name]].any():
                continue
            used_keys.update(_prior_keys(parameter))
            if parameter.prior_name in replacements:
                self.by_parameter[name] = replacements[parameter.prior_name]
                self.replaced.append(parameter.prior_name)
            else:
                parameter = terms.one.parameters[name]
                unit = terms.one.units(sds)[terms.one.slices[name]].reshape(parameter.shown_shape)
                series = SeriesSummary(
                    mean=self.means[0], sd=sds[0], quiet_sd=self._quiet_sd, parameter_unit=unit
                )
                default = parameter.quantity.default_prior(series)
                self.by_parameter[name] = parse_prior("", parameter, default, trusted=True)

        self._cut_to_held_values()

        given_keys = list(given) if isinstance(given, Mapping) else []
        self._ignored_keys = [key for key in given_keys if key not in used_keys]

    def _cut_to_held_values(self) -> None:
        for term in self.terms.terms:
            for name, (lower, upper) in term.quantity_ranges(self._held_by_name).items():
                prior = self.by_parameter[name].cut_to(lower, upper)
                self.by_parameter[name] = prior

                parameter = self.terms.parameters[name]
                where = f"With the values in fixed, priors.{parameter.prior_name}"
                if prior.lower >= prior.upper:
                    raise SpecError(f"{where} must allow values between {lower:g} and {upper:g}.")
                if parameter.prior_name in self.replaced:
                    check_usable(where, prior, parameter.shown_shape)

    def floors(self, quantities: Values) -> dict[str, TensorLike]:
        """Return every term's `Term.quantity_floors`, given the quantities that are estimated."""
        floors = {}
        for term in self.terms.terms:
            for name, floor in term.quantity_floors(quantities, self._held_by_name).items():
                # What a panel's series share must be above the floor of each.
                is_shared = self.terms.own and name not in self.terms.own
                floors[name] = floor.max(axis=-1, keepdims=True) if is_shared else floor
        return floors

    def floors_of_rows(self, quantities: np.ndarray) -> np.ndarray:
        """Return the floor of each entry of rows of quantities, or -inf where it has none."""
        slices = self.terms.slices
        estimated = {name: quantities[:, slices[name]] for name in self.by_parameter}
        floors = np.full(quantities.shape, -np.inf)
        with np.errstate(divide="ignore"):
            for name, floor in self.floors(estimated).items():
                floors[:, slices[name]] = floor
        return floors

    def _are_above_floors(self, quantities: np.ndarray) -> np.ndarray:
        return (quantities >= self.floors_of_rows(quantities)).all(axis=1)

    @cached_property
    def _mass_above_floors(self) -> float:
        """The probability that independent draws from the priors are above their floors."""
        placeholders = np.full((1, self.terms.size), _PLACEHOLDER)
        if np.isneginf(self.floors_of_rows(placeholders)).all():
            return 1.0

        # Where the probability is a half, these give its logarithm a standard error of 0.003.
        draws = self._draw_independently(100_000, np.random.default_rng(0))
        mass = float(self._are_above_floors(draws).mean())
        # Below this the estimate is poor, and drawing by rejection is slow.
        if mass < 0.002:
            raise SpecError(
                "The priors have next to no probability where the values in fixed are possible. "
                "Hold other values, or give other priors."
            )
        return mass

    @cached_property
    def ranked(self) -> PanelTerms | None:
        """A panel's terms, if the priors are cut to where its series rank their regimes alike.

        Where priors or held values tell the regimes apart, there is no need.
        """
        terms = self.terms
        if not isinstance(terms, PanelTerms) or not terms.ranked_by or self.differ_by_regime:
            return None
        are_estimated = set(terms.ranked_by) <= set(self.by_parameter)
        return terms if are_estimated and terms.is_symmetric(self.held) else None

    def agreements(self, quantities: Tensors) -> list[TensorLike]:
        """Return the conditions of `ranked`, if any, given the quantities that are estimated."""
        if self.ranked is None:
            return []
        shapes = {name: self.terms.parameters[name].shape for name in self.ranked.ranked_by}
        return self.ranked.rank_agreements({k: quantities[k].reshape(shapes[k]) for k in shapes})

    def mention_ignored(self) -> None:
        """Say which of the given priors are for something that is not estimated."""
        if self._ignored_keys:
            notice(f"Not estimated here, so its prior is ignored: {', '.join(self._ignored_keys)}.")

    def to_dict(self) -> dict[str, dict[str, object]]:
        """Return the priors by quantity, as JSON would hold them and as users give them."""
        return {
            self.terms.parameters[name].prior_name: prior.to_dict()
            for name, prior in self.by_parameter.items()
        }

    @cached_property
    def favour_a_successor(self) -> bool:
        """Whether the prior on which regime comes next depends on how the regimes are numbered."""
        successor = self.terms.parameters.get("successor")
        if successor is None or successor.prior_name not in self.replaced:
            return False
        shape = successor.shown_shape[-2:]
        return not _treats_successors_alike(self.by_parameter["successor"], shape)

    @property
    def differ_by_regime(self) -> bool:
        """Whether any prior differs between the regimes."""
        if self.favour_a_successor:
            return True
        for name, prior in self.by_parameter.items():
            if self.terms.parameters[name].regimes == 1:
                continue
            for argument in prior.arguments.values():
                if argument.ndim > 0 and np.ptp(argument, axis=-1).any():
                    return True
        return False

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Return ``size`` vectors of quantities from the priors, with ½ for any that has none."""
        n_candidates = math.ceil(size / self._mass_above_floors)
        draws = np.empty((0, self.terms.size))
        while len(draws) < size:
            candidates = self._draw_independently(n_candidates, rng)
            draws = np.vstack([draws, candidates[self._are_above_floors(candidates)]])
        return draws[:size] if self.ranked is None else self.ranked.ranked_alike(draws[:size])

    def _draw_independently(self, size: int, rng: np.random.Generator) -> np.ndarray:
        draws = np.full((size, self.terms.size), _PLACEHOLDER)
        for name, prior in self.by_parameter.items():
            shape = (size, *self.terms.parameters[name].shown_shape)
            draws[:, self.terms.slices[name]] = prior.draw(shape, rng).reshape(size, -1)
        return draws

    def log_densities(self, quantities: np.ndarray) -> dict[str, np.ndarray]:
        """Return the log prior of each estimated quantity, for each row of vectors of them."""
        densities = {}
        for name, prior in self.by_parameter.items():
            parameter = self.terms.parameters[name]
            entries = self.terms.slices[name]
            values = quantities[:, entries].reshape(-1, *parameter.shown_shape)
            by_entry = prior.log_density(values).reshape(len(values), -1)
            densities[parameter.prior_name] = by_entry[:, self.free[entries]].sum(axis=1)
        return densities

    def log_mass(self) -> float:
        """Return the logarithm of what the priors' densities, cut to their ranges, integrate to."""
        log_masses = np.zeros(self.terms.size)
        for name, prior in self.by_parameter.items():
            shape = self.terms.parameters[name].shown_shape
            log_masses[self.terms.slices[name]] = np.broadcast_to(prior.log_mass(), shape).ravel()
        return float(log_masses[self.free].sum() + np.log(self._mass_above_floors))

    def quantities(self, vectors: np.ndarray) -> np.ndarray:
        """Return the quantities for each row of parameters."""
        terms = self.terms

        # The means follow the parameters as inputs, so that one program serves every series.
        def graph(inputs: TensorVariable) -> list[TensorVariable]:
            means = inputs[terms.size :]
            quantities = terms.to_priors(terms.named(inputs), self.held, means)
            return [terms.joined(quantities)]

        key = ("to priors", self.held.tobytes())
        evaluate = terms.cached(key, lambda: rowwise(graph, terms.size + terms.n_columns))
        repeated_means = np.tile(self.means, (len(vectors), 1))
        return evaluate(np.hstack([vectors, repeated_means]))[0]

    def parameters(self, quantities: Tensors) -> Tensors:
        """Return the parameters as tensors, from the quantities that are estimated."""
        completed = {}
        for name, parameter in self.terms.parameters.items():
            if name in quantities:
                completed[name] = quantities[name].reshape(parameter.shape)
            else:
                completed[name] = pt.constant(np.full(parameter.shape, _PLACEHOLDER))
        return self.terms.from_priors(completed, self.held, self.means)

    def on_floor(self, vectors: np.ndarray) -> np.ndarray:
        """Tell in which rows an estimated standard deviation is near the default priors' floor."""
        is_sd = np.array([entry.role == "sd" for entry in self.terms.entries])
        sds = self.quantities(vectors)[:, is_sd & self.free]
        floor = SD_FLOOR_SHARE * self._quiet_sd
        return (sds < 1.2 * floor).any(axis=1)


def _treats_successors_alike(prior: Prior, shape: tuple[int, ...]) -> bool:
    """Tell whether a prior on the successors' shares says the same however regimes are numbered.

    Other priors do if their arguments are the same for all regimes. But a share belongs to "the
    first of the other regimes", or the second, and which that is depends on the numbering.
    ``shape`` is that of the shares: (regimes − 2, regimes).
    """

    def log_density(probabilities: np.ndarray) -> np.ndarray:
        """Return the density that the prior implies for the probabilities of all successors."""
        left_before = probabilities[:, ::-1].cumsum(axis=1)[:, ::-1][:, :-1]
        shares = probabilities[:, :-1] / left_before
        of_shares = np.where(prior.contains(shares), prior.log_density(shares), -np.inf)
        return (of_shares - np.log(left_before)).sum(axis=1)

    # Where two densities differ, they do so at nearly every point, so a few are enough. Too near
    # to 0 or 1, a share would lose its precision when it is taken from 1.
    shares = prior.draw((20, *shape), np.random.default_rng(0)).clip(1e-3, 1 - 1e-3)
    ones = np.ones_like(shares[:, :1])
    left_before = np.concatenate([ones, (1 - shares).cumprod(axis=1)], axis=1)
    probabilities = left_before * np.concatenate([shares, ones], axis=1)

    # A rotation and a swap of the first two generate every permutation.
    identity = np.arange(probabilities.shape[1])
    orders = [np.roll(identity, 1), np.r_[1, 0, identity[2:]]]
    unmoved = log_density(probabilities)
    return all(np.allclose(log_density(probabilities[:, order]), unmoved) for order in orders)
