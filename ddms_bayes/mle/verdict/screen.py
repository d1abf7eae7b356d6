"""A quick and cautious answer to whether duration matters, for summaries.

It compares the user's model as it stands with the best account without durations. Giving that
model the account's errors and GARCH factor could only raise it, so the comparison is tilted against
durations. The rivals are fitted only for as long as the claim survives, which on most series
takes one short search.
"""

import math

import numpy as np
from scipy.special import chdtrc

from ddms_bayes.errors import FitError
from ddms_bayes.mle.inference.duration_test import n_duration_slopes
from ddms_bayes.mle.search.short_search import ShortFit
from ddms_bayes.mle.verdict.result import describe_features
from ddms_bayes.mle.verdict.rivals import Rivals
from ddms_bayes.specification.search import Search

_USUAL_SIZE = 0.05
# The chi-squared is too generous here, so a claim must pass at a fifth of that.
_NOMINAL_SIZE = 0.01


def screen_duration(user_fit: ShortFit, search: Search, full_verdict: str) -> str:
    """Say whether duration matters, in sentences that end by pointing to ``full_verdict``.

    The model must have slopes in duration to test, and "auto" for an estimated τ.
    """
    pointer = f"This is a quick screen; {full_verdict} gives the full verdict."
    try:
        rivals = Rivals(user_fit.model, user_fit.fixed, search, np.random.default_rng(0))
    except FitError:
        return "Whether duration matters is not known: the model without it has no regular maximum."

    for _ in rivals.fit_in_turn():
        if _rival_in_the_way(user_fit, rivals) is not None:
            break

    rival = _rival_in_the_way(user_fit, rivals)
    if rival is None:
        return (
            f"Duration matters: the log-likelihood is {user_fit.loglik - rivals.best.loglik:.1f} "
            "above that of the best account without it, a model with "
            f"{describe_features(rivals.best.model.spec)}. {pointer}"
        )
    sign = "clear sign" if _nominal_pvalue(user_fit, rivals.best) < _USUAL_SIZE else "sign"
    return (
        f"There is no {sign} that duration matters: without it, a model with "
        f"{describe_features(rival.model.spec)} has a log-likelihood of {rival.loglik:.1f}, "
        f"against this model's {user_fit.loglik:.1f}. {pointer}"
    )


def _rival_in_the_way(user_fit: ShortFit, rivals: Rivals) -> ShortFit | None:
    """Return a rival so far that the user's model does not clearly beat, if there is one."""
    if _nominal_pvalue(user_fit, rivals.best) >= _NOMINAL_SIZE:
        return rivals.best
    return rivals.that_beats(user_fit)


def _nominal_pvalue(user_fit: ShortFit, rival: ShortFit) -> float:
    """Return the likelihood ratio's p-value by a chi-squared, with a degree for each slope."""
    ratio = max(2 * (user_fit.loglik - rival.loglik), 0.0)
    pvalue = chdtrc(n_duration_slopes(user_fit.model, user_fit.fixed), ratio)

    spec = user_fit.model.spec
    if spec.estimates_tau:
        # A Bonferroni bound, in which each doubling of τ counts as one more test.
        lowest, highest = spec.tau_limits
        pvalue *= max(math.log2(highest / lowest), 1.0)
    return float(pvalue)
