"""The result of sampling a model."""

import warnings
from copy import deepcopy
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import ks_2samp

from ddms_bayes.bayes.arviz_groups import (
    GROUPS_BY_DRAW,
    ONE_STEP_GROUP,
    as_one_chain,
    by_period,
    draws_dataset,
    draws_table,
    group_vectors,
    observed_data,
    parameter_groups,
)
from ddms_bayes.bayes.credible_bands import Draws
from ddms_bayes.bayes.default_priors import priors_of
from ddms_bayes.bayes.diagnostics import (
    MAX_RHAT,
    chains_sit_apart,
    convergence,
    find_modes,
    find_problems,
    mode_share_mcse,
)
from ddms_bayes.bayes.pointwise import TermKind, pointwise
from ddms_bayes.bayes.predictive import simulated
from ddms_bayes.bayes.run import Run, run_from_saved, run_of_one_mode
from ddms_bayes.bayes.samplers.mode_jumping import MIN_PROPOSAL_ESS
from ddms_bayes.bayes.summary import (
    estimates_table,
    lambda_finding,
    posterior_tables,
    sampling_details,
    tau_finding,
)
from ddms_bayes.bayes.tau_density import prior_of_tau
from ddms_bayes.bayes.verdict import bayes_factor_verdict, screen_posterior
from ddms_bayes.data.observations import Data
from ddms_bayes.errors import SamplingWarning, SpecError, warn
from ddms_bayes.mle.verdict.result import DurationVerdict
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.prediction.labels import matched
from ddms_bayes.prediction.summary import (
    opening_facts,
    printed_regimes,
    reading_notes,
    regimes_as_columns,
    spell_findings,
)
from ddms_bayes.regimes.labels import unmatched_notes
from ddms_bayes.regimes.weights import Weights
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.saving import model_to_saved, saved_to_model
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import Seed, check_integer, random_generator
from ddms_bayes.support.storage import write_tree
from ddms_bayes.support.summary import Summary
from ddms_bayes.terms.links import Link

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
        y: pd.Series | Data,
        spec: Spec,
        tree: xr.DataTree,
        run: Run,
        covariates: dict[str, pd.DataFrame] | None = None,
    ) -> None:
        model = Model(spec, Data.of(y, covariates), run.backend)
        super().__init__(model, group_vectors(model.terms, tree), run.periods)
        self.run = run
        self._tree = tree
        self._draws = tree["posterior"].to_dataset().copy()

    @property
    def _record(self) -> tuple[Spec, xr.DataTree, Run]:
        return self.spec, self._tree.copy(), self.run

    def __repr__(self) -> str:
        size = f"{self.run.chains} x {self.run.draws:,} draws"
        trouble = f", {len(self.problems)} problem(s)" if self.problems else ""
        return f"<Posterior: {self.spec}; {size}{trouble}>"

    # The draws

    @property
    def idata(self) -> xr.DataTree:
        """The draws in ArviZ's form. The pointwise terms are computed on first use.

        ``log_likelihood["y"]`` is log p(y_t | all other y, θ), which `arviz.loo` needs, and
        ``log_likelihood_one_step["y"]`` is log p(y_t | earlier y, θ), which sums to the
        log-likelihood. Both leave out the periods that are missing or conditioned on. With a
        GARCH factor or leverage there is no ``log_likelihood``, as there are no such terms.
        """
        if ONE_STEP_GROUP not in self._tree.children:
            self._add_pointwise_terms()
        return self._tree

    def _add_pointwise_terms(self) -> None:
        one_step, left_out, ends = pointwise(self._estimated, self._vectors, with_left_out=True)
        if self.n_estimated == len(self._y):
            # Forecasts start from these, and are spared a run of the filter of their own.
            self._ends = ends

        by_chain = (self.run.chains, self.run.draws, -1)
        if left_out is not None:
            self._tree["log_likelihood"] = by_period(self._estimated, left_out.reshape(by_chain))
        self._tree[ONE_STEP_GROUP] = by_period(self._estimated, one_step.reshape(by_chain))

    def _pointwise(self, kind: TermKind) -> np.ndarray:
        """Return one kind of terms, (chain, draw, time), without computing the slower in vain."""
        if kind == "leave-one-out":
            return self.idata["log_likelihood/y"].to_numpy()
        if ONE_STEP_GROUP in self._tree.children:
            return self._tree[ONE_STEP_GROUP]["y"].to_numpy()
        one_step = pointwise(self._estimated, self._vectors).one_step
        return one_step.reshape(self.run.chains, self.run.draws, -1)

    @property
    def draws(self) -> xr.Dataset:
        """The ``posterior`` group of `idata`, which needs no pointwise terms."""
        return self._draws.copy()

    @property
    def varying_draws(self) -> xr.Dataset:
        """The draws of each estimated entry by its label, without any that is held."""
        by_chain = (self.run.chains, self.run.draws)
        arrays = {
            str(label): column.to_numpy().reshape(by_chain)
            for label, column in self._varying_table.items()
        }
        return draws_dataset(arrays)

    @property
    def params(self) -> pd.DataFrame:
        """Every parameter in every draw. A row can be passed wherever a fit's ``params`` can."""
        index = self._varying_table.index
        return pd.DataFrame(self._vectors, index=index, columns=self._terms.labels, copy=True)

    @property
    def held(self) -> pd.Series:
        """The parameters that were held fixed."""
        first_draw = self.params.iloc[0].rename("held")
        varies = first_draw.index.isin(self._varying_table.columns)
        return first_draw[~varies]

    @property
    def priors(self) -> dict[str, dict[str, Any]]:
        """The prior of each estimated quantity, in the form that `DDMS.sample` takes."""
        return deepcopy(self.run.priors)

    @cached_property
    def _varying_table(self) -> pd.DataFrame:
        """The parameters and quantities that vary, with a row for each chain and draw."""
        table = draws_table(self._draws)
        if self.run.fixed:
            # The user may have held some of a parameter's entries, and left the others free.
            return table.loc[:, table.nunique() > 1]
        return table

    @cached_property
    def _quantity_table(self) -> pd.DataFrame:
        """Only the quantities that have priors. Parameters change their meaning with λ and τ."""
        derived_labels = []
        for parameter in self._terms.parameters.values():
            if parameter.name != parameter.prior_name and parameter.prior_name in self._draws:
                derived_labels.extend(parameter.labels())
        return self._varying_table.drop(columns=derived_labels, errors="ignore")

    # The evidence and the diagnostics

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood: how probable the series was under the model and its priors.

        It is NaN for a posterior that was saved without it.
        """
        ess = self.run.evidence.get("worth", np.inf)
        if ess < MIN_PROPOSAL_ESS:
            warn(
                f"The evidence rests on proposals worth only {ess:.0f} draws, so it and its "
                "standard error may both be too low. Raise draws, or simplify the model.",
                SamplingWarning,
            )
        return self.run.evidence.get("log", np.nan)

    @property
    def log_evidence_se(self) -> float:
        """The Monte Carlo standard error of `log_evidence`."""
        return self.run.evidence.get("se", np.nan)

    @property
    def divergences(self) -> int:
        """How many of the draws ended a divergent trajectory."""
        return int(self._tree["sample_stats/diverging"].sum())

    @cached_property
    def problems(self) -> tuple[str, ...]:
        """Each sign that the draws are unreliable, with what to do; empty if there is none."""
        statistics = self._tree["sample_stats"].to_dataset()
        seen_in_draws = find_problems(
            self._convergence, statistics, self._mode_of_draw, self.run.target_accept
        )
        return (*seen_in_draws, *self.run.cautions)

    @property
    def _cautions(self) -> list[str]:
        """What `DDMS.sample` warns of."""
        return [*self.problems, *unmatched_notes(self.run.unmatched, "draws")]

    @property
    def notes(self) -> list[str]:
        """The `problems`, and whatever else needs care. The summary ends with them."""
        notes = [*self._cautions, *self.run.remarks]
        notes += self._terms.held_notes(self.run.fixed)

        if self.run.over == "transitions":
            held_anyway = ~np.isnan(self._terms.held(self.run.fixed))
            from_fit = self.held.drop(self._terms.index[held_anyway])
            listed = ", ".join(f"{label} = {value:.4g}" for label, value in from_fit.items())
            notes.append(
                f"Held at the fit's estimates, so their uncertainty is left out: {listed}."
            )

        notes += self._update_notes
        if self.regime_names and self.share_in_named_order < 0.9:
            notes.append(
                "The regimes' names are in doubt: the regimes rank as the names say in only "
                f"{self.share_in_named_order:.0%} of the draws."
            )
        return notes

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        diagnostics = convergence(self._varying_table)
        if self.spec.estimates_tau:
            # Draws that all, or nearly all, have the same τ agree, but leave these undefined.
            n_draws = len(self._vectors)
            agreeing = {"ess_bulk": n_draws, "ess_tail": n_draws, "r_hat": 1.0}
            is_tau = diagnostics.index == "tau"
            diagnostics[is_tau] = diagnostics[is_tau].fillna(agreeing)
        return diagnostics

    # Estimates

    def estimates(self, level: float = 0.9) -> pd.DataFrame:
        """Return each parameter's mean, sd, median, central interval, ESS and R-hat."""
        return estimates_table(self._varying_table, level).join(self._convergence)

    def summary(self, level: float = 0.9) -> Summary:
        """Return the regimes, the estimates, the priors and any problems, to print or export."""
        estimates = self.estimates(level)
        facts = opening_facts(self)
        if self.problems:
            facts["Reliable"] = "NO; see the notes"
        shift = self.lambda_shift() if "lam" in estimates.index else None
        details = sampling_details(self.run, self.divergences, shift)

        findings = [self._duration_finding] if self._duration_finding else []
        if self.spec.estimates_tau:
            findings.append(tau_finding(self.tau_probabilities(), level))
        findings += spell_findings(self, level)
        if shift is not None:
            nests_logit = self.spec.link == "aranda-ordaz"
            findings.append(lambda_finding(self.params["lam"], shift, level, nests_logit))

        statistics = self.regime_table(level)
        heading = f"Regimes: medians, with {100 * level:g}% credible intervals"
        tables = {"Regimes": regimes_as_columns(statistics["estimate"])}
        return Summary(
            title="DDMS model, posterior",
            facts=facts | details,
            tables=tables | posterior_tables(estimates, self.run.priors, self.modes()),
            notes=self.notes + reading_notes(self._terms),
            findings=findings,
            shown={"Regimes": (heading, printed_regimes(statistics, self.regime_names))},
            details=list(details),
        )

    # Duration

    @interruptible()
    def duration_verdict(
        self, seed: Seed = 0, *, cores: int | None = None, progress: bool = True
    ) -> DurationVerdict:
        """Say whether durations add anything to the best account of the series without them.

        The rivals are those of `Fit.duration_verdict`, under this posterior's priors wherever they
        apply. Duration matters if its Bayes factor against the best of them is above 20.

        Parameters
        ----------
        seed : int, numpy.random.Generator or None
        cores : int, optional
        progress : bool

        Returns
        -------
        DurationVerdict
            ``matters``, the ``log_bayes_factor``, a ``table`` of the models compared, and a
            ``sentence``.
        """
        return bayes_factor_verdict(
            self._estimated,
            self.run,
            self._first_draw_loglik_obs,
            seed=seed,
            cores=cores,
            progress=progress,
        )

    @property
    def _first_draw_loglik_obs(self) -> np.ndarray:
        """The log-likelihood of each period that was sampled from, at the first draw."""
        return self._filter(0).loglik_obs[: self.n_estimated]

    @cached_property
    @interruptible()
    def _duration_finding(self) -> str | None:
        """What the summary says of whether duration matters. It is kept, since it takes fits."""
        return screen_posterior(self._estimated, self.run, self.params, self._first_draw_loglik_obs)

    def tau_probabilities(self) -> pd.DataFrame:
        """Return the ``prior`` and the ``posterior`` probability of each τ, for ``tau="auto"``."""
        if not self.spec.estimates_tau:
            raise SpecError("tau was not estimated here. For that, sample with tau='auto'.")
        prior = prior_of_tau(self.spec, self.run.priors)
        shares = pd.Series(self._draws["tau"].to_numpy().ravel()).value_counts(normalize=True)
        return prior.to_frame().assign(posterior=shares.reindex(prior.index, fill_value=0.0))

    def plot_tau(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the prior and the posterior probability of each τ."""
        from ddms_bayes.plots.parameters import plot_tau_posterior

        probabilities = self.tau_probabilities()
        return plot_tau_posterior(probabilities["prior"], probabilities["posterior"], ax)

    # Modes

    @cached_property
    def _mode_of_draw(self) -> pd.Series:
        """The mode of each draw: as the sampler found it, or else as chains that disagree show."""
        index = self._varying_table.index
        statistics = self._tree["sample_stats"]
        if "mode" in statistics:
            mode = pd.Series(statistics["mode"].to_numpy().ravel(), index, name="mode")
        else:
            mode = pd.Series(0, index, name="mode")

        has_several_modes = mode.any()
        if has_several_modes or (self._convergence["r_hat"] <= MAX_RHAT).all():
            return mode
        return find_modes(self._quantity_table)

    def modes(self) -> pd.DataFrame:
        """Return a row for each of the posterior's modes, the most probable first.

        It has the mode's ``share`` of the draws, the ``chains`` that visit it, and the medians of
        the log-likelihood and of the quantities that the priors are placed on. The share is its
        ``probability``, with the Monte Carlo error ``mcse``, unless the chains sit apart.
        """
        run_filter = filter_of(self._terms, self._estimated.data.values)
        mcse = mode_share_mcse(self._mode_of_draw)
        sit_apart = chains_sit_apart(self._convergence, self._mode_of_draw)
        shares_reliable = self.run.modes_weighed and not sit_apart

        rows = []
        for mode, quantities in self._quantity_table.groupby(self._mode_of_draw):
            vectors = self._vectors[self._mode_of_draw == mode]
            share = len(vectors) / len(self._vectors)
            some_rows, _ = Weights(len(vectors)).thinned(100)
            logliks = [run_filter(vector).loglik_obs.sum() for vector in vectors[some_rows]]
            row = {
                "share": share,
                "probability": share if shares_reliable else np.nan,
                "mcse": mcse[mode] if shares_reliable else np.nan,
                "chains": quantities.index.unique("chain").tolist(),
                "loglik": np.median(logliks) + self._estimated.total_log_jacobian,
            }
            rows.append(row | quantities.median().to_dict())
        return pd.DataFrame(rows).rename_axis("mode")

    def in_mode(self, mode: int) -> "Posterior":
        """Return the draws in one of the `modes`, as a posterior of one chain."""
        mode = check_integer("mode", mode, 0, int(self._mode_of_draw.max()))
        chosen = np.flatnonzero(self._mode_of_draw == mode)

        groups = {name: node.to_dataset() for name, node in self._tree.children.items()}
        for name in groups.keys() & GROUPS_BY_DRAW:
            groups[name] = as_one_chain(groups[name], chosen)
        groups["sample_stats"] = groups["sample_stats"].drop_vars("mode", errors="ignore")
        tree = xr.DataTree.from_dict(groups)
        return type(self)(self._model.data, self.spec, tree, run_of_one_mode(self.run, len(chosen)))

    def plot_modes(self) -> "Figure":
        """Draw which mode each chain was in, and each quantity's distribution in each mode."""
        from ddms_bayes.plots.parameters import plot_modes

        return plot_modes(self._quantity_table, self._mode_of_draw)

    # The priors against the data

    def _lambda_draws(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the draws of λ from its prior, and from its posterior."""
        if "lam" not in self._draws:
            raise SpecError(
                f"This model does not estimate λ ({self.spec}). That needs link='aranda-ordaz' "
                "and a tau of at least 3."
            )
        prior = self._tree["prior/lam"].to_numpy().ravel()
        posterior = self._draws["lam"].to_numpy().ravel()
        return prior, posterior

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
        log_prior_draws = np.log(prior)
        log_posterior_draws = np.log(posterior)

        figures = {
            "distance": ks_2samp(log_prior_draws, log_posterior_draws, method="asymp").statistic,
            "shift": (log_posterior_draws.mean() - log_prior_draws.mean()) / log_prior_draws.std(),
            "contraction": 1 - log_posterior_draws.var() / log_prior_draws.var(),
            "prior_median": np.median(prior),
            "posterior_median": np.median(posterior),
        }
        return pd.Series(figures, name="lam")

    def plot_lambda(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw λ's prior and posterior densities, with the distance between them."""
        from ddms_bayes.plots.parameters import plot_lambda

        prior, posterior = self._lambda_draws()
        return plot_lambda(prior, posterior, self.lambda_shift()["distance"], ax)

    def sensitivity(self) -> pd.DataFrame:
        """Return `arviz.psense_summary`: how much each parameter moves with prior and likelihood.

        It scales the likelihood itself, where ArviZ given `idata` would scale the sum of the
        leave-one-out terms.
        """
        groups = {
            "posterior": self.idata["posterior"].to_dataset(),
            "log_prior": self.idata["log_prior"].to_dataset(),
            "log_likelihood": self.idata[ONE_STEP_GROUP].to_dataset(),
        }
        with warnings.catch_warnings():
            # ArviZ's own use of xarray, which a user can do nothing about.
            warnings.filterwarnings("ignore", "DataTree.ds is deprecated")
            return az.psense_summary(xr.DataTree.from_dict(groups))

    @interruptible()
    def predictive(
        self, draws: int = 200, seed: Seed = 0, *, one_step: bool = False
    ) -> xr.DataTree:
        """Simulate series for ArviZ's predictive plots and for `arviz.loo_pit`.

        Parameters
        ----------
        draws : int
            How many evenly spaced draws get a series.
        seed : int, numpy.random.Generator or None
        one_step : bool
            By default each series is new, with regimes of its own, as `arviz.plot_ppc_dist` and
            `arviz.plot_ppc_tstat` need. If true, each period is drawn given the data before it.
            Use that for PITs and intervals by period: their tests need independent values.

        Returns
        -------
        DataTree
            ``observed_data``, ``prior_predictive`` and ``posterior_predictive``, without the gaps,
            and the ``posterior`` and ``log_likelihood`` of those draws. The last has the one-step
            terms if ``one_step`` is true, or if there are no leave-one-out terms.
        """
        model = self._estimated
        prior_rng, rng = random_generator(seed).spawn(2)
        from_prior = group_vectors(self._terms, self._tree, "prior")
        prior_rows, _ = Weights(len(from_prior)).thinned(draws)
        rows, _ = self._weights.thinned(draws)

        terms = pointwise(model, self._vectors[rows], with_left_out=not one_step)
        log_likelihood = terms.one_step if terms.left_out is None else terms.left_out
        groups = {
            "posterior": as_one_chain(self._draws, rows),
            "log_likelihood": by_period(model, log_likelihood[None]),
            "observed_data": observed_data(model),
            "prior_predictive": simulated(model, from_prior[prior_rows], prior_rng, one_step),
            "posterior_predictive": simulated(model, self._vectors[rows], rng, one_step),
        }
        return xr.DataTree.from_dict(groups)

    # Saving

    def save(self, path: FilePath) -> None:
        """Write `idata` and the series to a netCDF file, for `load` or `arviz.from_netcdf`."""
        write_tree(path, "posterior", *self._to_saved())

    def _to_saved(self) -> tuple[xr.DataTree, dict[str, object]]:
        tree = self.idata.copy()
        tree["data"], metadata = model_to_saved(self._model)
        return tree, metadata | {"run": asdict(self.run)}

    @classmethod
    def from_saved(
        cls, tree: xr.DataTree, metadata: dict[str, Any], link: Link | None
    ) -> "Posterior":
        """Rebuild what `save` wrote, from its groups and its JSON metadata. `load` calls this."""
        model = saved_to_model(tree, metadata, link)
        run = run_from_saved(metadata["run"])
        posterior = cls(model.data, model.spec, tree.drop_nodes("data"), run)
        return posterior if "unmatched" in metadata["run"] else posterior._with_labels_matched()

    def _with_labels_matched(self) -> "Posterior":
        """Return a posterior of formats 1 to 3, whose draws were sorted but never matched."""
        held = self.held.reindex(self._terms.labels).to_numpy()
        vectors, unmatched = matched(self._estimated, self._vectors, self._weights, held)
        spec, tree, run = self._record
        if not np.array_equal(vectors, self._vectors):
            priors = priors_of(self._estimated, run.priors, held)
            tree["posterior"], _ = parameter_groups(
                priors, vectors.reshape(run.chains, run.draws, -1)
            )
        return Posterior(self._model.data, spec, tree, replace(run, unmatched=unmatched))
