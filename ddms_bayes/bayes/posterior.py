"""The result of sampling a model."""

import warnings
from copy import deepcopy
from dataclasses import asdict, replace
from functools import cached_property
from itertools import chain
from os import PathLike
from typing import TYPE_CHECKING, Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import ks_2samp

from ddms_bayes.bayes.arviz_groups import (
    ONE_STEP,
    SAMPLE_DIMS,
    as_table,
    by_draw,
    observed_times,
    vectors_in,
    with_terms,
)
from ddms_bayes.bayes.credible_bands import Draws, central_tails, spread_rows
from ddms_bayes.bayes.diagnostics import (
    LARGEST_RHAT,
    convergence,
    find_modes,
    find_problems,
    share_errors,
)
from ddms_bayes.bayes.loo.pointwise import leave_one_out
from ddms_bayes.bayes.run import Run
from ddms_bayes.bayes.samplers.mode_jumping import LEAST_WORTH, UNTRUSTED
from ddms_bayes.bayes.summary import summarise
from ddms_bayes.data.observations import Data
from ddms_bayes.errors import SamplingWarning, SpecError, warn
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.prediction.simulation import draw_series
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.saving import model_to_saved, saved_to_model
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import Seed, check_integer, random_generator
from ddms_bayes.support.storage import write_tree
from ddms_bayes.support.summary import Summary
from ddms_bayes.terms.links import Link

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BY_DRAW = {"posterior", "sample_stats", "log_prior", "log_likelihood", ONE_STEP}


class Posterior(Draws):
    """What `DDMS.sample` returns. Everything is in the units of ``y``.

    Attributes
    ----------
    spec : Spec
    run : Run
        The sampler's settings.
    n_estimated : int
        How many periods of ``y`` the draws are conditioned on; `update` adds more.

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-100:]
    >>> quick = {"draws": 60, "tune": 60, "chains": 2, "cores": 1}  # too few in earnest
    >>> post = dd.DDMS(y, tau=3, link="logit").sample(**quick)
    >>> estimates, ahead = post.estimates(), post.forecast(1)
    >>> len(post.params)  # a row a draw
    120
    """

    def __init__(
        self,
        y: pd.Series,
        spec: Spec,
        tree: xr.DataTree,
        run: Run,
        covariates: dict[str, pd.DataFrame] | None = None,
    ) -> None:
        model = Model(spec, Data(y, covariates or {}), run.backend)
        super().__init__(model, vectors_in(model.terms, tree), run.periods)
        self._tree, self.run = tree, run
        self._draws = tree["posterior"].to_dataset().copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior, (self._y, self.spec, self._tree, self.run, self.covariates)

    def __repr__(self) -> str:
        trouble = f", {len(self.problems)} problem(s)" if self.problems else ""
        return f"<Posterior: {self.spec}; {self.run.chains} x {self.run.draws:,} draws{trouble}>"

    @property
    def idata(self) -> xr.DataTree:
        """The draws in ArviZ's form. The pointwise terms are computed on first use.

        ``log_likelihood["y"]`` is log p(y_t | all other y, θ), which `arviz.loo` needs, and
        ``log_likelihood_one_step["y"]`` is log p(y_t | earlier y, θ), which sums to the
        log-likelihood. Both leave out the periods that are missing or conditioned on. With a
        GARCH factor or leverage there is no ``log_likelihood``, as there are no such terms.
        """
        if ONE_STEP not in self._tree.children:
            self._add_pointwise_terms()
        return self._tree

    @interruptible()
    def _add_pointwise_terms(self) -> None:
        model, terms = self._estimated, self._terms
        run, seen = filter_of(terms, model.data.values), with_terms(model)
        groups = ["log_likelihood"] * terms.linear + [ONE_STEP]
        tables, ends = np.empty((len(groups), len(self._vectors), seen.sum())), []
        for row, vector in enumerate(self._vectors):
            filtered = run(vector)
            tables[-1, row] = filtered.terms[seen]
            ends.append(filtered.end)
            if terms.linear:
                tables[0, row] = leave_one_out(terms, filtered, vector, model.data.values[:, 0])[
                    seen
                ]
        if self.n_estimated == len(self._y):
            self._ends = np.array(ends)
        for group, table in zip(groups, tables, strict=True):
            shaped = table.reshape((self.run.chains, self.run.draws, -1))
            self._tree[group] = by_draw({"y": shaped}, observed_times(model))

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood: how probable the series was under the model and its priors.

        It is NaN for a posterior that was saved without it.
        """
        if (worth := self.run.evidence.get("worth", np.inf)) < LEAST_WORTH:
            warn(
                f"The evidence rests on proposals worth only {worth:.0f} draws, so it and its "
                "standard error may both be too low. Raise draws, or simplify the model.",
                SamplingWarning,
            )
        return self.run.evidence.get("log", np.nan)

    @property
    def log_evidence_se(self) -> float:
        """The Monte Carlo standard error of `log_evidence`."""
        return self.run.evidence.get("se", np.nan)

    @property
    def draws(self) -> xr.Dataset:
        """The ``posterior`` group of `idata`, which needs no pointwise terms."""
        return self._draws.copy()

    @property
    def varying_draws(self) -> xr.Dataset:
        """The draws of each estimated entry by its label, without any that is held."""
        shape = self.run.chains, self.run.draws
        return by_draw({str(k): x.to_numpy().reshape(shape) for k, x in self._table.items()})

    @property
    def params(self) -> pd.DataFrame:
        """Every parameter in every draw. A row can be passed wherever a fit's ``params`` can."""
        return pd.DataFrame(self._vectors, self._table.index, self._terms.labels, copy=True)

    @property
    def held(self) -> pd.Series:
        """The parameters that were held fixed."""
        first = self.params.iloc[0].rename("held")
        return first[~first.index.isin(self._table.columns)]

    @property
    def priors(self) -> dict[str, dict[str, Any]]:
        """The prior of each estimated quantity, in the form that `DDMS.sample` takes."""
        return deepcopy(self.run.priors)

    @property
    def divergences(self) -> int:
        """How many of the draws ended a divergent trajectory."""
        return int(self._tree["sample_stats/diverging"].sum())

    @cached_property
    def problems(self) -> tuple[str, ...]:
        """Each sign that the draws are unreliable, with what to do; empty if there is none."""
        statistics = self._tree["sample_stats"].to_dataset()
        return (*find_problems(self._convergence, statistics, self._mode), *self.run.cautions)

    @property
    def notes(self) -> list[str]:
        """The `problems`, and whatever else needs care. The summary ends with them."""
        notes = [*self.problems, *self._terms.held_notes(self.run.fixed)]
        if self.run.over == "transitions":
            values = self.held.drop(self._terms.index[~np.isnan(self._terms.held(self.run.fixed))])
            listed = ", ".join(f"{label} = {value:.4g}" for label, value in values.items())
            notes.append(
                f"Held at the fit's estimates, so their uncertainty is left out: {listed}."
            )
        if added := len(self._y) - self.n_estimated:
            notes.append(f"The last {added:,} period(s) were added after sampling.")
        return notes

    @cached_property
    def _table(self) -> pd.DataFrame:
        table = as_table(self._draws)
        return table.loc[:, table.nunique() > 1] if self.run.fixed else table

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        return convergence(self._table)

    @cached_property
    def _comparable(self) -> pd.DataFrame:
        """The quantities that have priors. Their parameters change their meaning with λ and τ."""
        parameters = self._terms.parameters.values()
        derived = [
            x.labels() for x in parameters if x.name != x.prior_name and x.prior_name in self._draws
        ]
        return self._table.drop(columns=list(chain(*derived)), errors="ignore")

    @cached_property
    def _mode(self) -> pd.Series:
        """The mode of each draw: as the sampler found it, or else as chains that disagree show."""
        statistics, index = self._tree["sample_stats"], self._table.index
        found = statistics["mode"].to_numpy().ravel() if "mode" in statistics else 0
        if np.any(found) or (self._convergence["r_hat"] <= LARGEST_RHAT).all():
            return pd.Series(found, index, name="mode")
        return find_modes(self._comparable)

    def estimates(self, level: float = 0.9) -> pd.DataFrame:
        """Return each parameter's mean, sd, median, central interval, ESS and R-hat."""
        low, high = central_tails(level)
        table = self._table
        ends = {f"{100 * q:.10g}%": table.quantile(q) for q in (low, 0.5, high)}
        return pd.DataFrame({"mean": table.mean(), "sd": table.std(), **ends}).join(
            self._convergence
        )

    def summary(self, level: float = 0.9) -> Summary:
        """Return the regimes, the estimates, the priors and any problems, to print or export."""
        return summarise(self, self._terms, level)

    def modes(self) -> pd.DataFrame:
        """Return a row for each of the posterior's modes, the most probable first.

        It has the mode's ``share`` of the draws, the ``chains`` that visit it, and the medians of
        the log-likelihood and of the quantities that the priors are placed on. The share is its
        ``probability``, with the Monte Carlo error ``mcse``, unless the chains sit apart.
        """
        run, rows = filter_of(self._terms, self._estimated.data.values), []
        errors, weighed = share_errors(self._mode), not any(UNTRUSTED in x for x in self.problems)
        for mode, draws in self._comparable.groupby(self._mode):
            some = self._vectors[self._mode == mode][spread_rows(len(draws), 100)]
            about = {
                "share": (share := len(draws) / len(self._mode)),
                "probability": share if weighed else np.nan,
                "mcse": errors[mode] if weighed else np.nan,
                "chains": draws.index.unique("chain").tolist(),
                "loglik": np.median([run(vector).terms.sum() for vector in some]),
            }
            rows.append(about | draws.median().to_dict())
        return pd.DataFrame(rows).rename_axis("mode")

    def in_mode(self, mode: int) -> "Posterior":
        """Return the draws in one of the `modes`, as a posterior of one chain."""
        inside = self._mode[self._mode == check_integer("mode", mode, 0, int(self._mode.max()))]
        at = {
            dim: xr.DataArray(inside.index.get_level_values(dim).to_numpy(), dims="k")
            for dim in SAMPLE_DIMS
        }
        groups = {name: node.to_dataset() for name, node in self._tree.children.items()}
        for name in groups.keys() & _BY_DRAW:
            chosen = groups[name].isel(at).drop_vars(SAMPLE_DIMS).rename(k="draw")
            groups[name] = chosen.assign_coords(draw=range(len(inside))).expand_dims(chain=[0])
        groups["sample_stats"] = groups["sample_stats"].drop_vars("mode", errors="ignore")
        cautions = [caution for caution in self.run.cautions if UNTRUSTED not in caution]
        run = replace(self.run, chains=1, draws=len(inside), cautions=cautions, evidence={})
        return Posterior(self._y, self.spec, xr.DataTree.from_dict(groups), run, self.covariates)

    def _lambda_draws(self) -> tuple[np.ndarray, np.ndarray]:
        if "lam" not in self._draws:
            raise SpecError(
                f"This model does not estimate λ ({self.spec}). That needs link='aranda-ordaz' "
                "and a tau of at least 3."
            )
        return self._tree["prior/lam"].to_numpy().ravel(), self._draws["lam"].to_numpy().ravel()

    def lambda_shift(self) -> pd.Series:
        """Return how far the data moved λ from its prior.

        Returns
        -------
        Series
            ``distance``, the most by which P(λ < x) changed for any x, from 0 to 1; ``shift``, the
            change in the mean of log λ, in prior standard deviations; ``contraction``, the share of
            the prior variance of log λ that the data removed; and the two medians.
        """
        prior, posterior = self._lambda_draws()
        before, after = np.log(prior), np.log(posterior)
        figures = {
            "distance": ks_2samp(before, after, method="asymp").statistic,
            "shift": (after.mean() - before.mean()) / before.std(),
            "contraction": 1 - after.var() / before.var(),
            "prior_median": np.median(prior),
            "posterior_median": np.median(posterior),
        }
        return pd.Series(figures, name="lam")

    def sensitivity(self) -> pd.DataFrame:
        """Return `arviz.psense_summary`: how much each parameter moves with prior and likelihood.

        It scales the likelihood itself, where ArviZ given `idata` would scale the sum of the
        leave-one-out terms.
        """
        groups = {name: self.idata[name].to_dataset() for name in ("posterior", "log_prior")}
        groups["log_likelihood"] = self.idata[ONE_STEP].to_dataset()
        with warnings.catch_warnings():
            # ArviZ's own use of xarray, which a user can do nothing about.
            warnings.filterwarnings("ignore", "DataTree.ds is deprecated")
            return az.psense_summary(xr.DataTree.from_dict(groups))

    def predictive(self, draws: int = 200, seed: Seed = 0) -> xr.DataTree:
        """Simulate new series, for `arviz.plot_ppc_dist`, `arviz.plot_ppc_tstat` and the like.

        Returns
        -------
        DataTree
            ``observed_data``, and ``draws`` series in each of ``prior_predictive`` and
            ``posterior_predictive``. Each series has regimes of its own.
        """
        model, terms = self._estimated, self._terms
        groups = {"observed_data": self._tree["observed_data"].to_dataset()}
        for group, rng in zip(("prior", "posterior"), random_generator(seed).spawn(2), strict=True):
            vectors = vectors_in(terms, self._tree, group)
            vectors = vectors[spread_rows(len(vectors), draws)]
            series = draw_series(terms, vectors, model.data.values[:, 1:], rng.spawn(len(vectors)))
            simulated = series["y"][None, :, with_terms(model)]
            groups[f"{group}_predictive"] = by_draw({"y": simulated}, observed_times(model))
        return xr.DataTree.from_dict(groups)

    def plot_lambda(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw λ's prior and posterior densities, with the distance between them."""
        from ddms_bayes.plots.posterior import plot_lambda

        return plot_lambda(*self._lambda_draws(), self.lambda_shift()["distance"], ax)

    def plot_modes(self) -> "Figure":
        """Draw which mode each chain was in, and each quantity's distribution in each mode."""
        from ddms_bayes.plots.posterior import plot_modes

        return plot_modes(self._comparable, self._mode)

    def update(
        self,
        new: Any,
        *,
        revise: bool = False,
        exog: Any = None,
        exog_tvtp: Any = None,
        exog_scale: Any = None,
    ) -> "Posterior":
        """Return this posterior with later observations taken in, and the draws unchanged.

        The new values move the regime probabilities and the forecasts, not the parameters.

        Parameters
        ----------
        new : number, list, array or Series
            Dated values may repeat the posterior's own, as a longer download does.
        revise : bool
            Whether values that differ from the old ones replace them. If not, they are refused.
        exog, exog_tvtp, exog_scale : array_like, optional
            The rows of the model's covariates for the new periods.
        """
        rows = {"exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
        data = self._model.extended(new, rows, revise).data
        return Posterior(data.y, self.spec, self._tree.copy(), self.run, data.covariates)

    def save(self, path: str | PathLike[str]) -> None:
        """Write `idata` and the series to a netCDF file, for `load` or `arviz.from_netcdf`."""
        tree = self.idata.copy()
        tree["data"], metadata = model_to_saved(self._model)
        write_tree(path, "posterior", tree, metadata | {"run": asdict(self.run)})

    @classmethod
    def from_saved(
        cls, tree: xr.DataTree, metadata: dict[str, Any], link: Link | None
    ) -> "Posterior":
        """Rebuild what `save` wrote; `load` calls this."""
        model, run = saved_to_model(tree, metadata, link), Run(**metadata["run"])
        return cls(model.data.y, model.spec, tree.drop_nodes("data"), run, model.data.covariates)
