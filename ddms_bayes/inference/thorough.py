"""The default strategy: many starts, under each nested link in turn."""

from collections.abc import Callable, Iterable

import numpy as np

from ddms_bayes.inference.checks import Attempt
from ddms_bayes.inference.climb import explore, refine
from ddms_bayes.inference.coordinates import LARGEST_LAM, SMALLEST_LAM, Coordinates
from ddms_bayes.inference.problem import Problem
from ddms_bayes.inference.screen import SCREEN_SIZE, random_vectors, screen

KEPT_MAXIMA = 6
_MOST_REFINED = 30
# A search that comes this close to the end of a better one, in every coordinate, is stopped.
_SAME_PLACE = 0.4
# Ends this close in log-likelihood are one maximum, reached along a flat direction.
_SAME_HEIGHT = 2e-3


class Stage:
    """The local searches under one link: λ is held at ``lam``, or free if that is None."""

    def __init__(self, problem: Problem, lam: float | None) -> None:
        self.coordinates = Coordinates(problem, lam)
        self.attempts: list[Attempt] = []
        self._ends = np.empty((self.coordinates.names.size, 0))
        self._heights = np.empty(0)

    def explore(self, vector: np.ndarray, origin: str) -> None:
        """Run a rough search from a standard vector."""
        attempt = explore(self.coordinates, vector, origin, self._is_known)
        self.attempts.append(attempt)
        if attempt.status == "not refined":
            both = attempt.vector, attempt.vector[self.coordinates.problem.layout.swap]
            self._ends = np.column_stack([self._ends, *map(self.coordinates.to_point, both)])
            self._heights = np.append(self._heights, [attempt.loglik] * 2)

    def refine(self, count: int = KEPT_MAXIMA, within: float = np.inf) -> None:
        """Finish the best rough searches, until ``count`` have proved to be regular maxima.

        Those more than ``within`` below a maximum are left as they are.
        """
        found: list[float] = []
        for attempt in self.best("maximum", "not refined", count=_MOST_REFINED):
            if len(found) == count or (found and attempt.loglik < max(found) - within):
                break
            if attempt.status == "not refined":
                finished = refine(self.coordinates, attempt.vector, attempt.origin)
                finished.evaluations += attempt.evaluations
                vars(attempt).update(vars(finished))
            if attempt.status == "maximum":
                found.append(attempt.loglik)

    def best(self, *statuses: str, count: int = KEPT_MAXIMA) -> list[Attempt]:
        """Return the highest distinct ends that have one of these statuses."""
        return highest((a for a in self.attempts if a.status in statuses), count)

    def _is_known(self, point: np.ndarray, loglik: float) -> bool:
        near = np.maximum.reduce(abs(self._ends - point[:, None])) < _SAME_PLACE
        return bool(np.count_nonzero(self._heights[near] > loglik))


def highest(attempts: Iterable[Attempt], count: int = KEPT_MAXIMA) -> list[Attempt]:
    """Return up to ``count`` attempts of different heights, best first."""
    distinct: list[Attempt] = []
    for attempt in sorted(attempts, key=lambda attempt: -attempt.loglik):
        if len(distinct) < count and (
            not distinct or attempt.loglik < distinct[-1].loglik - _SAME_HEIGHT
        ):
            distinct.append(attempt)
    return distinct


def stage_lambdas(problem: Problem) -> list[float | None]:
    """Return the λ of each stage: the logit, the cloglog, then λ free, as far as the model's link.

    A stage does not depend on those after it. So with one seed, the Aranda-Ordaz search starts
    from the very maxima that logit and cloglog fits return, and cannot end below them.
    """
    chain = [1.0, 0.0, None]
    return chain[: chain.index(problem.lam) + 1] if problem.nests_logit else [problem.lam]


def search_thoroughly(
    problem: Problem,
    rng: np.random.Generator,
    given: Iterable[np.ndarray],
    advance: Callable[[float], None],
) -> list[Stage]:
    """Run every stage, with the ``given`` standard vectors as further starts in each.

    ``advance`` receives each share of the work as it is done.
    """
    starts, lams, given = problem.search.starts, stage_lambdas(problem), list(given)
    screens = screen(problem, random_vectors(problem, rng, max(starts, SCREEN_SIZE)), lams)
    few = -(-starts // 4)
    share = 1 / (starts + few + 2 * few * (len(lams) - 1))
    stages: list[Stage] = []
    for lam, screened in zip(lams, screens, strict=True):
        stage = Stage(problem, lam)
        for vector in given:
            stage.explore(vector, "given")
        for earlier, name in zip(stages, ("logit", "cloglog"), strict=False):
            for attempt in earlier.best("maximum"):
                stage.explore(attempt.vector, f"{name} maximum")
        if lam is None and stages:
            # The likelihood can rise towards both ends of λ's range.
            for end in (SMALLEST_LAM, LARGEST_LAM / 10):
                held = Coordinates(problem, end)
                for attempt in stage.best("not refined", count=3):
                    stage.explore(held.to_vector(held.to_point(attempt.vector)), "other λ")

        for vector in _best_of(*screened, few if stages else starts):
            stage.explore(vector, "screen")
            advance(share)
        for _ in range(few):
            # Maxima lie in families, so the neighbours of good ones are good places to look.
            if good := stage.best("not refined", count=4):
                vector = stage.coordinates.shaken(good[rng.integers(len(good))].vector, rng)
                stage.explore(vector, "near a maximum")
            advance(share)
        stage.refine()
        stages.append(stage)
    return stages


def search_locally(problem: Problem, lam: float | None, given: Iterable[np.ndarray]) -> Stage:
    """Climb from the given standard vectors alone, and finish only those that could be best."""
    stage = Stage(problem, lam)
    for vector in given:
        stage.explore(vector, "given")
    stage.refine(within=0.1)
    return stage


def _best_of(points: np.ndarray, loglik: np.ndarray, count: int) -> np.ndarray:
    """The best of the screen, taking each random vector once, with its best λ."""
    rows = np.argsort(-loglik.max(axis=1), kind="stable")[:count]
    return points[rows, loglik[rows].argmax(axis=1)]
