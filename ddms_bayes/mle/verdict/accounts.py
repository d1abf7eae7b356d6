"""The models without durations that might explain a series instead, and the best of them."""

from collections.abc import Iterator, Mapping

import numpy as np

from ddms_bayes.errors import DDMSError, FitError
from ddms_bayes.mle.search.refit import Refit, refit
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search


def bic(fit: Refit) -> float:
    """Return Schwarz's criterion."""
    n = fit.model.terms.in_likelihood(fit.model.data.values).sum()
    return float(np.log(n) * fit.n_params - 2 * fit.loglik)


def aic(fit: Refit) -> float:
    """Return Akaike's criterion."""
    return 2 * fit.n_params - 2 * fit.loglik


class Accounts:
    """Accounts of a series without durations, built up from a user's model feature by feature.

    The first is the user's with τ = 1 and Student-t errors, which cost one parameter and guard
    against the commonest imitation. A GARCH factor, its asymmetry, skewed errors and one more
    regime are then tried in turn, and each is kept if it lowers the BIC. What the model or the
    series does not allow is passed over, as a GARCH factor is where values are missing.

    ``fits`` has every account so far, and ``best`` is the best to which durations could be added.
    """

    def __init__(
        self, model: Model, fixed: Mapping[str, float], search: Search, rng: np.random.Generator
    ) -> None:
        self._user_model = model
        self._fixed = fixed
        self._search = search
        self._rng = rng

        # λ shapes how the stay probability changes, so without durations the logit does as well.
        link = model.spec.link
        if link == "aranda-ordaz" and "lam" not in fixed:
            link = "logit"
        dist = "t" if model.spec.dist == "normal" else model.spec.dist
        first = model.with_choices(tau=1, link=link, dist=dist, age="linear")

        fit = refit(first, rng, fixed=fixed, search=search, n_starts=16)
        if fit is None:
            raise FitError(
                "There is no verdict: the model without durations has no regular maximum."
            )
        self.best = fit
        self.fits = [fit]

    def fit_in_turn(self) -> Iterator[None]:
        """Fit the other accounts, with a pause before each at which the caller may stop."""
        for simpler, richer in ((None, "garch"), ("garch", "gjr")):
            if self.best.model.spec.garch == simpler:
                yield
                self._try_as_best(garch=richer)

        if self.best.model.spec.dist == "t":
            yield
            self._try_as_best(dist="skew-t")

        yield
        self._try_as_best(k_regimes=self.best.model.spec.k_regimes + 1)

        # A GARCH factor, or covariates in the scale, may leave the regimes nothing to explain.
        yield
        self._fit(k_regimes=1, leverage=False)

    def fit_all(self) -> None:
        """Fit the other accounts, and the best so far with the user's own normal errors."""
        for _ in self.fit_in_turn():
            pass
        if self._user_model.spec.dist == "normal":
            self._fit(dist="normal")

    def with_durations(self, account: Model) -> Model:
        """Return an account with the user's durations added."""
        spec = self._user_model.spec
        return account.with_choices(tau=spec.tau, tau_range=spec.tau_range, age=spec.age)

    def that_beats(self, with_durations: Refit) -> Refit | None:
        """Return an account that is better than a model with durations, if there is one.

        One with regimes must have the lower AIC. One without is judged by the BIC, since a
        regime that is not there can be placed anywhere, and so gains more than the AIC charges.
        """
        better = []
        for account in self.fits:
            criterion = bic if account.model.spec.k_regimes == 1 else aic
            if criterion(account) < criterion(with_durations):
                better.append(account)
        return min(better, key=bic, default=None)

    def _try_as_best(self, **changes: object) -> None:
        fit = self._fit(**changes)
        if fit is not None and bic(fit) < bic(self.best):
            self.best = fit

    def _fit(self, **changes: object) -> Refit | None:
        """Fit the best so far with some choices changed; None if that is not possible."""
        regimes = self.best.model.spec.k_regimes
        try:
            model = self.best.model.with_choices(**changes)
            model.check()
            # A few random starts guard the one from the best so far. An account with a further
            # regime has only random starts, and more maxima.
            fit = refit(
                model,
                self._rng,
                fixed=self._fixed,
                search=self._search,
                near=[self.best.params] if model.spec.k_regimes == regimes else [],
                n_starts=24 if model.spec.k_regimes > regimes else 8,
            )
        except DDMSError:
            return None
        if fit is not None:
            self.fits.append(fit)
        return fit
