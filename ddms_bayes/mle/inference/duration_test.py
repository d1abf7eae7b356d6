"""The likelihood-ratio test of whether duration matters."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc

from ddms_bayes.errors import ConvergenceWarning, SpecError, warn
from ddms_bayes.mle.search.maximise import maximise
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.mle.search.standardise import standardise
from ddms_bayes.prediction.simulation import draw_series
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search
from ddms_bayes.support.options import Seed, check_choice, check_integer, random_generator
from ddms_bayes.support.parallel import run_tasks
from ddms_bayes.support.progress import progress_bar
from ddms_bayes.terms.assembly import Terms, terms_of
from ddms_bayes.terms.base import ModelPart

# Each replication takes two fits, so a larger number is surely a mistake.
MAX_BOOTSTRAP = 100_000
# The null is nested, so if it is higher by more than this, the model's maximum was missed.
_NESTING_TOLERANCE = 1e-3
_NOTHING_TO_TEST = (
    "There is no dependence on duration to test. That needs two or more regimes, a tau "
    "above 1, and slopes in duration that are estimated or held at 0."
)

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


@dataclass(frozen=True)
class _Hypothesis:
    """One of the two models, ready to be fitted to any series."""

    terms: Terms
    held: np.ndarray
    search: Search

    @property
    def n_estimated(self) -> int:
        return int(np.isnan(self.held).sum())

    def fit(
        self, values: np.ndarray, rng: np.random.Generator, initial: Sequence[np.ndarray] = ()
    ) -> Outcome:
        problem = standardise(self.terms, values, self.search, self.held)
        return maximise(problem, "thorough", random_generator(rng), initial, finish=False)


def duration_slopes(model: Model) -> np.ndarray:
    """Mark the parameters that are slopes in duration: those that τ = 1 holds at 0."""
    without = _terms_without_duration(model)
    return model.terms.index.isin(without.index[without.unidentified == 0])


def n_duration_slopes(model: Model, fixed: Mapping[str, float]) -> int:
    """Return how many slopes in duration the model estimates."""
    return int((duration_slopes(model) & np.isnan(model.held(fixed))).sum())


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
        raise SpecError(_NOTHING_TO_TEST)


def without_slopes(
    model: Model, fixed: Mapping[str, float], part: DurationPart
) -> dict[str, float]:
    """Return the values to hold for one part not to depend on duration."""
    slopes = duration_slopes(model) & model.terms.of_part(_MODEL_PARTS[part])
    return {**fixed, **dict.fromkeys(model.terms.index[slopes], 0.0)}


def _null_hypothesis(
    model: Model, fixed: Mapping[str, float], search: Search, part: DurationPart | None
) -> _Hypothesis:
    require_durations(model, fixed)
    if part is None:
        terms = _terms_without_duration(model)
        return _Hypothesis(terms, terms.held(fixed), search)

    check_choice("part", part, list(_MODEL_PARTS))
    parts = duration_parts(model, fixed)
    if part not in parts:
        raise SpecError(
            f"part={part!r} does not depend on duration in this model. The parts that do are "
            f"{', '.join(map(repr, parts))}."
        )
    return _Hypothesis(model.terms, model.held(without_slopes(model, fixed, part)), search)


def _terms_without_duration(model: Model) -> Terms:
    return terms_of(model.spec.replace(tau=1), model.data.columns)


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

    The parametric bootstrap's p-value is (1 + k) / (1 + B), where k of the B simulated statistics
    are at least as large as the data's.
    """
    bootstrap = check_integer("bootstrap", bootstrap, 0, MAX_BOOTSTRAP)
    rng = random_generator(seed)
    values = model.data.values

    alternative = _Hypothesis(model.terms, model.held(fixed), search)
    null = _null_hypothesis(model, fixed, search, part)
    df = alternative.n_estimated - null.n_estimated

    null_fit = null.fit(values, rng)
    if null_fit.failure or null_fit.loglik > loglik + _NESTING_TOLERANCE:
        cause = f"failed: {null_fit.failure}" if null_fit.failure else "is higher than this one"
        null_name = "with tau = 1" if part is None else "without those slopes"
        warn(f"The test is unreliable, as the fit {null_name} {cause}.", ConvergenceWarning)
    statistic = _likelihood_ratio(loglik, null_fit.loglik)

    if bootstrap:
        simulate = partial(_simulated_statistic, null, alternative, null_fit.vector, values)
        n_as_large = 0
        with (
            closing(run_tasks(simulate, rng.spawn(bootstrap), workers=workers)) as statistics,
            progress_bar("Bootstrap", bootstrap, progress) as advance,
        ):
            for simulated in statistics:
                n_as_large += simulated >= statistic
                advance()
        pvalue = (1 + n_as_large) / (1 + bootstrap)
    else:
        pvalue = float(chdtrc(df, statistic))

    return DurationTest(
        statistic=statistic,
        pvalue=pvalue,
        df=df,
        null_loglik=null_fit.loglik,
        bootstrap=bootstrap,
    )


def _likelihood_ratio(loglik: float, null_loglik: float) -> float:
    return max(2 * (loglik - null_loglik), 0.0)


def _simulated_statistic(
    null: _Hypothesis,
    alternative: _Hypothesis,
    null_vector: np.ndarray,
    values: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Return the statistic of a series drawn under the null, with the same covariates and gaps."""
    covariates = values[:, 1:]
    (y,) = draw_series(null.terms, null_vector[None], covariates, [rng])["y"]
    y = np.where(np.isnan(values[:, 0]), np.nan, y)
    simulated = np.column_stack([y, covariates])

    null_fit = null.fit(simulated, rng)
    alternative_fit = alternative.fit(simulated, rng, initial=[null_fit.vector])
    return _likelihood_ratio(alternative_fit.loglik, null_fit.loglik)
