"""The models without durations that might explain a series instead, and the best of them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from ddms_bayes.errors import DDMSError, FitError
from ddms_bayes.mle.search.short_search import ShortFit, short_search
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search

# These are tuning choices. A rival starts from the best so far, and a few random starts guard that.
_STARTS = 8
# One with a further regime has only random starts, and more maxima.
_STARTS_WITH_MORE_REGIMES = 24

_NEXT_GARCH = {None: "garch", "garch": "gjr"}


def aic(fit: ShortFit) -> float:
    """Return Akaike's criterion."""
    return 2 * fit.n_params - 2 * fit.loglik


def bic(fit: ShortFit) -> float:
    """Return Schwarz's criterion."""
    n = fit.model.terms.in_likelihood(fit.model.data.values).sum()
    return float(np.log(n) * fit.n_params - 2 * fit.loglik)


class Rivals:
    """The models without durations, built up from a user's model one feature at a time.

    The first is the user's with τ = 1 and Student-t errors, which cost one parameter and guard
    against the commonest imitation. A GARCH factor, its asymmetry, skewed errors and one more
    regime are then tried in turn, and each is kept if it lowers the BIC. What the model or the
    series does not allow is passed over, as a GARCH factor is where values are missing.

    Parameters
    ----------
    model : Model
    fixed : dict
        The values that the user held, by label.
    search : Search
    rng : numpy.random.Generator

    Attributes
    ----------
    fits : list of ShortFit
        Every rival so far.
    best : ShortFit
        The best account so far, of those to which durations could be added.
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

        fit = short_search(first, rng, fixed=fixed, search=search, n_starts=2 * _STARTS)
        if fit is None:
            raise FitError(
                "There is no verdict: the model without durations has no regular maximum."
            )
        self.best = fit
        self.fits = [fit]

    def fit_in_turn(self) -> Iterator[None]:
        """Fit the other rivals, with a pause before each at which the caller may stop."""
        for _ in _NEXT_GARCH:
            garch = self.best.model.spec.garch
            if garch not in _NEXT_GARCH:
                break
            yield
            if not self._try_as_best(garch=_NEXT_GARCH[garch]):
                break

        if self.best.model.spec.dist == "t":
            yield
            self._try_as_best(dist="skew-t")

        yield
        self._try_as_best(k_regimes=self.best.model.spec.k_regimes + 1)

        # A GARCH factor, or covariates in the scale, may leave the regimes nothing to explain.
        yield
        self._fit(k_regimes=1, leverage=False)

    def fit_all(self) -> None:
        """Fit the other rivals, and the best so far with the user's own normal errors."""
        for _ in self.fit_in_turn():
            pass
        if self._user_model.spec.dist == "normal":
            self._fit(dist="normal")

    def with_durations(self, rival: Model) -> Model:
        """Return a rival with the user's durations added."""
        spec = self._user_model.spec
        return rival.with_choices(tau=spec.tau, tau_range=spec.tau_range, age=spec.age)

    def that_beats(self, with_durations: ShortFit) -> ShortFit | None:
        """Return a rival that is better than a model with durations, if there is one.

        A rival with regimes must have the lower AIC. One without is judged by the BIC, since a
        regime that is not there can be placed anywhere, and so gains more than the AIC charges.
        """
        better = []
        for rival in self.fits:
            criterion = bic if rival.model.spec.k_regimes == 1 else aic
            if criterion(rival) < criterion(with_durations):
                better.append(rival)
        return min(better, key=bic, default=None)

    def _try_as_best(self, **changes: object) -> bool:
        fit = self._fit(**changes)
        if fit is None or bic(fit) >= bic(self.best):
            return False
        self.best = fit
        return True

    def _fit(self, **changes: object) -> ShortFit | None:
        """Fit the best so far with some choices changed; None if that is not possible."""
        fit = None
        with suppress(DDMSError):
            model = self.best.model.with_choices(**changes)
            model.check()
            regimes = self.best.model.spec.k_regimes
            has_more_regimes = model.spec.k_regimes > regimes
            fit = short_search(
                model,
                self._rng,
                fixed=self._fixed,
                search=self._search,
                n_starts=_STARTS_WITH_MORE_REGIMES if has_more_regimes else _STARTS,
                near=[self.best.params] if model.spec.k_regimes == regimes else [],
            )
        if fit is not None:
            self.fits.append(fit)
        return fit
