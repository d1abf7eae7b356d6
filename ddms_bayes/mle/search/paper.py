"""The paper's strategy: its seven steps, in its own parameters.

Steps 1 and 2 are the `screen`. From each of its best points in turn, steps 3 to 7 maximise within a
box around the start, subject to a limit on the condition number of the chain. The box is widened,
at most twice, while the estimate is next to its side. The first start that passes every check gives
the estimate.

Here ``theta`` is the vector of the parameters that are not held.
"""

from collections.abc import Callable
from math import isfinite

import numpy as np
from scipy.optimize import Bounds, minimize

from ddms_bayes.mle.search.bfgs import projected_gradient_norm
from ddms_bayes.mle.search.local_search import Attempt, Status
from ddms_bayes.mle.search.screen import SCREEN_SIZE, screen
from ddms_bayes.mle.search.space import SearchSpace
from ddms_bayes.prediction.spells import spell_tables
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.likelihood import plain_likelihood

# The paper's values of λ for the screen, and its limit on the reciprocal condition number.
LAMBDA_GRID = np.linspace(0.1, 10, SCREEN_SIZE)
SMALLEST_RCOND = 1e-9
# Within this many powers of ten of that limit, on either side, the constraint binds.
BINDING_SLACK = 0.01
# Keeps the logarithm finite for a singular matrix.
_RCOND_OFFSET = 1e-20
# Rounding in the smallest eigenvalue needs a far longer finite difference than usual.
_SLACK_STEP = 1e-3
# Keeps the Lagrange multiplier finite where the constraint's gradient is zero.
_TINY = 1e-300
# In `near_box`, smaller estimates count as this, so that 0 on the box's side still fails.
_MIN_MAGNITUDE = 0.01

# SLSQP's first guess of the Hessian is the identity, so it minimises minus the mean log-likelihood
# times this weight. The weight and the limits on iterations are tuning choices.
_OBJECTIVE_WEIGHT = 30
_MAXITER_UNCONSTRAINED = 300
_MAXITER_CONSTRAINED = 100
# Close to the precision of that objective.
_FTOL = 1e-13
# Stands in for an objective that is not finite, so that the line search backs away.
_PENALTY = 1e100


class PaperSpace:
    """The likelihood and the constraint as functions of ``theta``.

    Attributes
    ----------
    search_space : SearchSpace
    free : ndarray
        Marks the entries of the whole vector that make up ``theta``.
    lower, upper, step_scale, in_transitions : ndarray
        For each entry of ``theta``: its own limits, the size of a large move, and whether it
        belongs to the transitions, which alone enter the constraint.
    """

    def __init__(self, space: SearchSpace) -> None:
        terms = space.terms
        self.search_space = space
        lam = np.nan if space.lam is None else space.lam
        self._held = np.where(space.is_lam, lam, space.held)
        self.free = np.isnan(self._held)

        parameters = [terms.entries[k] for k in np.flatnonzero(self.free)]
        limits = [parameter.limits or parameter.range for parameter in parameters]
        self.lower, self.upper = np.transpose(limits)
        self.step_scale = np.array([parameter.large_change for parameter in parameters])
        self.in_transitions = terms.of_part("transitions")[self.free]
        self._likelihood = plain_likelihood(terms, space.values, space.backend)

    def to_vector(self, theta: np.ndarray) -> np.ndarray:
        """Return ``theta``, or each row of it, with the held values filled in."""
        vector = np.tile(self._held, (*theta.shape[:-1], 1))
        vector[..., self.free] = theta
        return vector

    def box(self, centre: np.ndarray, radius: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and the upper sides of a box, cut to the parameters' own limits."""
        return np.maximum(centre - radius, self.lower), np.minimum(centre + radius, self.upper)

    def loglik(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood and its gradient."""
        loglik, gradient = self._likelihood(self.to_vector(theta))
        return loglik, gradient[self.free]

    def slack(self, theta: np.ndarray) -> np.ndarray:
        """Return the powers of ten by which step 4's condition number clears its limit, by row."""
        space = self.search_space
        rcond = reciprocal_condition(space.terms, self.to_vector(theta), space.means)
        return np.log10(rcond + _RCOND_OFFSET) - np.log10(SMALLEST_RCOND)

    def slack_gradient(self, theta: np.ndarray) -> np.ndarray:
        """Return the gradient of `slack`, by forward differences."""
        steps = _SLACK_STEP * np.eye(theta.size)[self.in_transitions]
        slack = self.slack(np.vstack([theta, theta + steps]))
        gradient = np.zeros(theta.size)
        gradient[self.in_transitions] = (slack[1:] - slack[0]) / _SLACK_STEP
        return gradient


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


def near_box(theta: np.ndarray, start: np.ndarray, radius: np.ndarray, delta: float) -> np.ndarray:
    """Mark the entries that fail step 6: their distance to the box is within δ of their size."""
    distance = radius - abs(theta - start)
    return distance <= delta * np.maximum(abs(theta), _MIN_MAGNITUDE)


def search_as_in_paper(
    space: SearchSpace,
    rng: np.random.Generator,
    given: np.ndarray,
    advance: Callable[[float], None],
) -> list[Attempt]:
    """Try the ``given`` points, and then the screen's best, until one passes every check."""
    lams = LAMBDA_GRID if space.lam is None else np.array([space.lam])
    points, loglik = screen(space, space.random_points(rng, SCREEN_SIZE), lams)
    ranking = np.argsort(-loglik.ravel(), kind="stable")
    screened = points.reshape(loglik.size, -1)[ranking[: space.search.starts]]
    vectors = space.to_vectors(np.vstack([*given, screened]))

    paper_space = PaperSpace(space)
    attempts = []
    for k, vector in enumerate(vectors):
        origin = "given" if k < len(given) else "screen"
        attempt = _search_boxes(paper_space, vector[paper_space.free], origin)
        attempts.append(attempt)
        advance(1 / len(vectors))
        if attempt.status == "maximum":
            break
    return attempts


def _search_boxes(paper_space: PaperSpace, start: np.ndarray, origin: str) -> Attempt:
    """Run steps 3 to 7 from one start."""
    space = paper_space.search_space
    start = np.clip(start, paper_space.lower, paper_space.upper)
    theta = start
    radius = np.zeros(start.size)
    touching = np.ones(start.size, bool)
    evaluations = 0

    for box_number, box_radius in enumerate(space.search.radii, start=1):
        if box_number < 3:
            radius = np.full(start.size, box_radius)
        else:
            # The third box is wider only for the parameters that touched the second.
            radius = np.where(touching, box_radius, radius)
        lower, upper = paper_space.box(start, radius)
        theta, slack, box_evaluations = _maximise(paper_space, theta, lower, upper)
        evaluations += box_evaluations

        loglik, gradient = paper_space.loglik(theta)
        if slack < BINDING_SLACK:
            interior = (theta > lower) & (theta < upper)
            gradient = _lagrangian_gradient(gradient, paper_space.slack_gradient(theta), interior)
        gradient_norm = float(projected_gradient_norm(theta, gradient, lower, upper))

        # It is allowed to be near a side of the box that is the parameter's own limit.
        at_limit = np.where(theta < start, lower == paper_space.lower, upper == paper_space.upper)
        touching = near_box(theta, start, radius, space.search.proximity) & ~at_limit
        status = _status(slack, optimal=gradient_norm <= space.gtol, touching=bool(touching.any()))
        if status != "near bound":
            break

    vector = paper_space.to_vector(theta)
    (point,) = space.to_points(vector[None])
    return Attempt(
        origin=origin,
        lam=space.lam,
        point=point,
        loglik=loglik,
        gradient_norm=gradient_norm,
        radius=float(radius.max()),
        evaluations=evaluations,
        status=status,
        regime_sd=space.usual_regime_sd,
        vector=vector,
    )


def _status(slack: float, *, optimal: bool, touching: bool) -> Status:
    if slack < -BINDING_SLACK:
        return "singular"
    if not optimal:
        return "not optimal"
    if touching:
        return "near bound"
    return "maximum"


def _maximise(
    paper_space: PaperSpace, theta: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, float, int]:
    """Run step 5: sequential quadratic programming, within the box and the constraint.

    Returns the end, its slack and the number of evaluations.
    """
    scale = paper_space.step_scale
    weight = _OBJECTIVE_WEIGHT / paper_space.search_space.n_obs

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        loglik, gradient = paper_space.loglik(np.maximum(x * scale, lower))
        if not isfinite(loglik + gradient.sum()):
            return _PENALTY, np.zeros_like(x)
        return -weight * loglik, -weight * scale * gradient

    constraint = {
        "type": "ineq",
        "fun": lambda x: paper_space.slack(x * scale),
        "jac": lambda x: paper_space.slack_gradient(x * scale) * scale,
    }

    # The constraint costs far more than the likelihood, and a maximum that meets it unasked is a
    # constrained maximum too. So the optimiser is given it only after a search that broke it.
    evaluations = 0
    for constrained in (False, True):
        maxiter = _MAXITER_CONSTRAINED if constrained else _MAXITER_UNCONSTRAINED
        result = minimize(
            objective,
            theta / scale,
            jac=True,
            method="SLSQP",
            bounds=Bounds(lower / scale, upper / scale),
            constraints=constraint if constrained else (),
            options={"ftol": _FTOL, "maxiter": maxiter},
        )
        evaluations += result.nfev
        end = np.clip(result.x * scale, lower, upper)
        (slack,) = paper_space.slack(end)
        if slack >= 0:
            break
    return end, slack, evaluations


def _lagrangian_gradient(
    gradient: np.ndarray, normal: np.ndarray, interior: np.ndarray
) -> np.ndarray:
    """Return g + μn, where the constraint binds and has the gradient n.

    The multiplier μ ≥ 0 is fitted by least squares, over the entries in the box's ``interior``.
    """
    interior_normal = normal * interior
    multiplier = -(gradient @ interior_normal) / max(normal @ interior_normal, _TINY)
    return gradient + max(multiplier, 0.0) * normal
