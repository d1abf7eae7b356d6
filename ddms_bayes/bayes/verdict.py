"""Whether duration matters to a posterior, by Bayes factors.

The rivals are those of a fit's verdict. Each one's evidence comes from tempering and importance
sampling, as a posterior's own does, but without NUTS, since no draws are wanted.
"""

from collections.abc import Mapping
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from scipy.special import softmax

from ddms_bayes.bayes.default_priors import priors_of
from ddms_bayes.bayes.run import Run
from ddms_bayes.bayes.samplers.mode_jumping import MIN_PROPOSAL_ESS, Evidence, jump_between_modes
from ddms_bayes.bayes.samplers.tempering import tempered_smc
from ddms_bayes.bayes.tau_density import sampling_density
from ddms_bayes.errors import SamplingWarning, SpecError, warn
from ddms_bayes.mle.inference.duration_test import (
    DurationPart,
    duration_parts,
    require_durations,
    without_slopes,
)
from ddms_bayes.mle.search.short_search import short_search
from ddms_bayes.mle.verdict.result import (
    DurationVerdict,
    has_durations,
    matters_sentence,
    model_label,
    no_sign_sentence,
)
from ddms_bayes.mle.verdict.rivals import Rivals, bic
from ddms_bayes.mle.verdict.screen import screen_duration
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.model_priors import check_priors
from ddms_bayes.specification.search import Search
from ddms_bayes.support.options import Seed, check_integer, random_generator
from ddms_bayes.support.progress import progress_bar
from ddms_bayes.support.threads import one_thread

# Kass and Raftery (1995) call a factor of 20 strong. If the rival and its priors are right,
# Markov's inequality says that at most 5% of series give so large a one: the size of a fit's test.
_LOG_STRONG_FACTOR = np.log(20)
# A rival whose BIC is worse than the best one's by more is not weighed: it stands for a factor of
# about 150 against it.
_BIC_WINDOW = 10
# Tempering's particles, as for the smallest posteriors.
_PARTICLES = 256
# The screen maximises the likelihood from this many of the draws: a tuning choice.
_SCREEN_STARTS = 16


class _Weighed(NamedTuple):
    """A model and its evidence."""

    model: Model
    evidence: Evidence


class _EvidenceEstimator:
    """Works out the evidence of models, under a posterior's own priors wherever they apply."""

    def __init__(self, run: Run, rng: np.random.Generator, cores: int, progress: bool) -> None:
        self._run = run
        self._rng = rng
        self._cores = cores
        self._progress = progress

    def weigh(self, model: Model, fixed: Mapping[str, float]) -> _Weighed:
        fixed = {label: value for label, value in fixed.items() if label in model.terms.labels}
        priors = priors_of(model, self._priors_for(model), model.held(fixed))
        density = sampling_density(priors, model.data.values, model.backend)
        density.threads = self._cores

        title = f"Weighing {model_label(model.spec)}"
        with one_thread(), progress_bar(title, 200, self._progress) as advance:
            particles = tempered_smc(density, _PARTICLES, self._rng, advance)
            jumped = jump_between_modes(
                density, particles, particles, rng=self._rng, advance=advance
            )
        return _Weighed(model, jumped.evidence)

    def _priors_for(self, model: Model) -> dict[str, object]:
        """Return the priors that the user gave, less any that do not suit this model's shape."""
        suitable: dict[str, object] = {}
        for name in self._run.replaced:
            prior = {name: self._run.priors[name]}
            try:
                check_priors(prior, model.terms)
            except SpecError:
                continue
            suitable |= prior
        return suitable


def bayes_factor_verdict(
    model: Model, run: Run, *, seed: Seed, cores: int | None, progress: bool
) -> DurationVerdict:
    """Return `Posterior.duration_verdict`, for the model that a run sampled."""
    rng = random_generator(seed)
    require_durations(model, run.fixed)
    estimator = _EvidenceEstimator(
        run,
        rng,
        joblib.cpu_count() if cores is None else check_integer("cores", cores, 1),
        progress,
    )

    rivals = Rivals(model, run.fixed, Search(), rng)
    rivals.fit_all()
    least_bic = min(bic(fit) for fit in rivals.fits)
    contenders = [
        fit for fit in rivals.fits if bic(fit) < least_bic + _BIC_WINDOW or fit is rivals.best
    ]
    without = [estimator.weigh(fit.model, run.fixed) for fit in contenders]
    best_without = max(without, key=_log_evidence)

    # Durations are added to the best account that has regimes, under the user's own link.
    with_regimes = [weighed for weighed in without if weighed.model.spec.k_regimes > 1]
    account = max(with_regimes, key=_log_evidence).model
    extended = rivals.with_durations(account).with_choices(link=model.spec.link)
    with_durations = []
    if run.evidence and run.over == "all":
        with_durations.append(_Weighed(model, Evidence.from_dict(run.evidence)))
    if not with_durations or extended.spec != model.spec:
        with_durations.append(estimator.weigh(extended, run.fixed))
    best_with = max(with_durations, key=_log_evidence)

    log_factor = _log_evidence(best_with) - _log_evidence(best_without)
    _warn_if_imprecise([best_with, best_without])
    matters = bool(log_factor > _LOG_STRONG_FACTOR)
    evidence = _describe_factor(log_factor)
    parts: tuple[DurationPart, ...] = ()
    if matters:
        parts = _parts_that_change(best_with, run.fixed, estimator)
        possible = duration_parts(best_with.model, run.fixed)
        sentence = matters_sentence(best_without.model.spec, evidence, parts, possible)
    else:
        sentence = no_sign_sentence(best_without.model.spec, evidence)

    return DurationVerdict(
        matters=matters,
        sentence=sentence,
        table=_table([*with_durations, *without]),
        parts=parts,
        best_without=best_without.model.spec,
        log_bayes_factor=log_factor,
    )


def screen_posterior(model: Model, run: Run, params: pd.DataFrame) -> str | None:
    """Return what a posterior's summary says of duration: a fit's screen, from the draws."""
    if not duration_parts(model, run.fixed):
        return None
    rows = np.linspace(0, len(params) - 1, _SCREEN_STARTS).astype(int)
    fit = short_search(
        model,
        np.random.default_rng(0),
        fixed=run.fixed,
        search=Search(),
        n_starts=_SCREEN_STARTS,
        near=[params.iloc[row] for row in rows],
    )
    if fit is None:
        return "Whether duration matters is not known; post.duration_verdict() may tell."
    return screen_duration(fit, Search(), "post.duration_verdict()")


def _log_evidence(weighed: _Weighed) -> float:
    return weighed.evidence.log


def _parts_that_change(
    full: _Weighed, fixed: Mapping[str, float], estimator: _EvidenceEstimator
) -> tuple[DurationPart, ...]:
    """Return the parts whose slopes have strong evidence, given the others."""
    possible = duration_parts(full.model, fixed)
    if len(possible) == 1:
        return possible

    shown = []
    for part in possible:
        restricted = estimator.weigh(full.model, without_slopes(full.model, fixed, part))
        if _log_evidence(full) - _log_evidence(restricted) > _LOG_STRONG_FACTOR:
            shown.append(part)
    return tuple(shown)


def _describe_factor(log_factor: float) -> str:
    side = "for" if log_factor > 0 else "against"
    if abs(log_factor) > np.log(1000):
        return f"a Bayes factor of over 1,000 {side} durations"
    factor = np.exp(abs(log_factor))
    digits = 1 if factor < 10 else 0
    return f"a Bayes factor of {factor:.{digits}f} {side} durations"


def _warn_if_imprecise(deciding: list[_Weighed]) -> None:
    for model, evidence in deciding:
        if evidence.ess < MIN_PROPOSAL_ESS:
            warn(
                f"The evidence of a model ({model_label(model.spec)}) rests on proposals "
                f"worth only {evidence.ess:.0f} draws, so it may be too low. Try another seed.",
                SamplingWarning,
            )


def _table(weighed: list[_Weighed]) -> pd.DataFrame:
    """Return a row for each model, the most probable first."""
    rows = {
        model_label(model.spec): {
            "durations": has_durations(model.spec),
            "log_evidence": evidence.log,
            "log_evidence_se": evidence.se,
        }
        for model, evidence in weighed
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table["probability"] = softmax(table["log_evidence"].to_numpy())
    return table.sort_values("log_evidence", ascending=False)
