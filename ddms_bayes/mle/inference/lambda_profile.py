"""The profile likelihood of λ: at each value, the best regular maximum over everything else."""

import numpy as np
from scipy.optimize import brentq

from ddms_bayes.mle.search.continuation import Continuation
from ddms_bayes.mle.search.local_search import given_starts
from ddms_bayes.mle.search.standardise import StandardisedProblem
from ddms_bayes.terms.transitions import LARGEST_LAM, SMALLEST_LAM, lam_coordinate

# Roughly even in log λ, and closest together around the logit, which is on it.
_GRID = (0.01, 0.03, 0.1, 0.2, 0.35, 0.6, 1.0, 1.6, 2.5, 4.0, 6.0, 10.0, 16.0, 25.0, 50.0)


class LambdaProfile:
    """The profile on a grid of λ, and at any other value on demand.

    ``maxima``, (count, size), are starts at every λ: the user's parameters at known maxima, with
    the estimate first.
    """

    def __init__(self, problem: StandardisedProblem, maxima: np.ndarray) -> None:
        space = problem.space
        self._log_jacobian = problem.log_jacobian
        self._known_starts = given_starts(space, problem.points_from_user(maxima))
        self._maxima = Continuation(space, "lam")

        estimate = float(maxima[0][space.is_lam][0])
        grid = (SMALLEST_LAM, *_GRID, LARGEST_LAM)
        others = [lam for lam in grid if not np.isclose(lam, estimate, rtol=1e-3, atol=1e-7)]
        self._grid = sorted([*others, estimate])
        self._maxima.follow(self._grid, dict.fromkeys(self._grid, self._known_starts))

    def loglik(self, lam: float) -> float:
        """Return the profile log-likelihood; NaN where no search ends at a regular point."""
        if lam not in self._maxima.best:
            position = lam_coordinate(lam)
            nearest = sorted(self._grid, key=lambda other: abs(lam_coordinate(other) - position))
            self._maxima.search({lam: self._maxima.starts_from(nearest[:3]) or self._known_starts})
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
            # That is more figures than a summary shows.
            return float(brentq(excess, inside, outside, xtol=1e-6, rtol=1e-4))

        ruled_out = logliks < cutoff
        first, last = np.flatnonzero(~ruled_out)[[0, -1]]
        lower = end_between(lams[first], lams[first - 1]) if first > 0 else 0.0
        upper = end_between(lams[last], lams[last + 1]) if last + 1 < lams.size else np.inf
        return lower, upper
