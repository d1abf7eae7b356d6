"""How sure a fit is: standard errors, and Wald intervals and tests where their theory holds."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ddms_bayes.errors import FitError, SpecError
from ddms_bayes.mle.inference.covariance import ObservedInformation, RowFunction
from ddms_bayes.mle.inference.dependence import Dependence, dependence_in
from ddms_bayes.mle.inference.duration_test import duration_slopes
from ddms_bayes.mle.inference.lambda_profile import (
    LambdaProfile,
    LikelihoodRatio,
)
from ddms_bayes.mle.inference.tau_profile import tau_profile_drop
from ddms_bayes.mle.record import Provenance
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.mle.search.standardise import StandardisedProblem, standardise
from ddms_bayes.prediction.scenario import scenario
from ddms_bayes.prediction.spell_tables import SpellTables, spell_tables
from ddms_bayes.regimes.result import At
from ddms_bayes.specification.model import Model
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import check_choice, check_fraction

CovarianceKind = Literal["classical", "sandwich"]
UNIDENTIFIED = "not identified"

_WHY_NOT_MLE = {
    "map": "this is a posterior mode; model.sample() gives its uncertainty",
    "fixed": "the parameters were fixed, not estimated",
}


class Uncertainty:
    """The shape of the likelihood around a fit's parameters, worked out as it is asked for.

    ``model`` has only the periods that they were set from. Unless they are a regular maximum of the
    likelihood, the standard errors and all that follows from them are NaN.
    """

    def __init__(self, model: Model, outcome: Outcome, provenance: Provenance) -> None:
        self._model = model
        self._outcome = outcome
        self._provenance = provenance
        self._terms = model.terms
        self._held = model.terms.held(provenance.fixed)
        self._lower, self._upper = np.transpose([entry.range for entry in model.terms.entries])

        self.is_regular_mle = provenance.method == "mle" and outcome.regular and not outcome.failure
        self.has_profile = self.is_regular_mle and "lam" in model.terms.index[np.isnan(self._held)]

    def require_mle(self) -> None:
        """Refuse parameters that were set in any other way than by maximum likelihood."""
        if why := _WHY_NOT_MLE.get(self._provenance.method):
            raise FitError(f"That needs a maximum likelihood fit: {why}.")

    @cached_property
    def _problem(self) -> StandardisedProblem:
        self.require_mle()
        return standardise(self._model, self._held, self._provenance.search)

    @cached_property
    def dependence(self) -> Dependence | None:
        """How a panel's series move together. It is None for one series."""
        return dependence_in(self._model, self._outcome.vector)

    @cached_property
    def tau_design_effect(self) -> float:
        """What the falls of τ's profile are divided by, before they are judged."""
        if self.dependence is None:
            return 1.0
        profile = self._outcome.tau_profile.dropna().reset_index()
        longest = max(int(profile["tau"].max()), 2)
        terms = self._terms.with_choices(tau="auto", tau_range=(1, longest))
        vectors = profile[terms.labels].to_numpy(float)
        drop = tau_profile_drop(0.95)
        return self.dependence.along_profile(terms, profile["loglik"].to_numpy(), vectors, drop)

    @cached_property
    def _information(self) -> ObservedInformation:
        return ObservedInformation(self._problem, self._outcome.vector, self.dependence)

    @cached_property
    def flat(self) -> list[str]:
        """The labels of the parameters that the data do not determine."""
        return list(self._terms.index[self._information.flat]) if self.is_regular_mle else []

    @property
    def note(self) -> str | None:
        """Why some standard errors are missing, beside those of values held or on a bound."""
        if not self.is_regular_mle:
            why = _WHY_NOT_MLE.get(
                self._provenance.method, "the search did not end at a regular maximum"
            )
            return f"There are no standard errors, because {why}."
        if not self.flat:
            return None
        return (
            f"There are no standard errors for {', '.join(self.flat)}, because the Hessian is "
            "singular: the likelihood is flat along them. This happens when a stay probability "
            "reaches 0 or 1, when a duration is never visited, or when λ trades off against the "
            "other parameters of the transitions. The remaining errors hold."
        )

    def covariance(self, kind: CovarianceKind) -> pd.DataFrame:
        """Return `Fit.covariance`."""
        sandwich = _is_sandwich(kind)
        labels = self._terms.labels
        matrix = self._information.covariance(sandwich) if self.is_regular_mle else None
        return pd.DataFrame(matrix, index=labels, columns=labels, dtype=float)

    def stderr(self, kind: CovarianceKind) -> pd.Series:
        """Return the roots of the diagonal of `covariance`."""
        return pd.Series(np.diag(self.covariance(kind)) ** 0.5, self._terms.labels)

    @cached_property
    def status(self) -> pd.Series:
        """Why each parameter has no Wald interval, or "". The later reason prevails."""
        status = pd.Series("", self._terms.labels, name="status")
        if self.is_regular_mle:
            status[self.stderr("classical").isna()] = "at a limit"
            status[self.flat] = UNIDENTIFIED
        if self.has_profile and np.isinf(self.lambda_profile.interval(0.95).upper):
            # The predictor's coefficients grow with λ, so they have no more of a limit than it has.
            status[self._terms.of_part("transitions") & np.isinf(self._upper)] = UNIDENTIFIED
        if self._provenance.method != "fixed":
            status[~np.isnan(self._held)] = "held"
        return status

    def z_tests(self) -> pd.DataFrame:
        """Test each parameter against 0, unless 0 is at or beyond the end of its range."""
        # The root of a standard deviation may be negative, but a regime cannot do without one.
        is_sd = np.array([parameter.role == "sd" for parameter in self._terms.entries])
        indispensable = is_sd & ~duration_slopes(self._model)
        testable = (self._lower < 0) & (self._upper > 0) & ~indispensable

        z = (self._outcome.vector / self.stderr("classical")).where(testable & (self.status == ""))
        return pd.DataFrame({"z": z, "p-value": 2 * ndtr(-abs(z))})

    def intervals(self, level: float, kind: CovarianceKind) -> pd.DataFrame:
        """Return Wald intervals, cut to the parameters' ranges, and λ's profile interval."""
        half_width = ndtri(0.5 + level / 2) * self.stderr(kind).where(self.status == "")
        lower = (self._outcome.vector - half_width).clip(lower=self._lower)
        upper = (self._outcome.vector + half_width).clip(upper=self._upper)
        intervals = pd.DataFrame({"lower": lower, "upper": upper})
        if self.has_profile:
            intervals.loc["lam"] = self.lambda_profile.interval(level)
        return intervals

    def delta_interval(
        self,
        statistic: Callable[[SpellTables], np.ndarray],
        level: float,
        at: At,
        kind: CovarianceKind,
    ) -> np.ndarray:
        """Return a statistic's estimate and the ends of its interval by the delta method, (3, ...).

        ``statistic`` gives an array for each vector's tables, on a scale that has no bounds. Each
        interval holds on its own, and not for all at once.
        """
        sandwich = _is_sandwich(kind)
        level = check_fraction("level", level)
        values = scenario(self._model.terms, self._model.data.values, at)

        def of_vectors(vectors: np.ndarray) -> np.ndarray:
            return statistic(spell_tables(self._terms, vectors, values))

        information = self._information if self.is_regular_mle else None
        with np.errstate(all="ignore"):
            (estimate,) = of_vectors(self._outcome.vector[None])
            stderr = np.full(estimate.size, np.nan)
            if information is not None:
                stderr = information.stderr(sandwich, of_vectors)
            half_width = ndtri(0.5 + level / 2) * stderr.reshape(estimate.shape)
            return np.stack([estimate, estimate - half_width, estimate + half_width])

    @cached_property
    @interruptible()
    def lambda_profile(self) -> LambdaProfile:
        """The profile likelihood of λ, if it `has_profile`. Otherwise an error says why not."""
        if self._problem.space.lam is not None:
            raise SpecError(
                "λ is not estimated in this model. That needs a parametric link, such as "
                "'aranda-ordaz', and tau of at least 3."
            )
        if not self.is_regular_mle:
            raise FitError("λ has no profile: the search did not end at a regular maximum.")
        return LambdaProfile(self._problem, self._outcome, self.dependence)

    def logit_test(self) -> LikelihoodRatio:
        """Return `Fit.lr_test`."""
        if not self._problem.space.nests_logit:
            raise SpecError("The test against the logit needs the Aranda-Ordaz link.")
        return self.lambda_profile.logit_test()


class SeriesUncertainty(Uncertainty):
    """That of one series of a ``panel``, whose parameters are ``of_panel``'s vectors."""

    def __init__(
        self,
        model: Model,
        outcome: Outcome,
        provenance: Provenance,
        panel: Uncertainty,
        of_panel: RowFunction,
    ) -> None:
        super().__init__(model, outcome, provenance)
        self._panel = panel
        self._of_panel = of_panel

    @cached_property
    def _problem(self) -> StandardisedProblem:
        return self._panel._problem

    @cached_property
    def _information(self) -> ObservedInformation:
        return self._panel._information.of(self._of_panel)

    @cached_property
    def tau_design_effect(self) -> float:
        """The panel's."""
        return self._panel.tau_design_effect

    @cached_property
    def lambda_profile(self) -> LambdaProfile:
        """The panel's."""
        return self._panel.lambda_profile


def _is_sandwich(kind: CovarianceKind) -> bool:
    check_choice("kind", kind, get_args(CovarianceKind))
    return kind == "sandwich"
