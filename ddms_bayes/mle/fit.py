"""The result of fitting a model, or of fixing its parameters."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from ddms_bayes.data.observations import Data
from ddms_bayes.errors import FitError
from ddms_bayes.filtering.op import Backend
from ddms_bayes.mle.cautions import IRREGULAR, flags_of, search_notes
from ddms_bayes.mle.inference.duration_test import DurationTest, duration_test
from ddms_bayes.mle.inference.uncertainty import (
    CovarianceKind,
    Interval,
    LikelihoodRatio,
    Uncertainty,
    profile_drop,
)
from ddms_bayes.mle.inference.wald import parameter_intervals, regime_intervals, statuses, z_tests
from ddms_bayes.mle.search.maximise import surface_of
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.mle.summary import summarise
from ddms_bayes.prediction.point_result import PointResult
from ddms_bayes.prediction.reporting import Regime
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.saving import model_to_saved, saved_to_model
from ddms_bayes.specification.search import Search, Strategy
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import Seed, check_choice, check_fraction
from ddms_bayes.support.storage import (
    dataset_to_table,
    table_to_dataset,
    write_tree,
)
from ddms_bayes.support.summary import Summary
from ddms_bayes.terms.links import Link

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Method = Literal["mle", "map", "fixed"]
_NOT_MLE = {
    "map": "this is a posterior mode; model.sample() gives its uncertainty",
    "fixed": "the parameters were fixed, not estimated",
}


@dataclass(frozen=True)
class Provenance:
    """How a fit's parameters were set, and from how many periods."""

    method: Method
    periods: int
    backend: Backend = "numba"
    strategy: Strategy | None = None
    search: Search = field(default_factory=Search)
    fixed: dict[str, float] = field(default_factory=dict)


class Fit(PointResult):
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

    def __init__(
        self,
        y: pd.Series,
        spec: Spec,
        outcome: Outcome,
        provenance: Provenance,
        covariates: dict[str, pd.DataFrame] | None = None,
    ) -> None:
        model = Model(spec, Data(y, covariates or {}), provenance.backend)
        super().__init__(model, outcome.vector, provenance.periods)
        self._outcome, self._provenance = outcome, provenance
        self.method, self.strategy = provenance.method, provenance.strategy
        self._held = self._terms.held(provenance.fixed)
        self.failure, self.regular = outcome.failure, outcome.regular
        self.converged = self.method != "fixed" and self.failure is None
        self.starts, self.maxima = outcome.starts.copy(), outcome.maxima.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self._y, self.spec, self._outcome, self._provenance, self.covariates)

    def __repr__(self) -> str:
        state = "FAILED" if self.failure else "converged" if self.converged else "fixed"
        return f"<Fit: {self.spec}; log-likelihood {self.loglik:.3f}, {state}>"

    @property
    def held(self) -> pd.Series:
        """The parameters that were not estimated: those ``fixed``, and those not identified."""
        return pd.Series(self._held, self._terms.labels, name="held").dropna()

    @property
    def loglik(self) -> float:
        """The log-likelihood of all of ``y``."""
        return float(self._filtered.terms.sum())

    @property
    def aic(self) -> float:
        """Akaike's criterion. Parameters that are held fixed do not count."""
        return 2 * int(np.isnan(self._held).sum()) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return float(np.log(self.n) * np.isnan(self._held).sum() - 2 * self.loglik)

    @cached_property
    def flags(self) -> tuple[str, ...]:
        """What needs care: "irregular", "lam at zero", "lam on ridge", "nu at limit", and so on."""
        return tuple(self.flag_notes)

    @cached_property
    def flag_notes(self) -> dict[str, str]:
        """What each of the `flags` means."""
        notes, terms = {} if self.regular else {"irregular": IRREGULAR}, self._terms
        if self.method != "fixed":
            notes |= flags_of(self._estimated, self._vector)
        for each in terms.parameters.values() if self.method == "mle" else ():
            flat = [x for x in each.labels() if each.when_flat and x in self._uncertainty.flat]
            if flat:
                # A flat direction moves every coefficient a little, and the culprit most.
                sizes = terms.units(np.nanstd(self._estimated.data.values, axis=0))
                label = abs(self.params / sizes)[flat].idxmax()
                row = each.rows[each.labels().index(label) // each.regimes]
                notes["separated"] = each.when_flat.format(row=row, label=label)
        return notes

    @property
    def notes(self) -> list[str]:
        """Whatever needs care, in sentences. The summary ends with them."""
        notes = [f"The estimation FAILED: {self.failure}."] if self.failure else []
        notes += self.flag_notes.values()
        if self.method == "mle" and self.converged:
            notes += search_notes(self._outcome, self._provenance.search.sd_floor)
        if self.method != "fixed":
            notes += self._terms.held_notes(self._provenance.fixed)
            notes += [self.stderr_note] if self.stderr_note else []
        if added := len(self._y) - self.n_estimated:
            notes.append(f"The last {added:,} period(s) were added after the parameters were set.")
        return notes

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        if self.method != "mle":
            raise FitError(f"That needs a maximum likelihood fit: {_NOT_MLE[self.method]}.")
        values, how = self._estimated.data.values, self._provenance
        surface = surface_of(self._terms, values, how.search, self._held, how.backend)
        return Uncertainty(surface, self._outcome)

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
        labels = self._terms.labels
        matrix = self._uncertainty.covariance(kind) if self.method == "mle" else None
        return pd.DataFrame(matrix, labels, labels, dtype=float)

    @property
    def stderr(self) -> pd.Series:
        """Classical standard errors."""
        return pd.Series(np.diag(self.covariance()) ** 0.5, self.params.index, name="stderr")

    @property
    def robust_stderr(self) -> pd.Series:
        """Sandwich standard errors."""
        variances = np.diag(self.covariance("sandwich"))
        return pd.Series(variances**0.5, self.params.index, name="robust_stderr")

    @property
    def stderr_note(self) -> str | None:
        """Why standard errors are missing; None if they are not."""
        if self.method in _NOT_MLE:
            return f"There are no standard errors, because {_NOT_MLE[self.method]}."
        return self._uncertainty.note

    @cached_property
    def status(self) -> pd.Series:
        """Why a parameter has no z-test: "held", "at a limit" or "not identified"; else empty."""
        return statuses(self, self._terms).rename("status")

    @property
    def zvalues(self) -> pd.Series:
        """Estimates over `stderr`. NaN with a `status`, or where 0 is not inside the range."""
        return z_tests(self, self._terms)["z"]

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the `zvalues`."""
        return z_tests(self, self._terms)["p-value"]

    def conf_int(self, alpha: float = 0.05, kind: CovarianceKind = "classical") -> pd.DataFrame:
        """Return the ``lower`` and ``upper`` ends of intervals with confidence 1 − ``alpha``.

        They come from the `covariance` of this ``kind``, and stop at a parameter's range. They are
        NaN for one with a `status`. λ's is its `lambda_interval`.
        """
        return parameter_intervals(self, self._terms, 1 - check_fraction("alpha", alpha), kind)

    def regime_table(self, level: float = 0.95, kind: CovarianceKind = "classical") -> pd.DataFrame:
        """Return each regime's mean, volatility, share, duration and stay probabilities.

        A row has the ``estimate`` and the ``lower`` and ``upper`` ends of its interval, from the
        `covariance` of this ``kind``. Covariates are at their means.
        """
        check_choice("kind", kind, ("classical", "sandwich"))
        curvature = self._uncertainty.curvature if self.method == "mle" else None
        options = check_fraction("level", level), kind == "sandwich"
        return regime_intervals(self._estimated, self._vector, curvature, *options)

    @property
    def has_profile(self) -> bool:
        """Whether λ was estimated, at a regular maximum of the likelihood."""
        estimated = self.method == "mle" and "lam" in self._terms.index[np.isnan(self._held)]
        return estimated and self.converged and self.regular

    def profile(self) -> pd.Series:
        """Return the highest regular log-likelihood at each of a grid of values of λ."""
        return self._uncertainty.profile()

    def lambda_interval(self, level: float = 0.95) -> Interval:
        """Return λ's profile-likelihood interval, ``(lower, upper)``; open ends are 0 and inf."""
        return self._uncertainty.interval(level)

    def lr_test(self) -> LikelihoodRatio:
        """Test the logit against this link. Returns ``(statistic, pvalue, logit_loglik)``."""
        return self._uncertainty.likelihood_ratio()

    @interruptible()
    def duration_test(
        self,
        bootstrap: int = 0,
        seed: Seed = 0,
        *,
        workers: int | None = None,
        progress: bool = True,
    ) -> DurationTest:
        """Test whether duration matters, by the likelihood ratio against the model with τ = 1.

        Parameters
        ----------
        bootstrap : int
            How many series to simulate from that model, and fit both ways, for the p-value. With
            0 it is chi-squared, which is only a guide if λ is estimated: λ has no meaning there.
        seed : int, numpy.random.Generator or None
        workers : int, optional
            The bootstrap's processes; all cores by default.
        progress : bool

        Returns
        -------
        DurationTest
            ``statistic``, ``pvalue``, ``df``, ``null_loglik`` and ``bootstrap``.
        """
        if not self._uncertainty.curvature:
            raise FitError("There is no test: the search did not end at a regular maximum.")
        how, loglik = self._provenance, self._outcome.loglik
        options = bootstrap, seed, workers, progress
        return duration_test(self._estimated, loglik, how.fixed, how.search, *options)

    @cached_property
    def _duration_test(self) -> DurationTest:
        return self.duration_test()

    def plot_profile(self, level: float = 0.95, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the profile likelihood of λ, with the cut-off of its interval."""
        from ddms_bayes.plots.link import plot_profile

        return plot_profile(self.profile(), level, profile_drop(level), ax)

    def plot_overview(
        self, level: float = 0.95, *, regime: Regime = None, overlay: Any = None
    ) -> "Figure":
        """Draw `plot` over `plot_stay` and `plot_profile`, or others where those show nothing."""
        from ddms_bayes.plots.overview import plot_overview
        from ddms_bayes.plots.regimes import plot_regimes

        tables = self._y, self.probabilities(), "smoothed", self._shaded(regime), overlay
        below = [
            self.plot_stay if self._terms.tau > 1 else self.plot_volatility,
            partial(self.plot_profile, level) if self.has_profile else self.plot_qq,
        ]
        title = f"{self.spec}{' (the fit FAILED)' * bool(self.failure)}"
        return plot_overview(title, partial(plot_regimes, *tables), below)

    def summary(self) -> Summary:
        """Return the regimes, what the data say, the estimates and any cautions.

        Print it, show it in Jupyter, or export it with ``as_latex()`` or ``as_markdown()``.
        """
        return summarise(self, self._terms)

    def update(
        self,
        new: Any,
        *,
        revise: bool = False,
        exog: Any = None,
        exog_tvtp: Any = None,
        exog_scale: Any = None,
    ) -> "Fit":
        """Return this fit with later observations taken in, and the parameters unchanged.

        Parameters
        ----------
        new : number, list, array or Series
            Dated values may repeat the fit's own, as a longer download does.
        revise : bool
            Whether values that differ from the old ones replace them. If not, they are refused.
        exog, exog_tvtp, exog_scale : array_like, optional
            The rows of the model's covariates for the new periods.
        """
        rows = {"exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
        data = self._model.extended(new, rows, revise).data
        return Fit(data.y, self.spec, self._outcome, self._provenance, data.covariates)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with its data, to a netCDF file that `load` reads."""
        data, metadata = model_to_saved(self._model)
        groups = {
            "data": data,
            "params": xr.Dataset({"value": self.params.rename_axis("label").to_xarray()}),
            "starts": table_to_dataset(self._outcome.starts),
            "maxima": table_to_dataset(self._outcome.maxima),
        }
        metadata |= {
            "provenance": asdict(self._provenance),
            "outcome": {
                "loglik": self._outcome.loglik,
                "failure": self.failure,
                "regular": self.regular,
            },
        }
        write_tree(path, "fit", xr.DataTree.from_dict(groups), metadata)

    @classmethod
    def from_saved(cls, tree: xr.DataTree, metadata: dict[str, Any], link: Link | None) -> "Fit":
        """Rebuild what `save` wrote; `load` calls this."""
        model, provenance = (
            saved_to_model(tree, metadata, link),
            Provenance(**metadata["provenance"]),
        )
        outcome = Outcome(
            model.terms.to_vector(tree["params"]["value"].to_series()),
            starts=dataset_to_table(tree.children["starts"]),
            maxima=dataset_to_table(tree.children["maxima"]),
            **metadata["outcome"],
        )
        provenance = replace(provenance, search=Search(**metadata["provenance"]["search"]))
        return cls(model.data.y, model.spec, outcome, provenance, model.data.covariates)
