"""The likelihood-ratio test of whether duration matters."""

from collections.abc import Mapping
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ddms_bayes.errors import ConvergenceWarning, SpecError, warn
from ddms_bayes.mle.search.maximise import maximise, surface_of
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.prediction.simulation import draw_series
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search
from ddms_bayes.support.options import Seed, check_integer, random_generator
from ddms_bayes.support.parallel import run_tasks
from ddms_bayes.support.progress import progress_bar
from ddms_bayes.terms.assembly import Terms, terms_of


class DurationTest(NamedTuple):
    """A test against the same model with τ = 1, in which nothing depends on duration.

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


class _Hypothesis(NamedTuple):
    terms: Terms
    held: np.ndarray

    def fit(self, values: np.ndarray, search: Search, seed: Seed, *initial: np.ndarray) -> Outcome:
        surface = surface_of(self.terms, values, search, self.held)
        return maximise(surface, "thorough", random_generator(seed), initial, finish=False)


def degrees_of_freedom(model: Model, fixed: Mapping[str, float]) -> int:
    """Return how many parameters the model without durations lacks; 0 if it is not nested."""
    null, held = terms_of(model.spec.replace(tau=1), model.data.columns), model.held(fixed)
    slopes = null.unidentified == 0
    if np.nan_to_num(held[slopes]).any():
        return 0
    return int(np.isnan(held).sum() - np.isnan(null.held(fixed)).sum())


def duration_test(
    model: Model,
    loglik: float,
    fixed: Mapping[str, float],
    search: Search,
    bootstrap: int,
    seed: Seed,
    workers: int | None,
    progress: bool,
) -> DurationTest:
    """Test a model whose maximum is ``loglik``; see `Fit.duration_test`."""
    bootstrap, rng = check_integer("bootstrap", bootstrap, 0, 100_000), random_generator(seed)
    if not (df := degrees_of_freedom(model, fixed)):
        raise SpecError(
            "There is no dependence on duration to test. That needs two or more regimes, a tau "
            "above 1, and slopes in duration that are estimated or held at 0."
        )
    plain, values = terms_of(model.spec.replace(tau=1), model.data.columns), model.data.values
    null, full = _Hypothesis(plain, plain.held(fixed)), _Hypothesis(model.terms, model.held(fixed))
    estimate = null.fit(values, search, rng)
    if estimate.failure or estimate.loglik > loglik + 1e-3:
        cause = f"failed: {estimate.failure}" if estimate.failure else "is higher than this one"
        warn(f"The test is unreliable, as the fit with tau = 1 {cause}.", ConvergenceWarning)
    statistic = max(2 * (loglik - estimate.loglik), 0.0)
    pvalue = float(chdtrc(df, statistic))
    if bootstrap:
        replicate, larger = partial(_replicate, null, full, estimate.vector, values, search), 0
        with (
            closing(run_tasks(replicate, rng.spawn(bootstrap), workers=workers)) as results,
            progress_bar("Bootstrap", bootstrap, progress) as advance,
        ):
            for simulated in results:
                larger += simulated >= statistic
                advance()
        pvalue = (1 + larger) / (1 + bootstrap)
    return DurationTest(statistic, pvalue, df, estimate.loglik, bootstrap)


def _replicate(
    null: _Hypothesis,
    full: _Hypothesis,
    truth: np.ndarray,
    values: np.ndarray,
    search: Search,
    rng: np.random.Generator,
) -> float:
    """Return the statistic of a series drawn under the null, with the same covariates and gaps."""
    (y,) = draw_series(null.terms, truth[None], values[:, 1:], [rng])["y"]
    values = np.column_stack([y + 0 * values[:, 0], values[:, 1:]])
    restricted = null.fit(values, search, rng)
    return max(2 * (full.fit(values, search, rng, restricted.vector).loglik - restricted.loglik), 0)
