"""Following maxima along a grid of λ or of τ, as a profile likelihood needs."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Literal

import numpy as np

from ddms_bayes.mle.search.bfgs import ROUGH
from ddms_bayes.mle.search.local_search import Attempt, Start, climb, refine, starts_at
from ddms_bayes.mle.search.space import SearchSpace
from ddms_bayes.support.maxima import SAME_LOGLIK
from ddms_bayes.support.threads import one_thread


class Continuation:
    """The best regular maximum that is known at each value of a parameter.

    A maximum at one value is a good start at the next, so whatever is found is passed on.
    ``best`` has that end for each value that has been searched, or None where there is none.
    """

    def __init__(self, space: SearchSpace, parameter: Literal["lam", "tau"]) -> None:
        self._space = space
        self._parameter = parameter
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
        while improved := self.search(starts):
            passed_on: dict[float, list[Start]] = {}
            for smaller, larger in pairwise(grid):
                for source, target in ((smaller, larger), (larger, smaller)):
                    passed_on.setdefault(target, [])
                    if source in improved:
                        passed_on[target] += self.starts_from([source])
            starts = passed_on

    def search(self, starts_by_value: Mapping[float, Sequence[Start]]) -> set[float]:
        """Search from each value's starts, in one batch. Return the values whose maximum rose."""
        space = self._space
        starts = []
        values = []
        for value, value_starts in starts_by_value.items():
            self.best.setdefault(value, None)
            for start in value_starts:
                if self._parameter == "tau":
                    start = start._replace(point=np.where(space.is_tau, value, start.point))
                starts.append(start)
                values.append(value)
        if not starts:
            return set()
        lams = values if self._parameter == "lam" else [space.lam] * len(starts)

        before = {value: self.loglik(value) for value in starts_by_value}
        ends_by_value: dict[float, list[Attempt]] = {value: [] for value in starts_by_value}
        with one_thread():
            for value, end in zip(values, climb(space, starts, lams, ROUGH), strict=True):
                ends_by_value[value].append(end)
            while promising := self._most_promising(ends_by_value):
                refine(space, list(promising.values()))
                for value, end in promising.items():
                    if end.status != "irregular" and end.loglik > self.loglik(value):
                        self.best[value] = end
        return {value for value in before if self.loglik(value) - SAME_LOGLIK > before[value]}

    def _most_promising(self, ends_by_value: Mapping[float, list[Attempt]]) -> dict[float, Attempt]:
        """Return each value's best rough end, if any may lead above its known maximum."""
        promising = {}
        for value, ends in ends_by_value.items():
            known = self.loglik(value)
            rough = [end for end in ends if end.status == "not refined"]
            # A rough search may end a little below the maximum that it is heading for.
            high_enough = [end for end in rough if end.loglik > known - 0.05]
            new = [end for end in high_enough if abs(end.loglik - known) > SAME_LOGLIK]
            if new:
                promising[value] = max(new, key=lambda end: end.loglik)
        return promising
