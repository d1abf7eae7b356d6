"""A model with its data: where fitting and sampling begin."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from ddms_bayes.errors import SpecError
from ddms_bayes.filtering.likelihood import BoundLikelihood
from ddms_bayes.filtering.op import Backend
from ddms_bayes.mle.estimate import fit_model, fix_model
from ddms_bayes.mle.fit import Fit
from ddms_bayes.mle.search.outcome import Outcome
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
from ddms_bayes.specification.search import Search, Strategy
from ddms_bayes.support.aliases import SeriesLike, TableLike
from ddms_bayes.support.options import Seed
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

    from ddms_bayes.bayes.posterior import Posterior

# Stands for a choice that is left to ``spec``. It is typed as Any so that it can be the default of
# every choice, without appearing in their annotations.
_UNSET: Any = ...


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
        tau: TauChoice = _UNSET,
        link: LinkName | Link = _UNSET,
        mean: MeanName = _UNSET,
        scale: ScaleName = _UNSET,
        dist: DistName = _UNSET,
        *,
        k_regimes: int = _UNSET,
        order: int = _UNSET,
        switching_ar: bool = _UNSET,
        switching_exog: bool = _UNSET,
        garch: GarchName | None = _UNSET,
        leverage: bool = _UNSET,
        age: AgeName = _UNSET,
        tau_range: tuple[int, int] | None = _UNSET,
        names_by_mean: Sequence[str] | None = _UNSET,
        names_by_volatility: Sequence[str] | None = _UNSET,
        exog: TableLike | None = None,
        exog_tvtp: TableLike | None = None,
        exog_scale: TableLike | None = None,
        spec: SpecLike | None = None,
        data: TableLike | None = None,
        backend: Backend = "numba",
    ) -> None:
        choices: dict[str, object] = {
            "tau": tau,
            "link": link,
            "mean": mean,
            "scale": scale,
            "dist": dist,
            "k_regimes": k_regimes,
            "order": order,
            "switching_ar": switching_ar,
            "switching_exog": switching_exog,
            "garch": garch,
            "leverage": leverage,
            "age": age,
            "tau_range": tau_range,
            "names_by_mean": names_by_mean,
            "names_by_volatility": names_by_volatility,
        }
        given = {name: choice for name, choice in choices.items() if choice is not _UNSET}
        self._file = with_choices(as_model_file(spec), given)
        self.spec = self._file.spec
        self.backend = backend

        covariates = {"exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
        y, tables = sample_for(self._file, y, data, covariates)
        self._model = Model.checked(self.spec, y, backend, **tables)
        # Built when `loglik` or `score` first needs it, and left out of pickles.
        self._likelihood: BoundLikelihood | None = None

    def __repr__(self) -> str:
        return f"<DDMS: {self.spec}; {self.y.count():,} observations>"

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_likelihood": None}

    @property
    def y(self) -> pd.Series:
        """The series, without the NaNs at its ends."""
        return self._model.data.users_y()

    def _with_held_values[Given: Params | None](self, values: Given) -> Params | Given:
        """Return values of parameters, with those that the model file holds added."""
        return merged_values(self._model.terms, self._file.fixed, values)

    def _loglik_and_score(self, params: Params) -> tuple[float, np.ndarray]:
        terms = self._model.terms
        vector = terms.to_vector(self._with_held_values(params))
        if self._likelihood is None:
            self._likelihood = plain_likelihood(terms, self._model.data.values, self.backend)
        return self._likelihood(vector)

    def loglik(self, params: Params) -> float:
        """Return the log-likelihood at ``params``: a dict by name, or a fit's ``params``."""
        loglik, _ = self._loglik_and_score(params)
        return loglik

    def score(self, params: Params) -> pd.Series:
        """Return the gradient of the log-likelihood at ``params``, labelled as a fit's are."""
        _, score = self._loglik_and_score(params)
        return pd.Series(score, self._model.terms.index, copy=False)

    def fix(self, params: Params) -> Fit:
        """Return a result like `fit`'s at these values, with the regimes as given."""
        return fix_model(self._model, self._with_held_values(params))

    def to_pymc(
        self,
        priors: Mapping[str, object] | Literal["default"] | None = None,
        *,
        fixed: Params | None = None,
    ) -> "pm.Model":
        """Return the model in PyMC, with each parameter under its own name.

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
        from ddms_bayes.pymc_model.models import bayesian_model, flat_model

        model = self._model
        if model.spec.estimates_tau:
            raise SpecError(
                "to_pymc needs a whole number for tau, such as a fit's. sample() estimates it, and "
                "DDMSDistribution takes a random variable for it."
            )
        held = model.held(self._with_held_values(fixed))
        priors = priors_of_fit(self._file, priors)
        if priors is None:
            return flat_model(model.terms, model.data.values, held, self.backend)
        model_priors = priors_of(model, priors, held)
        return bayesian_model(model_priors, model.data.values, self.backend)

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
            Further starting values.
        priors : dict or "default", optional
            Find the posterior mode under the model's priors, with these replaced.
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
        priors = priors_of_fit(self._file, priors)
        fixed = self._with_held_values(fixed)

        def find_mode_of(model: Model) -> Callable[[Outcome], Outcome]:
            from ddms_bayes.bayes.map_estimate import mode_finder

            return mode_finder(model, priors, model.held(fixed))

        return fit_model(
            self._model,
            seed,
            strategy,
            search=merged_search(self._file, search),
            initial=initial,
            fixed=fixed,
            progress=progress,
            mode_finder=None if priors is None else find_mode_of,
        )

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
        """
        from ddms_bayes.bayes.sample import sample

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
