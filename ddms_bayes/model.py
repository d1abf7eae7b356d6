"""A model with its data: where fitting and sampling begin."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from ddms_bayes.data.series import as_series, require_variation, warn_if_prices
from ddms_bayes.errors import ConvergenceWarning, SpecError, warn
from ddms_bayes.filtering.op import BACKENDS, Backend
from ddms_bayes.inference.mle import Outcome, maximise
from ddms_bayes.inference.problem import Problem, is_regular
from ddms_bayes.pymc_model.likelihood import loglik_and_score
from ddms_bayes.results.fit import Fit, Provenance
from ddms_bayes.specification.links import Link, LinkName
from ddms_bayes.specification.search import STRATEGIES, Search, Strategy, as_search
from ddms_bayes.specification.spec import Dist, Mean, Scale, Spec, layout_of
from ddms_bayes.support.limits import check_size
from ddms_bayes.support.options import Seed, check_choice, random_generator
from ddms_bayes.support.progress import progress_bar

if TYPE_CHECKING:
    from ddms_bayes.results.posterior import Posterior


class DDMS:
    """A duration-dependent Markov-switching model of a series.

    Parameters
    ----------
    y : list, array, Series or one-column DataFrame
        Returns or growth rates, oldest first. A NaN inside is a period that passed unobserved.
    tau : int, default 5
    link : {"aranda-ordaz", "logit", "cloglog"} or Link, default "aranda-ordaz"
    mean : {"zero", "constant", "switching"}, default "zero"
    scale : {"constant", "switching", "duration"}, default "duration"
    dist : {"normal", "t"}, default "normal"
        The model's choices; see `Spec`.
    spec : Spec, optional
        The same choices in one object. Any given beside it replace its own.
    backend : {"numba", "scan"}
        The tuned kernel, or the plain PyTensor ``scan`` that defines it.

    Examples
    --------
    >>> fit = dd.DDMS(dd.datasets.sp500(), tau=5).fit(seed=0)
    >>> print(fit.summary())
    """

    def __init__(
        self,
        y: Any,
        tau: int = ...,  # type: ignore[assignment]
        link: LinkName | Link = ...,  # type: ignore[assignment]
        mean: Mean = ...,  # type: ignore[assignment]
        scale: Scale = ...,  # type: ignore[assignment]
        dist: Dist = ...,  # type: ignore[assignment]
        *,
        spec: Spec | None = None,
        backend: Backend = "numba",
    ) -> None:
        if not isinstance(spec, Spec | None):
            raise SpecError(f"spec must be a Spec, such as dd.Spec.from_toml(path); got {spec!r}.")
        check_choice("backend", backend, BACKENDS)
        choices: dict[str, Any] = {
            "tau": tau,
            "link": link,
            "mean": mean,
            "scale": scale,
            "dist": dist,
        }
        given = {name: choice for name, choice in choices.items() if choice is not ...}
        self.spec, self.backend = (spec or Spec()).replace(**given), backend
        self._y = as_series(y)
        check_size(len(self._y), self.spec.tau)
        self._values = self._y.to_numpy(copy=True)
        if self._y.count() > 1:
            require_variation(self._values)
        warn_if_prices(self._y)

    def __repr__(self) -> str:
        return f"<DDMS: {self.spec}; {self._y.count():,} observations>"

    @property
    def y(self) -> pd.Series:
        """The series, without the NaNs at its ends."""
        return self._y.copy(deep=False)

    def loglik(self, params: Mapping[str, Any] | pd.Series) -> float:
        """Return the log-likelihood at ``params``: a dict by name, or a fit's ``params``."""
        vector = layout_of(self.spec).to_vector(params)
        return loglik_and_score(self.spec, self._values, vector, self.backend)[0]

    def score(self, params: Mapping[str, Any] | pd.Series) -> pd.Series:
        """Return the gradient of the log-likelihood at ``params``, labelled as a fit's are."""
        layout = layout_of(self.spec)
        score = loglik_and_score(self.spec, self._values, layout.to_vector(params), self.backend)[1]
        return pd.Series(score, layout.index, copy=False)

    def fix(self, params: Mapping[str, Any] | pd.Series) -> Fit:
        """Return a result like `fit`'s at these values, with the regimes as given."""
        layout = layout_of(self.spec)
        vector = layout.to_vector(params)
        regular = is_regular(layout, vector, Search().sd_floor * float(np.nanstd(self._values)))
        provenance = Provenance("fixed", len(self._y), self.backend)
        return Fit(self._y, self.spec, Outcome(vector, np.nan, None, regular), provenance)

    def fit(
        self,
        seed: Seed = 0,
        strategy: Strategy = "thorough",
        *,
        search: Search | Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | pd.Series | Sequence[Any] | None = None,
        priors: Mapping[str, Any] | Literal["default"] | None = None,
        progress: bool = True,
    ) -> Fit:
        """Estimate the parameters by maximum likelihood.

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
            Find the posterior mode under the default priors, with these replaced.
        progress : bool
            Whether to show a progress bar.

        Returns
        -------
        Fit
            With the calmer regime labelled 0. If the search failed, ``converged`` is False and a
            `ConvergenceWarning` says why.
        """
        check_choice("strategy", strategy, STRATEGIES)
        search, rng = as_search(search), random_generator(seed)
        several = isinstance(initial, list | tuple)
        given: Any = initial if several else [] if initial is None else [initial]
        vectors = [layout_of(self.spec).to_vector(params) for params in given]
        if priors is not None:
            from ddms_bayes.specification.priors import check_priors

            check_priors({} if isinstance(priors, str) and priors == "default" else priors)

        problem = Problem(self.spec, self._values, search, self.backend)
        with progress_bar("Searching", 100, progress) as advance:
            outcome = maximise(
                problem,
                strategy,
                rng,
                vectors,
                finish=priors is None,
                advance=lambda share: advance(100 * share),
            )
        if priors is not None:
            outcome = self._posterior_mode(outcome, priors, problem)
        if outcome.failure:
            advice = "Try more starts, a smaller tau or scale='switching'; see fit.starts."
            warn(f"The fit failed: {outcome.failure}. {advice}", ConvergenceWarning)
        elif not outcome.regular:
            warn(
                "The search ended at an irregular maximum, where a state's standard deviation is "
                "near zero or ω + ζ·d changes sign. Use strategy='thorough'.",
                ConvergenceWarning,
            )
        method: Any = "mle" if priors is None else "map"
        provenance = Provenance(method, len(self._y), self.backend, strategy, search)
        return Fit(self._y, self.spec, outcome, provenance)

    def _posterior_mode(self, mle: Outcome, priors: Any, problem: Problem) -> Outcome:
        from ddms_bayes.inference.posterior_mode import posterior_mode

        starts = np.vstack([mle.vector, mle.maxima[problem.user_layout.labels].to_numpy()[1:]])
        vector, _, converged = posterior_mode(self.spec, self._values, priors, starts, self.backend)
        failure = None if converged else "no search ended at a regular mode of the posterior"
        regular = problem.is_regular(problem.to_standard(vector))
        return replace(mle, vector=vector, loglik=np.nan, failure=failure, regular=regular)

    def sample(
        self,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        seed: Seed = 0,
        *,
        priors: Mapping[str, Any] | None = None,
        over: Literal["all", "transitions"] = "all",
        fit: Fit | None = None,
        sampler: Literal["auto", "nutpie", "pymc"] = "auto",
        target_accept: float | None = None,
        cores: int | None = None,
        progress: bool = True,
    ) -> "Posterior":
        """Draw from the posterior with NUTS.

        Parameters
        ----------
        draws, tune, chains : int
            The draws kept from each chain, the steps that tune it, and the number of chains.
        seed : int, numpy.random.Generator or None
        priors : dict, optional
            Replacements for the default priors, by name.
        over : {"all", "transitions"}
            Every parameter, or λ and γ alone with the rest held at the maximum likelihood estimate.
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
        from ddms_bayes.sampling import sample

        return sample(
            self,
            draws=draws,
            tune=tune,
            chains=chains,
            seed=seed,
            priors=priors,
            over=over,
            fit=fit,
            sampler=sampler,
            target_accept=target_accept,
            cores=cores,
            progress=progress,
        )
