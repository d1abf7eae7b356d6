"""The models without durations that might explain a series instead, and the best of them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.panel import PanelData
from ddms_bayes.errors import DataError, DDMSError, FitError, LimitError
from ddms_bayes.mle.search.refit import Refit, refit
from ddms_bayes.mle.search.standardise import require_enough_values
from ddms_bayes.mle.verdict.panel_patterns import propose_for_panel
from ddms_bayes.mle.verdict.patterns import Patterns, propose
from ddms_bayes.mle.verdict.wording import describe_features, model_label
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search
from ddms_bayes.specification.spec import Spec

# Where the mean switches, the chain has a state for each history of regimes that the AR terms
# read. This allows two regimes Hamilton's four lags.
_MOST_HISTORIES = 32
# What the series of a panel may each have of their own, by the parameters that it takes.
_OWN_FEATURES = {"mean": ("mu",), "scale": ("sigma", "omega"), "persistence": ("gamma1",)}


class Account(NamedTuple):
    """A model of the series at its estimate, with the ``patterns`` that were added to its data.

    One with more AR terms than the user's cannot predict the first values, nor those after a gap.
    Its ``credit`` is the user's own log-likelihood in those periods, so that only the others decide
    between them. ``n`` counts the periods in the user's likelihood.
    """

    fit: Refit
    n: int
    patterns: Patterns = ()
    credit: float = 0.0

    @property
    def model(self) -> Model:
        """The model, with the patterns among its covariates."""
        return self.fit.model

    @property
    def loglik(self) -> float:
        """The log-likelihood of all ``n`` periods."""
        return self.fit.loglik + self.credit

    @property
    def n_searched(self) -> int:
        """The parameters that are charged for choosing the patterns."""
        return sum(pattern.n_searched for pattern in self.patterns)

    @property
    def n_params(self) -> int:
        """The parameters that the criteria charge."""
        return self.fit.n_params + self.n_searched

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return float(np.log(self.n) * self.n_params - 2 * self.loglik)

    @property
    def features(self) -> str:
        """What sets it apart, in words."""
        n_added = sum(pattern.columns.shape[1] for pattern in self.patterns)
        has_users_covariates = self.model.terms.n_columns > 1 + n_added
        return describe_features(
            self.model.spec, self.patterns, has_users_covariates, self.model.terms.own
        )

    @property
    def label(self) -> str:
        """Its name in the verdict's table."""
        return model_label(self.model.spec, self.patterns, self.model.terms.own)

    def lead_over(self, with_durations: "Account") -> tuple[str, float]:
        """Return the criterion that judges it against a model with durations, and its lead by that.

        With regimes it is the AIC. Without, it is the BIC, since a regime that is not there can be
        placed anywhere, and so gains more than the AIC charges.
        """
        if self.model.spec.k_regimes == 1:
            return "BIC", with_durations.bic - self.bic
        return "AIC", with_durations.aic - self.aic


def lowest_bic(accounts: list[Account]) -> Account:
    """Return the best of some accounts."""
    return min(accounts, key=lambda account: account.bic)


class Accounts:
    """Accounts of a series without durations, built up from a user's model feature by feature.

    The first is the user's with τ = 1 and Student-t errors, which cost one parameter and guard
    against the commonest imitation. Each further feature is kept if it lowers the BIC. Regimes can
    stand in for any of those, and so make it look useless. So the features are then tried again,
    with a single regime. In a panel, they include parameters of each series' own.

    Parameters
    ----------
    loglik_obs : (n,) ndarray
        The log-likelihood of each period under the user's model. See `Account`.

    Attributes
    ----------
    fits : list of Account
        Every account so far.
    best, best_with_users_regimes : Account
        The best to which durations could be added; and the same before any regime was added.
    untried : list of str
        Each feature that could not be fitted, with the cause.
    """

    def __init__(
        self,
        model: Model,
        fixed: Mapping[str, float],
        loglik_obs: np.ndarray,
        search: Search,
        rng: np.random.Generator,
    ) -> None:
        self._user_model = model
        self._fixed = fixed
        self._loglik_obs = loglik_obs
        self.search = search
        self.rng = rng
        self._counted = model.terms.in_likelihood(model.data.values)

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
        self.best = self.best_with_users_regimes = self.account_of(fit)
        # The account to which features are being added: the best, and then one without regimes.
        self._base = self.best
        self.fits = [self.best]
        self.untried: list[str] = []

    def account_of(self, fit: Refit, patterns: Patterns = ()) -> Account:
        """Return a fit of the series in the form in which it is compared."""
        left_out = self._counted & ~fit.model.terms.in_likelihood(fit.model.data.values)
        credit = float(self._loglik_obs[left_out].sum())
        return Account(fit, int(self._counted.sum()), patterns, credit)

    def fit_in_turn(self) -> Iterator[None]:
        """Fit the other accounts, with a pause before each at which the caller may stop."""
        data = self._user_model.data
        patterns, order = propose_for_panel(data) if isinstance(data, PanelData) else propose(data)
        yield from self._add_features(patterns, order)

        yield
        if single := self._fit("one regime", k_regimes=1):
            self._base = single
            yield from self._add_features(patterns, order)
        self._base = self.best

    def fit_all(self) -> None:
        """Fit the other accounts, and the best with the user's own normal errors."""
        for _ in self.fit_in_turn():
            pass
        if self._user_model.spec.dist == "normal":
            self._fit("normal errors", dist="normal")

    def with_own_persistence(self, account: Account) -> Account | None:
        """Return an account of a panel, with a γ₁ for each series. None if that fails."""
        if "gamma1" in account.model.terms.own:
            return account
        self._base = account
        return self._fit("each series' own persistence", own=("gamma1",))

    def with_durations(self, account: Model) -> Model:
        """Return an account with the user's durations added."""
        spec = self._user_model.spec
        return account.with_choices(tau=spec.tau, tau_range=spec.tau_range, age=spec.age)

    def that_beats(self, *with_durations: Account) -> Account | None:
        """Return an account that is better than each of these models, if there is one."""
        better = [
            account
            for account in self.fits
            if all(account.lead_over(other)[1] > 0 for other in with_durations)
        ]
        return lowest_bic(better) if better else None

    def _add_features(self, patterns: Patterns, order: int) -> Iterator[None]:
        """Try each feature that the base lacks, given what least squares proposes."""
        # These come before any pause, since a user should hear of a season whatever the answer.
        for pattern in patterns:
            if pattern not in self._base.patterns:
                self._try(f"a {pattern.name}", (*self._base.patterns, pattern))
        with_patterns = self._base

        terms = self._base.model.terms
        if len(terms.spans) > 1:
            shared = [name for name in terms.parameters if name not in terms.own]
            for feature, names in _OWN_FEATURES.items():
                if own := tuple(name for name in names if name in shared):
                    yield
                    self._try(f"each series' own {feature}", own=own)

        for affordable in _orders_to_try(self._base.model, order):
            yield
            self._try(f"AR({affordable}) terms", order=affordable)

        # With leverage, a switching mean is a threshold model: the last value decides the regime.
        if self._base.model.terms.switches("mean") and not self._base.model.spec.leverage:
            yield
            self._try("switches that follow the last value", leverage=True)

        for simpler, richer in ((None, "garch"), ("garch", "gjr")):
            if self._base.model.spec.garch == simpler:
                yield
                self._try(f"a {richer.upper()} factor", garch=richer)

        if self._base.model.spec.dist == "t":
            yield
            self._try("skewed errors", dist="skew-t")

        if (regimes := self._base.model.spec.k_regimes) > 1:
            yield
            self._try("one more regime", k_regimes=regimes + 1)

        # A pattern may have stood in for a later feature, as a trend can for a GARCH factor.
        if self._base is not with_patterns:
            for pattern in self._base.patterns:
                yield
                others = tuple(other for other in self._base.patterns if other is not pattern)
                self._try(f"the same without its {pattern.name}", others)

    def _try(
        self,
        feature: str,
        patterns: Patterns | None = None,
        own: tuple[str, ...] = (),
        **changes: object,
    ) -> None:
        """Fit the base with a change, and keep that if it lowers the BIC."""
        account = self._fit(feature, patterns, own, **changes)
        if account is None or account.bic >= self._base.bic:
            return
        if account.model.spec.k_regimes == 1:
            self._base = account
            return
        # One that leaves no room for durations is still a rival.
        with suppress(DDMSError):
            extended = self.with_durations(account.model)
            extended.check_feasible()
            require_enough_values(extended, extended.held(account.fit.fixed))
            self.best = self._base = account
            if account.model.spec.k_regimes == self._user_model.spec.k_regimes:
                self.best_with_users_regimes = account

    def _fit(
        self,
        feature: str,
        patterns: Patterns | None = None,
        own: tuple[str, ...] = (),
        **changes: object,
    ) -> Account | None:
        """Fit the base with other patterns or choices, or more ``own``; None if it cannot be."""
        patterns = self._base.patterns if patterns is None else patterns
        before = self._base.model.spec.k_regimes
        if before == 1:
            feature += " with one regime"
        try:
            model = self._model_with(self._base.model.spec.replace(**changes), patterns, own)
            model.check_feasible()
            regimes = model.spec.k_regimes
            # A few random starts guard the one from the base. An account with a further
            # regime has only random starts, and more maxima. Random starts are the same in all
            # series, so they would only find the base again for one with more ``own``.
            fit = refit(
                model,
                self.rng,
                fixed=self._fixed,
                search=self.search,
                near=[nested_in(model, self._base.fit.params)] if regimes == before else [],
                n_starts=24 if regimes > before else 0 if own else 8,
            )
        except DDMSError as error:
            cause = "your model's choices or held values rule it out"
            if isinstance(error, DataError | LimitError):
                cause = "too large a model for this series"
            self.untried.append(f"{feature} ({cause})")
            return None
        if fit is None:
            self.untried.append(f"{feature} (no regular maximum)")
            return None

        self.fits.append(self.account_of(fit, patterns))
        return self.fits[-1]

    def _model_with(self, spec: Spec, patterns: Patterns, own: tuple[str, ...]) -> Model:
        """Return a model of the user's data, with the patterns' columns among its covariates."""
        user = self._user_model
        covariates = dict(user.data.covariates)
        for pattern in patterns:
            if pattern.table == "exog" and "exog" not in covariates:
                spec = spec.replace(switching_exog=False)
            table = pd.concat([covariates.get(pattern.table), pattern.columns], axis=1)
            # The user may have some of the columns from an earlier verdict.
            covariates[pattern.table] = table.loc[:, ~table.columns.duplicated()]

        if spec.k_regimes == 1:
            spec = spec.replace(leverage=False)
            covariates.pop("exog_tvtp", None)
        data = replace(user.data, covariates=covariates)
        if isinstance(data, PanelData):
            data = replace(data, own=(*self._base.model.terms.own, *own))
        return Model(spec, data, user.backend)


def _orders_to_try(model: Model, proposed: int) -> list[int]:
    """Return one more AR term than a model has, and as many as its chain can afford."""
    spec = model.spec
    most = proposed
    while model.terms.switches("mean") and spec.k_regimes ** (most + 1) > _MOST_HISTORIES:
        most -= 1
    return sorted({spec.order + 1, most}) if most > spec.order else []


def nested_in(model: Model, params: pd.Series) -> pd.Series:
    """Return a smaller model's parameters, with 0 for the coefficients that this one adds."""
    terms = model.terms
    is_coefficient = [entry.name in ("beta", "kappa", "phi", "rho") for entry in terms.entries]
    return (
        terms.reindexed(params).dropna().combine_first(pd.Series(0.0, terms.index[is_coefficient]))
    )
