"""The posterior density where τ is estimated, in a form that NUTS can sample.

τ is a whole number, and NUTS needs a continuous density. So it moves a real number u instead. With
k the whole part of u, τ is k + 1 with a probability w that rises smoothly from 0 at u = k to 1 at
u = k + 1, and is k otherwise. Summing τ out gives the density

    p(θ)·p(u)·[(1 − w)·L(θ, k) + w·L(θ, k + 1)].

Each draw is afterwards given k or k + 1, in proportion to those two terms. Nothing is approximated:
the draws of θ and τ are from their joint posterior, and the integral is the model's evidence. If u
is uniform from ½ below τ's range to ½ above it, every τ is equally likely.
"""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from pytensor.tensor import TensorVariable
from scipy.special import expit, softmax

from ddms_bayes.bayes.density import Density
from ddms_bayes.compiling.function import rowwise
from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.filtering.likelihood import BoundLikelihood
from ddms_bayes.filtering.op import Backend
from ddms_bayes.specification.model_priors import Priors
from ddms_bayes.specification.prior_distribution import parse_prior
from ddms_bayes.specification.spec import Spec
from ddms_bayes.terms.age import split_tau_range
from ddms_bayes.terms.assembly import terms_of
from ddms_bayes.terms.base import Values
from ddms_bayes.terms.likelihood import bind, likelihood_of


class TauDensity(Density):
    """A `Density` of a model with ``tau="auto"``.

    Its `local_search` takes u itself for τ, since the density above has a ripple for each whole
    number, and those are not the modes that users mean.
    """

    def __init__(
        self, priors: Priors, values: np.ndarray, backend: Backend, jacobian: bool
    ) -> None:
        super().__init__(priors, values, backend, jacobian)
        self._lowest, self._highest = self.terms.choices.tau_limits
        self._coordinate = int(priors.free[: self.terms.slices["tau"].start].sum())
        # A small τ is filtered on a short chain, which is much quicker.
        self._bands = {
            band: self._bind_on_chain(longest=max(band[1], 2))
            for band in split_tau_range(self._lowest, self._highest)
        }

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log density at one point, without `log_constant`, and its gradient."""
        (below,), (up_probability,), (up_gradient,) = self._rounding(point[None])
        log_below, gradient_below = self._band_of(below)(np.append(point, below))
        log_above, gradient_above = self._band_of(below + 1)(np.append(point, below + 1))

        with np.errstate(all="ignore"):
            log_density = _log_mixture(log_below, log_above, up_probability)
            ratio_below = np.exp(log_below - log_density)
            ratio_above = np.exp(log_above - log_density)
            share_above = up_probability * ratio_above if up_probability else 0.0

            gradient = ((1 - share_above) * gradient_below + share_above * gradient_above)[:-1]
            if up_gradient:
                gradient[self._coordinate] += (ratio_above - ratio_below) * up_gradient
        return float(log_density), gradient

    def _batch_log_density(self, points: np.ndarray) -> np.ndarray:
        below, up_probability, _ = self._rounding(points)
        log_below = self._at_whole_tau(points, below)
        log_above = self._at_whole_tau(points, below + 1)
        return _log_mixture(log_below, log_above, up_probability)

    def vectors(self, points: np.ndarray) -> np.ndarray:
        """Return the parameters at the nearest τ of at least 2, where no quantity is lost."""
        below, up_probability, _ = self._rounding(points)
        return self._vectors_at(points, np.maximum(below + (up_probability > 0.5), 2))

    def posterior_vectors(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the parameters of draws of the posterior, with τ drawn given the rest."""
        below, up_probability, _ = self._rounding(points)
        log_ratio = self._at_whole_tau(points, below + 1) - self._at_whole_tau(points, below)
        with np.errstate(divide="ignore"):
            log_odds = log_ratio + np.log(up_probability) - np.log1p(-up_probability)
        return self._vectors_at(points, below + (rng.random(len(points)) < expit(log_odds)))

    def prior_vectors(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return parameters drawn from the priors."""
        points = self.draw_from_prior(count, rng)
        below, up_probability, _ = self._rounding(points)
        return self._vectors_at(points, below + (rng.random(count) < up_probability))

    def put_in_order(self, points: np.ndarray) -> np.ndarray:
        """Return each point's mirror image that is `in_order`, with its u as it was."""
        ordered = super().put_in_order(points)
        ordered[:, self._coordinate] = points[:, self._coordinate]
        return ordered

    def _rounding(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return for each point k, w, and the derivative of w in u's coordinate."""
        prior = self.priors.by_parameter["tau"]
        share = expit(points[:, self._coordinate])
        u = prior.lower + (prior.upper - prior.lower) * share
        u_gradient = (prior.upper - prior.lower) * share * (1 - share)
        below, up_probability, slope = _round(np.nan_to_num(u), self._lowest, self._highest)
        return below, up_probability, slope * u_gradient

    def _band_of(self, tau: float) -> BoundLikelihood:
        return next(bound for (_, highest), bound in self._bands.items() if tau <= highest)

    def _at_whole_tau(self, points: np.ndarray, taus: np.ndarray) -> np.ndarray:
        """Return log p(θ)·p(u)·L(θ, τ) for each point and its τ."""
        inputs = np.column_stack([points, taus])
        log_density = np.empty(len(points))
        for (lowest, highest), bound in self._bands.items():
            in_band = (lowest <= taus) & (taus <= highest)
            with np.errstate(all="ignore"):
                log_density[in_band], _ = bound.many(inputs[in_band], exact=False)
        return log_density

    def _vectors_at(self, points: np.ndarray, taus: np.ndarray) -> np.ndarray:
        (vectors,) = self._to_vectors(np.column_stack([points, taus]))
        return vectors

    def _graph_at_whole_tau(self, inputs: TensorVariable) -> tuple[Values, TensorVariable]:
        """Build the graph from a point followed by τ, to the parameters and the log prior."""
        return self._params_and_log_prior(inputs[:-1], tau=inputs[-1:])

    @in_double_precision
    def _bind_on_chain(self, longest: int) -> BoundLikelihood:
        terms = self.terms.with_choices(tau_range=(1, longest))
        likelihood = likelihood_of(
            terms, lambda inputs, _: self._graph_at_whole_tau(inputs), self.size + 1, self._backend
        )
        return bind(likelihood, terms, self._values)

    @cached_property
    def _to_vectors(self) -> Callable[[np.ndarray], list[np.ndarray]]:
        def graph(inputs: TensorVariable) -> list[TensorVariable]:
            params, _ = self._graph_at_whole_tau(inputs)
            return [self.terms.joined(params)]

        return rowwise(graph, self.size + 1)


def _round(u: np.ndarray, lowest: int, highest: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return k, the probability w that τ is k + 1, and dw/du, for a τ within these limits."""
    u = np.clip(u, lowest, highest)
    below = np.minimum(np.floor(u), highest - 1)
    fraction = u - below
    # This cubic is flat at both ends, so the density's gradient has no jumps.
    return below, fraction**2 * (3 - 2 * fraction), 6 * fraction * (1 - fraction)


def _log_mixture(
    log_below: np.ndarray | float, log_above: np.ndarray | float, up_probability: np.ndarray
) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.logaddexp(
            np.log1p(-up_probability) + log_below, np.log(up_probability) + log_above
        )


def sampling_density(
    priors: Priors, values: np.ndarray, backend: Backend, threads: int = 1
) -> Density:
    """Return the density of the points that the samplers move in, for any model."""
    density_class = TauDensity if priors.terms.choices.estimates_tau else Density
    density = density_class(priors, values, backend, jacobian=True)
    density.threads = threads
    return density


def prior_of_tau(spec: Spec, priors: Mapping[str, object]) -> pd.Series:
    """Return the prior probability of each τ in the range of a posterior's spec.

    ``priors`` is `Run.priors`, whose "tau" is the prior of u. The probability of k + 1 has the
    part ∫ w·p(u) du from between k and k + 1, and k has the rest.
    """
    lowest, highest = spec.tau_limits
    prior = parse_prior("", terms_of(spec).parameters["tau"], priors["tau"], trusted=True)

    # The midpoint rule, which is exact for the default prior, since w is symmetric.
    n_cells = 1000 * int(np.ceil(prior.upper - prior.lower))
    u = prior.lower + (prior.upper - prior.lower) * (np.arange(n_cells) + 0.5) / n_cells
    mass = softmax(prior.log_density(u))
    below, up_probability, _ = _round(u, lowest, highest)

    rounded_down = np.bincount(below.astype(int), mass * (1 - up_probability), highest + 1)
    rounded_up = np.bincount(below.astype(int) + 1, mass * up_probability, highest + 1)
    taus = pd.RangeIndex(lowest, highest + 1, name="tau")
    return pd.Series((rounded_down + rounded_up)[lowest:], taus, name="prior")
