"""The result of sampling a panel."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from ddms_bayes.bayes.arviz_groups import group_vectors, observed_periods, posterior_tree
from ddms_bayes.bayes.own_model.by_draw import By
from ddms_bayes.bayes.pointwise import TermKind
from ddms_bayes.bayes.posterior import Posterior
from ddms_bayes.bayes.verdict import fit_from_draws
from ddms_bayes.errors import FitError
from ddms_bayes.mle.inference.dependence import Dependence, dependence_in, describe_dependence
from ddms_bayes.mle.inference.duration_test import duration_parts
from ddms_bayes.mle.verdict.panel import NOT_SCREENED, panel_verdict
from ddms_bayes.mle.verdict.result import DurationVerdict
from ddms_bayes.prediction.panel import PanelResult, stacked
from ddms_bayes.prediction.panel_summary import panel_summary
from ddms_bayes.regimes.filtered import Kind
from ddms_bayes.regimes.result import Regime
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.model_priors import Priors
from ddms_bayes.specification.search import Search
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import Seed
from ddms_bayes.support.storage import write_tree
from ddms_bayes.support.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ddms_bayes.plots.regimes import Overlay


class PanelPosterior(PanelResult, Posterior):
    """What `Panel.sample` returns: a `Posterior` of all the series together.

    ``post["US"]`` is an ordinary `Posterior` of that series, in its own units. Tables by period
    have every series, with its name first in the index. In `idata` the series lie end to end along
    "time", and the coordinates "series" and "period" say which each observation is.

    It takes the series as independent. If they move together, its intervals are too narrow, and a
    warning says by how much. Those of a `PanelFit` allow for it.

    Examples
    --------
    >>> y = dd.datasets.sp500()
    >>> panel = dd.Panel({"early": y.iloc[:100], "late": y.iloc[-100:]}, tau=1, link="logit")
    >>> post = panel.sample(draws=60, tune=60, chains=2, cores=1)  # too few in earnest
    >>> len(post["late"].params)
    120
    """

    def __getitem__(self, name: Hashable) -> Posterior:
        """Return the posterior of one series, in its own units."""
        return cast(Posterior, super().__getitem__(name))

    def _series_result(self, position: int) -> Posterior:
        name, data = list(self._panel.series.items())[position]
        periods = self._panel.lengths[position]
        model = Model(self.spec, data, self.run.backend).head(periods)
        vectors = self._of_series(position, self._vectors)
        from_prior = self._of_series(position, group_vectors(self._terms, self._tree, "prior"))

        # These serve only to name the quantities, and to say what varies.
        is_held = np.ptp(from_prior, axis=0) == 0
        priors = Priors(model.terms, model.data.values, None, np.where(is_held, vectors[0], np.nan))
        statistics, log_prior = (
            {str(key): array.to_numpy() for key, array in self._tree[group].data_vars.items()}
            for group in ("sample_stats", "log_prior")
        )
        by_chain = vectors.reshape(self.run.chains, self.run.draws, -1)
        tree = posterior_tree(model, priors, by_chain, from_prior, statistics, log_prior)

        run = replace(
            self.run, periods=periods, fixed=self._fixed_in_series(position, self.run.fixed)
        )
        if len(self) > 1:
            remark = (
                f"This is {name!r}, one of a panel of {len(self):,} series, whose draws it has."
            )
            run = replace(run, evidence={}, remarks=[remark, *self._too_narrow])
        if self._panel.taken_out != "nothing":
            remark = "The priors are those of the series in its standard deviations."
            run = replace(run, replaced=[], remarks=[*run.remarks, remark])
        return Posterior(data, self.spec, tree, run)

    def __repr__(self) -> str:
        return (
            super().__repr__().replace("<Posterior:", f"<PanelPosterior of {len(self):,} series:")
        )

    # The series' moving together

    @cached_property
    def _dependence(self) -> Dependence | None:
        most_probable = self._tree["sample_stats/lp"].to_numpy().argmax()
        return dependence_in(self._model, self._vectors[most_probable])

    @property
    def _moves_together(self) -> bool:
        return self._dependence is not None and self._dependence.is_clear

    @property
    def effective_series(self) -> float:
        """How many independent series would say as much as these of how long regimes last."""
        return 1.0 if self._dependence is None else self._dependence.effective_series

    @property
    def _too_narrow(self) -> list[str]:
        if self._dependence is None or not self._moves_together:
            return []
        return [
            f"{describe_dependence(self._dependence)} The posterior takes them as independent, so "
            "its intervals are too narrow, and what it says of λ and tau is too sure. Some should "
            f"be about {self._dependence.design_effect**0.5:.1f} times as wide. Those of "
            "panel.fit() allow for it."
        ]

    @property
    def _cautions(self) -> list[str]:
        return [*super()._cautions, *self._too_narrow]

    # The pointwise terms

    def _left_out_terms(self, by: By, kind: TermKind, first_period: int) -> np.ndarray:
        """Return the terms for `compare`, from each series' ``first_period`` on.

        The series are independent, so that of a whole one is its log-likelihood.
        """
        terms = self._pointwise("one-step" if by == "series" else kind)
        rows = np.flatnonzero(observed_periods(self._model))
        series = self._panel.series_of_row[rows]
        counts = rows - np.array([span.start for span in self._panel.spans])[series] >= first_period
        if by == "period":
            return terms[..., counts]
        return np.stack([terms[..., counts & (series == k)].sum(-1) for k in range(len(self))], -1)

    # Each series' tables

    forecast = stacked(Posterior.forecast)
    probability_bands = stacked(Posterior.probability_bands)
    fitted_mean_bands = stacked(Posterior.fitted_mean_bands)
    volatility_bands = stacked(Posterior.volatility_bands)
    residual_bands = stacked(Posterior.residual_bands)

    def plot(
        self,
        kind: Kind = "smoothed",
        level: float = 0.9,
        *,
        regime: Regime = None,
        overlay: "Overlay | None" = None,
    ) -> "Figure":
        """Draw what `PanelFit.plot` does. The strips have no bands, so ``level`` plays no part."""
        return self._plot_strips(kind, regime, overlay, within=None)

    # Duration

    @interruptible()
    def duration_verdict(
        self, seed: Seed = 0, *, cores: int | None = None, progress: bool = True
    ) -> DurationVerdict:
        """Return the verdict of `PanelFit`, with its p-value. The priors play no part in it.

        A Bayes factor would take the series as independent, and so claim duration where they only
        move together.
        """
        if len(self) == 1:
            return self[next(iter(self))].duration_verdict(seed, cores=cores, progress=progress)
        fit = fit_from_draws(self._model, self.run, self.params)
        if fit is None:
            raise FitError("There is no verdict: the model with durations has no regular maximum.")
        return panel_verdict(
            fit,
            self._first_draw_loglik_obs + self._model.log_jacobian,
            search=Search(),
            bootstrap=99,
            seed=seed,
            workers=cores,
            scheduler=None,
            progress=progress,
        )

    @cached_property
    def _duration_finding(self) -> str | None:
        if len(self) == 1:
            return self[next(iter(self))]._duration_finding
        return NOT_SCREENED if duration_parts(self._model, self.run.fixed) else None

    def summary(self, level: float = 0.9) -> Summary:
        """Return what `Posterior.summary` does, with what the series are worth and their spells."""
        findings = self._too_narrow
        if self._dependence is not None and not findings:
            assumption = (
                "The posterior takes them as independent, and so is too narrow if they are not."
            )
            findings = [f"{describe_dependence(self._dependence)} {assumption}"]
        summary = super().summary(level)
        notes = [note for note in summary.notes if note not in findings]
        return panel_summary(self, replace(summary, notes=notes), findings)

    def save(self, path: FilePath) -> None:
        """Write `idata` and the series to a netCDF file, for `load` or `arviz.from_netcdf`."""
        write_tree(path, "panel posterior", *self._to_saved())
