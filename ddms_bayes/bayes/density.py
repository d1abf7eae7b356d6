"""The log posterior density, in the unconstrained coordinates that the samplers move in.

The same values are written in three ways:

- A *vector* has the parameters as users see them, such as γ₁ and γ₂.
- Its *quantities* are what the priors are placed on, such as the first and last stay probability.
- A *point* has one unconstrained coordinate for each quantity that is estimated.

`_constrain` goes from a point to the quantities, and `Priors` between those and a vector.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import compress
from math import factorial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.bayes.samplers.protocol import PosteriorDensity
from ddms_bayes.compiling.function import rowwise
from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.filtering.op import Backend
from ddms_bayes.prediction.labels import standard_order
from ddms_bayes.specification.model_priors import Priors
from ddms_bayes.specification.prior_distribution import Prior
from ddms_bayes.support.threads import run_on_threads
from ddms_bayes.terms.base import Values
from ddms_bayes.terms.likelihood import bind, likelihood_of
from ddms_bayes.terms.panel import PanelTerms


class Density(PosteriorDensity):
    """A DDMS model's likelihood times its priors, as a function of points.

    Parameters
    ----------
    priors : Priors
    values : (n, columns) ndarray
        The series and its covariates.
    backend : {"numba", "scan"}
    jacobian : bool
        With the Jacobian of the transforms it is the density of the points, which sampling needs.
        Without, it is the density of the quantities, whose mode is the MAP estimate.

    Attributes
    ----------
    size : int
        The number of coordinates in a point.
    symmetric : bool
        Whether exchanging the regimes moves a point, and leaves its density the same.
    is_bounded : (size,) ndarray of bool
        Marks the coordinates of quantities that have a lower or an upper bound.
    threads : int
        How many threads share the work of `log_density`.
    """

    @in_double_precision
    def __init__(
        self, priors: Priors, values: np.ndarray, backend: Backend, jacobian: bool
    ) -> None:
        self.priors = priors
        self.terms = priors.terms
        self.size = int(priors.free.sum())
        self.threads = 1
        # A panel's series fill the kernel's lanes, even at one point.
        self.is_costly = len(self.terms.spans) > 1
        self._values = values
        self._backend = backend
        self._jacobian = jacobian

        # The estimated entries that move with their regime. A successor's share does not.
        switches = [entry.regimes > 1 and entry.name != "successor" for entry in self.terms.entries]
        self._switching = np.flatnonzero(priors.free & switches)
        self.symmetric = (
            len(self._switching) > 0
            and self.terms.is_symmetric(priors.held)
            and not priors.differ_by_regime
        )

        estimated = compress(self.terms.entries, priors.free)
        coordinate_priors = [priors.by_parameter[parameter.name] for parameter in estimated]
        self._lower = np.array([prior.lower for prior in coordinate_priors], dtype=float)
        self._upper = np.array([prior.upper for prior in coordinate_priors], dtype=float)
        self.is_bounded = np.isfinite(self._lower) | np.isfinite(self._upper)

        # A level is measured from the mean of y, and any other unbounded quantity from zero.
        is_level = [parameter.role == "level" for parameter in self.terms.entries]
        self._centre = np.where(is_level, priors.means[0], 0.0)

        # The log prior is added to the log-likelihood within the filter's own call.
        log_posterior = likelihood_of(
            self.terms, lambda point, _: self._params_and_log_prior(point), self.size, backend
        )
        self._log_posterior = bind(log_posterior, self.terms, values)

    def __reduce__(self) -> tuple[type["Density"], tuple[Priors, np.ndarray, Backend, bool]]:
        return type(self), (self.priors, self._values, self._backend, self._jacobian)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log density at one point, without `log_constant`, and its gradient."""
        return self._log_posterior(point)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the log density at each row, without gradients and so twice as fast."""
        # The batches are small, so that Ctrl-C is soon obeyed. They are the same for any number of
        # threads, and so is the rounding.
        batches = np.split(points, range(64, len(points), 64))
        return np.concatenate(run_on_threads(self._batch_log_density, batches, self.threads))

    def _batch_log_density(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            log_density, _ = self._log_posterior.many(points, exact=False)
        return log_density

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        """Return the priors' part of the log density at each row."""
        _, log_prior = self._vectors_and_log_priors(points)
        return log_prior

    def search_objective(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log density at each row, and its gradients."""
        return self._log_posterior.many(points)

    @cached_property
    def log_constant(self) -> float:
        """What to add to the log density for its integral to be the marginal likelihood.

        The integral is over the points that are `in_order`. In a symmetric density, they are one
        of k! mirror images, or of k! for each series of a panel that has to be put in order by
        itself. Priors that are cut to a range must also be normalised.
        """
        terms = self.terms
        n_orders = int(self.symmetric)
        if isinstance(terms, PanelTerms) and (terms.labels_are_own or self.priors.ranked):
            n_orders *= len(terms.spans)
        return n_orders * float(np.log(factorial(terms.regimes))) - self.priors.log_mass()

    def vectors(self, points: np.ndarray) -> np.ndarray:
        """Return the parameter vector of each row of ``points``."""
        vectors, _ = self._vectors_and_log_priors(points)
        return vectors

    def posterior_vectors(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the parameters of draws of the posterior. Only an estimated τ needs ``rng``."""
        return self.vectors(points)

    def prior_vectors(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return parameters drawn from the priors."""
        return self.vectors(self.draw_from_prior(count, rng))

    def unconstrain(self, quantities: np.ndarray) -> np.ndarray:
        """Return the point of each row of quantities: the inverse of `_constrain`.

        A quantity outside its range is pulled just inside.
        """
        free = self.priors.free
        estimated = quantities[:, free]

        lower = np.maximum(self._lower, self.priors.floors_of_rows(quantities)[:, free])
        tiny = np.finfo(float).tiny
        log_above_lower = np.log(np.maximum(estimated - lower, tiny))
        log_below_upper = np.log(np.maximum(self._upper - estimated, tiny))
        from_lower = np.where(np.isfinite(self._lower), log_above_lower, 0.0)
        from_upper = np.where(np.isfinite(self._upper), log_below_upper, 0.0)
        standardised = (estimated - self._centre[free]) / self.priors.units[free]

        points = np.where(self.is_bounded, from_lower - from_upper, standardised)
        return np.clip(points, *self.bounds)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper limit of a search in each coordinate. Only logits have any."""
        is_logit = np.isfinite(self._upper - self._lower)
        # Within this logit, a probability does not round to 0 or 1.
        limit = np.where(is_logit, 25.0, np.inf)
        return -limit, limit

    def draw_from_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return points drawn from the priors, of shape (count, size)."""
        return self.unconstrain(self.priors.draw(count, rng))

    def in_order(self, points: np.ndarray) -> np.ndarray:
        """Tell which points have their regimes in order.

        All count as in order if the density is not symmetric, as regimes cannot then be swapped.
        """
        if not self.symmetric:
            return np.ones(len(points), bool)
        order = self._order(self.vectors(points))
        return (np.diff(order) > 0).reshape(len(points), -1).all(axis=1)

    def put_in_order(self, points: np.ndarray) -> np.ndarray:
        """Return the points, each replaced if need be by its mirror image that is `in_order`."""
        points = points.copy()
        out_of_order = ~self.in_order(points)
        if out_of_order.any():
            vectors = self.vectors(points[out_of_order])
            mirrored = self.terms.relabelled(vectors, self._order(vectors))
            points[out_of_order] = self.unconstrain(self.priors.quantities(mirrored))
        return points

    def _order(self, vectors: np.ndarray) -> np.ndarray:
        """Return for each vector its regimes, in the order that picks one of its mirror images."""
        ranked_by = "sd" if self.terms.switches("scale") else "level"
        if any(self.terms.entries[entry].role == ranked_by for entry in self._switching):
            with np.errstate(all="ignore"):
                return standard_order(self.terms, vectors, self.priors.means)
        # Held values may leave the regimes tied in the standard order, so that every image would
        # count as in order. An estimated parameter has no ties.
        return np.argsort(vectors[:, self._switching[: self.terms.regimes]], axis=1, kind="stable")

    def _params_and_log_prior(
        self, point: TensorVariable, tau: TensorVariable | None = None
    ) -> tuple[Values, TensorVariable]:
        """Build the graph from one point to its parameters by name, and to its log prior.

        ``tau``, if it is given, takes the place of the point's own in the parameters.
        """
        priors = self.priors
        # Entries that are held read another's coordinate, which nothing then uses.
        coordinate_of_entry = np.maximum(priors.free.cumsum() - 1, 0)

        coordinates = {}
        quantities = {}
        log_jacobians = {}
        for name, prior in priors.by_parameter.items():
            entries = self.terms.slices[name]
            coordinates[name] = point[coordinate_of_entry[entries]]
            quantities[name], log_jacobians[name] = _constrain(
                prior, coordinates[name], centre=self._centre[entries], unit=priors.units[entries]
            )
        for name, floor in priors.floors(quantities).items():
            # NUTS would diverge at a wall in the density, so the range itself moves with a floor.
            prior = priors.by_parameter[name]
            lower = pt.maximum(floor, prior.lower)
            quantities[name], log_jacobians[name] = _between(lower, prior.upper, coordinates[name])

        log_prior: TensorLike = 0.0
        for name, prior in priors.by_parameter.items():
            entries = self.terms.slices[name]
            shape = self.terms.parameters[name].shown_shape
            by_entry = pm.logp(prior.dist(), quantities[name].reshape(shape)).ravel()
            if self._jacobian:
                by_entry = by_entry + log_jacobians[name]
            log_prior = log_prior + by_entry[np.flatnonzero(priors.free[entries])].sum()

        if tau is not None:
            quantities["tau"] = tau
        params = priors.parameters(quantities)
        for is_met in [*self.terms.conditions(params).values(), *priors.agreements(quantities)]:
            log_prior = log_prior + pt.where(is_met, 0.0, LOG_ZERO).sum()
        return params, log_prior

    @cached_property
    def _vectors_and_log_priors(self) -> Callable[[np.ndarray], list[np.ndarray]]:
        """The function from rows of points to their parameter vectors and their log priors."""

        def graph(point: TensorVariable) -> list[TensorVariable]:
            params, log_prior = self._params_and_log_prior(point)
            return [self.terms.joined(params), log_prior]

        return rowwise(graph, self.size)


def _constrain(
    prior: Prior, x: TensorVariable, centre: np.ndarray, unit: np.ndarray
) -> tuple[TensorVariable, TensorLike]:
    """Return the quantity q at the coordinate x, and the log Jacobian, log dq/dx."""
    if np.isfinite(prior.upper - prior.lower):
        return _between(np.float64(prior.lower), prior.upper, x)
    if np.isfinite(prior.lower):
        return prior.lower + pt.exp(x), x
    if np.isfinite(prior.upper):
        return prior.upper - pt.exp(-x), -x
    return centre + unit * x, np.log(unit)


def _between(
    lower: TensorLike, upper: float, x: TensorVariable
) -> tuple[TensorVariable, TensorVariable]:
    """Do as `_constrain`, for a finite range."""
    width = upper - lower
    return lower + width * pt.sigmoid(x), np.log(width) - pt.softplus(x) - pt.softplus(-x)
