"""The result of fitting a panel, and that of each of its series."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from operator import getitem
from typing import TYPE_CHECKING, Any, cast

import pandas as pd
import xarray as xr

from ddms_bayes.data.update import NewData
from ddms_bayes.mle.fit import Fit
from ddms_bayes.mle.inference.dependence import describe_dependence
from ddms_bayes.mle.inference.duration_test import duration_parts
from ddms_bayes.mle.inference.uncertainty import SeriesUncertainty, Uncertainty
from ddms_bayes.mle.record import write_fit
from ddms_bayes.mle.verdict.panel import NOT_SCREENED, panel_verdict
from ddms_bayes.mle.verdict.result import DurationVerdict
from ddms_bayes.prediction.panel import PanelResult, of_one_series
from ddms_bayes.prediction.panel_summary import panel_summary
from ddms_bayes.regimes.result import Regime
from ddms_bayes.support.aliases import FilePath, TableLike
from ddms_bayes.support.plumbing import hides
from ddms_bayes.support.summary import Summary
from ddms_bayes.terms.links import Link

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

    from ddms_bayes.plots.regimes import Overlay


@hides("averaged", "duration_test")
class PanelFit(PanelResult, Fit):
    """What `Panel.fit` and `Panel.fix` return: a `Fit` of all the series together.

    ``fit["US"]`` is an ordinary `Fit` of that series, in its own units. Tables by period, such as
    `probabilities` and `forecast`, have every series, with its name first in the index. Standard
    errors, intervals and tests allow for the series' moving together.

    Examples
    --------
    >>> y = dd.datasets.sp500()
    >>> fit = dd.Panel({"2017": y["2017"], "2018": y["2018"]}, tau=3, link="logit").fit()
    >>> list(fit), round(fit.effective_series)
    (['2017', '2018'], 2)
    >>> spells, ahead = fit.current_spell(), fit["2018"].forecast(10)
    """

    def __getitem__(self, name: Hashable) -> "SeriesFit":
        """Return the fit of one series, in its own units."""
        return cast(SeriesFit, super().__getitem__(name))

    def _series_result(self, position: int) -> "SeriesFit":
        return SeriesFit(self, position)

    def __repr__(self) -> str:
        return super().__repr__().replace("<Fit:", f"<PanelFit of {len(self):,} series:")

    @property
    def loglik(self) -> float:
        """The sum of the series' log-likelihoods, each in its own units."""
        if self._update_notes:
            return sum(self[name].loglik for name in self)
        return super().loglik + self._model.total_log_jacobian

    @property
    def effective_series(self) -> float:
        """How many independent series would say as much as these of how long regimes last."""
        dependence = self._uncertainty.dependence
        return 1.0 if dependence is None else dependence.effective_series

    @property
    def _moves_together(self) -> bool:
        dependence = self._uncertainty.dependence
        return dependence is not None and dependence.is_clear

    def _judge(self) -> Callable[..., DurationVerdict]:
        if len(self) == 1:
            return self[next(iter(self))]._judge()
        return partial(panel_verdict, *self._to_judge())

    averaged = of_one_series("averaged")
    _how_to_average = "fit[name].averaged()"

    @cached_property
    def _duration_finding(self) -> str | None:
        if len(self) == 1:
            return self[next(iter(self))]._duration_finding
        has_slopes = duration_parts(self._model_as_asked, self._provenance.fixed)
        return NOT_SCREENED if has_slopes else None

    def summary(self) -> Summary:
        """Return what `Fit.summary` does, with what the series are worth and their spells."""
        findings = []
        dependence = self._uncertainty.dependence
        if dependence is not None and self._uncertainty.is_regular_mle:
            allowance = "The standard errors, intervals and tests allow for that."
            if dependence.is_clear:
                allowance += " AIC and BIC do not, and so favour large models."
            findings.append(f"{describe_dependence(dependence)} {allowance}")
        return panel_summary(self, super().summary(), findings)

    def _plot_within(
        self, within: "SubFigure", regime: Regime, overlay: "Overlay | None"
    ) -> "Figure":
        return self._plot_strips("smoothed", regime, overlay, within)

    @property
    def _other_figures(self) -> "tuple[Callable[..., Figure], Callable[..., Figure]]":
        from ddms_bayes.plots.residuals import plot_pit, plot_qq

        return partial(plot_pit, self.pit()), partial(plot_qq, self.quantile_residuals())

    def save(self, path: FilePath) -> None:
        """Write the fit, with all its series, to a netCDF file that `load` reads."""
        write_fit(path, "panel fit", self._model, self._outcome, self._provenance)

    @classmethod
    def from_saved(cls, tree: xr.DataTree, metadata: dict[str, Any], link: Link | None) -> Fit:
        """Rebuild what `save` wrote, or what one series' did; `load` calls this."""
        panel = cast(PanelFit, super().from_saved(tree, metadata, link))
        return panel[list(panel)[metadata["chosen"]]] if "chosen" in metadata else panel


class SeriesFit(Fit):
    """One series of a `PanelFit`. Its uncertainty is the panel's, so it keeps the panel with it."""

    def __init__(self, panel: PanelFit, position: int) -> None:
        self._whole = panel
        self._position = position
        self._name = list(panel)[position]

        def of_series(table: pd.DataFrame) -> pd.DataFrame:
            """Put the series' parameters in the place of the panel's."""
            labels = panel._terms.labels
            if table.empty:
                return table
            vectors = panel._of_series(position, table[labels].to_numpy(float))
            own = pd.DataFrame(vectors, table.index, panel._terms.one.labels)
            return table.drop(columns=labels).join(own)

        whole = panel._outcome
        outcome = replace(
            whole,
            vector=panel._of_series(position, whole.vector[None])[0],
            starts=of_series(whole.starts),
            maxima=of_series(whole.maxima),
            tau_profile=of_series(whole.tau_profile),
        )
        provenance = replace(
            panel._provenance,
            periods=panel._panel.lengths[position],
            fixed=panel._fixed_in_series(position, panel._provenance.fixed),
        )
        super().__init__(panel._panel.series[self._name], panel.spec, outcome, provenance)

    def __reduce__(self) -> tuple[Callable[..., Fit], tuple[PanelFit, Hashable]]:  # type: ignore[override]
        return getitem, (self._whole, self._name)

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        of_panel = partial(self._whole._of_series, self._position)
        return SeriesUncertainty(
            self._estimated, self._outcome, self._provenance, self._whole._uncertainty, of_panel
        )

    @property
    def notes(self) -> list[str]:
        """Whatever needs care, in sentences. The summary ends with them."""
        if self._n_series == 1:
            return super().notes
        return [
            f"This is {self._name!r}, one of a panel of {self._n_series:,} series. The "
            "estimates, their errors and the profiles are the panel's. The log-likelihood is this "
            "series' part, and so is not at its own maximum.",
            *super().notes,
        ]

    @cached_property
    def _duration_finding(self) -> str | None:
        return self._whole._duration_finding if self._n_series > 1 else super()._duration_finding

    @property
    def _n_series(self) -> int:
        return len(self._whole)

    def update(
        self,
        new: NewData,
        *,
        revise: bool = False,
        exog: TableLike | None = None,
        exog_tvtp: TableLike | None = None,
        exog_scale: TableLike | None = None,
    ) -> "SeriesFit":
        """Return this result with later observations taken in, as `Fit.update` does."""
        covariates: Mapping[str, TableLike | None] = {
            "exog": exog,
            "exog_tvtp": exog_tvtp,
            "exog_scale": exog_scale,
        }
        series = dict(self._whole._panel.series)
        series[self._name] = self._model.extended(new, covariates, revise).data
        return PanelFit(self._whole._panel.with_series(series), *self._whole._record)[self._name]

    def save(self, path: FilePath) -> None:
        """Write the whole panel to a netCDF file, from which `load` returns this series."""
        whole = self._whole
        write_fit(
            path,
            "panel fit",
            whole._model,
            whole._outcome,
            whole._provenance,
            chosen=self._position,
        )
