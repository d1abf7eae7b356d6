"""The parametric bootstrap of a likelihood ratio.

If k of B series that are simulated under the null have a ratio as large as the data's, the p-value
is (k + 1)/(B + 1). The simulation may stop as soon as that is sure to exceed a test's size. This is
the sequential Monte Carlo test of Besag and Clifford (1991), Biometrika 78: if the h-th ratio as
large as the data's is the L-th simulated, the p-value is h/L.

Each series has a generator of its own, which draws it and then serves its searches. So the ratios,
and their order, do not depend on how many processes share the work.
"""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import batched
from typing import Literal

import joblib
import numpy as np

from ddms_bayes.errors import DataError
from ddms_bayes.prediction.simulation import draw_series
from ddms_bayes.specification.model import Model
from ddms_bayes.support.parallel import run_tasks
from ddms_bayes.support.progress import progress_bar

# Each replication takes two fits, so a larger number is surely a mistake.
MAX_BOOTSTRAP = 100_000
# Series are simulated this many at a time, which is hardly slower than one.
_SERIES_AT_ONCE = 20

# A simulated series: its number, its values and its generator.
type _Replicate = tuple[int, np.ndarray, np.random.Generator]
# Fits both models to a series, and returns their likelihood ratio.
type RatioOfSeries = Callable[[np.ndarray, np.random.Generator], float]


def likelihood_ratio(loglik: float, null_loglik: float) -> float:
    """Return twice the gain in log-likelihood, or 0 if there is none."""
    return max(2 * (loglik - null_loglik), 0.0)


def bootstrap_pvalue(
    observed: float,
    ratios: Iterable[float],
    count: int,
    *,
    stop_above: float | None = None,
    progress: bool = False,
) -> float:
    """Return the p-value of an ``observed`` ratio among ``count`` simulated ``ratios``.

    With ``stop_above``, it takes only as many as show that the p-value is above that size.
    """
    enough = None if stop_above is None else int(stop_above * (count + 1))
    n_as_large = 0
    with progress_bar("Bootstrap", count, progress) as advance:
        for n_simulated, ratio in enumerate(ratios, start=1):
            n_as_large += ratio >= observed
            advance()
            if n_as_large == enough:
                return n_as_large / n_simulated
    return (n_as_large + 1) / (count + 1)


def simulated_ratios(
    ratio_of: RatioOfSeries,
    null: Model,
    vector: np.ndarray,
    rng: np.random.Generator,
    *,
    count: int,
    workers: int | Literal["threads"] | None,
) -> Generator[float]:
    """Yield in order the ratios of ``count`` series, drawn from the ``null`` at ``vector``.

    ``workers`` is a number of processes, or None for one on each core. With "threads" the series
    are taken one by one in this process, whose searches share the cores. Close the generator to
    cancel the work that is left.
    """
    replicates = _replicates(null, vector, rng, count)
    numbered_ratio = partial(_numbered_ratio, ratio_of)
    if workers == "threads":
        yield from (ratio for _, ratio in map(numbered_ratio, replicates))
        return

    # The series are handed out in rounds, so that they are never all in memory.
    finished = {}
    next_number = 0
    for tasks in batched(replicates, _SERIES_AT_ONCE * joblib.cpu_count()):
        with closing(run_tasks(numbered_ratio, tasks, workers=workers)) as results:
            for number, ratio in results:
                finished[number] = ratio
                while next_number in finished:
                    yield finished.pop(next_number)
                    next_number += 1


def _replicates(
    null: Model, vector: np.ndarray, rng: np.random.Generator, count: int
) -> Iterator[_Replicate]:
    """Yield series with the covariates and the gaps of the data."""
    values = null.data.values
    for numbers in batched(range(count), _SERIES_AT_ONCE):
        rngs = rng.spawn(len(numbers))
        series = draw_series(null.terms, np.tile(vector, (len(rngs), 1)), values[:, 1:], rngs)["y"]
        yield from zip(numbers, np.where(np.isnan(values[:, 0]), np.nan, series), rngs, strict=True)


def _numbered_ratio(ratio_of: RatioOfSeries, replicate: _Replicate) -> tuple[int, float]:
    number, y, rng = replicate
    try:
        return number, ratio_of(y, rng)
    except DataError:
        # Explosive AR terms can give a series that is not finite. It counts against a claim.
        return number, np.inf
