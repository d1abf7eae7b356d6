"""The profile likelihood of λ: at each value, the best regular maximum over everything else."""

import numpy as np
from scipy.optimize import brentq

from ddms_bayes.mle.search.continuation import Continuation
from ddms_bayes.mle.search.local_search import (
    explore,
    given_starts,
)
from ddms_bayes.mle.search.standardise import StandardisedProblem
from ddms_bayes.terms.transitions import LARGEST_LAM, SMALLEST_LAM, lam_coordinate

# Roughly even in log λ, and closest together around the logit, which is on it.
_INNER_GRID = (0.01, 0.03, 0.1, 0.2, 0.35, 0.6, 1.0, 1.6, 2.5, 4.0, 6.0, 10.0, 16.0, 25.0, 50.0)
_GRID = (SMALLEST_LAM, *_INNER_GRID, LARGEST_LAM)
# A value of the grid that is this close to the estimate gives way to it.
_SAME_LAM_RTOL = 1e-3
_SAME_LAM_ATOL = 1e-7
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
        space = problem.space
        self._log_jacobian = problem.log_jacobian
        self._known_starts = given_starts(space, problem.points_from_user(maxima))
        self._maxima = Continuation(space, lambda starts, lams: explore(space, starts, lams))

        estimate = float(maxima[0][space.is_lam][0])
        others = [
            lam
            for lam in _GRID
            if not np.isclose(lam, estimate, rtol=_SAME_LAM_RTOL, atol=_SAME_LAM_ATOL)
        ]
        self._grid = sorted([*others, estimate])
        self._maxima.follow(self._grid, dict.fromkeys(self._grid, self._known_starts))

    def loglik(self, lam: float) -> float:
        """Return the profile log-likelihood; NaN where no search ends at a regular point."""
        if lam not in self._maxima.best:

            def distance(other: float) -> float:
                return abs(lam_coordinate(other) - lam_coordinate(lam))

            nearest = sorted(self._grid, key=distance)[:_NEAREST_LAMS]
            self._maxima.search({lam: self._maxima.starts_from(nearest) or self._known_starts})
        best = self._maxima.best[lam]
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
