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
from time import perf_counter

import numpy as np

from ddms_bayes.errors import DataError
from ddms_bayes.prediction.simulation import draw_series
from ddms_bayes.specification.model import Model
from ddms_bayes.support.parallel import Scheduler, run_tasks
from ddms_bayes.support.progress import progress_bar
from ddms_bayes.support.threads import usable_cores

# Each replication takes two fits, so a larger number is surely a mistake.
MAX_BOOTSTRAP = 100_000
# Series are simulated this many at a time, which is hardly slower than one.
_SERIES_AT_ONCE = 20
# Workers get them in rounds of this many, so that they are never all in memory.
_SERIES_IN_A_ROUND = 200
# About what it takes to start a worker process. Work that ends sooner is quicker without any.
_START_UP_SECONDS = 3

# A simulated series: its number, its values and its generator.
type _Replicate = tuple[int, np.ndarray, np.random.Generator]
# Fits a series, and returns its likelihood ratio, or whatever else a test is made from.
type RatioOfSeries[Ratio] = Callable[[np.ndarray, np.random.Generator], Ratio]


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


def simulated_ratios[Ratio](
    ratio_of: RatioOfSeries[Ratio],
    null: Model,
    vector: np.ndarray,
    rng: np.random.Generator,
    *,
    count: int,
    workers: int | None,
    scheduler: Scheduler = None,
) -> Generator[Ratio | float]:
    """Yield in order the ratios of ``count`` series, drawn from the ``null`` at ``vector``.

    ``workers`` and ``scheduler`` are those of `run_tasks`. With neither, the work begins in this
    process, and moves to one on each core if it lasts. Close the generator to cancel what is left.
    """
    replicates = _replicates(null, vector, rng, count)
    numbered_ratio = partial(_numbered_ratio, ratio_of)
    next_number = 0
    if workers is None and scheduler is None:
        workers = usable_cores()
        began = perf_counter()
        for _, ratio in map(numbered_ratio, replicates):
            yield ratio
            next_number += 1
            if workers > 1 and perf_counter() - began > _START_UP_SECONDS:
                break

    finished = {}
    for tasks in batched(replicates, _SERIES_IN_A_ROUND):
        results = run_tasks(numbered_ratio, tasks, workers=workers, scheduler=scheduler)
        with closing(results):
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


def _numbered_ratio[Ratio](
    ratio_of: RatioOfSeries[Ratio], replicate: _Replicate
) -> tuple[int, Ratio | float]:
    number, y, rng = replicate
    try:
        return number, ratio_of(y, rng)
    except DataError:
        # Explosive AR terms can give a series that is not finite. It counts against a claim.
        return number, np.inf
