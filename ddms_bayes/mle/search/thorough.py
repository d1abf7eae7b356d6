"""The default strategy: many starts, under each nested link in turn.

There is a `Stage` for the logit, then for the cloglog, then for λ free, as far as the model's own
link. Each stage

1. searches roughly from the best random points of a screen, and from the earlier stages' maxima;
2. searches roughly from random points near its best ends, in two rounds;
3. refines its best ends.

The counts and distances below are tuning choices, which trade time against the risk of missing the
best maximum.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from ddms_bayes.mle.search.bfgs import BatchSearch, EarlyStop
from ddms_bayes.mle.search.local_search import (
    KEPT_MAXIMA,
    Attempt,
    Start,
    Status,
    best_distinct,
    explore,
    refine,
    starts_at,
)
from ddms_bayes.mle.search.screen import SCREEN_SIZE, screen
from ddms_bayes.mle.search.space import CLOGLOG_LAM, LOGIT_LAM, NESTED_LINKS, SearchSpace
from ddms_bayes.terms.transitions import LARGEST_LAM, SMALLEST_LAM, lam_coordinate

# With λ free the screen tries these, which span the paper's grid.
_SCREENED_LAMS = np.geomspace(0.1, 10, 4)
# The later stages' screens, and the neighbours, each get this share of the first stage's starts.
_RESTART_SHARE = 0.25
# A search that comes this close to a better one, in step scales, is stopped.
_REPEAT_DISTANCE = 0.7

# Neighbours are drawn around this many of the best ends.
_ENDS_WITH_NEIGHBOURS = 4
# Their standard deviation in step scales: enough to lead to another maximum.
_NEIGHBOUR_SD = 1.75
# The likelihood can rise towards either end of λ's range, so the best ends are retried at both.
_EXTREME_LAMS = (SMALLEST_LAM, LARGEST_LAM / 10)
_ENDS_AT_EXTREME_LAMS = 3

# A quiet regime's floor is lowered by a factor of 20 at a time, in up to this many rounds.
_MAX_FLOOR_ROUNDS = 6
# In each round, this many of the best searches that met their floor are looked at.
_ENDS_ON_FLOOR = 3

# A rough search that ends further below the best than this, in log-likelihood, is not refined.
_REFINE_WITHIN = 3.0
# A stage stops refining after this many searches, if any has proved a maximum. Until one has,
# it goes on, since many rough searches can lie on one slope that ends at a floor.
_MAX_REFINED = 18

# For the progress bar: the share of a stage's time that goes on the screen's starts.
_SCREEN_SHARE = 0.6


class Stage:
    """The local searches under one link: λ is held at ``lam``, or free if that is None."""

    def __init__(self, space: SearchSpace, lam: float | None) -> None:
        self.space = space
        self.lam = lam
        self.attempts: list[Attempt] = []
        self._usual_step_scale = space.step_scale(space.usual_regime_sd[None])

    def best(self, *statuses: Status, count: int = KEPT_MAXIMA) -> list[Attempt]:
        """Return the best distinct ends that have one of these statuses, best first."""
        matching = [attempt for attempt in self.attempts if attempt.status in statuses]
        return best_distinct(matching, count)

    def explore(self, starts: Sequence[Start]) -> None:
        """Run a rough search from each start, and follow any regime that proves really quiet."""
        for _ in range(_MAX_FLOOR_ROUNDS):
            if not starts:
                return
            lams = [self.lam] * len(starts)
            ends = explore(self.space, starts, lams, stop=self._repeat_test())
            self.attempts += ends

            irregular = [end for end in ends if end.status == "irregular"]
            starts = self._restarts_below_floor(best_distinct(irregular, _ENDS_ON_FLOOR))

    def refine(self, count: int = KEPT_MAXIMA, within: float = _REFINE_WITHIN) -> None:
        """Finish the best rough searches, until ``count`` have proved to be regular maxima.

        Those more than ``within`` below the best are left as they are.
        """
        n_refined = 0
        while n_refined < _MAX_REFINED or not self.best("maximum"):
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
            self.explore(self._restarts_below_floor(irregular))

    def neighbours(self, count: int, rng: np.random.Generator) -> list[Start]:
        """Return random starts around the best ends so far, since maxima lie in families."""
        leaders = self.best("maximum", "not refined", count=_ENDS_WITH_NEIGHBOURS)
        if not leaders:
            return []
        starts = []
        for k in range(count):
            leader = leaders[k % len(leaders)]
            (step_scale,) = self.space.step_scale(leader.regime_sd[None])
            offset = rng.normal(0, _NEIGHBOUR_SD, leader.point.size) * step_scale
            starts.append(Start(leader.point + offset, "near a maximum", leader.regime_sd))
        return starts

    def at_extreme_lams(self) -> list[Start]:
        """Return the best rough ends as starts, with λ moved towards each end of its range."""
        leaders = self.best("not refined", count=_ENDS_AT_EXTREME_LAMS)
        starts = []
        for lam in _EXTREME_LAMS:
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
        scale = self._usual_step_scale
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
    n_restarts = math.ceil(n_starts * _RESTART_SHARE)
    candidates = space.random_points(rng, max(n_starts, SCREEN_SIZE))
    lams = _stage_lams(space)

    stages: list[Stage] = []
    for lam in lams:
        stage = Stage(space, lam)

        starts = list(given)
        for earlier in stages:
            origin = f"{NESTED_LINKS[earlier.lam]} maximum"
            starts += starts_at(earlier.best("maximum", "not refined"), origin)
        starts += screened_starts(space, candidates, lam, n_restarts if stages else n_starts)
        stage.explore(starts)
        advance(_SCREEN_SHARE / len(lams))

        starts = stage.neighbours(math.ceil(n_restarts / 2), rng)
        if lam is None and space.nests_logit:
            starts += stage.at_extreme_lams()
        stage.explore(starts)
        stage.explore(stage.neighbours(n_restarts // 2, rng))

        stage.refine()
        advance((1 - _SCREEN_SHARE) / len(lams))
        stages.append(stage)
    return stages


def _stage_lams(space: SearchSpace) -> list[float | None]:
    """Return the λ of each stage: the logit, the cloglog, then λ free, as far as the model's link.

    A stage does not depend on those after it. So with one seed, the Aranda-Ordaz search starts
    from the very maxima that logit and cloglog fits return, and cannot end below them.
    """
    lams = [LOGIT_LAM, CLOGLOG_LAM, None]
    if space.nests_logit and space.lam in lams:
        return lams[: lams.index(space.lam) + 1]
    return [space.lam]


def screened_starts(
    space: SearchSpace, candidates: np.ndarray, lam: float | None, count: int
) -> list[Start]:
    """Return the ``count`` best candidates as starts. Each is taken once, with its best λ."""
    lams = _SCREENED_LAMS if lam is None else np.array([lam])
    points, loglik = screen(space, candidates, lams)
    rows = np.argsort(-loglik.max(axis=1), kind="stable")[:count]
    columns = loglik[rows].argmax(axis=1)
    return [Start(point, "screen", space.usual_regime_sd) for point in points[rows, columns]]
