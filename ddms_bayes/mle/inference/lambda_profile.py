"""The profile likelihood of λ, with its interval and the test of the logit."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import chdtrc, chdtri

from ddms_bayes.mle.inference.dependence import Dependence
from ddms_bayes.mle.search.continuation import Continuation
from ddms_bayes.mle.search.local_search import given_starts
from ddms_bayes.mle.search.outcome import Outcome, user_vectors
from ddms_bayes.mle.search.space import LOGIT_LAM
from ddms_bayes.mle.search.standardise import StandardisedProblem
from ddms_bayes.support.options import check_fraction
from ddms_bayes.terms.transitions import LARGEST_LAM, SMALLEST_LAM, lam_coordinate

# Roughly even in log λ, and closest together around the logit, which is on it.
_GRID = (0.01, 0.03, 0.1, 0.2, 0.35, 0.6, 1.0, 1.6, 2.5, 4.0, 6.0, 10.0, 16.0, 25.0, 50.0)


class Interval(NamedTuple):
    """A confidence interval. An end that the data leave open is 0 or infinity."""

    lower: float
    upper: float


class LikelihoodRatio(NamedTuple):
    """A test of the logit link, λ = 1: chi-squared with one degree of freedom."""

    statistic: float
    pvalue: float
    logit_loglik: float


class LambdaProfile:
    """The best regular maximum at each λ of a grid, and at any other on demand.

    Its falls are divided by ``design_effect`` before they are judged. That is 1 for one series.
    """

    def __init__(
        self, problem: StandardisedProblem, outcome: Outcome, dependence: Dependence | None = None
    ) -> None:
        # The starts at every λ are the estimate, the next three maxima, and each link's best.
        searches = outcome.starts.sort_values("loglik", ascending=False)
        best_by_link = searches[searches["status"] == "maximum"].groupby("link").head(1)
        other_maxima = pd.concat([outcome.maxima.iloc[1:4], best_by_link])
        maxima = np.vstack([outcome.vector, other_maxima[problem.user_terms.labels]])

        space = problem.space
        self._log_jacobian = problem.log_jacobian
        self._known_starts = given_starts(space, problem.points_from_user(maxima))
        self._maxima = Continuation(space, "lam")

        estimate = float(outcome.vector[space.is_lam][0])
        grid = (SMALLEST_LAM, *_GRID, LARGEST_LAM)
        others = [lam for lam in grid if not np.isclose(lam, estimate, rtol=1e-3, atol=1e-7)]
        self._grid = sorted([*others, estimate])
        self._maxima.follow(self._grid, dict.fromkeys(self._grid, self._known_starts))

        self.design_effect = 1.0
        if dependence is not None:
            ends = [end for lam in self._grid if (end := self._maxima.best[lam]) is not None]
            self.design_effect = dependence.along_profile(
                problem.user_terms,
                np.array([end.loglik for end in ends]),
                user_vectors(problem, ends),
                profile_drop(0.95),
            )

    def loglik(self, lam: float) -> float:
        """Return the profile log-likelihood; NaN where no search ends at a regular point."""
        if lam not in self._maxima.best:
            position = lam_coordinate(lam)
            nearest = sorted(self._grid, key=lambda other: abs(lam_coordinate(other) - position))
            self._maxima.search({lam: self._maxima.starts_from(nearest[:3]) or self._known_starts})
        best = self._maxima.best[lam]
        return np.nan if best is None else best.loglik + self._log_jacobian

    def curve(self) -> pd.Series:
        """Return the profile on a grid of λ that includes the estimate."""
        logliks = [self.loglik(lam) for lam in self._grid]
        return pd.Series(logliks, pd.Index(self._grid, name="lam"), name="loglik")

    def interval(self, level: float) -> Interval:
        """Return the least and the greatest λ within `profile_drop` of the highest."""
        drop = self.design_effect * profile_drop(level)
        lams = self._grid
        logliks = self.curve().to_numpy()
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
        upper = end_between(lams[last], lams[last + 1]) if last + 1 < len(lams) else np.inf
        return Interval(lower, upper)

    def logit_test(self) -> LikelihoodRatio:
        """Test λ = 1 against the estimate."""
        best_loglik = self.curve().max()
        logit_loglik = self.loglik(LOGIT_LAM)
        statistic = float(np.maximum(2 * (best_loglik - logit_loglik), 0.0)) / self.design_effect
        return LikelihoodRatio(statistic, float(chdtrc(1, statistic)), logit_loglik)


def profile_drop(level: float) -> float:
    """Return how far the profile falls at the ends of an interval: half a χ²(1) quantile."""
    alpha = 1 - check_fraction("level", level)
    return float(chdtri(1, alpha)) / 2
