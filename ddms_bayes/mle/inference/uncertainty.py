"""How sure a maximum likelihood fit is: standard errors, and the profile of λ."""

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, chdtri

from ddms_bayes.errors import FitError, SpecError
from ddms_bayes.mle.inference.covariance import Curvature
from ddms_bayes.mle.inference.lambda_profile import Profile
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.mle.search.surface import Surface
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import check_choice, check_fraction

CovarianceKind = Literal["classical", "sandwich"]


class Interval(NamedTuple):
    """A confidence interval. An end that the data leave open is 0 or infinity."""

    lower: float
    upper: float


class LikelihoodRatio(NamedTuple):
    """A test of the logit link, λ = 1: chi-squared with one degree of freedom."""

    statistic: float
    pvalue: float
    logit_loglik: float


class Uncertainty:
    """The shape of the likelihood around a search's outcome, worked out as it is asked for."""

    def __init__(self, surface: Surface, outcome: Outcome) -> None:
        self._surface, self._outcome = surface, outcome

    @cached_property
    def curvature(self) -> Curvature | None:
        """The curvature at the estimate, if that is a regular maximum."""
        sound = self._outcome.regular and not self._outcome.failure
        return Curvature(self._surface, self._outcome.vector) if sound else None

    @cached_property
    def flat(self) -> list[str]:
        """The labels of the parameters that the data do not determine."""
        return list(self._surface.shown.index[self.curvature.flat]) if self.curvature else []

    @property
    def note(self) -> str | None:
        """Why some standard errors are missing, beside those of values held or on a bound."""
        if not self.curvature:
            return (
                "There are no standard errors, because the search did not end at a regular maximum."
            )
        if not self.flat:
            return None
        return (
            f"There are no standard errors for {', '.join(self.flat)}, because the Hessian is "
            "singular: the likelihood is flat along them. This happens when a stay probability "
            "reaches 0 or 1, when a duration is never visited, or when λ trades off against the "
            "other parameters of the transitions. The remaining errors hold."
        )

    def covariance(self, kind: CovarianceKind) -> np.ndarray | None:
        """Return the estimate's covariance, or None if it is no regular maximum."""
        check_choice("kind", kind, ("classical", "sandwich"))
        return self.curvature.covariance(kind == "sandwich") if self.curvature else None

    @cached_property
    @interruptible()
    def _profile(self) -> Profile:
        surface, outcome = self._surface, self._outcome
        if surface.lam is not None:
            raise SpecError(
                "λ is not estimated in this model. That needs a parametric link, such as "
                "'aranda-ordaz', and tau of at least 3."
            )
        if outcome.failure or not outcome.regular:
            raise FitError("λ has no profile: the search did not end at a regular maximum.")
        starts = outcome.starts.sort_values("loglik", ascending=False)
        nested = starts[starts["status"] == "maximum"].groupby("link").head(1)
        others = pd.concat([outcome.maxima.iloc[1:4], nested])[surface.shown.labels]
        return Profile(surface, np.vstack([outcome.vector, others]))

    def profile(self) -> pd.Series:
        """Return the profile log-likelihood on a grid of λ."""
        lams, heights = self._profile.curve()
        return pd.Series(heights, pd.Index(lams, name="lam"), name="loglik")

    def interval(self, level: float) -> Interval:
        """Return the profile-likelihood interval for λ."""
        return Interval(*self._profile.interval(profile_drop(level)))

    def likelihood_ratio(self) -> LikelihoodRatio:
        """Test λ = 1 against the estimate."""
        if not self._surface.nests_logit:
            raise SpecError("The test against the logit needs the Aranda-Ordaz link.")
        heights = self.profile()
        logit = self._profile.loglik(1.0)
        statistic = float(np.maximum(2 * (heights.max() - logit), 0.0))
        return LikelihoodRatio(statistic, float(chdtrc(1, statistic)), logit)


def profile_drop(level: float) -> float:
    """Return how far the profile falls at the ends of an interval of this confidence."""
    return float(chdtri(1, 1 - check_fraction("level", level))) / 2
