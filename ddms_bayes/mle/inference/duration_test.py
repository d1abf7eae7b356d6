"""The likelihood-ratio test of whether duration matters."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc

from ddms_bayes.errors import ConvergenceWarning, SpecError, warn
from ddms_bayes.mle.inference.bootstrap import (
    MAX_BOOTSTRAP,
    bootstrap_pvalue,
    likelihood_ratio,
    simulated_ratios,
)
from ddms_bayes.mle.search.maximise import maximise
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search
from ddms_bayes.support.maxima import SAME_LOGLIK
from ddms_bayes.support.options import Seed, check_choice, check_integer, random_generator
from ddms_bayes.terms.base import ModelPart

DurationPart = Literal["stay", "mean", "scale"]
_MODEL_PARTS: dict[DurationPart, ModelPart] = {
    "stay": "transitions",
    "mean": "mean",
    "scale": "scale",
}


class DurationTest(NamedTuple):
    """A test against the same model with τ = 1, or with one part's slopes held at 0.

    Attributes
    ----------
    statistic, pvalue : float
        Twice the gain in log-likelihood, and its p-value.
    df : int
        How many more parameters the model estimates. Without a bootstrap, the p-value is that of a
        chi-squared with these degrees of freedom.
    null_loglik : float
    bootstrap : int
        How many simulated series the p-value rests on.
    """

    statistic: float
    pvalue: float
    df: int
    null_loglik: float
    bootstrap: int


def duration_slopes(model: Model) -> np.ndarray:
    """Mark the parameters that are slopes in duration: those that τ = 1 holds at 0."""
    without = model.with_choices(tau=1).terms
    return model.terms.index.isin(without.index[without.unidentified == 0])


def duration_parts(model: Model, fixed: Mapping[str, float]) -> tuple[DurationPart, ...]:
    """Return the parts whose dependence on duration can be tested.

    There are none if a slope is held away from 0, since the model without it is then not nested.
    """
    held = model.terms.held(fixed)
    slopes = duration_slopes(model)
    if np.nan_to_num(held[slopes]).any():
        return ()
    estimated = slopes & np.isnan(held)
    return tuple(
        part
        for part, model_part in _MODEL_PARTS.items()
        if (estimated & model.terms.of_part(model_part)).any()
    )


def require_durations(model: Model, fixed: Mapping[str, float]) -> None:
    """Refuse a model in which there is no dependence on duration to test."""
    if not duration_parts(model, fixed):
        raise SpecError(
            "There is no dependence on duration to test. That needs two or more regimes, a tau "
            "above 1, and slopes in duration that are estimated or held at 0."
        )


def without_slopes(
    model: Model, fixed: Mapping[str, float], part: DurationPart
) -> dict[str, float]:
    """Return the values to hold for one part not to depend on duration."""
    slopes = duration_slopes(model) & model.terms.of_part(_MODEL_PARTS[part])
    return {**fixed, **dict.fromkeys(model.terms.index[slopes], 0.0)}


def duration_test(
    model: Model,
    loglik: float,
    *,
    part: DurationPart | None,
    fixed: Mapping[str, float],
    search: Search,
    bootstrap: int,
    seed: Seed,
    workers: int | None,
    progress: bool,
) -> DurationTest:
    """Test a model whose maximum is ``loglik``; see `Fit.duration_test`.

    The null, and both models of each simulated series, get a whole search, as the data's fit did.
    """
    bootstrap = check_integer("bootstrap", bootstrap, 0, MAX_BOOTSTRAP)
    rng = random_generator(seed)
    require_durations(model, fixed)
    # The scan gives the same likelihood, and is far too slow for so many searches.
    model = replace(model, backend="numba")

    if part is None:
        null = model.with_choices(tau=1)
        null_fixed = fixed
    else:
        check_choice("part", part, _MODEL_PARTS)
        parts = duration_parts(model, fixed)
        if part not in parts:
            raise SpecError(
                f"part={part!r} does not depend on duration in this model. The parts that do are "
                f"{', '.join(map(repr, parts))}."
            )
        null = model
        null_fixed = without_slopes(model, fixed, part)

    null_fit = maximise(null, rng, fixed=null_fixed, search=search)
    # The null is nested, so if it is higher, the model's maximum was missed.
    if null_fit.failure or null_fit.loglik > loglik + SAME_LOGLIK:
        cause = f"failed: {null_fit.failure}" if null_fit.failure else "is higher than this one"
        null_name = "with tau = 1" if part is None else "without those slopes"
        warn(f"The test is unreliable, as the fit {null_name} {cause}.", ConvergenceWarning)
    statistic = likelihood_ratio(loglik, null_fit.loglik)
    df = int(np.isnan(model.held(fixed)).sum() - np.isnan(null.terms.held(null_fixed)).sum())

    def ratio_of(y: np.ndarray, rng: np.random.Generator) -> float:
        without = maximise(null.with_y(y), rng, fixed=null_fixed, search=search)
        whole = maximise(model.with_y(y), rng, fixed=fixed, search=search, initial=[without.vector])
        return likelihood_ratio(whole.loglik, without.loglik)

    if bootstrap:
        ratios = simulated_ratios(
            ratio_of, null, null_fit.vector, rng, count=bootstrap, workers=workers
        )
        with closing(ratios):
            pvalue = bootstrap_pvalue(statistic, ratios, bootstrap, progress=progress)
    else:
        pvalue = float(chdtrc(df, statistic))
    return DurationTest(statistic, pvalue, df, null_fit.loglik, bootstrap)
