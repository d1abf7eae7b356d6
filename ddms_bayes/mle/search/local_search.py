"""Local searches on a surface, and the record of how each one ended."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ddms_bayes.mle.search.bfgs import FINE, ROUGH, BatchSearch, local_search
from ddms_bayes.mle.search.surface import Surface

KEPT_MAXIMA = 6
# Ends this close in log-likelihood are one maximum, reached along a flat direction.
SAME_HEIGHT = 2e-3
# The likelihood's curvature in the search's units, for each observation.
_CURVATURE = 1 / 120

Status = Literal[
    "maximum", "irregular", "repeat", "not refined", "not optimal", "near bound", "singular"
]


@dataclass
class Attempt:
    """One local search.

    Attributes
    ----------
    origin : str
        Where its start came from.
    lam : float or None
        The value at which it held λ.
    point : ndarray
        Where it ended.
    gradient : float
        The largest entry of the projected gradient there.
    radius : float
        How far it was allowed to move at the end.
    spreads, curvature : ndarray, optional
        The `Surface.spreads` that it worked with, and what it learnt of the Hessian.
    vector : ndarray, optional
        The standard vector at which it ended, if it did not search over points.
    """

    origin: str
    lam: Any
    point: np.ndarray
    loglik: float
    gradient: float
    radius: float
    evaluations: int
    status: Status
    spreads: Any = None
    curvature: Any = None
    vector: Any = None


def explore(
    surface: Surface,
    starts: np.ndarray,
    origins: Sequence[str],
    lams: Sequence[float | None],
    spreads: np.ndarray,
    stop: Callable[[BatchSearch, np.ndarray], np.ndarray] | None = None,
) -> list[Attempt]:
    """Climb roughly from each start, with λ held at its entry of ``lams`` unless that is None."""
    climbs = _climb(surface, starts, lams, spreads, ROUGH, _CURVATURE * surface.count, stop)
    statuses = np.where(climbs.stopped, "repeat", "not refined")
    return _attempts(surface, climbs, origins, lams, spreads, statuses)


def refine(surface: Surface, attempts: Sequence[Attempt]) -> None:
    """Climb on to full precision, and put the outcome in the place of each attempt's own.

    The likelihood may rise for ever as a stay probability nears 0 or 1. The climb then ends where
    the rise has flattened out, which is the supremum to within the tolerance.
    """
    for fresh in (False, True):
        if not attempts:
            return
        curvature: Any
        points, spreads, curvature = (
            np.array([getattr(attempt, name) for attempt in attempts])
            for name in ("point", "spreads", "curvature")
        )
        origins, lams = [a.origin for a in attempts], [a.lam for a in attempts]
        if fresh:
            # What a stalled search learnt may be what stalled it, or a regime has grown quiet.
            spreads = np.nan_to_num(surface.spreads(points), nan=surface.spread)
            curvature = _CURVATURE * surface.count
        # A search that is this slow has stalled, and does better to set out afresh.
        goal = FINE if fresh else FINE._replace(evaluations=10 * points.shape[1])
        climbs = _climb(surface, points, lams, spreads, goal, curvature)
        statuses = np.where(climbs.gradient_norm <= surface.tolerance, "maximum", "not optimal")
        statuses = np.where(np.isnan(surface.spreads(climbs.points)[:, 0]), "irregular", statuses)
        ends = _attempts(surface, climbs, origins, lams, spreads, statuses)
        for attempt, end in zip(attempts, ends, strict=True):
            vars(attempt).update(vars(end), evaluations=attempt.evaluations + end.evaluations)
        attempts = [attempt for attempt in attempts if attempt.status == "not optimal"]


def highest(attempts: Iterable[Attempt], count: int = KEPT_MAXIMA) -> list[Attempt]:
    """Return up to ``count`` attempts of different heights, best first."""
    distinct: list[Attempt] = []
    for attempt in sorted(attempts, key=lambda attempt: -attempt.loglik):
        if len(distinct) < count and (
            not distinct or attempt.loglik < distinct[-1].loglik - SAME_HEIGHT
        ):
            distinct.append(attempt)
    return distinct


def _climb(
    surface: Surface, starts: np.ndarray, lams: Any, spreads: np.ndarray, *how: Any
) -> BatchSearch:
    goal, curvature, *stop = how
    bounds, radii = surface.bounds(spreads, np.array(lams, float)), surface.search.radii
    unit, reach = surface.unit(spreads), (radii[1], radii[2])
    return local_search(surface.loglik, starts, unit, bounds, goal, curvature, reach, *stop)


def _attempts(
    surface: Surface,
    climbs: BatchSearch,
    origins: Any,
    lams: Any,
    spreads: np.ndarray,
    statuses: Any,
) -> list[Attempt]:
    points = climbs.points
    statuses = np.where(surface.on_floor(climbs.x, climbs.lower), "irregular", statuses)
    statuses = np.where(np.isfinite(climbs.value), statuses, "not optimal")
    numbers = (
        x.tolist()
        for x in (climbs.value, climbs.gradient_norm, climbs.trust_radius, climbs.evaluations)
    )
    fields = origins, lams, points, *numbers, statuses.tolist(), spreads, climbs.information
    return [Attempt(*row) for row in zip(*fields, strict=True)]
