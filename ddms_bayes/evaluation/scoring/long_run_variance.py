"""The variance of a mean of loss differences, which are correlated where forecasts overlap.

At one step it is Newey and West's, with normal critical values. Past one step that rejects far too
often, so it is the equal-weighted cosine estimate, with critical values that allow for its error
(Lazarus, Lewis, Stock and Watson 2018).
"""

import math
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.fft import dct
from statsmodels.stats.sandwich_covariance import S_hac_simple

from ddms_bayes.errors import DataError, notice
from ddms_bayes.support.options import check_integer

# Sums of h independent terms have a first autocorrelation of 1 − 1/h. One-step settings serve up
# to h = 2, and this lies between that and h = 3.
_OVERLAPPING = 0.6
_STEPS, _WALKS = 500, 10_000


class LongRun(NamedTuple):
    """n times the variance of a mean of n terms; ``df`` is infinite for Newey and West's."""

    variance: float
    lags: int
    df: float


def horizon_of(inputs: Iterable[Any], differences: np.ndarray, horizon: int | None) -> int:
    """Return the horizon given, else the one that the losses carry, else the one that they show.

    ``differences`` has a column for each pair of models.
    """
    n = len(differences)
    carried = [getattr(losses, "attrs", {}).get("horizon") for losses in inputs]
    if horizon is None and not any(carried):
        return _apparent_horizon(differences)
    horizon = check_integer(
        "horizon", max(filter(None, carried)) if horizon is None else horizon, 1
    )
    if horizon > n:
        raise DataError(f"A test at horizon {horizon:,} needs as many dates; there are {n:,}.")
    return horizon


def long_run(difference: np.ndarray, lags: int | None, horizon: int) -> LongRun:
    """Estimate the long-run variance. With ``lags`` it is Newey and West's at any horizon."""
    n = len(difference)
    if lags is None and horizon > 1:
        # Only cycles much longer than the overlap have the variance that the mean has.
        cosines = max(1, int(min(0.4 * n ** (2 / 3), n / (2 * horizon))))
        return LongRun(float(_cosine_variance(difference, cosines)), horizon - 1, cosines)
    lags = int(np.ceil(n ** (1 / 3))) if lags is None else check_integer("lags", lags, 0, n - 1)
    return LongRun(S_hac_simple(difference - difference.mean(), lags).item() / n, lags, math.inf)


@cache
def fluctuation_bound(share: float, size: float, cosines: int) -> float:
    """Simulate the fluctuation test's critical value for a variance from so many cosines."""
    steps = np.random.default_rng(0).standard_normal((_STEPS, _WALKS))
    window, walks = round(share * _STEPS), np.pad(steps.cumsum(axis=0), ((1, 0), (0, 0)))
    largest = np.abs(walks[window:] - walks[:-window]).max(axis=0)
    return float(
        np.quantile(largest / np.sqrt(window * _cosine_variance(steps, cosines)), 1 - size)
    )


def bootstrap_share(n: int, horizon: int, block_size: int) -> float:
    """Return the share of a mean's variance that a stationary bootstrap finds in overlapping sums.

    It loses the covariances that its blocks cut, and what centring on the sample's mean removes.
    """
    lags = np.arange(1 - n, n)
    distance, kept = np.abs(lags), 1 - 1 / block_size
    weights = (1 - distance / n) * kept**distance + distance / n * kept ** (n - distance)
    covariances = np.maximum(1 - distance / horizon, 0) * (1 - distance / n)
    return float(weights @ (covariances / covariances.sum() - (1 - distance / n) / n))


def bootstrap_widening(n: int, horizon: int, block_size: int) -> float:
    """Return the factor that gives a bootstrap of overlapping losses the right 80% interval."""
    # The spread is itself estimated, from the few stretches that do not overlap.
    uncertain = stats.t.ppf(0.9, max(1, n / (2 * horizon))) / stats.norm.ppf(0.9)
    return float(uncertain / np.sqrt(bootstrap_share(n, horizon, block_size)))


def _cosine_variance(values: np.ndarray, cosines: int) -> np.ndarray:
    return np.mean(dct(values, norm="ortho", axis=0)[1 : cosines + 1] ** 2, axis=0)


def _apparent_horizon(differences: np.ndarray) -> int:
    centred = differences - differences.mean(axis=0)
    squares = np.sum(centred**2, axis=0)
    products = np.sum(centred[1:] * centred[:-1], axis=0)
    correlation = np.max(products[squares > 0] / squares[squares > 0], initial=0)
    if correlation < _OVERLAPPING:
        return 1
    horizon = min(math.ceil(1 / (1 - correlation)), len(centred))
    notice(
        f"The loss differences persist as those of {horizon}-step forecasts do, and the test "
        "allows for that. If you know the horizon, pass horizon=."
    )
    return horizon
