"""Whether duration matters to a posterior, by Bayes factors.

The rivals are those of a fit's verdict, under the posterior's priors wherever they apply. Each
one's evidence comes from tempering and importance sampling, as a posterior's own does.
"""

from collections.abc import Mapping
from contextlib import suppress
from operator import attrgetter
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from scipy.special import softmax

from ddms_bayes.bayes.default_priors import priors_of
from ddms_bayes.bayes.run import Run
from ddms_bayes.bayes.samplers.mode_jumping import MIN_PROPOSAL_ESS, Evidence
from ddms_bayes.bayes.samplers.stages import estimate_evidence
from ddms_bayes.bayes.tau_density import sampling_density
from ddms_bayes.errors import SamplingWarning, SpecError, warn
from ddms_bayes.mle.inference.duration_test import (
    DurationPart,
    duration_parts,
    require_durations,
    without_slopes,
)
from ddms_bayes.mle.search.refit import Refit, refit
from ddms_bayes.mle.verdict.accounts import Account, Accounts, lowest_bic
from ddms_bayes.mle.verdict.result import DurationVerdict
from ddms_bayes.mle.verdict.screen import screen_duration
from ddms_bayes.mle.verdict.wording import (
    has_durations,
    matters_sentence,
    model_label,
    no_sign_sentence,
    with_remarks,
)
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.model_priors import check_priors
from ddms_bayes.specification.search import Search
from ddms_bayes.support.options import Seed, check_integer, random_generator

# Kass and Raftery (1995) call a factor of 20 strong. If the rival and its priors are right,
# Markov's inequality says that at most 5% of series give so large a one: the size of a fit's test.
_LOG_STRONG_FACTOR = np.log(20)
# A rival whose BIC is worse than the best one's by more is not weighed: it stands for a factor of
# about 150 against it.
_BIC_WINDOW = 10


class _Weighed(NamedTuple):
    """A model's evidence. It has the patterns and the credit of the ``account`` it was built on."""

    model: Model
    account: Account
    evidence: Evidence

    @property
    def log_evidence(self) -> float:
        """Of the user's periods, less the BIC's charge for choosing the patterns."""
        charge = self.account.n_searched * np.log(self.account.n) / 2
        return float(self.evidence.log + self.account.credit - charge)

    @property
    def label(self) -> str:
        """Its name in the table."""
        return model_label(self.model.spec, self.account.patterns)


def bayes_factor_verdict(
    model: Model, run: Run, loglik_obs: np.ndarray, *, seed: Seed, cores: int | None, progress: bool
) -> DurationVerdict:
    """Return `Posterior.duration_verdict`, for the model that a run sampled.

    ``loglik_obs`` has each period's log-likelihood at one of the draws.
    """
    rng = random_generator(seed)
    require_durations(model, run.fixed)
    threads = joblib.cpu_count() if cores is None else check_integer("cores", cores, 1)

    def weigh(other: Model, account: Account, fixed: Mapping[str, float] = run.fixed) -> _Weighed:
        fixed = {label: value for label, value in fixed.items() if label in other.terms.labels}
        priors = priors_of(other, _suitable_priors(other, run), other.held(fixed))
        density = sampling_density(priors, other.data.values, other.backend, threads)
        title = f"Weighing {model_label(other.spec, account.patterns)}"
        evidence = estimate_evidence(density, rng, title=title, progress=progress)
        return _Weighed(other, account, evidence)

    accounts = Accounts(model, run.fixed, loglik_obs, Search(), rng)
    # Like the user's model, the first account has no patterns and no credit.
    first = accounts.best
    accounts.fit_all()
    window = lowest_bic(accounts.fits).bic + _BIC_WINDOW
    without = [
        weigh(account.model, account)
        for account in accounts.fits
        if account.bic < window or account is accounts.best
    ]
    best_without = _most_probable(without)

    # Durations are added to the best account that has regimes, under the user's own link.
    account = _most_probable([each for each in without if each.model.spec.k_regimes > 1]).account
    extended = accounts.with_durations(account.model).with_choices(link=model.spec.link)
    with_durations = []
    if run.evidence and run.over == "all":
        with_durations.append(_Weighed(model, first, Evidence(**run.evidence)))
    if not with_durations or extended.spec != model.spec or account.patterns:
        with_durations.append(weigh(extended, account))
    best_with = _most_probable(with_durations)

    for deciding in (best_with, best_without):
        if deciding.evidence.worth < MIN_PROPOSAL_ESS:
            warn(
                f"The evidence of a model ({deciding.label}) rests on proposals worth only "
                f"{deciding.evidence.worth:.0f} draws, so it may be too low. Try another seed.",
                SamplingWarning,
            )

    log_factor = best_with.log_evidence - best_without.log_evidence
    matters = bool(log_factor > _LOG_STRONG_FACTOR)
    factor = _describe_factor(log_factor)
    named = best_without.account
    parts: tuple[DurationPart, ...] = ()
    if matters:
        # A part is named if it is the only one, or its slopes have strong evidence given the rest.
        possible = duration_parts(best_with.model, run.fixed)
        for part in possible:
            if len(possible) > 1:
                held = without_slopes(best_with.model, run.fixed, part)
                flat = weigh(best_with.model, best_with.account, held)
                if best_with.log_evidence - flat.log_evidence <= _LOG_STRONG_FACTOR:
                    continue
            parts += (part,)
        sentence = matters_sentence(named.features, factor, parts, possible)
    else:
        sentence = no_sign_sentence(named.features, factor)

    return DurationVerdict(
        matters=matters,
        sentence=with_remarks(sentence, named.patterns, accounts.untried),
        table=_table([*with_durations, *without]),
        parts=parts,
        best_without=named.model.spec,
        covariates=named.model.data.users_covariates(),
        log_bayes_factor=log_factor,
    )


def _most_probable(weighed: list[_Weighed]) -> _Weighed:
    return max(weighed, key=attrgetter("log_evidence"))


def fit_from_draws(model: Model, run: Run, params: pd.DataFrame) -> Refit | None:
    """Return the maximum of the likelihood that is reached from a few of a posterior's draws."""
    near = [params.iloc[row] for row in np.linspace(0, len(params) - 1, 16).astype(int)]
    return refit(model, np.random.default_rng(0), fixed=run.fixed, search=Search(), near=near)


def screen_posterior(
    model: Model, run: Run, params: pd.DataFrame, loglik_obs: np.ndarray
) -> str | None:
    """Return what a posterior's summary says of duration: a fit's screen, from the draws."""
    if not duration_parts(model, run.fixed):
        return None
    fit = fit_from_draws(model, run, params)
    if fit is None:
        return "Whether duration matters is not known; post.duration_verdict() may tell."
    return screen_duration(fit, loglik_obs, Search(), "post.duration_verdict()")


def _suitable_priors(model: Model, run: Run) -> dict[str, object]:
    """Return the priors that the user gave, less any that do not suit this model's shape."""
    suitable: dict[str, object] = {}
    for name in run.replaced:
        prior = {name: run.priors[name]}
        with suppress(SpecError):
            check_priors(prior, model.terms)
            suitable |= prior
    return suitable


def _describe_factor(log_factor: float) -> str:
    side = "for" if log_factor > 0 else "against"
    if abs(log_factor) > np.log(1000):
        return f"a Bayes factor of over 1,000 {side} durations"
    factor = np.exp(abs(log_factor))
    digits = 1 if factor < 10 else 0
    return f"a Bayes factor of {factor:.{digits}f} {side} durations"


def _table(weighed: list[_Weighed]) -> pd.DataFrame:
    """Return a row for each model, the most probable first."""
    rows = {
        each.label: {
            "durations": has_durations(each.model.spec),
            "log_evidence": each.log_evidence,
            "log_evidence_se": each.evidence.se,
        }
        for each in weighed
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table["probability"] = softmax(table["log_evidence"].to_numpy())
    return table.sort_values("log_evidence", ascending=False)
