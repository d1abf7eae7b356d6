"""The full verdict on a fit: a likelihood ratio, calibrated by a parametric bootstrap.

The ratio is that of the best account without durations against the same model with them. It is
larger than a chi-squared where they do not matter, since the model with them has many maxima to
choose from, and τ too if that is estimated (Davies' problem). So it is compared with the ratios of
series simulated from that account, each of which gets the same short searches as the data.

The simulation stops as soon as the outcome is certain. This is the sequential Monte Carlo test of
Besag and Clifford (1991), Biometrika 78: if the h-th ratio as large as the data's is the L-th
simulated, the p-value is h/L. If only k < h of all B are, it is (k + 1)/(B + 1).
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ddms_bayes.errors import DataError, FitError
from ddms_bayes.mle.inference.duration_test import (
    MAX_BOOTSTRAP,
    DurationPart,
    duration_parts,
    require_durations,
    without_slopes,
)
from ddms_bayes.mle.search.short_search import ShortFit, short_search
from ddms_bayes.mle.verdict.result import (
    DurationVerdict,
    has_durations,
    matters_sentence,
    model_label,
    no_sign_sentence,
)
from ddms_bayes.mle.verdict.rivals import Rivals, aic, bic
from ddms_bayes.prediction.simulation import draw_series
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search
from ddms_bayes.support.options import Seed, check_integer, random_generator
from ddms_bayes.support.progress import progress_bar

TEST_SIZE = 0.05
# With fewer series no p-value could be as small as that.
_MIN_BOOTSTRAP = 19
# A part is tested by a chi-squared, which is too generous, so it must pass at a smaller size.
_PART_SIZE = 0.01

# The short searches' starts. They are tuning choices, in multiples of the kernel's eight lanes.
_STARTS_WITH_DURATIONS = 16
_STARTS_OVER_TAU = 32
# Series are simulated this many at a time, which is hardly slower than one.
_SERIES_AT_ONCE = 20


def bootstrap_verdict(
    user_fit: ShortFit, *, search: Search, bootstrap: int, seed: Seed, progress: bool
) -> DurationVerdict:
    """Return `Fit.duration_verdict`. The fit's model has "auto" for an estimated τ."""
    bootstrap = check_integer("bootstrap", bootstrap, _MIN_BOOTSTRAP, MAX_BOOTSTRAP)
    rng = random_generator(seed)
    model = user_fit.model
    require_durations(model, user_fit.fixed)

    rivals = Rivals(model, user_fit.fixed, search, rng)
    rivals.fit_all()
    null = rivals.best
    alternative_model = rivals.with_durations(null.model)
    alternative = _add_durations(null, alternative_model, user_fit.fixed, search, rng)
    if alternative is None:
        raise FitError("There is no verdict: the model with durations has no regular maximum.")

    simulated = _simulated_ratios(null, alternative, search, rng)
    with progress_bar("Bootstrap", bootstrap, progress) as advance:
        pvalue = _sequential_pvalue(_ratio(alternative, null), simulated, bootstrap, advance)

    better_rival = rivals.that_beats(alternative)
    matters = pvalue <= TEST_SIZE and better_rival is None
    best_without = min(rivals.fits, key=bic).model.spec
    evidence = f"bootstrap p = {pvalue:.2g}"

    parts: tuple[DurationPart, ...] = ()
    if matters:
        parts = _parts_that_change(alternative, search, rng)
        possible = duration_parts(alternative.model, alternative.fixed)
        sentence = matters_sentence(null.model.spec, evidence, parts, possible)
    elif better_rival is not None and pvalue <= TEST_SIZE:
        best_without = better_rival.model.spec
        sentence = no_sign_sentence(best_without, "it is better by an information criterion")
    else:
        sentence = no_sign_sentence(best_without, f"{evidence} for adding durations")

    return DurationVerdict(
        matters=matters,
        sentence=sentence,
        table=_table(user_fit, [alternative, *rivals.fits]),
        parts=parts,
        best_without=best_without,
        pvalue=pvalue,
    )


def _add_durations(
    null: ShortFit,
    model: Model,
    fixed: Mapping[str, float],
    search: Search,
    rng: np.random.Generator,
) -> ShortFit | None:
    """Fit the model with durations, from the null's estimate and from random starts."""
    n_starts = _STARTS_OVER_TAU if model.spec.estimates_tau else _STARTS_WITH_DURATIONS
    return short_search(
        model, rng, fixed=fixed, search=search, n_starts=n_starts, near=[null.params]
    )


def _ratio(alternative: ShortFit | None, null: ShortFit) -> float:
    if alternative is None:
        return 0.0
    return max(2 * (alternative.loglik - null.loglik), 0.0)


def _simulated_ratios(
    null: ShortFit, alternative: ShortFit, search: Search, rng: np.random.Generator
) -> Iterator[float]:
    """Yield the ratio for one series after another, drawn under the null with the data's gaps."""
    values = null.model.data.values
    vectors = np.tile(null.params.to_numpy(), (_SERIES_AT_ONCE, 1))
    while True:
        series = draw_series(null.model.terms, vectors, values[:, 1:], rng.spawn(len(vectors)))
        for y in series["y"]:
            y = np.where(np.isnan(values[:, 0]), np.nan, y)
            yield _ratio_of_series(y, null, alternative, search, rng)


def _ratio_of_series(
    y: np.ndarray, null: ShortFit, alternative: ShortFit, search: Search, rng: np.random.Generator
) -> float:
    """Return the ratio for one simulated series.

    The null is searched from its true parameters alone. Should that miss its best maximum, or
    fail, the ratio is too large, and so the verdict too cautious rather than too bold.
    """
    try:
        refitted = short_search(
            null.model.with_y(y),
            rng,
            fixed=null.fixed,
            search=search,
            n_starts=1,
            near=[null.params],
        )
    except DataError:
        # Explosive AR terms can give a series that is not finite.
        return np.inf
    if refitted is None:
        return np.inf
    model = alternative.model.with_y(y)
    return _ratio(_add_durations(refitted, model, alternative.fixed, search, rng), refitted)


def _sequential_pvalue(
    observed: float, simulated: Iterator[float], bootstrap: int, advance: Callable[[], None]
) -> float:
    """Return the p-value, from as few of ``bootstrap`` ratios as settle it against the size."""
    enough_to_accept = int(TEST_SIZE * (bootstrap + 1))
    n_as_large = 0
    for n_simulated in range(1, bootstrap + 1):
        n_as_large += next(simulated) >= observed
        advance()
        if n_as_large == enough_to_accept:
            return n_as_large / n_simulated
    return (n_as_large + 1) / (bootstrap + 1)


def _parts_that_change(
    alternative: ShortFit, search: Search, rng: np.random.Generator
) -> tuple[DurationPart, ...]:
    """Return the parts whose slopes the model cannot do without."""
    possible = duration_parts(alternative.model, alternative.fixed)
    if len(possible) == 1:
        return possible

    shown = []
    for part in possible:
        restricted = short_search(
            alternative.model,
            rng,
            fixed=without_slopes(alternative.model, alternative.fixed, part),
            search=search,
            n_starts=_STARTS_OVER_TAU,
            near=[alternative.params],
        )
        if restricted is None:
            continue
        df = alternative.n_params - restricted.n_params
        if chdtrc(df, _ratio(alternative, restricted)) < _PART_SIZE:
            shown.append(part)
    return tuple(shown)


def _table(user_fit: ShortFit, others: list[ShortFit]) -> pd.DataFrame:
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
