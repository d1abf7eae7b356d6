"""The paper's strategy: its seven steps, in its own parameters.

Steps 1 and 2 cross random points with values of λ, and rank them by likelihood. From each of the
best in turn, steps 3 to 7 maximise within a box around the start, subject to a limit on the
condition number of the chain. Each such search is a call of ``pm.find_MAP``. The box is widened, at
most twice, while the estimate is next to its side. The first start that passes every check gives
the estimate.

Here ``theta`` is the vector of the parameters that are not held.
"""

from collections.abc import Callable
from math import isfinite, sqrt

import numpy as np
from scipy.optimize import Bounds, minimize

from ddms_bayes.mle.search.bfgs import projected_gradient_norm
from ddms_bayes.mle.search.local_search import RANKED_ORIGIN, Attempt, Status
from ddms_bayes.mle.search.space import RANKED_POINTS, SearchSpace
from ddms_bayes.prediction.spell_tables import spell_tables
from ddms_bayes.pymc_model.wrapped import as_named_model, run_find_map, split_by_name
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.likelihood import plain_likelihood

# The paper's values of λ for step 1, and its limit on the reciprocal condition number.
LAMBDA_GRID = np.linspace(0.1, 10, RANKED_POINTS)
SMALLEST_RCOND = 1e-9
# Within this many powers of ten of its limit, on either side, the constraint binds.
_BINDING_SLACK = 0.01


def search_as_in_paper(
    space: SearchSpace,
    rng: np.random.Generator,
    given: np.ndarray,
    advance: Callable[[float], None],
    *,
    by_find_map: bool,
) -> list[Attempt]:
    """Try the ``given`` points, and then the best random ones, until one passes every check."""
    lams = LAMBDA_GRID if space.lam is None else np.array([space.lam])
    points, loglik = space.cross_with_lams(space.random_points(rng, RANKED_POINTS), lams)
    ranking = np.argsort(-loglik.ravel(), kind="stable")
    ranked = points.reshape(loglik.size, -1)[ranking[: space.search.starts]]
    vectors = space.to_vectors(np.vstack([*given, ranked]))

    box_search = BoxSearch(space, by_find_map=by_find_map)
    attempts = []
    for k, vector in enumerate(vectors):
        attempts.append(box_search.attempt(vector, "given" if k < len(given) else RANKED_ORIGIN))
        advance(1 / len(vectors))
        if attempts[-1].status == "maximum":
            break
    return attempts


class BoxSearch:
    """Steps 3 to 7, on a PyMC model with named parameters.

    Its variables are flat, so its mode is the maximum of the likelihood. Without ``by_find_map``
    SciPy is called directly, with what ``pm.find_MAP`` would pass on to it. That takes a tenth of
    the time, which studies and backtests need.
    """

    def __init__(self, space: SearchSpace, *, by_find_map: bool) -> None:
        terms = space.terms
        self._space = space
        self._held = np.where(space.is_lam, np.nan if space.lam is None else space.lam, space.held)
        self._free = np.isnan(self._held)
        self._in_transitions = terms.of_part("transitions")[self._free]
        self._likelihood = plain_likelihood(terms, space.values, space.backend)
        self._evaluations = 0

        parameters = [terms.entries[k] for k in np.flatnonzero(self._free)]
        self._names = [parameter.name for parameter in parameters]
        limits = [parameter.limits or parameter.range for parameter in parameters]
        self._lower, self._upper = np.transpose(limits)
        # SLSQP's first guess of the Hessian is the identity. So it sees the parameters in units in
        # which 30 observations give an information of about 1.
        large_changes = np.array([parameter.large_change for parameter in parameters])
        self._units = large_changes * sqrt(30 / space.n_obs)

        self._model = None
        if by_find_map:
            self._model = as_named_model(self._objective, self._names, self._units)

    def attempt(self, start_vector: np.ndarray, origin: str) -> Attempt:
        """Search from one start, in ever wider boxes."""
        space = self._space
        start = np.clip(start_vector[self._free], self._lower, self._upper)
        theta = start
        radius = np.zeros(start.size)
        touching = np.ones(start.size, bool)
        self._evaluations = 0

        for box_number, box_radius in enumerate(space.search.radii, start=1):
            # The third box is wider only for the parameters that touched the second.
            radius = np.where(touching | (box_number < 3), box_radius, radius)
            lower = np.maximum(start - radius, self._lower)
            upper = np.minimum(start + radius, self._upper)
            theta, slack = self.maximise(theta, lower, upper)

            loglik, gradient = self._loglik(theta)
            if slack < _BINDING_SLACK:
                interior = (theta > lower) & (theta < upper)
                gradient = _lagrangian_gradient(gradient, self._slack_gradient(theta), interior)
            gradient_norm = float(projected_gradient_norm(theta, gradient, lower, upper))

            # It is allowed to be near a side of the box that is the parameter's own limit.
            at_limit = np.where(theta < start, lower == self._lower, upper == self._upper)
            touching = near_box(theta, start, radius, space.search.proximity) & ~at_limit

            status: Status = "near bound" if touching.any() else "maximum"
            if not gradient_norm <= space.gtol:
                status = "not optimal"
            if slack < -_BINDING_SLACK:
                status = "singular"
            if status != "near bound":
                break

        vector = self._to_vector(theta)
        return Attempt(
            origin=origin,
            lam=space.lam,
            point=space.to_points(vector[None])[0],
            loglik=loglik,
            gradient_norm=gradient_norm,
            radius=float(radius.max()),
            evaluations=self._evaluations,
            status=status,
            regime_sd=space.usual_regime_sd,
            vector=vector,
        )

    def maximise(
        self, theta: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Search one box by sequential quadratic programming. Return the end and its `_slack`."""
        units = self._units
        constraint = {
            "type": "ineq",
            "fun": lambda x: self._slack(x * units),
            "jac": lambda x: self._slack_gradient(x * units) * units,
        }

        def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
            loglik, gradient = self._objective(x * units)
            return -loglik, -gradient * units

        # The constraint costs far more than the likelihood, and a maximum that meets it unasked is
        # a constrained maximum too. So the optimiser is given it only after a search that broke it.
        for constraints, maxiter in (((), 300), (constraint, 100)):
            optimiser = {
                "method": "SLSQP",
                "bounds": Bounds(lower / units, upper / units),
                "constraints": constraints,
                # That is close to the precision of the log-likelihood.
                "options": {"ftol": 3e-15 * self._space.n_obs, "maxiter": maxiter},
            }
            if self._model is None:
                end = units * minimize(loss, theta / units, jac=True, **optimiser).x
            else:
                start = split_by_name(theta, self._names)
                named_end = run_find_map(self._model, start, **optimiser)
                end = np.concatenate([named_end[name] for name in start])
            end = np.clip(end, lower, upper)
            (slack,) = self._slack(end)
            if slack >= 0:
                break
        return end, slack

    def _to_vector(self, theta: np.ndarray) -> np.ndarray:
        """Return ``theta``, or each row of it, with the held values filled in."""
        vector = np.tile(self._held, (*theta.shape[:-1], 1))
        vector[..., self._free] = theta
        return vector

    def _loglik(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        loglik, gradient = self._likelihood(self._to_vector(theta))
        return loglik, gradient[self._free]

    def _objective(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """Return `_loglik` for the optimiser: counted, and finite so that it backs away."""
        self._evaluations += 1
        # SLSQP may step past a bound by a rounding error.
        loglik, gradient = self._loglik(np.maximum(theta, self._lower))
        if not isfinite(loglik + gradient.sum()):
            return -1e100, np.zeros_like(theta)
        return loglik, gradient

    def _slack(self, theta: np.ndarray) -> np.ndarray:
        """Return the powers of ten by which step 4's condition number clears its limit, by row."""
        rcond = reciprocal_condition(self._space.terms, self._to_vector(theta), self._space.means)
        # The offset keeps the logarithm finite for a singular matrix.
        return np.log10(rcond + 1e-20) - np.log10(SMALLEST_RCOND)

    def _slack_gradient(self, theta: np.ndarray) -> np.ndarray:
        """Return the gradient of `_slack`, which only the transitions' parameters enter."""
        # Rounding in the smallest eigenvalue needs a far longer finite difference than usual.
        step = 1e-3
        moved = theta + step * np.eye(theta.size)[self._in_transitions]
        slack = self._slack(np.vstack([theta, moved]))
        gradient = np.zeros(theta.size)
        gradient[self._in_transitions] = (slack[1:] - slack[0]) / step
        return gradient


def near_box(theta: np.ndarray, start: np.ndarray, radius: np.ndarray, delta: float) -> np.ndarray:
    """Mark the entries that fail step 6: their distance to the box is within δ of their size."""
    distance = radius - abs(theta - start)
    # Without a least size, an estimate of 0 could pass on the box's very side.
    return distance <= delta * np.maximum(abs(theta), 0.01)


def _lagrangian_gradient(
    gradient: np.ndarray, normal: np.ndarray, interior: np.ndarray
) -> np.ndarray:
    """Return g + μn, where the constraint binds and has the gradient n, which may be zero.

    The multiplier μ ≥ 0 is fitted by least squares, over the entries in the box's ``interior``.
    """
    interior_normal = normal * interior
    multiplier = -(gradient @ interior_normal) / max(normal @ interior_normal, 1e-300)
    return gradient + max(multiplier, 0.0) * normal


def reciprocal_condition(terms: Terms, vectors: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return the reciprocal condition number of A'A, with A = [I − P'; 1'], for each vector.

    P is the transition matrix of the extended states, whose long-run probabilities solve a system
    in A. So A'A = (I − P)(I − P)' + 11'.
    """
    edge_probabilities = np.exp(spell_tables(terms, vectors, means).log_edge)
    identity = np.eye(len(terms.states.spell))
    transition = terms.states.chain.advance(identity, edge_probabilities[:, None])
    difference = identity - transition
    eigenvalues = np.linalg.eigvalsh(np.nan_to_num(difference @ difference.mT + 1.0))
    return np.maximum(eigenvalues[:, 0] / eigenvalues[:, -1], 0.0)
