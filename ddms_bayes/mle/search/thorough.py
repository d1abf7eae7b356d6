"""The default strategy: many starts, under each nested link in turn."""

from collections.abc import Callable, Sequence

import numpy as np

from ddms_bayes.mle.search.bfgs import BatchSearch
from ddms_bayes.mle.search.local_search import KEPT_MAXIMA, Attempt, explore, highest, refine
from ddms_bayes.mle.search.screen import SCREEN_SIZE, screen
from ddms_bayes.mle.search.surface import Surface
from ddms_bayes.terms.transitions import LARGEST_LAM, SMALLEST_LAM, lam_coordinate

# A rough search that ends further below the best than this is left as it is.
_WORTH_REFINING, _MOST_REFINED = 3.0, 18
# A search that comes this close to a better one, in the search's units, is stopped.
_SAME_PLACE = 0.7
# A neighbour is this far off in each coordinate: enough to climb another hill.
_SHAKE = 1.75
# The standard deviation of a quiet regime is followed down by a factor of 20 at a time.
_MOST_DESCENTS = 6
_LAMBDAS = np.geomspace(0.1, 10, 4)

# A point, where it came from, and the `Surface.spreads` there.
Start = tuple[np.ndarray, str, np.ndarray]


class Stage:
    """The local searches under one link: λ is held at ``lam``, or free if that is None."""

    def __init__(self, surface: Surface, lam: float | None) -> None:
        self.surface, self.lam = surface, lam
        self.attempts: list[Attempt] = []
        self._unit = surface.unit(surface.usual_spreads(1))

    def explore(self, starts: Sequence[Start]) -> None:
        """Run a rough search from each start, and follow any regime that proves really quiet."""
        for _ in range(_MOST_DESCENTS):
            if not starts:
                return
            points, origins, spreads = zip(*starts, strict=True)
            lams, stop = [self.lam] * len(starts), self._repeats()
            ends = explore(self.surface, np.array(points), origins, lams, np.array(spreads), stop)
            self.attempts += ends
            starts = self._descents(highest((a for a in ends if a.status == "irregular"), 3))

    def _descents(self, floored: list[Attempt]) -> list[Start]:
        if not floored:
            return []
        found = self.surface.spreads(np.array([attempt.point for attempt in floored]))
        lower = [
            (a, new) for a, new in zip(floored, found, strict=True) if (new < a.spreads / 2).any()
        ]
        for attempt, _ in lower:
            attempt.status = "repeat"
        return [(attempt.point, "quiet regime", new) for attempt, new in lower]

    def refine(self, count: int = KEPT_MAXIMA, within: float = _WORTH_REFINING) -> None:
        """Finish the best rough searches, until ``count`` have proved to be regular maxima.

        Those more than ``within`` below the best are left as they are.
        """
        budget = _MOST_REFINED
        while budget > 0 and (best := self.best("maximum", "not refined", count=count)):
            rough = [
                a for a in best if a.status != "maximum" and a.loglik >= best[0].loglik - within
            ]
            if not rough:
                return
            refine(self.surface, rough)
            budget -= len(rough)
            self.explore(self._descents([a for a in rough if a.status == "irregular"]))

    def best(self, *statuses: str, count: int = KEPT_MAXIMA) -> list[Attempt]:
        """Return the highest distinct ends that have one of these statuses."""
        return highest((a for a in self.attempts if a.status in statuses), count)

    def neighbours(self, count: int, rng: np.random.Generator) -> list[Start]:
        """Return random starts around the best ends so far, since maxima lie in families."""
        good, starts = self.best("maximum", "not refined", count=4), []
        for attempt in (good[k % len(good)] for k in range(count if good else 0)):
            shake = rng.normal(0, _SHAKE, attempt.point.size) * self.surface.unit(
                attempt.spreads[None]
            )
            starts.append((attempt.point + shake[0], "near a maximum", attempt.spreads))
        return starts

    def _repeats(self) -> Callable[[BatchSearch, np.ndarray], np.ndarray]:
        """Return the test of whether a search has come close to a better one, ended or not."""
        ends = [a for a in self.attempts if a.status in ("maximum", "not refined")]
        known = np.reshape([a.point for a in ends], (-1, self._unit.size)) / self._unit
        known, heights = self.surface.sorted_regimes(known), np.array([a.loglik for a in ends])

        def repeats(climbs: BatchSearch, rows: np.ndarray) -> np.ndarray:
            places = np.vstack([self.surface.sorted_regimes(climbs.points / self._unit), known])
            # A search on the floor, or one that was stopped, shows nothing of where others lead.
            useless = climbs.stopped | self.surface.on_floor(climbs.x, climbs.lower)
            higher = (
                np.r_[np.where(useless, -np.inf, climbs.value), heights] > climbs.value[rows, None]
            )
            squares = (places**2).sum(axis=1)
            near = squares[rows, None] + squares - 2 * places[rows] @ places.T < _SAME_PLACE**2
            # Around a quiet regime, small distances are large ones.
            return (near & higher).any(axis=1) & (climbs.unit[rows] == self._unit).all(axis=1)

        return repeats


def starts_at(attempts: Sequence[Attempt], origin: str) -> list[Start]:
    """Return the ends of searches as starts."""
    return [(attempt.point, origin, attempt.spreads) for attempt in attempts]


def given_starts(surface: Surface, vectors: Sequence[np.ndarray] | np.ndarray) -> list[Start]:
    """Return the user's parameter vectors as starts."""
    if not len(vectors):
        return []
    points = surface.points(np.array(vectors))
    spreads = np.nan_to_num(surface.spreads(points), nan=surface.spread)
    return [(point, "given", own) for point, own in zip(points, spreads, strict=True)]


def stage_lambdas(surface: Surface) -> list[float | None]:
    """Return the λ of each stage: the logit, the cloglog, then λ free, as far as the model's link.

    A stage does not depend on those after it. So with one seed, the Aranda-Ordaz search starts
    from the very maxima that logit and cloglog fits return, and cannot end below them.
    """
    chain = [1.0, 0.0, None]
    nested = surface.nests_logit and surface.lam in chain
    return chain[: chain.index(surface.lam) + 1] if nested else [surface.lam]


def search_thoroughly(
    surface: Surface,
    rng: np.random.Generator,
    given: Sequence[Start],
    advance: Callable[[float], None],
) -> list[Stage]:
    """Run every stage, with the ``given`` starts too in each.

    ``advance`` receives each share of the work as it is done.
    """
    count, lams, usual = surface.search.starts, stage_lambdas(surface), surface.usual_spreads(1)[0]
    drawn, few = surface.random_points(rng, max(count, SCREEN_SIZE)), -(-count // 4)
    stages: list[Stage] = []
    for lam in lams:
        stage, starts = Stage(surface, lam), list(given)
        for earlier, name in zip(stages, ("logit", "cloglog"), strict=False):
            starts += starts_at(earlier.best("maximum", "not refined"), f"{name} maximum")
        points, loglik = screen(surface, drawn, _LAMBDAS if lam is None else np.array([lam]))
        # Each random vector is taken once, with its best λ.
        rows = np.argsort(-loglik.max(axis=1), kind="stable")[: few if stages else count]
        stage.explore(
            starts + [(x, "screen", usual) for x in points[rows, loglik[rows].argmax(axis=1)]]
        )
        advance(0.6 / len(lams))

        starts = stage.neighbours(few - few // 2, rng)
        for end in (SMALLEST_LAM, LARGEST_LAM / 10) if lam is None and stages else ():
            # The likelihood can rise towards both ends of λ's range.
            for point, _, spreads in starts_at(stage.best("not refined", count=3), ""):
                starts.append(
                    (np.where(surface.is_lam, lam_coordinate(end), point), "other λ", spreads)
                )
        stage.explore(starts)
        stage.explore(stage.neighbours(few // 2, rng))
        stage.refine()
        advance(0.4 / len(lams))
        stages.append(stage)
    return stages
