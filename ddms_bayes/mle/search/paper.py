"""The paper's strategy: its seven steps, in its own parameters.

Steps 1 and 2 are the `screen`. From each of its best points in turn, steps 3 to 7 maximise within a
box around the start, subject to a limit on the condition number of the chain. Each such search is a
call of ``pm.find_MAP``, in `paper_box`. The box is widened, at most twice, while the estimate is
next to its side. The first start that passes every check gives the estimate.

Here ``theta`` is the vector of the parameters that are not held.
"""

from collections.abc import Callable

import numpy as np

from ddms_bayes.mle.search.bfgs import projected_gradient_norm
from ddms_bayes.mle.search.local_search import Attempt, Status
from ddms_bayes.mle.search.paper_box import BoxSearch
from ddms_bayes.mle.search.paper_space import PaperSpace
from ddms_bayes.mle.search.screen import SCREEN_SIZE, screen
from ddms_bayes.mle.search.space import SearchSpace

# The paper's values of λ for the screen.
LAMBDA_GRID = np.linspace(0.1, 10, SCREEN_SIZE)
# Within this many powers of ten of its limit, on either side, the constraint binds.
_BINDING_SLACK = 0.01
# Keeps the Lagrange multiplier finite where the constraint's gradient is zero.
_TINY = 1e-300
# In `near_box`, smaller estimates count as this, so that 0 on the box's side still fails.
_MIN_MAGNITUDE = 0.01


def near_box(theta: np.ndarray, start: np.ndarray, radius: np.ndarray, delta: float) -> np.ndarray:
    """Mark the entries that fail step 6: their distance to the box is within δ of their size."""
    distance = radius - abs(theta - start)
    return distance <= delta * np.maximum(abs(theta), _MIN_MAGNITUDE)


def search_as_in_paper(
    space: SearchSpace,
    rng: np.random.Generator,
    given: np.ndarray,
    advance: Callable[[float], None],
    *,
    by_find_map: bool,
) -> list[Attempt]:
    """Try the ``given`` points, and then the screen's best, until one passes every check."""
    lams = LAMBDA_GRID if space.lam is None else np.array([space.lam])
    points, loglik = screen(space, space.random_points(rng, SCREEN_SIZE), lams)
    ranking = np.argsort(-loglik.ravel(), kind="stable")
    screened = points.reshape(loglik.size, -1)[ranking[: space.search.starts]]
    vectors = space.to_vectors(np.vstack([*given, screened]))

    paper_space = PaperSpace(space)
    box_search = BoxSearch(paper_space, by_find_map=by_find_map)
    attempts = []
    for k, vector in enumerate(vectors):
        origin = "given" if k < len(given) else "screen"
        attempt = _search_boxes(paper_space, box_search, vector[paper_space.free], origin)
        attempts.append(attempt)
        advance(1 / len(vectors))
        if attempt.status == "maximum":
            break
    return attempts


def _search_boxes(
    paper_space: PaperSpace, box_search: BoxSearch, start: np.ndarray, origin: str
) -> Attempt:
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
        theta, slack, box_evaluations = box_search.maximise(theta, lower, upper)
        evaluations += box_evaluations

        loglik, gradient = paper_space.loglik(theta)
        if slack < _BINDING_SLACK:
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
    if slack < -_BINDING_SLACK:
        return "singular"
    if not optimal:
        return "not optimal"
    if touching:
        return "near bound"
    return "maximum"


def _lagrangian_gradient(
    gradient: np.ndarray, normal: np.ndarray, interior: np.ndarray
) -> np.ndarray:
    """Return g + μn, where the constraint binds and has the gradient n.

    The multiplier μ ≥ 0 is fitted by least squares, over the entries in the box's ``interior``.
    """
    interior_normal = normal * interior
    multiplier = -(gradient @ interior_normal) / max(normal @ interior_normal, _TINY)
    return gradient + max(multiplier, 0.0) * normal
