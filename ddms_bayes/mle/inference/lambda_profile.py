"""The profile likelihood of λ: at each value, the best regular maximum over everything else."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from ddms_bayes.mle.search.local_search import (
    SAME_LOGLIK,
    Attempt,
    Start,
    best_distinct,
    explore,
    given_starts,
    refine,
    starts_at,
)
from ddms_bayes.mle.search.standardise import StandardisedProblem
from ddms_bayes.support.threads import one_thread
from ddms_bayes.terms.transitions import LARGEST_LAM, SMALLEST_LAM, lam_coordinate

# Roughly even in log λ, and closest together around the logit, which is on it.
_INNER_GRID = (0.01, 0.03, 0.1, 0.2, 0.35, 0.6, 1.0, 1.6, 2.5, 4.0, 6.0, 10.0, 16.0, 25.0, 50.0)
_GRID = (SMALLEST_LAM, *_INNER_GRID, LARGEST_LAM)
# A value of the grid that is this close to the estimate gives way to it.
_SAME_LAM_RTOL = 1e-3
_SAME_LAM_ATOL = 1e-7
# A rough search may end this far below the maximum that it is heading for.
_ROUGH_SHORTFALL = 0.05
# A value off the grid is searched from the maxima at this many of the nearest on it.
_NEAREST_LAMS = 3
# The ends of an interval are found to more figures than a summary shows.
_END_XTOL = 1e-6
_END_RTOL = 1e-4


class LambdaProfile:
    """The profile on a grid of λ, and at any other value on demand.

    Parameters
    ----------
    problem : StandardisedProblem
    maxima : (count, size) ndarray
        Known maxima, as the user's parameters, with the estimate first. They are starts at every λ.
    """

    def __init__(self, problem: StandardisedProblem, maxima: np.ndarray) -> None:
        self._space = problem.space
        self._log_jacobian = problem.log_jacobian
        self._known_starts = given_starts(self._space, problem.points_from_user(maxima))
        # The best regular end at each λ that has been searched; None where there is none.
        self._best: dict[float, Attempt | None] = {}

        estimate = float(maxima[0][self._space.is_lam][0])
        others = [
            lam
            for lam in _GRID
            if not np.isclose(lam, estimate, rtol=_SAME_LAM_RTOL, atol=_SAME_LAM_ATOL)
        ]
        self._grid = sorted([*others, estimate])

        # Whatever is found at one λ is tried at its neighbours, until nothing improves.
        improved = self._search(dict.fromkeys(self._grid, self._known_starts))
        while improved:
            improved = self._search(self._starts_beside(improved))

    def loglik(self, lam: float) -> float:
        """Return the profile log-likelihood; NaN where no search ends at a regular point."""
        if lam not in self._best:

            def distance(other: float) -> float:
                return abs(lam_coordinate(other) - lam_coordinate(lam))

            nearest = sorted(self._grid, key=distance)[:_NEAREST_LAMS]
            self._search({lam: self._starts_from(nearest) or self._known_starts})
        best = self._best[lam]
        return np.nan if best is None else best.loglik + self._log_jacobian

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a grid of λ that includes the estimate, and the profile on it."""
        return np.array(self._grid), np.array([self.loglik(lam) for lam in self._grid])

    def interval(self, drop: float) -> tuple[float, float]:
        """Return the least and the greatest λ whose profile is within ``drop`` of the highest.

        An end that the data do not bound, within λ's range, is 0 or infinity.
        """
        lams, logliks = self.curve()
        cutoff = np.nanmax(logliks) - drop

        # A λ with no regular maximum has not been ruled out, so NaN counts as above the cut-off.
        def excess(lam: float) -> float:
            return float(np.nan_to_num(self.loglik(lam) - cutoff, nan=drop))

        def end_between(inside: float, outside: float) -> float:
            return float(brentq(excess, inside, outside, xtol=_END_XTOL, rtol=_END_RTOL))

        ruled_out = logliks < cutoff
        first, last = np.flatnonzero(~ruled_out)[[0, -1]]
        lower = end_between(lams[first], lams[first - 1]) if first > 0 else 0.0
        upper = end_between(lams[last], lams[last + 1]) if last + 1 < lams.size else np.inf
        return lower, upper

    def _starts_from(self, lams: Sequence[float]) -> list[Start]:
        """Return the best ends at these values of λ, as starts for another."""
        ends = [self._best[lam] for lam in lams]
        return starts_at([end for end in ends if end is not None], "other λ")

    def _starts_beside(self, improved: set[float]) -> dict[float, list[Start]]:
        """Return for each λ of the grid the ends of those of its neighbours that have improved."""
        starts: dict[float, list[Start]] = {}
        for smaller, larger in pairwise(self._grid):
            for source, target in ((smaller, larger), (larger, smaller)):
                starts.setdefault(target, [])
                if source in improved:
                    starts[target] += self._starts_from([source])
        return starts

    def _search(self, starts_by_lam: Mapping[float, Sequence[Start]]) -> set[float]:
        """Search from each λ's starts, all in one batch, and return the λ whose maximum rose."""
        starts: list[Start] = []
        lams: list[float] = []
        for lam, lam_starts in starts_by_lam.items():
            self._best.setdefault(lam, None)
            starts += lam_starts
            lams += [lam] * len(lam_starts)
        if not starts:
            return set()

        before = {lam: self._best_loglik(lam) for lam in starts_by_lam}
        with one_thread():
            ends = explore(self._space, starts, lams)
            self._refine_promising(list(starts_by_lam), ends)
        return {lam for lam in before if self._best_loglik(lam) - SAME_LOGLIK > before[lam]}

    def _refine_promising(self, lams: Sequence[float], ends: Sequence[Attempt]) -> None:
        """Refine one promising end at each λ, keep those that are better, and repeat."""
        while True:
            promising = {}
            for lam in lams:
                end = self._most_promising(lam, ends)
                if end is not None:
                    promising[lam] = end
            if not promising:
                return

            refine(self._space, list(promising.values()))
            for lam, end in promising.items():
                if end.status != "irregular" and end.loglik > self._best_loglik(lam):
                    self._best[lam] = end

    def _most_promising(self, lam: float, ends: Sequence[Attempt]) -> Attempt | None:
        """Return the best rough end at a λ, leaving out those too low and the known maximum."""
        known = self._best_loglik(lam)
        rough = [end for end in ends if end.lam == lam and end.status == "not refined"]
        high_enough = [end for end in rough if end.loglik > known - _ROUGH_SHORTFALL]
        new = [end for end in high_enough if abs(end.loglik - known) > SAME_LOGLIK]
        return best_distinct(new, 1)[0] if new else None

    def _best_loglik(self, lam: float) -> float:
        best = self._best[lam]
        return -np.inf if best is None else best.loglik
