"""The full verdict on a fit: a likelihood ratio, calibrated by a parametric bootstrap.

The ratio is that of the best account without durations against the same model with them. It is
larger than a chi-squared where they do not matter, since the model with them has many maxima to
choose from, and τ too if that is estimated (Davies' problem). So it is compared with the ratios of
series simulated from that account, each of which gets the same refits as the data. That is most of
the work, so it waits until it is asked for if a rival has already settled the answer.
"""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ddms_bayes.errors import FitError
from ddms_bayes.mle.inference.bootstrap import (
    MAX_BOOTSTRAP,
    bootstrap_pvalue,
    likelihood_ratio,
    simulated_ratios,
)
from ddms_bayes.mle.inference.dependence import adjusted_ratio
from ddms_bayes.mle.inference.duration_test import (
    DurationPart,
    duration_parts,
    require_durations,
    without_slopes,
)
from ddms_bayes.mle.search.refit import Refit, refit
from ddms_bayes.mle.verdict.accounts import Account, Accounts, lowest_bic, nested_in
from ddms_bayes.mle.verdict.result import DurationVerdict
from ddms_bayes.mle.verdict.wording import (
    has_durations,
    matters_sentence,
    no_sign_sentence,
    with_remarks,
)
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import Seed, check_integer, random_generator
from ddms_bayes.support.parallel import Scheduler

TEST_SIZE = 0.05


@dataclass(frozen=True)
class Addition:
    """Adding durations to the account ``null``, which makes it a model with this ``spec``."""

    null: Refit
    spec: Spec
    fixed: Mapping[str, float]
    search: Search
    # A multiple of the kernel's eight lanes. It is doubled where τ is estimated.
    n_starts: int = 16

    def fit(self, without: Refit, rng: np.random.Generator) -> Refit | None:
        """Add them to a fit of that account, to the data or to a simulated series."""
        model = Model(self.spec, without.model.data, without.model.backend)
        n_starts = self.n_starts * (2 if self.spec.estimates_tau else 1)
        near = [without.params]
        return refit(model, rng, fixed=self.fixed, search=self.search, near=near, n_starts=n_starts)

    def null_of(self, y: np.ndarray, rng: np.random.Generator) -> Refit | None:
        """Fit the account to a simulated series."""
        # It is searched from its true parameters alone. Should that miss its best maximum, or
        # fail, the ratio is too large, and so the verdict too cautious rather than too bold.
        model = self.null.model.with_y(y)
        return refit(model, rng, fixed=self.fixed, search=self.search, near=[self.null.params])

    def ratio_of(self, y: np.ndarray, rng: np.random.Generator) -> float:
        """Return the likelihood ratio of a simulated series."""
        without = self.null_of(y, rng)
        if without is None:
            return np.inf
        whole = self.fit(without, rng)
        return 0.0 if whole is None else likelihood_ratio(whole.loglik, without.loglik)

    @interruptible()
    def pvalue(
        self,
        observed: float,
        count: int,
        seed: int,
        workers: int | None,
        scheduler: Scheduler,
        progress: bool,
    ) -> float:
        """Return the bootstrap p-value of the data's ratio."""
        ratios = simulated_ratios(
            self.ratio_of,
            self.null.model,
            self.null.params.to_numpy(),
            np.random.default_rng(seed),
            count=count,
            workers=workers,
            scheduler=scheduler,
        )
        with closing(ratios):
            return bootstrap_pvalue(
                observed, ratios, count, stop_above=TEST_SIZE, progress=progress
            )


def bootstrap_verdict(
    user_fit: Refit,
    loglik_obs: np.ndarray,
    *,
    search: Search,
    bootstrap: int,
    seed: Seed,
    workers: int | None,
    scheduler: Scheduler,
    progress: bool,
) -> DurationVerdict:
    """Return `Fit.duration_verdict`. The fit's model has "auto" for an estimated τ."""
    rng = random_generator(seed)
    accounts = all_accounts(user_fit, loglik_obs, search, rng, bootstrap, workers)
    null = accounts.best
    addition = Addition(null.fit, accounts.with_durations(null.model).spec, user_fit.fixed, search)
    whole = addition.fit(null.fit, rng)
    if whole is None:
        raise FitError("There is no verdict: the model with durations has no regular maximum.")
    observed = likelihood_ratio(whole.loglik, null.fit.loglik)
    # The simulated series have no fit of the user's to start from, so only the table gains by it.
    near = [whole.params, nested_in(whole.model, user_fit.params)]
    whole = refit(whole.model, rng, fixed=whole.fixed, search=search, near=near) or whole
    find_pvalue = partial(addition.pvalue, observed, bootstrap, int(rng.integers(2**63)), workers)
    with_durations = [null._replace(fit=whole)]
    return conclude(accounts, user_fit, null, with_durations, find_pvalue, scheduler, progress)


def conclude(
    accounts: Accounts,
    user_fit: Refit,
    null: Account,
    with_durations: list[Account],
    find_pvalue: Callable[[Scheduler, bool], float],
    scheduler: Scheduler,
    progress: bool,
    remarks: Callable[[bool], list[str]] = lambda matters: [],
) -> DurationVerdict:
    """Return the verdict: no if a rival beats every model ``with_durations``, and else by a test.

    The last of those models is the ``null`` with durations added. ``find_pvalue`` takes the next
    two arguments. ``remarks`` gives any further sentences, given whether duration matters.
    """
    user = accounts.account_of(user_fit)
    pvalue: float | Callable[[], float]
    matters = False
    parts: tuple[DurationPart, ...] = ()

    if (named := accounts.that_beats(*with_durations)) is not None:
        # A cluster may be gone by the time that the p-value is read, so it runs on this machine.
        pvalue = partial(find_pvalue, None, progress)
        criterion, lead = min(map(named.lead_over, with_durations))
        evidence = f"its {criterion} is {lead:.1f} lower than with durations"
        if named.lead_over(user)[1] < 0:
            evidence += " and the rivals' other features, though your own model's is lower still"
        sentence = no_sign_sentence(named.features, evidence)
    elif (pvalue := find_pvalue(scheduler, progress)) > TEST_SIZE:
        named = lowest_bic(accounts.fits)
        evidence = f"bootstrap p = {pvalue:.2g} for adding durations"
        sentence = no_sign_sentence(named.features, evidence)
    else:
        matters = True
        named = null
        whole = with_durations[-1].fit
        possible = duration_parts(whole.model, whole.fixed)
        parts = _parts_that_change(whole, possible, accounts.search, accounts.rng)
        sentence = matters_sentence(null.features, f"bootstrap p = {pvalue:.2g}", parts, possible)

    sentence = " ".join([sentence, *remarks(matters)])
    return DurationVerdict(
        matters=matters,
        sentence=with_remarks(sentence, named.patterns, accounts.untried),
        table=_table(user, [*with_durations, *accounts.fits]),
        parts=parts,
        best_without=named.model.spec,
        covariates=named.model.data.users_covariates(),
        pvalue=pvalue,
    )


def all_accounts(
    user_fit: Refit,
    loglik_obs: np.ndarray,
    search: Search,
    rng: np.random.Generator,
    bootstrap: int,
    workers: int | None,
) -> Accounts:
    """Check a verdict's options, and fit every account without durations."""
    # With fewer than 19 series, no p-value could be as small as the test's size.
    check_integer("bootstrap", bootstrap, 19, MAX_BOOTSTRAP)
    if workers is not None:
        check_integer("workers", workers, 1)
    require_durations(user_fit.model, user_fit.fixed)
    accounts = Accounts(user_fit.model, user_fit.fixed, loglik_obs, search, rng)
    accounts.fit_all()
    return accounts


def _parts_that_change(
    whole: Refit, possible: tuple[DurationPart, ...], search: Search, rng: np.random.Generator
) -> tuple[DurationPart, ...]:
    """Return those of the ``possible`` parts whose slopes the model cannot do without."""
    if len(possible) == 1:
        return possible

    shown = []
    for part in possible:
        fixed = without_slopes(whole.model, whole.fixed, part)
        without = refit(
            whole.model, rng, fixed=fixed, search=search, near=[whole.params], n_starts=32
        )
        if without is None:
            continue
        ratio = adjusted_ratio(whole, without)
        # The chi-squared is too generous, so a part must pass at a smaller size.
        if chdtrc(whole.n_params - without.n_params, ratio) < 0.01:
            shown.append(part)
    return tuple(shown)


def _table(user: Account, others: list[Account]) -> pd.DataFrame:
    """Return a row for each model, by its BIC."""
    accounts = {f"{user.label} (this fit)": user}
    accounts |= {other.label: other for other in others}
    rows = {
        label: {
            "durations": has_durations(account.model.spec),
            "loglik": account.loglik,
            "parameters": account.n_params,
            "aic": account.aic,
            "bic": account.bic,
        }
        for label, account in accounts.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model").sort_values("bic")
