"""The variance of a mean of loss differences, which are correlated where forecasts overlap.

The long-run variance is n times the variance of a mean of n terms. There are two estimates.

- At one step it is Newey and West's (1987), with normal critical values. With L lags and the
  autocovariances γ, it is γ₀ + 2·Σ (1 − j/(L + 1))·γⱼ, summed over j from 1 to L.
- Past one step that rejects far too often. So it is the equal-weighted cosine estimate (Lazarus,
  Lewis, Stock and Watson 2018): the mean square of the first ν coefficients, after the constant,
  of the orthonormal cosine transform. Critical values allow for its error, as Student's t with ν
  degrees of freedom does.
"""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np
from scipy import stats
from scipy.fft import dct
from statsmodels.stats.sandwich_covariance import S_hac_simple

from ddms_bayes.errors import DataError, notice
from ddms_bayes.evaluation.scoring.losses import recorded_horizon
from ddms_bayes.support.options import check_integer

# Sums of h independent terms have a first autocorrelation of 1 − 1/h. One-step settings serve up
# to h = 2. This lies between that and h = 3, and above the autocorrelation of most growth rates.
OVERLAP_AUTOCORRELATION = 0.6


def long_run_variance(
    difference: np.ndarray, lags: int | None, horizon: int
) -> tuple[float, int, float]:
    """Return the long-run variance, the lags that it allows for, and its degrees of freedom.

    With ``lags`` it is Newey and West's at any horizon, whose degrees of freedom are infinite.
    """
    n = len(difference)
    if lags is None and horizon > 1:
        # Lazarus, Lewis, Stock and Watson's rule.
        by_rule = 0.4 * n ** (2 / 3)
        n_cosines = max(1, int(min(by_rule, _long_cycles(n, horizon))))
        return float(_cosine_variance(difference, n_cosines)), horizon - 1, n_cosines

    lags = math.ceil(n ** (1 / 3)) if lags is None else check_integer("lags", lags, 0, n - 1)
    variance = S_hac_simple(difference - difference.mean(), lags).item() / n
    return variance, lags, math.inf


def choose_horizon(horizon: int | None, losses: Iterable[object], differences: np.ndarray) -> int:
    """Return the horizon given, else the one that the losses carry, else the one that they show.

    ``losses`` are as the user passed them. ``differences`` has a column for each pair of models.
    """
    n = len(differences)
    if horizon is None:
        recorded = [recorded_horizon(values) for values in losses]
        horizon = max((steps for steps in recorded if steps), default=None)
    if horizon is not None:
        horizon = check_integer("horizon", horizon, 1)
        if horizon > n:
            raise DataError(f"A test at horizon {horizon:,} needs as many dates; there are {n:,}.")
        return horizon

    # Find the horizon whose overlap would explain the columns' highest first autocorrelation.
    centred = differences - differences.mean(axis=0)
    squares = np.sum(centred**2, axis=0)
    lagged_products = np.sum(centred[1:] * centred[:-1], axis=0)
    varies = squares > 0
    autocorrelation = np.max(lagged_products[varies] / squares[varies], initial=0)
    if autocorrelation < OVERLAP_AUTOCORRELATION:
        return 1

    horizon = min(math.ceil(1 / (1 - autocorrelation)), n)
    notice(
        f"The loss differences persist as those of {horizon}-step forecasts do, and the test "
        "allows for that. If you know the horizon, pass horizon=."
    )
    return horizon


@cache
def fluctuation_critical_value(share: float, size: float, n_cosines: int) -> float:
    """Simulate the fluctuation test's critical value, for a variance from so many cosines."""
    # Walks of this length stand in for Brownian motion. Memory limits their number.
    length = 500
    steps = np.random.default_rng(0).standard_normal((length, 10_000))
    # A column a walk, each starting at zero.
    walks = np.pad(steps.cumsum(axis=0), ((1, 0), (0, 0)))

    window = round(share * length)
    largest_sums = np.abs(walks[window:] - walks[:-window]).max(axis=0)
    statistics = largest_sums / np.sqrt(window * _cosine_variance(steps, n_cosines))
    return float(np.quantile(statistics, 1 - size))


def bootstrap_share(n: int, horizon: int, block_size: int) -> float:
    """Return the share of a mean's variance that a stationary bootstrap finds in overlapping sums.

    It loses the covariances that its blocks cut, and what centring on the sample's mean removes.
    The weight that it gives to each lag is from Politis and Romano (1994).
    """
    lags = np.abs(np.arange(1 - n, n))
    pair_share = 1 - lags / n

    # A block goes on for another period with this probability, and wraps round the sample's end.
    continuation = 1 - 1 / block_size
    weights = pair_share * continuation**lags + lags / n * continuation ** (n - lags)

    # Sums of `horizon` independent terms have autocorrelations that fall to zero in a line.
    covariances = np.maximum(1 - lags / horizon, 0) * pair_share
    after_centring = covariances / covariances.sum() - pair_share / n
    return float(weights @ after_centring)


def bootstrap_widening(n: int, horizon: int, block_size: int) -> float:
    """Return the factor that gives a bootstrap of overlapping losses the right 80% interval.

    That is the default level of the model confidence set.
    """
    # The variance is itself estimated, from the few stretches that do not overlap.
    df = max(1, _long_cycles(n, horizon))
    t_over_normal = stats.t.ppf(0.9, df) / stats.norm.ppf(0.9)
    return float(t_over_normal / np.sqrt(bootstrap_share(n, horizon, block_size)))


def _long_cycles(n: int, horizon: int) -> float:
    """Return how many cosines have a period of four horizons or more.

    Only cycles much longer than the overlap have the variance that the mean has.
    """
    return n / (2 * horizon)


def _cosine_variance(values: np.ndarray, n_cosines: int) -> np.ndarray:
    """Return the equal-weighted cosine estimate for each column."""
    coefficients = dct(values, norm="ortho", axis=0)[1 : n_cosines + 1]
    return np.mean(coefficients**2, axis=0)
