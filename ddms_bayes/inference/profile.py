"""The profile likelihood of λ, over regular maxima."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from ddms_bayes.inference.coordinates import LARGEST_LAM, SMALLEST_LAM
from ddms_bayes.inference.mle import one_thread
from ddms_bayes.inference.problem import Problem
from ddms_bayes.inference.thorough import search_locally

GRID = (
    SMALLEST_LAM,
    0.01,
    0.03,
    0.1,
    0.2,
    0.35,
    0.6,
    1.0,
    1.6,
    2.5,
    4,
    6,
    10,
    16,
    25,
    50,
    LARGEST_LAM,
)


class Profile:
    """The highest regular maximum at each λ, followed from known maxima and from nearby λ."""

    def __init__(self, problem: Problem, maxima: Sequence[np.ndarray]) -> None:
        self._problem = problem
        self._maxima = [problem.to_standard(vector) for vector in maxima]
        self.estimate = float(self._maxima[0][problem.layout.where["lam"][0]])
        self._found: dict[float, tuple[float, np.ndarray | None]] = {}

    def loglik(self, lam: float) -> float:
        """Return the profile log-likelihood; NaN where no search ends at a regular point."""
        if lam not in self._found:
            solved = {at: end for at, (_, end) in self._found.items() if end is not None}
            nearest = sorted(solved, key=lambda at: abs(at / (1 + at) - lam / (1 + lam)))[:2]
            with one_thread():
                stage = search_locally(
                    self._problem, lam, [*self._maxima, *(solved[at] for at in nearest)]
                )
            self._found[lam] = np.nan, None
            for best in stage.best("maximum", "not optimal", count=1):
                self._found[lam] = best.loglik + self._problem.log_jacobian, best.vector
        return self._found[lam][0]

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a grid of λ that includes the estimate, and the profile on it."""
        others = [lam for lam in GRID if not np.isclose(lam, self.estimate, rtol=1e-3, atol=1e-7)]
        lams = np.sort([*others, self.estimate])
        for lam in sorted(lams, key=lambda lam: abs(np.log(lam / self.estimate))):
            self.loglik(lam)
        return lams, np.array([self.loglik(lam) for lam in lams])

    def interval(self, drop: float) -> tuple[float, float]:
        """Return the least and the greatest λ whose profile is within ``drop`` of the highest.

        An end that the data do not bound, within λ's range, is 0 or infinity.
        """
        lams, heights = self.curve()
        cutoff = np.nanmax(heights) - drop
        # A λ with no regular maximum has not been ruled out.
        first, last = np.flatnonzero(~(heights < cutoff))[[0, -1]]

        def crossing(inside: int, outside: int) -> float:
            def excess(lam: float) -> float:
                return float(np.nan_to_num(self.loglik(lam) - cutoff, nan=drop))

            return float(brentq(excess, lams[inside], lams[outside], xtol=1e-6, rtol=1e-4))

        lower = crossing(first, first - 1) if first else 0.0
        return lower, crossing(last, last + 1) if last + 1 < lams.size else np.inf
