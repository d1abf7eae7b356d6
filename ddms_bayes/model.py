"""A model with its data: where fitting and sampling begin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from types import SimpleNamespace
from typing import TYPE_CHECKING, Literal, cast

import numpy as np
import pandas as pd

from ddms_bayes.bayes.samplers.settings import PyMCSeed, with_pymc_names
from ddms_bayes.errors import ParameterError
from ddms_bayes.filtering.likelihood import BoundLikelihood
from ddms_bayes.filtering.op import Backend
from ddms_bayes.mle.estimate import fit_and_warn, fit_model, fix_model, search_likelihood, split_tau
from ddms_bayes.mle.fit import Fit, Provenance
from ddms_bayes.specification.file_covariates import sample_for
from ddms_bayes.specification.file_settings import (
    merged_priors,
    merged_search,
    merged_values,
    priors_of_fit,
    tell_of_unused_taus,
    with_choices,
)
from ddms_bayes.specification.model import Model, Params
from ddms_bayes.specification.model_file import SpecLike, as_model_file
from ddms_bayes.specification.search import STRATEGIES, Search, Strategy
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.aliases import SeriesLike, TableLike
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import Seed, check_choice
from ddms_bayes.terms.choices import (
    AgeName,
    DistName,
    GarchName,
    LinkName,
    MeanName,
    ScaleName,
    TauChoice,
)
from ddms_bayes.terms.likelihood import plain_likelihood
from ddms_bayes.terms.links import Link

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

    from ddms_bayes.bayes.posterior import Posterior


@dataclass(frozen=True)
class _Default:
    """Marks a choice that was not given, and so is left to ``spec``. It prints as the default."""

    value: object

    def __repr__(self) -> str:
        return repr(self.value)


# A marker for each choice. It is typed as a `Spec`, so that each has its choice's type.
DEFAULT = cast("Spec", SimpleNamespace(**{f.name: _Default(f.default) for f in fields(Spec)}))


class DDMS:
    """A duration-dependent Markov-switching model of a series.

    Parameters
    ----------
    y : list, array, Series or one-column DataFrame
        Returns or growth rates, oldest first. A NaN inside is a period that passed unobserved.
    tau : int or "auto", default 5
        The duration from which a regime stops ageing. With "auto" it is estimated.
    link : {"aranda-ordaz", "logit", "cloglog"} or Link, default "aranda-ordaz"
    mean : {"zero", "constant", "switching", "duration"}, default "zero"
    scale : {"constant", "switching", "duration"}, default "duration"
    dist : {"normal", "t", "skew-t"}, default "normal"
    k_regimes, order, switching_ar, switching_exog, garch, leverage, age, tau_range
        The model's choices; see `Spec`.
    names_by_mean, names_by_volatility : sequence of str, optional
        Names for the regimes, the lowest first; see `Spec`.
    exog, exog_tvtp, exog_scale : array, Series or DataFrame, optional
        Covariates in the mean, in the chance of staying, and in the variance. Row t must be known
        before y_t is, so lag them yourself. Leave out any constant. They are matched to ``y`` by
        date if both have dates.
    spec : Spec, ModelFile, path or name, optional
        The same choices in one object, or a whole model: a model file, or an installed one such as
        "hamilton". A file's priors, held values, method, search and covariates all apply. Choices
        given beside it replace its own, as do the arguments of `fit` and `sample`.
    data : DataFrame or dict of Series, optional
        The series that the model file's covariates name, not lagged, such as ``{"rv": rv}``.
    backend : {"numba", "scan"}
        The tuned kernel, or the plain PyTensor ``scan`` that defines it.

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-250:]
    >>> model = dd.DDMS(y, tau=3, link="logit")
    >>> fit = model.fit()
    >>> fit.probabilities("smoothed").shape  # a row a day, a column a regime
    (250, 2)
    >>> dd.DDMS(dd.datasets.gdp(), spec="hamilton").spec.order
    4
    """

    def __init__(
        self,
        y: SeriesLike,
        tau: TauChoice = DEFAULT.tau,
        link: LinkName | Link = DEFAULT.link,
        mean: MeanName = DEFAULT.mean,
        scale: ScaleName = DEFAULT.scale,
        dist: DistName = DEFAULT.dist,
        *,
        k_regimes: int = DEFAULT.k_regimes,
        order: int = DEFAULT.order,
        switching_ar: bool = DEFAULT.switching_ar,
        switching_exog: bool = DEFAULT.switching_exog,
        garch: GarchName | None = DEFAULT.garch,
        leverage: bool = DEFAULT.leverage,
        age: AgeName = DEFAULT.age,
        tau_range: tuple[int, int] | None = DEFAULT.tau_range,
        names_by_mean: Sequence[str] | None = DEFAULT.names_by_mean,
        names_by_volatility: Sequence[str] | None = DEFAULT.names_by_volatility,
        exog: TableLike | None = None,
        exog_tvtp: TableLike | None = None,
        exog_scale: TableLike | None = None,
        spec: SpecLike | None = None,
        data: TableLike | None = None,
        backend: Backend = "numba",
    ) -> None:
        self._choose(locals(), spec, backend)
        covariates = {"exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
        y, tables = sample_for(self._file, y, data, covariates)
        self._model = Model.checked(self.spec, y, backend, **tables)

    def _choose(
        self, arguments: Mapping[str, object], spec: SpecLike | None, backend: Backend
    ) -> None:
        """Settle the model from the constructor's ``arguments``, before it has any data."""
        choices = {choice.name: arguments[choice.name] for choice in fields(Spec)}
        given = {name: value for name, value in choices.items() if not isinstance(value, _Default)}
        self._file = with_choices(as_model_file(spec), given)
        self.spec = self._file.spec
        self.backend = backend
        # By τ. Each is built when `loglik` or `score` first needs it, and is left out of pickles.
        self._likelihoods: dict[TauChoice, BoundLikelihood] = {}

    def __repr__(self) -> str:
        return f"<DDMS: {self.spec}; {self.y.count():,} observations>"

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_likelihoods": {}}

    @property
    def y(self) -> pd.Series:
        """The series, without the NaNs at its ends."""
        return self._model.data.users_y()

    def _with_held_values[Given: Params | None](self, values: Given) -> Params | Given:
        """Return values of parameters, with those that the model file holds added."""
        return merged_values(self._model.terms, self._file.fixed, values)

    def _read(self, params: Params) -> tuple[Model, np.ndarray]:
        """Return the model, with the τ of ``params`` in place of "auto", and their vector."""
        model = self._model
        if self.spec.estimates_tau:
            tau, params = split_tau(model, params)
            if tau is None:
                raise ParameterError(
                    "params lacks 'tau', which this model estimates. Pass the params of its own "
                    "fit as they are, or add it: {**params, 'tau': fit.spec.tau}."
                )
            model = model.with_choices(tau=tau)
        return model, model.terms.to_vector(self._with_held_values(params))

    def _likelihood_of(self, model: Model) -> BoundLikelihood:
        tau = model.spec.tau
        if tau not in self._likelihoods:
            self._likelihoods[tau] = plain_likelihood(model.terms, model.data.values, self.backend)
        return self._likelihoods[tau]

    def loglik(self, params: Params) -> float:
        """Return the log-likelihood at ``params``: a dict by name, or a fit's ``params``.

        With ``tau="auto"`` a dict must have a whole number for "tau" too. A fit's ``params`` carry
        their own.
        """
        model, vector = self._read(params)
        loglik, _ = self._likelihood_of(model)(vector)
        return loglik + model.total_log_jacobian

    def score(self, params: Params) -> pd.Series:
        """Return the gradient of `loglik` at ``params``, labelled as a fit's are.

        If they have an entry "tau", so has the gradient. It is 0, as τ is a whole number.
        """
        model, vector = self._read(params)
        _, gradient = self._likelihood_of(model)(vector)
        score = pd.Series(gradient, model.terms.index, copy=False)
        if self.spec.estimates_tau and "tau" in params:
            return score.reindex(self._model.terms.index, fill_value=0.0)
        return score

    def fix(self, params: Params) -> Fit:
        """Return a result like `fit`'s at the ``params`` of `loglik`, with the regimes as given."""
        return fix_model(*self._read(params))

    def to_pymc(
        self,
        priors: Mapping[str, object] | Literal["default"] | None = None,
        *,
        fixed: Params | None = None,
    ) -> "pm.Model":
        """Return the model in PyMC, with each parameter under its own name.

        With ``tau="auto"``, "tau" is a discrete variable with the prior that `sample` gives it.
        ``pm.sample`` moves it by Metropolis steps, which can stick at 1, so prefer `sample`.
        ``pm.find_MAP`` holds it at its start.

        Parameters
        ----------
        priors : dict or "default", optional
            With these it is the model that `sample` draws from. Without, `pm.find_MAP` maximises
            what `fit` does: the likelihood, unless a model file says otherwise. That search is
            local: start it near a `fit`.
        fixed : dict, optional
            Parameters to hold.
        """
        from ddms_bayes.bayes.default_priors import priors_of
        from ddms_bayes.bayes.tau_density import prior_of_tau
        from ddms_bayes.pymc_model.models import bayesian_model, flat_model

        model = self._model
        if model.spec.estimates_tau:
            model = model.with_choices(tau_range=model.tau_range)
        held = model.held(self._with_held_values(fixed))
        priors = priors_of_fit(self._file, priors)
        if priors is None:
            return flat_model(model, held)
        model_priors = priors_of(model, priors, held)
        tau_prior = None
        if "tau" in model_priors.replaced:
            tau_prior = prior_of_tau(model.spec, model_priors.to_dict())
        return bayesian_model(model, model_priors, tau_prior)

    @interruptible()
    def fit(
        self,
        seed: Seed = 0,
        strategy: Strategy = "thorough",
        *,
        search: Search | Mapping[str, object] | None = None,
        initial: Params | Sequence[Params] | None = None,
        priors: Mapping[str, object] | Literal["default"] | None = None,
        fixed: Params | None = None,
        progress: bool = True,
    ) -> Fit:
        """Estimate the parameters by maximum likelihood, or by a model file's ``method``.

        Parameters
        ----------
        seed : int, numpy.random.Generator or None
            Fixes the random starts, and so the result.
        strategy : {"thorough", "paper"}
            Keep the best regular maximum from many starts, or stop at the first that passes the
            paper's checks.
        search : Search or dict, optional
            The number and the ranges of the starts, the boxes, and the floor of a regular maximum.
        initial : dict or Series, or a list of them, optional
            Further starting values. With ``tau="auto"`` they may have a "tau" or not.
        priors : dict or "default", optional
            Find the posterior mode under the model's priors, with these replaced. A prior on τ is
            for `sample` alone: a fit chooses τ by the likelihood.
        fixed : dict, optional
            Values to hold, by name or by label, such as ``{"nu": 8, "mu[0]": 0.5}``.
        progress : bool
            Whether to show a progress bar.

        Returns
        -------
        Fit
            With the calmer regime labelled 0. If the search failed, ``converged`` is False and a
            `ConvergenceWarning` says why.
        """
        tell_of_unused_taus(self._file)
        check_choice("strategy", strategy, STRATEGIES)
        model = self._model
        priors = priors_of_fit(self._file, priors)
        provenance = Provenance(
            method="mle" if priors is None else "map",
            periods=len(model.data.y),
            backend=self.backend,
            strategy=strategy,
            search=merged_search(self._file, search),
            fixed=model.terms.by_label(self._with_held_values(fixed)),
        )
        if priors is not None:
            from ddms_bayes.bayes.map_estimate import fit_posterior_mode

            return fit_posterior_mode(model, priors, provenance, seed, initial, progress)

        model, outcome = search_likelihood(model, provenance, seed, initial, progress)
        return fit_and_warn(model, outcome, provenance)

    def prior_predictive(
        self,
        draws: int = 200,
        seed: Seed = 0,
        *,
        priors: Mapping[str, object] | None = None,
        fixed: Params | None = None,
    ) -> "xr.DataTree":
        """Simulate series from the priors that `sample` would use, without sampling anything.

        Parameters
        ----------
        draws : int
        seed : int, numpy.random.Generator or None
        priors, fixed : dict, optional
            As in `sample`.

        Returns
        -------
        DataTree
            The parameters in ``prior``, a series for each in ``prior_predictive``, and the
            ``observed_data``. Draw it with ``az.plot_ppc_dist(tree, group="prior_predictive")``.
        """
        from ddms_bayes.bayes.predictive import prior_predictive

        priors = merged_priors(self._file, priors)
        return prior_predictive(self._model, draws, seed, priors, self._with_held_values(fixed))

    def sample(
        self,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        seed: Seed = 0,
        *,
        priors: Mapping[str, object] | None = None,
        fixed: Params | None = None,
        over: Literal["all", "transitions"] = "all",
        fit: Fit | None = None,
        sampler: Literal["auto", "nutpie", "pymc"] = "auto",
        target_accept: float | None = None,
        cores: int | None = None,
        progress: bool = True,
        random_seed: PyMCSeed = None,
        progressbar: bool | None = None,
    ) -> "Posterior":
        """Draw from the posterior: with NUTS within each mode, and by jumps between the modes.

        Parameters
        ----------
        draws, tune, chains : int
            The draws kept from each chain, the steps that tune it, and the number of chains.
        seed : int, numpy.random.Generator or None
        priors : dict, optional
            Replacements for the model's priors, by name.
        fixed : dict, optional
            Values to hold, as in `fit`.
        over : {"all", "transitions"}
            Every parameter, or the transitions' alone with the rest held at the fit's estimates.
        fit : Fit, optional
            That estimate, if you already have it.
        sampler : {"auto", "nutpie", "pymc"}
            By default nutpie if it is installed, and PyMC's own otherwise.
        target_accept : float, optional
            Raise it towards 1 to remove divergences.
        cores : int, optional
            How many chains run at once.
        progress : bool
            Whether to show a progress bar.
        random_seed, progressbar : optional
            PyMC's names for ``seed`` and ``progress``. For a fresh seed, pass ``seed=None``.
        """
        from ddms_bayes.bayes.sample import sample

        seed, progress = with_pymc_names(seed, progress, random_seed, progressbar)
        tell_of_unused_taus(self._file)
        fixed = self._with_held_values(fixed)
        if over == "transitions" and fit is None and self._file.search != Search():
            # The sampler's own fit would not know the file's search settings.
            search = self._file.search
            fit = fit_model(self._model, seed, search=search, fixed=fixed, progress=progress)
        return sample(
            self._model,
            draws=draws,
            tune=tune,
            chains=chains,
            seed=seed,
            priors=merged_priors(self._file, priors),
            fixed=fixed,
            over=over,
            fit=fit,
            sampler=sampler,
            target_accept=target_accept,
            cores=cores,
            progress=progress,
        )
