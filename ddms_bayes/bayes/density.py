"""The posterior's density at unconstrained *coordinates*, one for each estimated quantity."""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from math import factorial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ddms_bayes.compiling.function import for_each
from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.filtering.op import Backend
from ddms_bayes.mle.search.bfgs import BatchSearch, StoppingRule, local_search
from ddms_bayes.prediction.spells import is_symmetric, standard_order
from ddms_bayes.specification.model_priors import Priors
from ddms_bayes.specification.prior_distribution import Prior
from ddms_bayes.terms.likelihood import bind, likelihood_of

# Within this, a probability does not round to 0 or 1.
_LOGIT_LIMIT = 25.0
# A thread takes this many points at a time: few enough that Ctrl-C is soon obeyed.
_PART = 64


class Density:
    """The likelihood times the priors.

    Parameters
    ----------
    priors : Priors
    values : (n, columns) ndarray
    backend : {"numba", "scan"}
    jacobian : bool
        Whether it is the density of the coordinates, for sampling, or of the quantities.

    Attributes
    ----------
    symmetric : bool
        Whether exchanging the regimes leaves it the same.
    is_cut : ndarray
        Marks the coordinates of quantities whose range has an end.
    threads : int
        How many share the work of `heights`.
    """

    threads = 1

    @in_double_precision
    def __init__(
        self, priors: Priors, values: np.ndarray, backend: Backend, jacobian: bool
    ) -> None:
        self.priors, self.terms, self._jacobian = priors, priors.terms, jacobian
        self._made_from, self.size = (priors, values, backend, jacobian), int(priors.free.sum())
        self.symmetric = is_symmetric(self.terms, priors.held) and not priors.by_regime
        estimated = [priors.of[x.name] for x in np.array(self.terms.entries)[priors.free]]
        self._lower, self._upper = np.transpose([(x.lower, x.upper) for x in estimated])
        self.is_cut = np.isfinite(self._lower) | np.isfinite(self._upper)
        levels = np.array([each.role == "level" for each in self.terms.entries])
        self._centre = levels * priors.means[0]
        likelihood = likelihood_of(self.terms, lambda x, _: self._graph(x), self.size, backend)
        self._bound = bind(likelihood, self.terms, values)

    def __reduce__(self) -> tuple[Any, ...]:
        return Density, self._made_from

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log density, but for `log_constant`, and its gradient."""
        return self._bound(point)

    def _graph(self, point: Any) -> tuple[Any, Any]:
        """Return the parameters and the log prior."""
        priors, quantities, total = self.priors, {}, 0.0
        # Entries that are held read another's coordinate, which nothing then uses.
        place = np.maximum(priors.free.cumsum() - 1, 0)
        for name, prior in priors.of.items():
            at, shape = self.terms.slices[name], self.terms.parameters[name].shown_shape
            value, log_slope = _constrain(
                prior, point[place[at]], self._centre[at], priors.units[at]
            )
            log_prior = pm.logp(prior.dist(), value.reshape(shape)).ravel()
            each = log_prior + log_slope if self._jacobian else log_prior
            quantities[name], total = value, total + each[np.flatnonzero(priors.free[at])].sum()
        p = priors.parameters(quantities)
        for holds in self.terms.conditions(p).values():
            total += pt.where(holds, 0.0, LOG_ZERO).sum()
        return p, total

    @cached_property
    def _mapped(self) -> Any:
        def graph(point: Any) -> list[Any]:
            p, log_prior = self._graph(point)
            return [self.terms.joined(p), log_prior]

        return for_each(graph, self.size)

    def vectors(self, points: np.ndarray) -> np.ndarray:
        """Return the parameters at each row of coordinates."""
        return self._mapped(points)[0]

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        """Return the priors' part of the log density."""
        return _finite(self._mapped(points)[1])

    def heights(self, points: np.ndarray) -> np.ndarray:
        """Return the log density at each row, without gradients and so twice as fast."""

        def of(part: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                return self._bound.many(part, exact=False)[0]

        # The parts are the same for any number of threads, and so is the rounding.
        parts = np.split(points, range(_PART, len(points), _PART))
        with ThreadPoolExecutor(self.threads) as pool:
            return _finite(np.concatenate(list(pool.map(of, parts))))

    @cached_property
    def log_constant(self) -> float:
        """What makes the density within `in_order` integrate to the marginal likelihood."""
        mirrors = factorial(self.terms.regimes) if self.symmetric else 1
        return float(np.log(mirrors)) - self.priors.log_mass()

    def coordinates(self, quantities: np.ndarray) -> np.ndarray:
        """Return the coordinates of rows of quantities, pulling any outside its range inside."""
        free, lower, upper = self.priors.free, self._lower, self._upper
        x, tiny = quantities[:, free], np.finfo(float).tiny
        above, below = (np.log(np.maximum(gap, tiny)) for gap in (x - lower, upper - x))
        cut = np.where(np.isfinite(lower), above, 0.0) - np.where(np.isfinite(upper), below, 0.0)
        plain = (x - self._centre[free]) / self.priors.units[free]
        return np.clip(np.where(self.is_cut, cut, plain), *self.bounds)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The limits of a search in each coordinate."""
        limit = np.where(np.isfinite(self._upper - self._lower), _LOGIT_LIMIT, np.inf)
        return -limit, limit

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return coordinates drawn from the priors."""
        return self.coordinates(self.priors.draw(count, rng))

    def _order(self, vectors: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return standard_order(self.terms, vectors, self.priors.means)

    def in_order(self, points: np.ndarray) -> np.ndarray:
        """Tell which points have their regimes in the standard order, if they could be swapped."""
        if not self.symmetric:
            return np.ones(len(points), bool)
        return (np.diff(self._order(self.vectors(points))) > 0).all(axis=1)

    def put_in_order(self, points: np.ndarray) -> np.ndarray:
        """Return the mirror image of each point that is `in_order`."""
        points, wrong = points.copy(), ~self.in_order(points)
        if wrong.any():
            vectors = self.vectors(points[wrong])
            mirrored = self.terms.relabelled(vectors, self._order(vectors))
            points[wrong] = self.coordinates(self.priors.quantities(mirrored))
        return points

    def local_search(self, starts: np.ndarray, goal: StoppingRule) -> BatchSearch:
        """Climb to a peak from each row."""
        # A long step can land where a probability's transform is flat, and the search would stay.
        unit, reach = np.ones(self.size), (0.3, 1.0)
        return local_search(self._bound.many, starts, unit, self.bounds, goal, 30.0, reach)


def _constrain(prior: Prior, x: Any, centre: np.ndarray, unit: np.ndarray) -> tuple[Any, Any]:
    """Return the quantity for a coordinate, and the logarithm of its slope."""
    if np.isfinite(width := prior.upper - prior.lower):
        log_slope = np.log(width) - pt.softplus(x) - pt.softplus(-x)
        return prior.lower + width * pt.sigmoid(x), log_slope
    if np.isfinite(prior.lower):
        return prior.lower + pt.exp(x), x
    if np.isfinite(prior.upper):
        return prior.upper - pt.exp(-x), -x
    return centre + unit * x, np.log(unit)


def _finite(heights: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(heights), heights, LOG_ZERO)
