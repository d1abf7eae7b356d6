"""Local searches of the likelihood, and the record of how each one ended.

A search has two phases. `explore` runs it roughly, which is cheap enough for hundreds of starts.
`refine` takes the few that look best on to full precision.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ddms_bayes.mle.search.bfgs import (
    FINE,
    ROUGH,
    BatchSearch,
    EarlyStop,
    StoppingRule,
    damped_bfgs,
)
from ddms_bayes.mle.search.space import SearchSpace

# How many distinct maxima are refined, reported and carried forward; a tuning choice.
KEPT_MAXIMA = 6
# Ends this close in log-likelihood are one maximum, approached along a flat direction.
SAME_LOGLIK = 2e-3
# A first guess of the information in each scaled coordinate; a tuning choice.
_INFORMATION_PER_OBSERVATION = 1 / 120
# A refinement that needs more than this has stalled, and does better to start afresh.
_EVALUATIONS_PER_COORDINATE = 10

Status = Literal[
    "maximum", "irregular", "repeat", "not refined", "not optimal", "near bound", "singular"
]


class Start(NamedTuple):
    """Where a local search begins.

    Attributes
    ----------
    point : (size,) ndarray
    origin : str
        Where the point came from, as `Fit.starts` shows it.
    regime_sd : (regimes,) ndarray
        The `SearchSpace.regime_sd` that sets the search's step scale and floors.
    """

    point: np.ndarray
    origin: str
    regime_sd: np.ndarray


@dataclass
class Attempt:
    """One local search, and how it ended. Each is a row of `Fit.starts`.

    Attributes
    ----------
    origin : str
        Where its start came from.
    lam : float or None
        The value at which it held λ; None if λ was free.
    point : (size,) ndarray
        Where it ended.
    loglik, gradient_norm : float
        The log-likelihood there, and the largest entry of the projected gradient.
    radius : float
        Its last trust radius, or the half-width of the last of the paper's boxes.
    evaluations : int
    status : str
        Under either strategy:

        - "maximum": it passed every check. The thorough strategy checks that the point is
          regular, and the paper's does not.
        - "not optimal": the gradient did not vanish, or the likelihood was not finite.

        Under the thorough strategy only:

        - "not refined": it ended roughly, and has not been taken on to full precision.
        - "repeat": another search stands for it. Either it came close to a better one and was
          stopped, or it met the floor in a really quiet regime and was restarted with a lower one.
        - "irregular": it ended on the floor of a standard deviation, at a spike, or at a point
          that a term does not allow.

        Under the paper's strategy only:

        - "near bound": the gradient vanished, but next to the side of the widest box.
        - "singular": the transition matrix failed the test of the condition number.
    regime_sd : (regimes,) ndarray
        The `SearchSpace.regime_sd` that it worked with.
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


def best_distinct(attempts: Iterable[Attempt], count: int = KEPT_MAXIMA) -> list[Attempt]:
    """Return up to ``count`` attempts whose log-likelihoods differ, best first."""
    distinct: list[Attempt] = []
    for attempt in sorted(attempts, key=lambda attempt: -attempt.loglik):
        if len(distinct) == count:
            break
        if not distinct or attempt.loglik < distinct[-1].loglik - SAME_LOGLIK:
            distinct.append(attempt)
    return distinct


def explore(
    space: SearchSpace,
    starts: Sequence[Start],
    lams: Sequence[float | None],
    stop: EarlyStop | None = None,
) -> list[Attempt]:
    """Search roughly from each start, with λ held at its entry of ``lams`` unless that is None."""
    batch = _run_bfgs(space, starts, lams, rule=ROUGH, stop=stop)
    statuses = np.where(batch.stopped, "repeat", "not refined")
    return _to_attempts(space, batch, starts=starts, lams=lams, statuses=statuses)


def refine(space: SearchSpace, attempts: Sequence[Attempt]) -> None:
    """Take rough searches on to full precision, and update each attempt in place.

    The likelihood may rise for ever as a stay probability nears 0 or 1. The search then ends where
    the rise has flattened out, which is the supremum to within the tolerance.
    """
    if not attempts:
        return
    _resume(
        space,
        attempts,
        regime_sds=np.array([attempt.regime_sd for attempt in attempts]),
        rule=FINE._replace(maxfun=_EVALUATIONS_PER_COORDINATE * space.terms.size),
        information=np.array([attempt.information for attempt in attempts]),
    )

    # A search may have been stalled by its own estimate of the information, or by a regime that has
    # grown quiet. So it gets one more run, with both worked out afresh.
    stalled = [attempt for attempt in attempts if attempt.status == "not optimal"]
    if stalled:
        points = np.array([attempt.point for attempt in stalled])
        _resume(space, stalled, regime_sds=space.regime_sd_or_usual(points), rule=FINE)


def _resume(
    space: SearchSpace,
    attempts: Sequence[Attempt],
    *,
    regime_sds: np.ndarray,
    rule: StoppingRule,
    information: np.ndarray | None = None,
) -> None:
    """Search on from each attempt's end, judge the new end, and write it over the attempt."""
    lams = [attempt.lam for attempt in attempts]
    starts = [
        Start(attempt.point, attempt.origin, regime_sd)
        for attempt, regime_sd in zip(attempts, regime_sds, strict=True)
    ]
    batch = _run_bfgs(space, starts, lams, rule=rule, information=information)

    statuses = np.where(batch.gradient_norm <= space.gtol, "maximum", "not optimal")
    statuses = np.where(space.regular(batch.points), statuses, "irregular")
    ends = _to_attempts(space, batch, starts=starts, lams=lams, statuses=statuses)
    for attempt, end in zip(attempts, ends, strict=True):
        end.evaluations += attempt.evaluations
        vars(attempt).update(vars(end))


def _run_bfgs(
    space: SearchSpace,
    starts: Sequence[Start],
    lams: Sequence[float | None],
    *,
    rule: StoppingRule,
    information: np.ndarray | None = None,
    stop: EarlyStop | None = None,
) -> BatchSearch:
    regime_sds = np.array([start.regime_sd for start in starts])
    points = np.array([start.point for start in starts])
    first_guess = _INFORMATION_PER_OBSERVATION * space.n_obs
    _, second_radius, third_radius = space.search.radii
    return damped_bfgs(
        space.loglik,
        points,
        step_scale=space.step_scale(regime_sds),
        bounds=space.with_tau_held(space.bounds(regime_sds, lams), points),
        rule=rule,
        information=first_guess if information is None else information,
        initial_trust_radius=second_radius,
        max_trust_radius=third_radius,
        stop=stop,
    )


def _to_attempts(
    space: SearchSpace,
    batch: BatchSearch,
    *,
    starts: Sequence[Start],
    lams: Sequence[float | None],
    statuses: np.ndarray,
) -> list[Attempt]:
    """Record each search. An end on a floor, or not finite, overrides its entry of ``statuses``."""
    statuses = np.where(space.on_floor(batch.x, batch.lower), "irregular", statuses)
    statuses = np.where(np.isfinite(batch.value), statuses, "not optimal")
    points = batch.points
    gradient_norms = batch.gradient_norm
    return [
        Attempt(
            origin=start.origin,
            lam=lams[k],
            point=points[k],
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
