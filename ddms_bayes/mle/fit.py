"""The result of fitting a model, or of fixing its parameters."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from ddms_bayes.data.observations import Data
from ddms_bayes.errors import ConvergenceWarning, DDMSWarning, FitError, SpecError, warn
from ddms_bayes.mle.averaged import AveragedFit
from ddms_bayes.mle.cautions import IRREGULAR, flags_of, search_notes
from ddms_bayes.mle.inference.duration_test import (
    DurationPart,
    DurationTest,
    duration_parts,
    duration_test,
)
from ddms_bayes.mle.inference.lambda_profile import Interval, LikelihoodRatio, profile_drop
from ddms_bayes.mle.inference.tau_profile import (
    TauInterval,
    describe_tau,
    tau_interval,
    tau_profile_drop,
    tau_weights,
)
from ddms_bayes.mle.inference.uncertainty import CovarianceKind, Uncertainty
from ddms_bayes.mle.record import Provenance, read_fit, write_fit
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.mle.search.refit import Refit
from ddms_bayes.mle.summary import (
    SUMMARY_LEVEL,
    exported_regimes,
    lambda_details,
    lambda_finding,
    printed_parameters,
    with_sample_shares,
)
from ddms_bayes.mle.verdict.full import bootstrap_verdict
from ddms_bayes.mle.verdict.result import DurationVerdict
from ddms_bayes.mle.verdict.screen import screen_duration
from ddms_bayes.prediction.forecasting.forecast_state import ForecastState
from ddms_bayes.prediction.result import Result
from ddms_bayes.prediction.spell_tables import in_units, stacked_statistics, statistics_table
from ddms_bayes.prediction.summary import (
    opening_facts,
    printed_regimes,
    reading_notes,
    spell_findings,
)
from ddms_bayes.regimes.bands import as_bands
from ddms_bayes.regimes.labels import unmatched_notes
from ddms_bayes.regimes.lengths import log_survival
from ddms_bayes.regimes.result import LONGEST_SPELL, At, Regime, check_longest
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import Seed, check_fraction
from ddms_bayes.support.parallel import Scheduler
from ddms_bayes.support.summary import Summary
from ddms_bayes.terms.links import Link

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

    from ddms_bayes.plots.regimes import Overlay

_HOW_SET = {
    "mle": "by maximum likelihood",
    "map": "at the posterior mode",
    "fixed": "at fixed parameters",
}


class Fit(Result):
    """What `DDMS.fit` and `DDMS.fix` return. Everything is in the units of ``y``.

    Attributes
    ----------
    spec : Spec
    method : {"mle", "map", "fixed"}
    strategy : {"thorough", "paper"} or None
    converged : bool
        Whether the estimate is finite, with a small projected gradient. False for fixed values.
    failure : str or None
        Why the estimation failed.
    regular : bool
        Whether no state has collapsed onto a few values, or passed through a variance of zero.
    starts : DataFrame
        Each local search, and how it ended.
    maxima : DataFrame
        The best distinct regular maxima that were found.
    n_estimated : int
        How many periods of ``y`` the parameters were set from; `update` adds more.

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-250:]
    >>> fit = dd.DDMS(y, tau=3, link="logit").fit()
    >>> summary, intervals, spells = fit.summary(), fit.conf_int(), fit.spells()
    >>> ahead = fit.forecast(10, levels=[0.01])
    >>> ten_day_var = ahead["cumulative_VaR_0.01"].iloc[-1]
    >>> figure = fit.plot()
    """

    _how_to_average = "fit.averaged()"

    def __init__(
        self,
        y: pd.Series | Data,
        spec: Spec,
        outcome: Outcome,
        provenance: Provenance,
        covariates: dict[str, pd.DataFrame] | None = None,
    ) -> None:
        model = Model(spec, Data.of(y, covariates), provenance.backend)
        super().__init__(model, outcome.vector[None], provenance.periods)
        self._outcome = outcome
        self._provenance = provenance
        self._held = self._terms.held(provenance.fixed)

        self.method = provenance.method
        self.strategy = provenance.strategy
        self.failure = outcome.failure
        self.regular = outcome.regular
        self.converged = self.method != "fixed" and self.failure is None
        self.starts = outcome.starts.copy()
        self.maxima = outcome.maxima.copy()

    @property
    def _record(self) -> tuple[Spec, Outcome, Provenance]:
        return self.spec, self._outcome, self._provenance

    def __repr__(self) -> str:
        state = "converged" if self.converged else "fixed"
        if self.failure:
            state = "FAILED"
        return f"<Fit: {self.spec}; log-likelihood {self.loglik:.3f}, {state}>"

    @property
    def _n_series(self) -> int:
        """How many series the parameters were estimated from."""
        return len(self._terms.spans)

    @property
    def _tau_is_estimated(self) -> bool:
        return not self._outcome.tau_profile.empty

    @property
    def _model_as_asked(self) -> Model:
        """The model that was estimated, with "auto" and the range searched for an estimated τ."""
        if not self._tau_is_estimated:
            return self._estimated
        lowest, highest = self._outcome.tau_profile.index[[0, -1]]
        return self._estimated.with_choices(tau="auto", tau_range=(lowest, highest))

    @property
    def _n_free_params(self) -> int:
        return int(np.isnan(self._held).sum()) + int(self._tau_is_estimated)

    @property
    def params(self) -> pd.Series:
        """The parameters, labelled ``"mu[0]"``, ..., ``"lam"``.

        An estimated τ is in ``spec``, and in this series' ``attrs``, where the model finds it.
        """
        params = pd.Series(self._outcome.vector, self._terms.labels, name="params", copy=True)
        if self._tau_is_estimated:
            params.attrs["tau"] = self.spec.tau
        return params

    @property
    def held(self) -> pd.Series:
        """The parameters that were not estimated: those ``fixed``, and those not identified."""
        return pd.Series(self._held, self._terms.labels, name="held").dropna()

    @property
    def loglik(self) -> float:
        """The log-likelihood of all of ``y``."""
        return float(self._filter(0).loglik_obs.sum())

    @property
    def aic(self) -> float:
        """Akaike's criterion. An estimated τ counts as a parameter, and those held do not."""
        return 2 * self._n_free_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return float(np.log(self.n) * self._n_free_params - 2 * self.loglik)

    @cached_property
    def flags(self) -> tuple[str, ...]:
        """What needs care: "irregular", "lam at zero", "lam on ridge", "nu at limit", and so on."""
        return tuple(self.flag_notes)

    @cached_property
    def flag_notes(self) -> dict[str, str]:
        """What each of the `flags` means."""
        notes = {} if self.regular else {"irregular": IRREGULAR}
        if self.method != "fixed":
            notes |= flags_of(self._estimated, self._outcome.vector, self._uncertainty)
        return notes

    @property
    def notes(self) -> list[str]:
        """Whatever needs care, in sentences. The summary ends with them."""
        notes = []
        if self.failure:
            notes.append(f"The estimation FAILED: {self.failure}.")
        notes += self.flag_notes.values()
        if self.method == "mle" and self.converged:
            notes += search_notes(self._outcome, self._provenance.search.sd_floor)
        if self.method != "fixed":
            notes += self._terms.held_notes(self._provenance.fixed)
            if self.stderr_note:
                notes.append(self.stderr_note)
        if self._tau_is_estimated:
            notes.append(
                "The estimates, their standard errors and their intervals are conditional on "
                f"tau = {self.spec.tau}, and leave out its uncertainty. "
                f"{self._how_to_average} gives results averaged over tau. AIC and BIC count it as "
                "a parameter."
            )
        return notes + self._update_notes

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return Uncertainty(self._estimated, self._outcome, self._provenance)

    def covariance(self, kind: CovarianceKind = "classical") -> pd.DataFrame:
        """Return the covariance of the estimates.

        Parameters
        ----------
        kind : {"classical", "sandwich"}
            The inverse Hessian, or the form that stays valid if the errors are misspecified.

        Returns
        -------
        DataFrame
            NaN for a parameter that is held or on a bound, or that `stderr_note` explains.
        """
        return self._uncertainty.covariance(kind)

    @property
    def stderr(self) -> pd.Series:
        """Classical standard errors."""
        return self._uncertainty.stderr("classical").rename("stderr")

    @property
    def robust_stderr(self) -> pd.Series:
        """Sandwich standard errors."""
        return self._uncertainty.stderr("sandwich").rename("robust_stderr")

    @property
    def stderr_note(self) -> str | None:
        """Why standard errors are missing; None if they are not."""
        return self._uncertainty.note

    @property
    def status(self) -> pd.Series:
        """Why a parameter has no z-test: "held", "at a limit" or "not identified"; else empty."""
        return self._uncertainty.status

    @property
    def zvalues(self) -> pd.Series:
        """Estimates over `stderr`. NaN with a `status`, or where 0 is not inside the range."""
        return self._uncertainty.z_tests()["z"]

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the `zvalues`."""
        return self._uncertainty.z_tests()["p-value"]

    def conf_int(self, alpha: float = 0.05, kind: CovarianceKind = "classical") -> pd.DataFrame:
        """Return the ``lower`` and ``upper`` ends of intervals with confidence 1 − ``alpha``.

        They come from the `covariance` of this ``kind``, and stop at a parameter's range. They are
        NaN for one with a `status`. λ's is its `lambda_interval`.
        """
        return self._uncertainty.intervals(1 - check_fraction("alpha", alpha), kind)

    def regime_table(
        self, level: float = 0.95, kind: CovarianceKind = "classical", *, at: At = None
    ) -> pd.DataFrame:
        """Return each regime's mean, volatility, share, duration and stay probabilities.

        A row has the ``estimate`` and the ``lower`` and ``upper`` ends of its interval, from the
        `covariance` of this ``kind``. Covariates are ``at`` these values, or else at their means.
        """
        tables = self._tables_at(at)
        ends = self._uncertainty.delta_interval(stacked_statistics, level, at, kind)
        return statistics_table(tables, in_units(tables, ends))

    def stay_bands(
        self, level: float = 0.95, *, at: At = None, kind: CovarianceKind = "classical"
    ) -> pd.DataFrame:
        """Return confidence bands for `stay_probabilities`, under "lower" and "upper".

        They come from the `covariance` of this ``kind``, and are NaN where that cannot give them.
        """
        log_odds = self._uncertainty.delta_interval(
            lambda t: t.log_stay - t.log_leave, level, at, kind
        )
        return as_bands(expit(log_odds[1:]), partial(self._by_regime, index_name="duration"))

    def duration_bands(
        self, level: float = 0.95, *, at: At = None, kind: CovarianceKind = "classical"
    ) -> pd.DataFrame:
        """Return confidence bands for `expected_duration`, as `stay_bands` does."""
        log_excess = self._uncertainty.delta_interval(
            lambda t: t.log_excess_duration, level, at, kind
        )
        with np.errstate(over="ignore"):
            return as_bands(1 + np.exp(log_excess[1:]), partial(pd.Series, index=self._regimes))

    def spell_length_bands(
        self,
        longest: int = LONGEST_SPELL,
        level: float = 0.95,
        *,
        at: At = None,
        kind: CovarianceKind = "classical",
    ) -> pd.DataFrame:
        """Return confidence bands for the "spells" of `spell_lengths`, as `stay_bands` does."""
        longest = check_longest(longest)
        log_cumulative_hazard = self._uncertainty.delta_interval(
            lambda tables: np.log(-log_survival(tables.log_stay, longest)), level, at, kind
        )
        with np.errstate(over="ignore"):
            # The higher hazard gives the lower survival.
            survival = np.exp(-np.exp(log_cumulative_hazard[[2, 1]]))
        # Every spell lasts one period.
        survival[..., 0] = 1
        return as_bands(survival, partial(self._by_regime, index_name="length"))

    @property
    def has_profile(self) -> bool:
        """Whether λ was estimated, at a regular maximum of the likelihood."""
        return self._uncertainty.has_profile

    def profile(self) -> pd.Series:
        """Return the highest regular log-likelihood at each of a grid of values of λ."""
        return self._uncertainty.lambda_profile.curve()

    def lambda_interval(self, level: float = 0.95) -> Interval:
        """Return λ's profile-likelihood interval, ``(lower, upper)``; open ends are 0 and inf."""
        return self._uncertainty.lambda_profile.interval(level)

    def lr_test(self) -> LikelihoodRatio:
        """Test the logit against this link. Returns ``(statistic, pvalue, logit_loglik)``."""
        return self._uncertainty.logit_test()

    def _tau_logliks(self) -> pd.Series:
        """Return τ's profile as it is judged: in a panel, flattened by the design effect."""
        if not self._tau_is_estimated:
            raise SpecError("tau was not estimated in this fit. For that, fit with tau='auto'.")
        loglik = self._outcome.tau_profile["loglik"]
        return loglik + (1 - 1 / self._uncertainty.tau_design_effect) * (loglik.max() - loglik)

    def tau_profile(self) -> pd.DataFrame:
        """Return by τ the highest ``loglik``, and a ``weight`` in proportion to the likelihood.

        It needs ``tau="auto"``. The log-likelihood is NaN where τ has no regular maximum.
        """
        weights = tau_weights(self._tau_logliks())
        return self._outcome.tau_profile[["loglik"]].join(weights)

    def tau_interval(self, level: float = 0.95) -> TauInterval:
        """Return τ's interval, ``(lowest, highest)``; the latter is inf where it is open."""
        return tau_interval(self._tau_logliks(), level)

    def averaged(self) -> AveragedFit:
        """Return probabilities, forecasts and the like, averaged as `tau_profile` weighs τ."""
        loglik = self._tau_logliks()
        outcome = replace(
            self._outcome, tau_profile=self._outcome.tau_profile.assign(loglik=loglik)
        )
        averaged = AveragedFit(self._model.data, self.spec, outcome, self._provenance)
        for note in unmatched_notes(averaged._unmatched, "values of tau"):
            warn(note, DDMSWarning)
        return averaged

    def plot_tau_profile(self, level: float = 0.95, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the profile likelihood of τ, with the cut-off of its interval."""
        from ddms_bayes.plots.parameters import plot_tau_profile

        loglik = self.tau_profile()["loglik"]
        drop = self._uncertainty.tau_design_effect * tau_profile_drop(level)
        return plot_tau_profile(loglik, self._terms.tau, level, drop, ax)

    @interruptible()
    def duration_verdict(
        self,
        seed: Seed = 0,
        *,
        bootstrap: int = 99,
        workers: int | None = None,
        scheduler: Scheduler = None,
        progress: bool = True,
    ) -> DurationVerdict:
        """Say whether durations add anything to the best account of the series without them.

        That account has Student-t errors, and whichever of a season, AR terms, a GARCH factor,
        skewed errors and one more regime lower its BIC. Unless a rival beats the durations
        outright, a bootstrap gives the p-value, and allows for any search over τ. Any priors are
        ignored. A panel's verdict also allows for series that differ in persistence, or move
        together.

        Parameters
        ----------
        seed : int, numpy.random.Generator or None
        bootstrap : int
            The most series to simulate. It stops early once p is sure to be above 0.05.
        workers : int, optional
            The bootstrap's processes; all cores by default. They do not change the result.
        scheduler : str or distributed.Client, optional
            A Dask cluster to use in their place.
        progress : bool

        Returns
        -------
        DurationVerdict
            ``matters``, the ``pvalue``, a ``table`` of the models compared, and a ``sentence``.
        """
        return self._judge()(
            search=self._provenance.search,
            bootstrap=bootstrap,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )

    def _judge(self) -> Callable[..., DurationVerdict]:
        """Return the verdict on this fit, as a function of its options."""
        return partial(bootstrap_verdict, *self._to_judge())

    def _to_judge(self) -> tuple[Refit, np.ndarray]:
        """Return the fit that the verdict judges, and each estimated period's log-likelihood."""
        loglik_obs = self._filter(0).loglik_obs[: self.n_estimated] + self._estimated.log_jacobian
        params = pd.Series({**self.params, "tau": self.spec.tau})
        fit = Refit(self._model_as_asked, self._provenance.fixed, params, float(loglik_obs.sum()))
        return fit, loglik_obs

    @interruptible()
    def duration_test(
        self,
        bootstrap: int = 0,
        seed: Seed = 0,
        *,
        part: DurationPart | None = None,
        workers: int | None = None,
        progress: bool = True,
    ) -> DurationTest:
        """Test this model against the same one with τ = 1, by the likelihood ratio.

        It cannot tell durations from what they imitate: fat tails, volatility clustering or a
        further regime. It also takes an estimated τ as known. `duration_verdict` allows for both.

        Parameters
        ----------
        bootstrap : int
            How many series to simulate from that model, and fit both ways, for the p-value. With
            0 it is chi-squared, which is only a guide if λ is estimated: λ has no meaning there.
        seed : int, numpy.random.Generator or None
        part : {"stay", "mean", "scale"}, optional
            Test only this part's slopes in duration, and leave the others free.
        workers : int, optional
            The bootstrap's processes; all cores by default.
        progress : bool

        Returns
        -------
        DurationTest
            ``statistic``, ``pvalue``, ``df``, ``null_loglik`` and ``bootstrap``.
        """
        if self._n_series > 1:
            raise FitError(
                "A panel has no plain test of duration, since series that differ in persistence or "
                "move together would pass it. Use its duration_verdict(), or fit one series alone."
            )
        self._uncertainty.require_mle()
        if not self._uncertainty.is_regular_mle:
            raise FitError("There is no test: the search did not end at a regular maximum.")
        return duration_test(
            self._estimated,
            self._outcome.loglik,
            part=part,
            fixed=self._provenance.fixed,
            search=self._provenance.search,
            bootstrap=bootstrap,
            seed=seed,
            workers=workers,
            progress=progress,
        )

    def plot_stay(
        self, level: float | None = None, *, at: At = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw each regime's stay probability against its duration.

        There are confidence bands if a ``level`` is given. With ``at`` it is 0.95 by default.
        """
        if level is None and at is None:
            return self._plot_stay(None, at, ax)
        return self._plot_stay(self.stay_bands(0.95 if level is None else level, at=at), at, ax)

    def plot_stay_against(self, covariate: str, level: float = 0.95, *, at: At = None) -> "Figure":
        """Draw the stay probabilities and the expected spells over a covariate's range.

        The other covariates are as ``at`` has them, or else at their means.
        """
        return self._plot_stay_against(
            covariate,
            at,
            lambda at: (self.stay_bands(level, at=at), self.duration_bands(level, at=at)),
        )

    def plot_profile(self, level: float = 0.95, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the profile likelihood of λ, with the cut-off of its interval."""
        from ddms_bayes.plots.parameters import plot_profile

        drop = self._uncertainty.lambda_profile.design_effect * profile_drop(level)
        return plot_profile(self.profile(), level, drop, ax)

    def plot_overview(
        self, level: float = 0.95, *, regime: Regime = None, overlay: "Overlay | None" = None
    ) -> "Figure":
        """Draw `plot` over `plot_stay` and a profile of τ or λ, or others in their place."""
        from ddms_bayes.plots.canvas import plot_overview

        above = partial(self._plot_within, regime=regime, overlay=overlay)
        left, right = self._other_figures
        if self._terms.tau > 1:
            left = self.plot_stay
        if self._tau_is_estimated:
            right = partial(self.plot_tau_profile, level)
        elif self.has_profile:
            right = partial(self.plot_profile, level)
        title = str(self.spec)
        if self.failure:
            title += " (the fit FAILED)"
        return plot_overview(title, above, [left, right])

    def _plot_within(
        self, within: "SubFigure", regime: Regime, overlay: "Overlay | None"
    ) -> "Figure":
        """Draw `plot` in part of a figure."""
        from ddms_bayes.plots.regimes import plot_regimes

        shaded = self._shaded(regime)
        return plot_regimes(
            self._y, self.probabilities(), "smoothed", shaded, overlay, None, within
        )

    @property
    def _other_figures(self) -> "tuple[Callable[..., Figure], Callable[..., Figure]]":
        """What an overview has on the left and the right, if there are no durations or profile."""
        return self.plot_volatility, self.plot_qq

    def summary(self) -> Summary:
        """Return the regimes, what the data say, the estimates and any cautions.

        Print it, show it in Jupyter, or export it with ``as_latex()`` or ``as_markdown()``.
        """
        facts = opening_facts(self)
        facts["Log-likelihood"] = f"{self.loglik:.3f}"
        facts["AIC, BIC"] = f"{self.aic:.2f}, {self.bic:.2f}"
        if self.method != "fixed":
            facts["Converged"] = "yes" if self.converged else "NO"

        details = {}
        parameters = self.params.to_frame("estimate")
        if self.method == "mle":
            details["Search"] = f"{self.strategy} strategy, {len(self.starts)} local search(es)"
            errors = pd.DataFrame({"std error": self.stderr, "sandwich": self.robust_stderr})
            parameters = parameters.join(errors).join(self._uncertainty.z_tests())

        findings = []
        if self._uncertainty.is_regular_mle and self._duration_finding:
            findings.append(self._duration_finding)
        if self._tau_is_estimated:
            findings.append(describe_tau(self._tau_logliks(), self._terms.tau, SUMMARY_LEVEL))
        findings += spell_findings(self, SUMMARY_LEVEL)
        if self.has_profile:
            interval = self.lambda_interval(SUMMARY_LEVEL)
            logit_test = self.lr_test() if self.spec.link == "aranda-ordaz" else None
            findings.append(lambda_finding(interval, logit_test))
            details |= lambda_details(interval, logit_test)

        statistics = self.regime_table(SUMMARY_LEVEL)
        n_intervals = statistics["lower"].count()
        heading = f"Regimes, with {SUMMARY_LEVEL:.0%} intervals" if n_intervals else "Regimes"
        printed = printed_regimes(with_sample_shares(self, statistics), self.regime_names)
        notes = self.notes
        if 0 < n_intervals < len(statistics):
            notes.append(
                "A regime's figure has no interval if it is held, at a limit or undetermined."
            )

        return Summary(
            title=f"DDMS model, {_HOW_SET[self.method]}",
            facts=facts | details,
            tables={"Regimes": exported_regimes(self, statistics), "Parameters": parameters},
            notes=notes + reading_notes(self._terms),
            findings=findings,
            shown={
                "Regimes": (heading, printed),
                "Parameters": ("Parameters", printed_parameters(parameters, self.status)),
            },
            details=list(details),
        )

    @cached_property
    @interruptible()
    def _duration_finding(self) -> str | None:
        """What the summary says of whether duration matters. It is kept, since it takes fits."""
        if not duration_parts(self._model_as_asked, self._provenance.fixed):
            return None
        full_verdict = "fit.duration_verdict(), or ddms fit --verdict,"
        return screen_duration(*self._to_judge(), self._provenance.search, full_verdict)

    @property
    def forecast_state(self) -> ForecastState:
        """The estimate with its filtered state at the end of the series."""
        # A fit may be used long after its own warning, as when it has been saved.
        if self.failure:
            warn(f"This forecast is from a fit that failed: {self.failure}.", ConvergenceWarning)
        return super().forecast_state

    def save(self, path: FilePath) -> None:
        """Write the fit, with its data, to a netCDF file that `load` reads."""
        write_fit(path, "fit", self._model, self._outcome, self._provenance)

    @classmethod
    def from_saved(cls, tree: xr.DataTree, metadata: dict[str, Any], link: Link | None) -> "Fit":
        """Rebuild what `save` wrote; `load` calls this."""
        model, outcome, provenance = read_fit(tree, metadata, link)
        return cls(model.data, model.spec, outcome, provenance)
