"""Series that have no regimes, but that regimes with durations can imitate.

Each function draws one from a generator, by its own equation and without the package's models.
Where a size is drawn at random, it runs from one that can hardly be seen to one that is obvious.
"""

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve, lfilter

# The usual lengths of a monthly and of a daily series.
_MONTHS = 300
_DAYS = 1000
_BURN_IN = 200


def _arma(rng: np.random.Generator, ar: list[float], ma: list[float]) -> pd.Series:
    shocks = rng.normal(size=_BURN_IN + _MONTHS)
    return pd.Series(lfilter([1, *ma], [1, *-np.array(ar)], shocks)[_BURN_IN:])


def ar1(rng: np.random.Generator) -> pd.Series:
    """An AR(1) with a coefficient of 0.7."""
    return _arma(rng, [0.7], [])


def ar2_cycle(rng: np.random.Generator) -> pd.Series:
    """An AR(2) with a cycle of about eleven periods."""
    return _arma(rng, [1.3, -0.6], [])


def overlapping(rng: np.random.Generator) -> pd.Series:
    """Sums of four shocks, as in a quarterly series of growth over the year."""
    return _arma(rng, [], [1, 1, 1])


def monthly_season(rng: np.random.Generator) -> pd.Series:
    """A yearly wave plus noise, dated by month."""
    wave = np.sin(2 * np.pi * np.arange(_MONTHS) / 12)
    months = pd.period_range("2000-01", periods=_MONTHS, freq="M")
    return pd.Series(wave + 0.7 * rng.normal(size=_MONTHS), months)


def undated_season(rng: np.random.Generator) -> pd.Series:
    """A random effect for each of twelve months plus noise, without dates."""
    effects = rng.normal(0, rng.uniform(0.2, 1.5), 12)
    return pd.Series(np.resize(effects, _MONTHS) + rng.normal(size=_MONTHS))


def weekly_variance(rng: np.random.Generator) -> pd.Series:
    """Noise whose size depends on the weekday, on a market that is closed on 3% of days."""
    weekdays = pd.bdate_range("2015-01-01", periods=_DAYS + 30)
    days = weekdays[np.sort(rng.choice(len(weekdays), _DAYS, replace=False))]
    sd = np.exp(rng.normal(0, rng.uniform(0.1, 0.5), 5))
    return pd.Series(sd[days.day_of_week] * rng.normal(size=_DAYS), days)


def garch_with_gaps(rng: np.random.Generator) -> pd.Series:
    """A normal GARCH(1, 1), with 2% of its values missing."""
    y = rng.normal(size=_BURN_IN + _DAYS)
    variance = 1.0
    for t in range(len(y)):
        y[t] *= np.sqrt(variance)
        variance = 0.03 + 0.15 * y[t] ** 2 + 0.83 * variance
    y = y[_BURN_IN:]
    y[rng.choice(_DAYS, _DAYS // 50, replace=False)] = np.nan
    return pd.Series(y)


def _after_break(rng: np.random.Generator, n: int) -> np.ndarray:
    return np.arange(n) > rng.uniform(0.2, 0.8) * n


def mean_break(rng: np.random.Generator) -> pd.Series:
    """Noise whose mean shifts once, for good."""
    return pd.Series(rng.uniform(0.5, 3) * _after_break(rng, _MONTHS) + rng.normal(size=_MONTHS))


def variance_break(rng: np.random.Generator) -> pd.Series:
    """Noise whose size shifts once, for good."""
    return pd.Series(rng.uniform(1.3, 3) ** _after_break(rng, _DAYS) * rng.normal(size=_DAYS))


def trend(rng: np.random.Generator) -> pd.Series:
    """A straight line plus noise."""
    return pd.Series(np.linspace(0, rng.uniform(1, 8), _MONTHS) + rng.normal(size=_MONTHS))


def _fractional_noise(rng: np.random.Generator, n: int) -> np.ndarray:
    """Return an ARFIMA(0, 0.4, 0), from its moving average over ten times as many shocks."""
    lags = np.arange(1, 10 * n)
    weights = np.cumprod([1, *((lags - 1 + 0.4) / lags)])
    return fftconvolve(rng.normal(size=11 * n - 1), weights, mode="valid")


def long_memory(rng: np.random.Generator) -> pd.Series:
    """Fractional noise."""
    return pd.Series(_fractional_noise(rng, _MONTHS))


def long_memory_variance(rng: np.random.Generator) -> pd.Series:
    """Noise whose log size is fractional noise."""
    return pd.Series(np.exp(0.3 * _fractional_noise(rng, _DAYS)) * rng.normal(size=_DAYS))


def threshold(rng: np.random.Generator) -> pd.Series:
    """An AR(1) whose intercept and slope depend on the sign of the last value."""
    y = rng.normal(size=_BURN_IN + _MONTHS)
    for t in range(1, len(y)):
        y[t] += 1 + 0.6 * y[t - 1] if y[t - 1] < 0 else -1 + 0.4 * y[t - 1]
    return pd.Series(y[_BURN_IN:])
