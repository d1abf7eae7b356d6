"""The default strategy: many starts, under each nested link in turn.

There is a `Stage` for the logit, then for the cloglog, then for λ free, as far as the model's own
link. Each stage

1. searches roughly from the best of many random points, and from the earlier stages' maxima;
2. searches roughly from random points near its best ends, in two rounds;
3. in a panel whose series have parameters of their own, joins the best that each has reached;
4. refines its best ends.

Its counts and distances trade time against the risk of missing the best maximum, which
``tests/benchmarks/sureness.py`` measures.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from ddms_bayes.mle.search.bfgs import ROUGH, BatchSearch, EarlyStop
from ddms_bayes.mle.search.local_search import (
    KEPT_MAXIMA,
    RANKED_ORIGIN,
    Attempt,
    Start,
    Status,
    best_distinct,
    climb,
    refine,
    starts_at,
)
from ddms_bayes.mle.search.space import (
    CLOGLOG_LAM,
    LOGIT_LAM,
    NESTED_LINKS,
    RANKED_POINTS,
    SearchSpace,
)
from ddms_bayes.terms.transitions import LARGEST_LAM, SMALLEST_LAM, lam_coordinate

# One end counts as no lower than another if only the optimisers' tolerances part them.
LOGLIK_TOLERANCE = 1e-6
# A search that comes this close to a better one, in step scales, is stopped.
_REPEAT_DISTANCE = 0.7
# The standard deviation of neighbours, in step scales: enough to lead to another maximum.
_NEIGHBOUR_SD = 1.75


class Stage:
    """The local searches under one link: λ is held at ``lam``, or free if that is None."""

    def __init__(self, space: SearchSpace, lam: float | None) -> None:
        self.space = space
        self.lam = lam
        self.attempts: list[Attempt] = []

    def best(self, *statuses: Status, count: int = KEPT_MAXIMA) -> list[Attempt]:
        """Return the best distinct ends that have one of these statuses, best first."""
        matching = [attempt for attempt in self.attempts if attempt.status in statuses]
        return best_distinct(matching, count)

    def explore(self, starts: Sequence[Start]) -> None:
        """Run a rough search from each start, and follow any regime that proves really quiet."""
        # Each further round lowers a quiet regime's floor by a factor of 20.
        for _ in range(6):
            if not starts:
                return
            lams = [self.lam] * len(starts)
            ends = climb(self.space, starts, lams, ROUGH, stop=self._repeat_test())
            self.attempts += ends

            irregular = [end for end in ends if end.status == "irregular"]
            starts = self._restarts_below_floor(best_distinct(irregular, count=3))

    def refine(self, count: int = KEPT_MAXIMA, within: float = 3.0) -> None:
        """Finish the best rough searches, until ``count`` have proved to be regular maxima.

        Those more than ``within`` below the best, in log-likelihood, are left as they are.
        """
        n_refined = 0
        # The limit waits for a first maximum, as many searches can lie on one slope to a floor.
        while n_refined < 3 * KEPT_MAXIMA or not self.best("maximum"):
            leaders = self.best("maximum", "not refined", count=count)
            rough = [
                attempt
                for attempt in leaders
                if attempt.status == "not refined" and attempt.loglik >= leaders[0].loglik - within
            ]
            if not rough:
                return
            refine(self.space, rough)
            n_refined += len(rough)

            irregular = [attempt for attempt in rough if attempt.status == "irregular"]
            self.explore(self._restarts_below_floor(irregular) + self._ranked_alike(irregular))

    def neighbours(self, count: int, rng: np.random.Generator) -> list[Start]:
        """Return random starts around the best ends so far, since maxima lie in families."""
        leaders = self.best("maximum", "not refined", count=4)
        if not leaders:
            return []
        starts = []
        for k in range(count):
            leader = leaders[k % len(leaders)]
            (step_scale,) = self.space.step_scale(leader.regime_sd[None])
            offset = (
                self.space.terms.tied(rng.normal(0, _NEIGHBOUR_SD, step_scale.size)) * step_scale
            )
            starts.append(Start(leader.point + offset, "near a maximum", leader.regime_sd))
        return starts

    def best_of_each_series(self) -> list[Start]:
        """Return the best end, with each series' own coordinates from whichever end suits it best.

        Series have their maxima apart, and one search seldom reaches the best of them all.
        """
        space = self.space
        ends = self.best("maximum", "not refined", "repeat", "irregular", count=64)
        if not space.is_own.any() or not ends:
            return []
        leader, *_ = self.best("maximum", "not refined", count=1) or ends
        ends = [leader, *ends]
        points = np.array([end.point for end in ends])
        lower, _ = space.bounds(np.array([end.regime_sd for end in ends]), [self.lam] * len(ends))
        floored = space.terms.by_series(space.floored_entries(points, lower)).any(axis=2)

        points = space.ranked_alike(space.sort_regimes(points))
        candidates = np.where(space.is_own, points, points[0])
        loglik = np.nan_to_num(space.loglik_by_series(candidates), nan=-np.inf)
        choices = np.where(floored, -np.inf, loglik).argmax(axis=0)

        joined = candidates[0].copy()
        entries = space.terms.by_series(np.arange(joined.size))
        joined[entries] = candidates[choices[:, None], entries]
        return [Start(joined, "best of each series", space.regime_sd_or_usual(joined[None])[0])]

    def _ranked_alike(self, irregular: Sequence[Attempt]) -> list[Start]:
        """Return a second start for each search whose series ended with their labels unlike."""
        origin = "labels matched"
        return [
            Start(self.space.ranked_alike(end.point[None])[0], origin, end.regime_sd)
            for end in irregular
            if end.origin != origin and not self.space.is_ranked_alike(end.point[None])[0]
        ]

    def at_extreme_lams(self) -> list[Start]:
        """Return the best rough ends as starts, with λ near each end of its range.

        The likelihood can rise towards either.
        """
        leaders = self.best("not refined", count=3)
        starts = []
        for lam in (SMALLEST_LAM, LARGEST_LAM / 10):
            for leader in leaders:
                point = np.where(self.space.is_lam, lam_coordinate(lam), leader.point)
                starts.append(Start(point, "other λ", leader.regime_sd))
        return starts

    def _restarts_below_floor(self, irregular: Sequence[Attempt]) -> list[Start]:
        """Return a start with a lower floor for each search that a really quiet regime stopped.

        Those searches are marked as repeats. Spikes get no restart.
        """
        if not irregular:
            return []
        regime_sds = self.space.regime_sd(np.array([attempt.point for attempt in irregular]))
        starts = []
        for attempt, regime_sd in zip(irregular, regime_sds, strict=True):
            if (regime_sd < attempt.regime_sd / 2).any():
                attempt.status = "repeat"
                starts.append(Start(attempt.point, "quiet regime", regime_sd))
        return starts

    def _repeat_test(self) -> EarlyStop:
        """Return the test of whether a search has come close to a better one, ended or not."""
        space = self.space
        scale = space.usual_step_scale
        ends = [end for end in self.attempts if end.status in ("maximum", "not refined")]
        end_points = np.reshape([end.point for end in ends], (-1, scale.size))
        end_positions = space.sort_regimes(end_points / scale)
        end_logliks = np.array([end.loglik for end in ends])

        def is_repeat(batch: BatchSearch, rows: np.ndarray) -> np.ndarray:
            positions = np.concatenate([space.sort_regimes(batch.points / scale), end_positions])
            near = cdist(positions[rows], positions) < _REPEAT_DISTANCE
            # Each search is near itself, and most of the time near no other.
            if np.count_nonzero(near) == len(rows):
                return np.zeros(len(rows), bool)

            # A search on the floor, or one that was stopped, shows nothing of where others lead.
            ignored = batch.stopped | space.on_floor(batch.x, batch.lower)
            logliks = np.concatenate([np.where(ignored, -np.inf, batch.value), end_logliks])
            better = logliks > batch.value[rows, None]

            # Around a quiet regime small distances matter, so such a search is never stopped.
            has_usual_scale = (batch.step_scale[rows] == scale).all(axis=1)
            return (near & better).any(axis=1) & has_usual_scale

        return is_repeat


def search_thoroughly(
    space: SearchSpace,
    rng: np.random.Generator,
    given: Sequence[Start] = (),
    advance: Callable[[float], None] = lambda share: None,
) -> list[Stage]:
    """Run every stage, with the ``given`` starts too in each.

    ``advance`` receives each share of the work as it is done.
    """
    n_starts = space.search.starts
    n_restarts = math.ceil(n_starts / 4)
    candidates = space.random_points(rng, max(n_starts, RANKED_POINTS))

    # A stage does not depend on those after it. So with one seed, the Aranda-Ordaz search starts
    # from the very maxima that logit and cloglog fits return, and cannot end below them.
    every_lam = [LOGIT_LAM, CLOGLOG_LAM, None]
    lams = [space.lam]
    if space.nests_logit and space.lam in every_lam:
        lams = every_lam[: every_lam.index(space.lam) + 1]

    stages: list[Stage] = []
    for lam in lams:
        stage = Stage(space, lam)

        starts = list(given)
        for earlier in stages:
            origin = f"{NESTED_LINKS[earlier.lam]} maximum"
            starts += starts_at(earlier.best("maximum", "not refined"), origin)
        starts += ranked_starts(space, candidates, lam, n_restarts if stages else n_starts)
        stage.explore(starts)
        advance(0.6 / len(lams))

        starts = stage.neighbours(math.ceil(n_restarts / 2), rng)
        if lam is None and space.nests_logit:
            starts += stage.at_extreme_lams()
        stage.explore(starts)
        stage.explore(stage.neighbours(n_restarts // 2, rng))
        stage.explore(stage.best_of_each_series())

        stage.refine()
        advance(0.4 / len(lams))
        stages.append(stage)
    return stages


def ranked_starts(
    space: SearchSpace, candidates: np.ndarray, lam: float | None, count: int
) -> list[Start]:
    """Return the ``count`` best candidates as starts. Each is taken once, with its best λ."""
    # With λ free, a few values span the paper's grid.
    lams = np.geomspace(0.1, 10, 4) if lam is None else np.array([lam])
    points, loglik = space.cross_with_lams(candidates, lams)
    rows = np.argsort(-loglik.max(axis=1), kind="stable")[:count]
    columns = loglik[rows].argmax(axis=1)
    return [Start(point, RANKED_ORIGIN, space.usual_regime_sd) for point in points[rows, columns]]


def choose_estimate(stages: Sequence[Stage]) -> Attempt:
    """Return the last stage's best regular maximum, or else the best point, marked as a failure."""
    *earlier_stages, last = stages

    # With λ free the estimate must not be below the maximum of a link that is nested in it.
    nested_maxima = []
    if last.lam is None:
        for stage in earlier_stages:
            nested_maxima += stage.best("maximum", count=1)
    required_loglik = best_loglik(nested_maxima) - LOGLIK_TOLERANCE

    maxima = last.best("maximum")
    if maxima and maxima[0].loglik >= required_loglik:
        return maxima[0]

    unfinished = last.best("not optimal", "not refined")
    if unfinished and unfinished[0].loglik >= required_loglik:
        return replace(unfinished[0], status="not optimal")
    if nested_maxima:
        return replace(best_distinct(nested_maxima)[0], status="not optimal")
    return replace(best_distinct(last.attempts)[0], status="irregular")


def best_loglik(attempts: Sequence[Attempt]) -> float:
    """Return the highest log-likelihood of these attempts; minus infinity if there are none."""
    return max((attempt.loglik for attempt in attempts), default=-np.inf)
