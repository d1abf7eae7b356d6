"""The verdict on a panel: a score test that two imitations of duration cannot pass.

Series that *differ in persistence* imitate it when they are pooled, since the spells that have
lasted long are mostly those of the persistent series. So the null always has a γ₁ for each series.

Series that *move together* show the same few spells many times over, so that chance looks like a
law. So the scores of the slopes in duration are summed over all the series within blocks of time,
and the blocks are what count as independent. With X a row for each block, the statistic is

    1' X (X'X)⁻¹ X' 1,

or its highest over τ if that is estimated. It is on the scale of a chi-squared however the series
depend on each other. So panels of independent series, simulated from the null, can calibrate it.
They also give the bias that estimating so many γ₁ leaves in the scores, which is taken out first.

The rivals are the `Accounts` of one series' verdict.
"""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ddms_bayes.data.panel import PanelData
from ddms_bayes.errors import FitError, about
from ddms_bayes.mle.inference.bootstrap import bootstrap_pvalue, likelihood_ratio, simulated_ratios
from ddms_bayes.mle.inference.dependence import Dependence, describe_dependence, series_scores
from ddms_bayes.mle.inference.duration_test import (
    DurationPart,
    duration_parts,
    without_slopes,
)
from ddms_bayes.mle.search.refit import Refit, refit
from ddms_bayes.mle.verdict.accounts import Account, Accounts, lowest_bic, nested_in
from ddms_bayes.mle.verdict.full import TEST_SIZE, Addition, all_accounts, verdict_table
from ddms_bayes.mle.verdict.result import DurationVerdict
from ddms_bayes.mle.verdict.wording import matters_sentence, no_sign_sentence, with_remarks
from ddms_bayes.prediction.panel import stack_by_series
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import Seed, random_generator
from ddms_bayes.support.parallel import Scheduler

NOT_SCREENED = (
    "Whether duration matters is not checked here, and the slopes' tests do not settle it: series "
    "that differ in persistence imitate it. The panel's duration_verdict(), or ddms fit --verdict, "
    "does."
)
# This many simulated panels give the scores' bias. Its error adds a twentieth to their variance.
_PANELS_FOR_BIAS = 20


@dataclass(frozen=True)
class _ScoreTest:
    """The test of these ``slopes``, by their labels in one series, at each of the ``taus``."""

    null: Refit
    slopes: list[str]
    taus: list[int]
    age: str
    search: Search

    def block_scores(self, fit: Refit) -> np.ndarray:
        """Return X, (taus, blocks, slopes): the scores, less what the other parameters' explain."""
        model = fit.model
        terms, data = model.terms, cast(PanelData, model.data)
        vector = fit.params.to_numpy()
        at_taus = [terms.with_choices(tau=tau, age=self.age) for tau in self.taus]
        tested = np.hstack(
            [series_scores(each, data.values, vector, self.slopes) for each in at_taus]
        )

        is_estimated = np.isnan(terms.by_series(model.held(fit.fixed))[0])
        estimated = terms.one.index[is_estimated]
        others = series_scores(terms, data.values, vector, list(estimated))
        is_own = np.array([each.name in terms.own for each in terms.one.entries])[is_estimated]

        # Each series' own parameters are regressed out within it, and then the shared ones.
        scores = np.hstack([others[:, ~is_own], tested])
        for span in data.spans:
            scores[span] = _residuals(scores[span], others[span][:, is_own])
        shared, tested = np.hsplit(scores, [(~is_own).sum()])
        by_block = pd.DataFrame(_residuals(tested, shared)).groupby(data.block_of_row).sum()
        return by_block.to_numpy().reshape(len(by_block), len(self.taus), -1).swapaxes(0, 1)

    def of_simulated(self, y: np.ndarray, rng: np.random.Generator) -> np.ndarray | float:
        """Return the `block_scores` of a simulated panel; infinity if it cannot be fitted."""
        model = self.null.model.with_y(y)
        fit = refit(model, rng, fixed=self.null.fixed, search=self.search, near=[self.null.params])
        return np.inf if fit is None else self.block_scores(fit)

    @interruptible()
    def run(
        self, count: int, seed: int, workers: int | None, scheduler: Scheduler, progress: bool
    ) -> tuple[float, np.ndarray]:
        """Return the p-value, and the data's `block_scores` without their bias."""
        simulated = simulated_ratios(
            self.of_simulated,
            self.null.model,
            self.null.params.to_numpy(),
            np.random.default_rng(seed),
            count=_PANELS_FOR_BIAS + count,
            workers=workers,
            scheduler=scheduler,
        )
        with closing(simulated):
            first = [
                each for each in islice(simulated, _PANELS_FOR_BIAS) if isinstance(each, np.ndarray)
            ]
            if not first:
                raise FitError("There is no verdict: no simulated panel has a regular maximum.")
            block_sizes = np.bincount(cast(PanelData, self.null.model.data).block_of_row)
            shares = block_sizes[block_sizes > 0, None] / block_sizes.sum()
            bias = shares * np.mean(first, axis=0).sum(axis=1, keepdims=True)

            def highest(scores: np.ndarray | float) -> float:
                # A panel that cannot be fitted counts against a claim.
                return max(map(_statistic, scores - bias)) if np.ndim(scores) else np.inf

            observed = self.block_scores(self.null)
            pvalue = bootstrap_pvalue(
                highest(observed),
                map(highest, simulated),
                count,
                stop_above=TEST_SIZE,
                progress=progress,
            )
        return pvalue, observed - bias


def _residuals(values: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """Return what least squares leaves. The scores are differences, so they have few digits."""
    return values - regressors @ np.linalg.lstsq(regressors, values, rcond=1e-6)[0]


def _statistic(scores: np.ndarray) -> float:
    """Return 1' X (X'X)⁻¹ X' 1, which is how much of a column of ones X explains."""
    ones = np.ones(len(scores))
    sizes = np.linalg.norm(scores, axis=0).clip(min=1e-300)
    return float(ones @ (ones - _residuals(ones, scores / sizes)))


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
        with about("The verdict gives each series its own gamma1"):
            Model(user_fit.model.spec, with_own).check_feasible()
    accounts = all_accounts(user_fit, loglik_obs, search, rng, bootstrap, workers)
    null = accounts.with_own_persistence()
    if null is None:
        raise FitError(f"There is no verdict, as this could not be fitted: {accounts.untried[-1]}.")
    pooled, separate = _with_durations(accounts, null, user_fit, search, rng)

    whole = separate.model
    slopes = _slopes_by_part(whole, null.fit.fixed)
    labels = [label for of_part in slopes.values() for label in of_part]
    test = _ScoreTest(null.fit, labels, _taus_to_test(whole), whole.spec.age, search)
    run_test = partial(test.run, bootstrap, int(rng.integers(2**63)), workers)

    pvalue: float | Callable[[], float]
    matters = False
    parts: tuple[DurationPart, ...] = ()
    better = [
        account
        for account in accounts.fits
        if all(account.lead_over(other)[1] > 0 for other in (pooled, separate))
    ]
    if better:
        named = lowest_bic(better)
        # A cluster may be gone by the time that the p-value is read, so it runs on this machine.
        pvalue = lambda: run_test(None, progress)[0]  # noqa: E731
        criterion, lead = min(named.lead_over(other) for other in (pooled, separate))
        evidence = f"its {criterion} is {lead:.1f} lower than with durations"
        sentence = no_sign_sentence(named.features, evidence)
    else:
        pvalue, scores = run_test(scheduler, progress)
        matters = pvalue <= TEST_SIZE
        if matters:
            named = null
            parts = _parts_that_change(slopes, max(scores, key=_statistic))
            sentence = matters_sentence(
                null.features, f"bootstrap p = {pvalue:.2g}", parts, list(slopes)
            )
        else:
            named = lowest_bic(accounts.fits)
            sentence = no_sign_sentence(
                named.features, f"bootstrap p = {pvalue:.2g} for adding durations"
            )

    imitations = _imitations(pooled, separate, "gamma1" in terms.own, matters)
    return DurationVerdict(
        matters=matters,
        sentence=with_remarks(f"{sentence} {imitations}", named.patterns, accounts.untried),
        table=verdict_table(accounts.account_of(user_fit), [pooled, separate, *accounts.fits]),
        parts=parts,
        best_without=named.model.spec,
        covariates=_covariates_by_series(named.model),
        pvalue=pvalue,
    )


def _with_durations(
    accounts: Accounts, null: Account, user_fit: Refit, search: Search, rng: np.random.Generator
) -> tuple[Account, Account]:
    """Add durations to the best account, and to the ``null``, which has each series' persistence.

    A rival must beat both, so that durations do not lose for the cost of those parameters alone.
    """
    best = accounts.best
    spec = accounts.with_durations(best.model).spec
    found = Addition(best.fit, spec, user_fit.fixed, search).fit(best.fit, rng)
    if found is None:
        raise FitError("There is no verdict: the model with durations has no regular maximum.")

    def refitted(model: Model, *near: pd.Series) -> Refit:
        starts = [nested_in(model, params) for params in near]
        return refit(model, rng, fixed=user_fit.fixed, search=search, near=starts) or found

    pooled = refitted(found.model, found.params, user_fit.params)
    separate = pooled
    if null is not best:
        at_null = null.fit.params.combine_first(pooled.params)
        separate = refitted(accounts.with_durations(null.model), pooled.params, at_null)
    return best._replace(fit=pooled), null._replace(fit=separate)


def _slopes_by_part(model: Model, fixed: Mapping[str, float]) -> dict[DurationPart, list[str]]:
    """Return the labels that the estimated slopes have in one series."""
    terms = model.terms
    is_estimated = np.isnan(model.held(fixed))
    by_part = {}
    for part in duration_parts(model, fixed):
        in_part = terms.index.isin(list(without_slopes(model, {}, part)))
        by_part[part] = list(terms.one.index[terms.by_series(in_part & is_estimated)[0]])
    return by_part


def _taus_to_test(model: Model) -> list[int]:
    """Return the model's τ, or each doubling in its range: neighbours have all but equal scores."""
    if not model.spec.estimates_tau:
        return [model.terms.tau]
    lowest, highest = model.tau_range
    doublings = 2 ** np.arange(1, highest.bit_length() + 1)
    return np.unique(doublings.clip(max(lowest, 2), highest)).tolist()


def _parts_that_change(
    slopes: Mapping[DurationPart, list[str]], scores: np.ndarray
) -> tuple[DurationPart, ...]:
    """Return the parts whose scores, (blocks, slopes), add clearly to the others' statistic."""
    if len(slopes) == 1:
        return tuple(slopes)
    part_of_slope = np.repeat(list(slopes), [len(labels) for labels in slopes.values()])
    gains = {
        part: _statistic(scores) - _statistic(scores[:, part_of_slope != part]) for part in slopes
    }
    return tuple(part for part, gain in gains.items() if chdtrc(len(slopes[part]), gain) < 0.05)


def _imitations(pooled: Account, separate: Account, user_has_own: bool, matters: bool) -> str:
    """Say which of the two imitations the panel has."""
    model = separate.model
    dependence = Dependence(
        model.terms, cast(PanelData, model.data), separate.fit.params.to_numpy()
    )
    sentences = [describe_dependence(dependence)]
    if dependence.is_clear and not matters:
        sentences.append("Such a common cycle can pass for duration in a pooled test.")

    n_added = separate.n_params - pooled.n_params
    if n_added:
        differs = chdtrc(n_added, likelihood_ratio(separate.loglik, pooled.loglik)) < 0.01
    else:
        # The BIC chose it, unless the user did.
        differs = "gamma1" in model.terms.own and not user_has_own
    if differs:
        consequence = "so fit them with own=['gamma1']" if matters else "which imitates duration"
        sentences.append(f"They differ in persistence, {consequence}.")
    return " ".join(sentences)


def _covariates_by_series(model: Model) -> dict[str, pd.DataFrame]:
    """Return an account's covariates as `Panel` takes them, with the series first in the index."""
    data = cast(PanelData, model.data)
    series = [each.head(n) for each, n in zip(data.series.values(), data.lengths, strict=True)]
    tables = {}
    for name, table in data.covariates.items():
        by_series = []
        for span, own in zip(data.spans, series, strict=True):
            # The user's columns go back as they were given, and not centred.
            rows = table.iloc[span].set_axis(own.y.index)
            by_series.append(rows.assign(**own.covariates.get(name, {})))
        tables[name] = stack_by_series(data, by_series)
    return tables
