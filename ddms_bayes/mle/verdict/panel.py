"""The verdict on a panel, which has two more imitations of duration to withstand.

Series that *differ in persistence* imitate it when they are pooled, since the spells that have
lasted long are mostly those of the persistent series. So the null always has a γ₁ for each series.
Series that *move together* are allowed for by the `PanelTest`. The other rivals are the `Accounts`
of one series' verdict.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from scipy.special import chdtrc

from ddms_bayes.data.panel import PanelData
from ddms_bayes.errors import FitError, naming_errors
from ddms_bayes.mle.inference.dependence import Dependence, describe_dependence
from ddms_bayes.mle.inference.duration_test import duration_slopes
from ddms_bayes.mle.search.refit import Refit, refit
from ddms_bayes.mle.verdict.accounts import Account, Accounts, nested_in
from ddms_bayes.mle.verdict.full import Addition, all_accounts, conclude
from ddms_bayes.mle.verdict.panel_pvalue import PanelTest
from ddms_bayes.mle.verdict.result import DurationVerdict
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search
from ddms_bayes.support.options import Seed, random_generator
from ddms_bayes.support.parallel import Scheduler

NOT_SCREENED = (
    "Whether duration matters is not checked here, and the slopes' tests do not settle it: series "
    "that differ in persistence imitate it. The panel's duration_verdict(), or ddms fit --verdict, "
    "does."
)


def panel_verdict(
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
    """Return `PanelFit.duration_verdict`. The arguments are those of `bootstrap_verdict`."""
    rng = random_generator(seed)
    terms = user_fit.model.terms
    if "gamma1" not in terms.own:
        with_own = replace(cast(PanelData, user_fit.model.data), own=(*terms.own, "gamma1"))
        with naming_errors("The verdict gives each series its own gamma1"):
            Model(user_fit.model.spec, with_own).check_feasible()
    accounts = all_accounts(user_fit, loglik_obs, search, rng, bootstrap, workers)
    pooled, base = _pooled_with_durations(accounts, user_fit, search, rng)
    null = accounts.with_own_persistence(base)
    if null is None:
        raise FitError(f"There is no verdict, as this could not be fitted: {accounts.untried[-1]}.")
    whole = accounts.with_durations(null.model)
    separate = pooled
    if null is not base:
        near = [nested_in(whole, pooled.fit.params), null.fit.params]
        fit = refit(whole, rng, fixed=null.fit.fixed, search=search, near=near)
        separate = null._replace(fit=fit or pooled.fit)

    # A panel's likelihood has fewer maxima than one series', and its series fill the lanes.
    addition = Addition(null.fit, whole.spec, user_fit.fixed, search, n_starts=3)
    test = PanelTest(addition, _slopes_in_one_series(whole, null.fit.fixed))
    find_pvalue = partial(test.pvalue, bootstrap, int(rng.integers(2**63)), workers)

    if null is base:
        # The BIC chose each series' own γ₁, unless the user did.
        differs = "gamma1" not in terms.own
    else:
        # Where spells are few, either ratio alone is often too large for its chi-squared.
        gain = min(null.loglik - base.loglik, separate.loglik - pooled.loglik)
        differs = chdtrc(null.n_params - base.n_params, 2 * max(gain, 0)) < 0.001
    remarks = partial(_imitations, separate.fit, differs)
    # Durations must not lose for the cost of each series' γ₁ alone, so a rival has to beat both.
    both = [pooled, separate]
    return conclude(accounts, user_fit, null, both, find_pvalue, scheduler, progress, remarks)


def _pooled_with_durations(
    accounts: Accounts, user_fit: Refit, search: Search, rng: np.random.Generator
) -> tuple[Account, Account]:
    """Return the best account with durations added, and that account.

    A panel has enough spells for one more regime to stand in for much of a slope. So that is built
    on only if it beats the user's regimes with durations.
    """

    def add_to(base: Account) -> Account:
        spec = accounts.with_durations(base.model).spec
        found = Addition(base.fit, spec, user_fit.fixed, search).fit(base.fit, rng)
        if found is None:
            raise FitError("There is no verdict: the model with durations has no regular maximum.")
        near = [found.params, nested_in(found.model, user_fit.params)]
        best = refit(found.model, rng, fixed=found.fixed, search=search, near=near)
        return base._replace(fit=best or found)

    base = accounts.best_with_users_regimes
    pooled = add_to(base)
    if accounts.best is not base and accounts.best.lead_over(pooled)[1] > 0:
        return add_to(accounts.best), accounts.best
    return pooled, base


def _slopes_in_one_series(model: Model, fixed: Mapping[str, float]) -> list[str]:
    """Return the labels that the estimated slopes have in one series."""
    is_tested = duration_slopes(model) & np.isnan(model.held(fixed))
    return list(model.terms.one.index[model.terms.by_series(is_tested)[0]])


def _imitations(fit: Refit, differs: bool, matters: bool) -> list[str]:
    """Say which of the two imitations the panel has."""
    data = cast(PanelData, fit.model.data)
    dependence = Dependence(fit.model.terms, data, fit.params.to_numpy())
    sentences = [describe_dependence(dependence)]
    if dependence.is_clear and not matters:
        sentences.append("Such a common cycle can pass for duration in a pooled test.")
    if differs:
        consequence = "so fit them with own=['gamma1']" if matters else "which imitates duration"
        sentences.append(f"They differ in persistence, {consequence}.")
    return sentences
