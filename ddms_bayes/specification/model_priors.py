"""The priors of a model. Each is placed on the quantity that its parameter declares."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ddms_bayes.compiling.function import for_each
from ddms_bayes.errors import SpecError, notice
from ddms_bayes.specification.prior_distribution import Prior, parse_prior
from ddms_bayes.support.options import check_keys
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.base import Values
from ddms_bayes.terms.listing import every_parameter
from ddms_bayes.terms.parameter import Parameter, Sizes
from ddms_bayes.terms.scale.switching import QUIET

_NEAR_FLOOR = 1.2


def check_priors(priors: Any, terms: Terms) -> dict[str, Prior]:
    """Check a user's replacements for the default priors, and return them by quantity.

    Parameters
    ----------
    priors : mapping, "default" or None
        Each key is a quantity, such as ``lam`` or ``sd_first``, or a family of them, such as
        ``sd``. Each value is a table such as ``{"dist": "Gamma", "alpha": 2, "beta": 1}``, which
        may add ``lower`` and ``upper``, or a PyMC distribution such as ``pm.Gamma.dist(2, 1)``.
    terms : Terms
        The model. It need not have every quantity, so that several can share their priors.
    """
    if priors is None or (isinstance(priors, str) and priors == "default"):
        return {}
    if not isinstance(priors, Mapping):
        raise SpecError(
            "priors must be 'default', or a mapping such as "
            f"{{'lam': {{'dist': 'Gamma', 'alpha': 2, 'beta': 1}}}}; got {priors!r}."
        )
    every = sorted(every_parameter(), key=lambda each: each.regimes)
    every = [replace(x, regimes=terms.regimes) if x.regimes > 1 else x for x in every]
    known = {each.prior_name: each for each in (*every, *terms.parameters.values())}
    keys = dict.fromkeys(key for each in known.values() for key in _keys_of(each))
    for each in every:
        if each.name in priors and each.name not in keys:
            raise SpecError(
                f"There is no prior on {each.name!r}: it follows from the prior on "
                f"{_keys_of(each)[0]!r}, at d = 1 and d = tau. Replace that one."
            )
    check_keys("priors", priors, keys)
    # A quantity's own key comes after its family's, and so wins.
    return {
        name: _parse_for(terms, each, key, priors[key])
        for name, each in known.items()
        for key in _keys_of(each)
        if key in priors and (each.name in terms.parameters or not each.rows)
    }


def _keys_of(parameter: Parameter) -> list[str]:
    return [key for key in (parameter.quantity.family, parameter.prior_name) if key]


def _parse_for(terms: Terms, parameter: Parameter, key: str, given: Any) -> Prior:
    where = f"priors.{key}"
    could_switch = any(x.name == parameter.name and x.regimes > 1 for x in every_parameter())
    if parameter.regimes > 1 or parameter.rows or not could_switch:
        return parse_prior(where, parameter, given)
    prior = parse_prior(where, replace(parameter, regimes=terms.regimes), given)
    if any(np.ptp(value) for value in prior.arguments.values()):
        raise SpecError(
            f"The prior on {parameter.prior_name} differs by regime, but in this model the regimes "
            "share one value. Give each of its arguments as one number."
        )
    return replace(prior, arguments={k: np.array(v.flat[0]) for k, v in prior.arguments.items()})


class Priors:
    """The prior of each quantity that is estimated, for one model and series.

    Quantities lie in a vector as their parameters do.

    Parameters
    ----------
    terms : Terms
    values : (n, columns) ndarray
        The series and its covariates, to which the defaults are scaled.
    given : mapping, "default" or None
        Replacements for the defaults.
    held : ndarray
        The parameters that are held, with NaN for the rest.
    quiet : float, optional
        The standard deviation of a regime that is far quieter than the series.

    Attributes
    ----------
    of : dict of Prior
        By the name of each parameter that is not wholly held.
    replaced : list of str
        The quantities whose priors were given.
    """

    def __init__(
        self, terms: Terms, values: np.ndarray, given: Any, held: np.ndarray, quiet: float = np.inf
    ) -> None:
        self.terms, self.held, self.free = terms, held, np.isnan(held)
        self.means, sds = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        self.units, replaced = terms.units(sds), check_priors(given, terms)
        self._floor = QUIET * min(quiet, sds[0])
        self.of: dict[str, Prior] = {}
        for name, each in terms.parameters.items():
            if self.free[terms.slices[name]].any():
                unit = self.units[terms.slices[name]].reshape(each.shown_shape)
                default = each.quantity.default(
                    Sizes(self.means[0], sds[0], min(quiet, sds[0]), unit)
                )
                self.of[name] = replaced.get(each.prior_name) or parse_prior(
                    "", each, default, True
                )
        estimated = [terms.parameters[name] for name in self.of]
        self.replaced = [each.prior_name for each in estimated if each.prior_name in replaced]
        used = {key for each in estimated for key in _keys_of(each)}
        self._ignored = [
            key for key in (given if isinstance(given, Mapping) else ()) if key not in used
        ]

    def mention_ignored(self) -> None:
        """Say which of the given priors are for something that is not estimated."""
        if self._ignored:
            notice(f"Not estimated here, so its prior is ignored: {', '.join(self._ignored)}.")

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Return the priors by quantity, in the form that users give."""
        return {
            self.terms.parameters[k].prior_name: prior.to_dict() for k, prior in self.of.items()
        }

    @property
    def by_regime(self) -> bool:
        """Whether any prior differs between the regimes."""
        return any(
            value.ndim and np.ptp(value, axis=-1).any()
            for name, prior in self.of.items()
            for value in prior.arguments.values()
            if self.terms.parameters[name].regimes > 1
        )

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Return vectors of quantities drawn from the priors, with ½ for those that have none."""
        draws = np.full((size, self.terms.size), 0.5)
        for name, prior in self.of.items():
            shape = size, *self.terms.parameters[name].shown_shape
            draws[:, self.terms.slices[name]] = prior.draw(shape, rng).reshape(size, -1)
        return draws

    def log_densities(self, quantities: np.ndarray) -> dict[str, np.ndarray]:
        """Return the log prior of each estimated quantity, for each row of vectors of them."""
        densities = {}
        for name, prior in self.of.items():
            each, at = self.terms.parameters[name], self.terms.slices[name]
            table = prior.log_density(quantities[:, at].reshape(-1, *each.shown_shape))
            densities[each.prior_name] = table.reshape(len(table), -1)[:, self.free[at]].sum(axis=1)
        return densities

    def log_mass(self) -> float:
        """Return the logarithm of what the priors' densities, cut to their ranges, integrate to."""
        masses = np.zeros(self.terms.size)
        for name, prior in self.of.items():
            shape = self.terms.parameters[name].shown_shape
            masses[self.terms.slices[name]] = np.broadcast_to(prior.log_mass(), shape).ravel()
        return float(masses[self.free].sum())

    def quantities(self, vectors: np.ndarray) -> np.ndarray:
        """Return the quantities for each row of parameters."""
        terms = self.terms

        def graph(given: Any) -> list[Any]:
            found = terms.to_space("priors", terms.named(given), self.held, given[terms.size :])
            return [terms.joined(found)]

        key = "to priors", self.held.tobytes()
        evaluate = terms.cached(key, lambda: for_each(graph, terms.size + terms.n_columns))
        return evaluate(np.hstack([vectors, np.tile(self.means, (len(vectors), 1))]))[0]

    def on_floor(self, vectors: np.ndarray) -> np.ndarray:
        """Tell in which rows an estimated standard deviation is at the default priors' floor."""
        spreads = np.array([each.role == "sd" for each in self.terms.entries]) & self.free
        return (self.quantities(vectors)[:, spreads] < _NEAR_FLOOR * self._floor).any(axis=1)

    def parameters(self, quantities: Values) -> Values:
        """Return the parameters as tensors, from the quantities that are estimated."""
        every = {
            name: pt.constant(np.full(x.shape, 0.5)) for name, x in self.terms.parameters.items()
        }
        every |= {name: x.reshape(every[name].type.shape) for name, x in quantities.items()}
        return self.terms.from_space("priors", every, self.held, self.means)
