"""The result of fitting a model, or of fixing its parameters."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from ddms_bayes.data.updating import extend_series
from ddms_bayes.errors import FitError
from ddms_bayes.filtering.op import Backend
from ddms_bayes.inference.checks import flags_of
from ddms_bayes.inference.mle import Outcome
from ddms_bayes.inference.problem import Problem
from ddms_bayes.results.fit_summary import summarise
from ddms_bayes.results.point import PointResult
from ddms_bayes.results.uncertainty import (
    CovarianceKind,
    Interval,
    LikelihoodRatio,
    Uncertainty,
    profile_drop,
)
from ddms_bayes.specification.links import Link
from ddms_bayes.specification.search import Search, Strategy
from ddms_bayes.specification.spec import Spec, layout_of
from ddms_bayes.support.limits import check_size
from ddms_bayes.support.storage import (
    dataset_to_series,
    dataset_to_table,
    series_to_dataset,
    table_to_dataset,
    write_tree,
)
from ddms_bayes.support.summary import Summary

if TYPE_CHECKING:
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
        Whether ω + ζ·d keeps its sign, and every standard deviation is clear of the floor.
    starts : DataFrame
        Each local search, and how it ended.
    maxima : DataFrame
        The best distinct regular maxima that were found.
    n_estimated : int
        How many periods of ``y`` the parameters were set from; `update` adds more.
    """

    def __init__(self, y: pd.Series, spec: Spec, outcome: Outcome, provenance: Provenance) -> None:
        super().__init__(y, spec, outcome.vector)
        self._outcome, self._provenance = outcome, provenance
        self.method, self.strategy = provenance.method, provenance.strategy
        self.n_estimated = provenance.periods
        self.failure, self.regular = outcome.failure, outcome.regular
        self.converged = self.method != "fixed" and self.failure is None
        self.starts, self.maxima = outcome.starts.copy(), outcome.maxima.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self._y, self.spec, self._outcome, self._provenance)

    def __repr__(self) -> str:
        state = "FAILED" if self.failure else "converged" if self.converged else "fixed"
        return f"<Fit: {self.spec}; log-likelihood {self.loglik:.3f}, {state}>"

    @property
    def n(self) -> int:
        """The number of observations, less any that are missing."""
        return int(self._y.count())

    @property
    def loglik(self) -> float:
        """The log-likelihood of all of ``y``."""
        return float(self._filtered.terms.sum())

    @property
    def aic(self) -> float:
        """Akaike's criterion. Parameters that are held fixed do not count."""
        return 2 * int(layout_of(self.spec).free.sum()) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return float(np.log(self.n) * layout_of(self.spec).free.sum() - 2 * self.loglik)

    @cached_property
    def flags(self) -> tuple[str, ...]:
        """What needs care: "irregular", "lam at zero", "lam on ridge", "nu at limit", and so on."""
        flags = flags_of(self.spec, self._vector) if self.method != "fixed" else ()
        return flags if self.regular else ("irregular", *flags)

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        if self.method != "mle":
            raise FitError(f"That needs a maximum likelihood fit: {_NOT_MLE[self.method]}.")
        values, how = self._y.to_numpy()[: self.n_estimated], self._provenance
        return Uncertainty(Problem(self.spec, values, how.search, how.backend), self._outcome)

    def covariance(self, kind: CovarianceKind = "classical") -> pd.DataFrame:
        """Return the covariance of the estimates.

        Parameters
        ----------
        kind : {"classical", "sandwich"}
            The inverse Hessian, or the form that stays valid if the errors are misspecified.

        Returns
        -------
        DataFrame
            NaN for a parameter that is held or on a bound, and for all if `stderr_note` is set.
        """
        labels = layout_of(self.spec).labels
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
        """Why there are no standard errors; None if there are."""
        reason = _NOT_MLE.get(self.method) or self._uncertainty.obstacle
        return reason and f"There are no standard errors, because {reason}."

    @property
    def has_profile(self) -> bool:
        """Whether λ was estimated, at a regular maximum of the likelihood."""
        layout = layout_of(self.spec)
        estimated = self.method == "mle" and "lam" in layout.names[layout.free]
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

    def plot_profile(self, level: float = 0.95) -> "Figure":
        """Draw the profile likelihood of λ, with the cut-off of its interval."""
        from ddms_bayes.plots.link import plot_profile

        return plot_profile(self.profile(), level, profile_drop(level))

    def plot_overview(self, level: float = 0.95) -> "Figure":
        """Draw `plot`, `plot_stay` and `plot_profile` on one page."""
        from ddms_bayes.plots.overview import plot_overview

        return plot_overview(self, level, profile_drop(level))

    def summary(self) -> Summary:
        """Return the estimates, the regimes and any cautions, to print or to show in Jupyter."""
        return summarise(self)

    def update(self, new: Any, *, revise: bool = False) -> "Fit":
        """Return this fit with later observations taken in, and the parameters unchanged.

        Parameters
        ----------
        new : number, list, array or Series
            Dated values may repeat the fit's own, as a longer download does.
        revise : bool
            Whether values that differ from the old ones replace them. If not, they are refused.
        """
        y = extend_series(self._y, new, revise=revise)
        check_size(len(y), self.spec.tau)
        return Fit(y, self.spec, self._outcome, self._provenance)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with its data, to a netCDF file that `load` reads."""
        groups = {
            "data": series_to_dataset(self._y),
            "params": xr.Dataset({"value": self.params.rename_axis("label").to_xarray()}),
            "starts": table_to_dataset(self._outcome.starts),
            "maxima": table_to_dataset(self._outcome.maxima),
        }
        metadata = {
            "spec": self.spec.to_dict(),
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
        spec, provenance = (
            Spec.from_dict(metadata["spec"], link),
            Provenance(**metadata["provenance"]),
        )
        outcome = Outcome(
            layout_of(spec).to_vector(tree["params"]["value"].to_series()),
            starts=dataset_to_table(tree.children["starts"]),
            maxima=dataset_to_table(tree.children["maxima"]),
            **metadata["outcome"],
        )
        provenance = replace(provenance, search=Search(**metadata["provenance"]["search"]))
        return cls(dataset_to_series(tree.children["data"]), spec, outcome, provenance)
