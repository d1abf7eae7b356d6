"""Following maxima along a grid of one parameter's values, as a profile likelihood needs."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from ddms_bayes.mle.search.local_search import (
    SAME_LOGLIK,
    Attempt,
    Start,
    best_distinct,
    refine,
    starts_at,
)
from ddms_bayes.mle.search.space import SearchSpace
from ddms_bayes.support.threads import one_thread

# A rough search may end this far below the maximum that it is heading for.
_ROUGH_SHORTFALL = 0.05

# Runs a rough search from each start, with the parameter held at that start's value.
type ExploreAt = Callable[[Sequence[Start], Sequence[float]], list[Attempt]]


class Continuation:
    """The best regular maximum that is known at each value of a parameter.

    A maximum at one value is a good start at the next, so whatever is found is passed on.

    Parameters
    ----------
    space : SearchSpace
    explore_at : callable

    Attributes
    ----------
    best : dict
        For each value that has been searched, its best regular end; None where there is none.
    """

    def __init__(self, space: SearchSpace, explore_at: ExploreAt) -> None:
        self._space = space
        self._explore_at = explore_at
        self.best: dict[float, Attempt | None] = {}

    def loglik(self, value: float) -> float:
        """Return the log-likelihood of the best end at a value; minus infinity if it has none."""
        best = self.best.get(value)
        return -np.inf if best is None else best.loglik

    def starts_from(self, values: Sequence[float]) -> list[Start]:
        """Return the best ends at these values, as starts for another."""
        ends = [self.best[value] for value in values]
        return starts_at([end for end in ends if end is not None], "profile")

    def follow(self, grid: Sequence[float], starts: Mapping[float, Sequence[Start]]) -> None:
        """Search from these starts, and try each gain at its neighbours until nothing improves."""
        improved = self.search(starts)
        while improved:
            improved = self.search(self._starts_beside(grid, improved))

    def search(self, starts_by_value: Mapping[float, Sequence[Start]]) -> set[float]:
        """Search from each value's starts, in one batch. Return the values whose maximum rose."""
        starts: list[Start] = []
        values: list[float] = []
        for value, value_starts in starts_by_value.items():
            self.best.setdefault(value, None)
            starts += value_starts
            values += [value] * len(value_starts)
        if not starts:
            return set()

        before = {value: self.loglik(value) for value in starts_by_value}
        ends_by_value: dict[float, list[Attempt]] = {value: [] for value in starts_by_value}
        with one_thread():
            for value, end in zip(values, self._explore_at(starts, values), strict=True):
                ends_by_value[value].append(end)
            self._refine_promising(ends_by_value)
        return {value for value in before if self.loglik(value) - SAME_LOGLIK > before[value]}

    def _starts_beside(
        self, grid: Sequence[float], improved: set[float]
    ) -> dict[float, list[Start]]:
        """Return for each value of the grid the ends of those of its neighbours that improved."""
        starts: dict[float, list[Start]] = {}
        for smaller, larger in pairwise(grid):
            for source, target in ((smaller, larger), (larger, smaller)):
                starts.setdefault(target, [])
                if source in improved:
                    starts[target] += self.starts_from([source])
        return starts

    def _refine_promising(self, ends_by_value: Mapping[float, Sequence[Attempt]]) -> None:
        """Refine one promising end at each value, keep those that are better, and repeat."""
        while True:
            promising = {}
            for value, ends in ends_by_value.items():
                end = _most_promising(ends, known_loglik=self.loglik(value))
                if end is not None:
                    promising[value] = end
            if not promising:
                return

            refine(self._space, list(promising.values()))
            for value, end in promising.items():
                if end.status != "irregular" and end.loglik > self.loglik(value):
                    self.best[value] = end


def _most_promising(ends: Sequence[Attempt], known_loglik: float) -> Attempt | None:
    """Return the best rough end, leaving out those too low and those at the known maximum."""
    rough = [end for end in ends if end.status == "not refined"]
    high_enough = [end for end in rough if end.loglik > known_loglik - _ROUGH_SHORTFALL]
    new = [end for end in high_enough if abs(end.loglik - known_loglik) > SAME_LOGLIK]
    return best_distinct(new, 1)[0] if new else None
