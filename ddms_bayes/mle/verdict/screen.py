"""A quick and cautious answer to whether duration matters, for summaries.

It compares the user's model as it stands with the best account without durations. Giving that
model the account's errors and GARCH factor could only raise it, so the comparison is tilted against
durations. The accounts are fitted only for as long as the claim survives, which on most series
takes a refit or two.
"""

import math

import numpy as np
from scipy.special import chdtrc

from ddms_bayes.errors import FitError
from ddms_bayes.mle.inference.bootstrap import likelihood_ratio
from ddms_bayes.mle.inference.duration_test import duration_slopes
from ddms_bayes.mle.search.refit import Refit
from ddms_bayes.mle.verdict.accounts import Account, Accounts
from ddms_bayes.mle.verdict.wording import with_remarks
from ddms_bayes.specification.search import Search


def screen_duration(
    user_fit: Refit, loglik_obs: np.ndarray, search: Search, full_verdict: str
) -> str:
    """Say whether duration matters, in sentences that end by pointing to ``full_verdict``.

    The model must have slopes in duration to test, and "auto" for an estimated τ.
    """
    rng = np.random.default_rng(0)
    try:
        accounts = Accounts(user_fit.model, user_fit.fixed, loglik_obs, search, rng)
    except FitError:
        return "Whether duration matters is not known: the model without it has no regular maximum."

    user = accounts.account_of(user_fit)
    for _ in accounts.fit_in_turn():
        if _account_in_the_way(user, accounts) is not None:
            break

    account = _account_in_the_way(user, accounts)
    if account is None:
        account = accounts.best
        sentence = (
            f"Duration matters: the log-likelihood is {user.loglik - account.loglik:.1f} above "
            f"that of the best account without it, a model with {account.features}."
        )
    else:
        sign = "clear sign" if _nominal_pvalue(user_fit, accounts.best) < 0.05 else "sign"
        sentence = (
            f"There is no {sign} that duration matters: without it, a model with "
            f"{account.features} has a log-likelihood of {account.loglik:.1f}, "
            f"against this model's {user.loglik:.1f}."
        )
    pointer = f"This is a quick screen; {full_verdict} gives the full verdict."
    # A trend is not recommended, since it may stand in for a feature that was not reached.
    seasons = [pattern for pattern in account.patterns if pattern.kind == "season"]
    return f"{with_remarks(sentence, seasons, accounts.untried)} {pointer}"


def _account_in_the_way(user: Account, accounts: Accounts) -> Account | None:
    """Return an account so far that the user's model does not clearly beat, if there is one."""
    # The chi-squared is too generous here, so a claim must pass at a fifth of the usual size.
    if _nominal_pvalue(user.fit, accounts.best) >= 0.01:
        return accounts.best
    return accounts.that_beats(user)


def _nominal_pvalue(user_fit: Refit, account: Account) -> float:
    """Return the likelihood ratio's p-value by a chi-squared, with a degree for each slope."""
    estimated = np.isnan(user_fit.model.held(user_fit.fixed))
    n_slopes = (duration_slopes(user_fit.model) & estimated).sum()
    pvalue = chdtrc(n_slopes, likelihood_ratio(user_fit.loglik, account.loglik))

    spec = user_fit.model.spec
    if spec.estimates_tau:
        # A Bonferroni bound, in which each doubling of τ counts as one more test.
        lowest, highest = spec.tau_limits
        pvalue *= max(math.log2(highest / lowest), 1.0)
    return float(pvalue)
