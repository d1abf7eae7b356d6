"""The profile likelihood of λ, over regular maxima."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from ddms_bayes.mle.search.local_search import SAME_HEIGHT, Attempt, explore, highest, refine
from ddms_bayes.mle.search.maximise import one_thread
from ddms_bayes.mle.search.surface import Surface
from ddms_bayes.mle.search.thorough import Start, given_starts, starts_at
from ddms_bayes.terms.transitions import LARGEST_LAM, SMALLEST_LAM, lam_coordinate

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
# A rough search may end this far below the maximum that it is climbing.
_ROUGHNESS = 0.05


class Profile:
    """The highest regular maximum at each λ, followed from known maxima and from nearby λ."""

    def __init__(self, surface: Surface, maxima: np.ndarray) -> None:
        self._surface, self._known = surface, given_starts(surface, maxima)
        self.estimate = float(maxima[0][surface.is_lam][0])
        others = [lam for lam in GRID if not np.isclose(lam, self.estimate, rtol=1e-3, atol=1e-7)]
        self._grid = sorted([*others, self.estimate])
        self._best: dict[float, Attempt | None] = {}
        # Whatever is found at one λ is tried at its neighbours, until nothing improves.
        better = self._search(dict.fromkeys(self._grid, self._known))
        while better:
            starts: dict[float, list[Start]] = {}
            for pair in pairwise(self._grid):
                for source, lam in (pair, pair[::-1]):
                    starts[lam] = starts.get(lam, []) + self._ends([source] * (source in better))
            better = self._search(starts)

    def _ends(self, lams: Sequence[float]) -> list[Start]:
        return starts_at([end for lam in lams if (end := self._best[lam])], "other λ")

    def _search(self, starts: Mapping[float, Sequence[Start]]) -> set[float]:
        """Climb from each λ's starts, all at once, and return the λ whose maximum rose."""
        self._best = dict.fromkeys(starts) | self._best
        lams, before = [lam for lam, own in starts.items() for _ in own], dict(self._best)
        if not lams:
            return set()
        points, origins, spreads = zip(*(x for own in starts.values() for x in own), strict=True)
        with one_thread():
            ends = explore(self._surface, np.array(points), origins, lams, np.array(spreads))
            while rough := [end for lam in starts for end in self._promising(lam, ends)]:
                refine(self._surface, rough)
                for end in rough:
                    if end.status != "irregular" and end.loglik > self._height(self._best[end.lam]):
                        self._best[end.lam] = end
        gains = {k: self._height(self._best[k]) - SAME_HEIGHT for k in starts}
        return {lam for lam, height in gains.items() if height > self._height(before[lam])}

    def _promising(self, lam: float, ends: Sequence[Attempt]) -> list[Attempt]:
        """Return the best rough search at a λ, unless it is too low or is the known maximum."""
        known = self._height(self._best[lam])
        rough = [end for end in ends if end.lam == lam and end.status == "not refined"]
        new = [
            x
            for x in rough
            if x.loglik > known - _ROUGHNESS and abs(x.loglik - known) > SAME_HEIGHT
        ]
        return highest(new, 1)

    @staticmethod
    def _height(attempt: Attempt | None) -> float:
        return attempt.loglik if attempt else -np.inf

    def loglik(self, lam: float) -> float:
        """Return the profile log-likelihood; NaN where no search ends at a regular point."""
        if lam not in self._best:
            nearest = sorted(self._grid, key=lambda x: abs(lam_coordinate(x) - lam_coordinate(lam)))
            self._search({lam: self._ends(nearest[:3]) or self._known})
        best = self._best[lam]
        return best.loglik + self._surface.log_jacobian if best else np.nan

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a grid of λ that includes the estimate, and the profile on it."""
        return np.array(self._grid), np.array([self.loglik(lam) for lam in self._grid])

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
