"""The full verdict on a fit: a likelihood ratio, calibrated by a parametric bootstrap.

The ratio is that of the best account without durations against the same model with them. It is
larger than a chi-squared where they do not matter, since the model with them has many maxima to
choose from, and τ too if that is estimated (Davies' problem). So it is compared with the ratios of
series simulated from that account, each of which gets the same refits as the data.
"""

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
from ddms_bayes.mle.inference.duration_test import (
    DurationPart,
    duration_parts,
    require_durations,
    without_slopes,
)
from ddms_bayes.mle.search.refit import Refit, refit
from ddms_bayes.mle.verdict.accounts import Accounts, aic, bic
from ddms_bayes.mle.verdict.result import (
    DurationVerdict,
    has_durations,
    matters_sentence,
    model_label,
    no_sign_sentence,
)
from ddms_bayes.specification.search import Search
from ddms_bayes.support.options import Seed, check_integer, random_generator

TEST_SIZE = 0.05


def bootstrap_verdict(
    user_fit: Refit, *, search: Search, bootstrap: int, seed: Seed, progress: bool
) -> DurationVerdict:
    """Return `Fit.duration_verdict`. The fit's model has "auto" for an estimated τ."""
    # With fewer than 19 series, no p-value could be as small as the test's size.
    bootstrap = check_integer("bootstrap", bootstrap, 19, MAX_BOOTSTRAP)
    rng = random_generator(seed)
    fixed = user_fit.fixed
    require_durations(user_fit.model, fixed)

    accounts = Accounts(user_fit.model, fixed, search, rng)
    accounts.fit_all()
    null = accounts.best
    # The starts come in multiples of the kernel's eight lanes.
    n_starts = 32 if user_fit.model.spec.estimates_tau else 16

    def add_durations(without: Refit, rng: np.random.Generator) -> Refit | None:
        model = accounts.with_durations(without.model)
        near = [without.params]
        return refit(model, rng, fixed=fixed, search=search, near=near, n_starts=n_starts)

    def ratio_of(y: np.ndarray, rng: np.random.Generator) -> float:
        # The null is searched from its true parameters alone. Should that miss its best maximum, or
        # fail, the ratio is too large, and so the verdict too cautious rather than too bold.
        without = refit(null.model.with_y(y), rng, fixed=fixed, search=search, near=[null.params])
        if without is None:
            return np.inf
        whole = add_durations(without, rng)
        return 0.0 if whole is None else likelihood_ratio(whole.loglik, without.loglik)

    alternative = add_durations(null, rng)
    if alternative is None:
        raise FitError("There is no verdict: the model with durations has no regular maximum.")
    observed = likelihood_ratio(alternative.loglik, null.loglik)
    ratios = simulated_ratios(
        ratio_of, null.model, null.params.to_numpy(), rng, count=bootstrap, workers="threads"
    )
    pvalue = bootstrap_pvalue(observed, ratios, bootstrap, stop_above=TEST_SIZE, progress=progress)

    better_account = accounts.that_beats(alternative)
    matters = pvalue <= TEST_SIZE and better_account is None
    best_without = min(accounts.fits, key=bic).model.spec
    evidence = f"bootstrap p = {pvalue:.2g}"

    parts: tuple[DurationPart, ...] = ()
    if matters:
        possible = duration_parts(alternative.model, alternative.fixed)
        parts = _parts_that_change(alternative, possible, search, rng)
        sentence = matters_sentence(null.model.spec, evidence, parts, possible)
    elif better_account is not None and pvalue <= TEST_SIZE:
        best_without = better_account.model.spec
        sentence = no_sign_sentence(best_without, "it is better by an information criterion")
    else:
        sentence = no_sign_sentence(best_without, f"{evidence} for adding durations")

    return DurationVerdict(
        matters=matters,
        sentence=sentence,
        table=_table(user_fit, [alternative, *accounts.fits]),
        parts=parts,
        best_without=best_without,
        pvalue=pvalue,
    )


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
        ratio = likelihood_ratio(whole.loglik, without.loglik)
        # The chi-squared is too generous, so a part must pass at a smaller size.
        if chdtrc(whole.n_params - without.n_params, ratio) < 0.01:
            shown.append(part)
    return tuple(shown)


def _table(user_fit: Refit, others: list[Refit]) -> pd.DataFrame:
    """Return a row for each model, by its BIC."""
    fits = {f"{model_label(user_fit.model.spec)} (this fit)": user_fit}
    fits |= {model_label(fit.model.spec): fit for fit in others}
    rows = {
        label: {
            "durations": has_durations(fit.model.spec),
            "loglik": fit.loglik,
            "parameters": fit.n_params,
            "aic": aic(fit),
            "bic": bic(fit),
        }
        for label, fit in fits.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model").sort_values("bic")
