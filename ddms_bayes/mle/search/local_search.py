"""Local searches of the likelihood, and the record of how each one ended.

A search has two phases. It first `climb`s roughly, which is cheap enough for hundreds of starts.
Then `refine` takes the few that look best on to full precision.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ddms_bayes.mle.search.bfgs import FINE, EarlyStop, StoppingRule, damped_bfgs
from ddms_bayes.mle.search.space import SearchSpace
from ddms_bayes.support.maxima import group_maxima

# How many distinct maxima are refined, reported and carried forward.
KEPT_MAXIMA = 6
# What `Fit.starts` and saved files call a start that was chosen by ranking random points.
RANKED_ORIGIN = "screen"

Status = Literal[
    "maximum", "irregular", "repeat", "not refined", "not optimal", "near bound", "singular"
]


class Start(NamedTuple):
    """A point from which a local search begins, and its ``origin`` as `Fit.starts` shows it.

    Its `SearchSpace.regime_sd` sets the search's step scale and floors.
    """

    point: np.ndarray
    origin: str
    regime_sd: np.ndarray


@dataclass
class Attempt:
    """One local search, and how it ended. Each is a row of `Fit.starts`.

    Attributes
    ----------
    origin, regime_sd
        Those of its `Start`.
    lam : float or None
        The value at which it held λ; None if λ was free.
    point : (size,) ndarray
        Where it ended.
    loglik, gradient_norm : float
        The log-likelihood there, and the largest entry of the projected gradient.
    radius : float
        Its last trust radius, or the half-width of the last of the paper's boxes.
    status : str
        Under either strategy:

        - "maximum": it passed every check. Only the thorough strategy checks that it is regular.
        - "not optimal": the gradient did not vanish, or the likelihood was not finite.

        Under the thorough strategy only:

        - "not refined": it ended roughly, and has not been taken on to full precision.
        - "repeat": another search stands for it. Either it came close to a better one and was
          stopped, or it met the floor in a really quiet regime and was restarted with a lower one.
        - "irregular": it ended on the floor of a standard deviation, at a spike, or at a point
          that a term does not allow, or at which a panel's series rank their regimes unlike.

        Under the paper's strategy only:

        - "near bound": the gradient vanished, but next to the side of the widest box.
        - "singular": the transition matrix failed the test of the condition number.
    information : (size, size) ndarray, optional
        Its estimate of minus the Hessian, from which `refine` goes on.
    vector : (size,) ndarray, optional
        The parameters at which it ended, under the paper's strategy. That searches the parameters
        themselves, and may end at values that no point gives.
    """

    origin: str
    lam: float | None
    point: np.ndarray
    loglik: float
    gradient_norm: float
    radius: float
    evaluations: int
    status: Status
    regime_sd: np.ndarray
    information: np.ndarray | None = None
    vector: np.ndarray | None = None


def starts_at(attempts: Iterable[Attempt], origin: str) -> list[Start]:
    """Return the ends of searches as starts."""
    return [Start(attempt.point, origin, attempt.regime_sd) for attempt in attempts]


def given_starts(space: SearchSpace, points: np.ndarray) -> list[Start]:
    """Return rows of points that the caller supplies as starts."""
    if not len(points):
        return []
    regime_sds = space.regime_sd_or_usual(points)
    return [Start(point, "given", sd) for point, sd in zip(points, regime_sds, strict=True)]


def best_distinct(attempts: Sequence[Attempt], count: int = KEPT_MAXIMA) -> list[Attempt]:
    """Return the best attempt at each of the ``count`` highest maxima, best first."""
    groups = group_maxima([attempt.loglik for attempt in attempts])
    return [attempts[group[0]] for group in groups[:count]]


def climb(
    space: SearchSpace,
    starts: Sequence[Start | Attempt],
    lams: Sequence[float | None],
    rule: StoppingRule,
    information: np.ndarray | None = None,
    stop: EarlyStop | None = None,
) -> list[Attempt]:
    """Search from each start, with λ held at its entry of ``lams`` unless that is None.

    An end with nothing against it is "not refined".
    """
    regime_sds = np.array([start.regime_sd for start in starts])
    points = np.array([start.point for start in starts])

    # Any τ is held at the whole number that is nearest to the start's.
    lower, upper = space.bounds(regime_sds, lams)
    taus = np.clip(np.round(points), *space.tau_range)
    bounds = (np.where(space.is_tau, taus, lower), np.where(space.is_tau, taus, upper))

    if information is None:
        # The first guess is that 120 observations give an information of 1 in each coordinate.
        n_obs = np.where(space.is_own, space.n_obs / len(space.terms.spans), space.n_obs)
        information = np.tile(np.diag(1 / 120 * n_obs), (len(starts), 1, 1))

    _, second_radius, third_radius = space.search.radii
    batch = damped_bfgs(
        space.loglik,
        points,
        step_scale=space.step_scale(regime_sds),
        bounds=bounds,
        rule=rule,
        information=information,
        initial_trust_radius=second_radius,
        max_trust_radius=third_radius,
        stop=stop,
    )

    statuses = np.where(batch.stopped, "repeat", "not refined")
    statuses = np.where(space.on_floor(batch.x, batch.lower), "irregular", statuses)
    statuses = np.where(np.isfinite(batch.value), statuses, "not optimal")
    ends = batch.points
    gradient_norms = batch.gradient_norm
    return [
        Attempt(
            origin=start.origin,
            lam=lams[k],
            point=ends[k],
            loglik=batch.value.item(k),
            gradient_norm=gradient_norms.item(k),
            radius=batch.trust_radius.item(k),
            evaluations=batch.evaluations.item(k),
            status=statuses.item(k),
            regime_sd=start.regime_sd,
            information=batch.information[k],
        )
        for k, start in enumerate(starts)
    ]


def refine(space: SearchSpace, attempts: Sequence[Attempt]) -> None:
    """Take rough searches on to full precision, and update each attempt in place.

    The likelihood may rise for ever as a stay probability nears 0 or 1. The search then ends where
    the rise has flattened out, which is the supremum to within the tolerance.
    """
    # A search that needs more evaluations than this has stalled, and does better to start afresh.
    rule = FINE._replace(maxfun=10 * space.terms.size)
    _resume(space, attempts, rule, np.array([attempt.information for attempt in attempts]))

    # It may have been stalled by its own estimate of the information, or by a regime that has grown
    # quiet. So it gets one more run, with both worked out anew.
    stalled = [attempt for attempt in attempts if attempt.status == "not optimal"]
    if stalled:
        regime_sds = space.regime_sd_or_usual(np.array([attempt.point for attempt in stalled]))
        for attempt, regime_sd in zip(stalled, regime_sds, strict=True):
            attempt.regime_sd = regime_sd
        _resume(space, stalled, FINE)


def _resume(
    space: SearchSpace,
    attempts: Sequence[Attempt],
    rule: StoppingRule,
    information: np.ndarray | None = None,
) -> None:
    """Search on from each attempt's end, judge the new end, and write it over the attempt."""
    ends = climb(space, attempts, [attempt.lam for attempt in attempts], rule, information)
    regular = space.regular(np.array([end.point for end in ends]))

    for attempt, end, is_regular in zip(attempts, ends, regular, strict=True):
        if end.status == "not refined":
            converged: Status = "maximum" if end.gradient_norm <= space.gtol else "not optimal"
            end.status = converged if is_regular else "irregular"
        end.evaluations += attempt.evaluations
        vars(attempt).update(vars(end))
