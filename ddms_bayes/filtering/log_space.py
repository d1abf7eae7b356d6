"""The filter and the smoother in logarithms: exact at any parameters, but slower.

A step is written through ``aged``, of shape (2, τ + 1): column 0 is the mass that has just entered
a regime, and column d the mass that stayed after d periods. The last two columns then merge.
"""

import math

import numpy as np

from ddms_bayes.support.jit import kernel

# Stands for the logarithm of zero, so that a difference of two is never NaN.
_LOG_ZERO = -1e300


@kernel(no_cpython_wrapper=True)
def _add(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@kernel(no_cpython_wrapper=True)
def _normalise(values: np.ndarray) -> float:
    """Make a (2, τ) table of logarithms sum to one; return the log of what it summed to."""
    peak, total = _LOG_ZERO, 0.0
    for s in range(2):
        for d in range(values.shape[1]):
            peak = max(peak, values[s, d])
    for s in range(2):
        for d in range(values.shape[1]):
            total += math.exp(values[s, d] - peak)
    log_total = math.log(total)
    for s in range(2):
        for d in range(values.shape[1]):
            values[s, d] = (values[s, d] - peak) - log_total
    return peak + log_total


@kernel
def log_stationary(log_stay: np.ndarray, log_leave: np.ndarray) -> np.ndarray:
    """Return the log stationary probability of each extended state, of shape (2, τ)."""
    tau = log_stay.shape[1]
    weight = np.empty((2, tau))
    for s in range(2):
        lasted = 0.0
        for d in range(tau):
            weight[s, d] = lasted
            lasted = max(lasted + log_stay[s, d], _LOG_ZERO)
        weight[s, tau - 1] -= max(log_leave[s, tau - 1], _LOG_ZERO)
    _normalise(weight)
    return weight


@kernel(no_cpython_wrapper=True)
def _age(
    filtered: np.ndarray, log_stay: np.ndarray, log_leave: np.ndarray, aged: np.ndarray
) -> None:
    for s in range(2):
        peak, total = _LOG_ZERO, 1e-300
        for d in range(filtered.shape[1]):
            peak = max(peak, filtered[s, d] + log_leave[s, d])
            aged[s, d + 1] = max(filtered[s, d] + log_stay[s, d], _LOG_ZERO)
        for d in range(filtered.shape[1]):
            total += math.exp(filtered[s, d] + log_leave[s, d] - peak)
        aged[1 - s, 0] = peak + math.log(total)


@kernel
def forward(
    log_emit: np.ndarray, log_stay: np.ndarray, log_leave: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return log p(y_t | y_1..y_{t-1}), (n,), and log P(state_t | y_1..y_t), (n, 2, τ)."""
    n, tau = log_emit.shape[0], log_stay.shape[1]
    terms, filtered, aged = np.empty(n), np.empty((n, 2, tau)), np.empty((2, tau + 1))
    initial = log_stationary(log_stay, log_leave)
    for t in range(n):
        for s in range(2):
            for d in range(tau):
                predicted = aged[s, d] if t else initial[s, d]
                filtered[t, s, d] = max(predicted + log_emit[t, s * tau + d], _LOG_ZERO)
        terms[t] = _normalise(filtered[t])
        _age(filtered[t], log_stay, log_leave, aged)
        for s in range(2):
            aged[s, tau - 1] = _add(aged[s, tau - 1], aged[s, tau])
    return terms, filtered


@kernel
def smooth_in_place(table: np.ndarray, log_stay: np.ndarray, log_leave: np.ndarray) -> np.ndarray:
    """Turn `forward`'s table into log P(state_t | all y).

    Returns the expected number of stays (row 0) and of departures (row 1) from each state.
    """
    n, _, tau = table.shape
    counts, aged, later = np.zeros((2, 2, tau)), np.empty((2, tau + 1)), np.empty((2, tau + 1))
    for t in range(n - 2, -1, -1):
        _age(table[t], log_stay, log_leave, aged)
        for s in range(2):
            for d in range(tau - 1):
                later[s, d] = table[t + 1, s, d]
            merged = _add(aged[s, tau - 1], aged[s, tau])
            for d in range(tau - 1, tau + 1):
                later[s, d] = table[t + 1, s, tau - 1] + (aged[s, d] - merged)
        for s in range(2):
            for d in range(tau):
                share = min(table[t, s, d] + log_leave[s, d] - aged[1 - s, 0], 0.0)
                left = max(share + later[1 - s, 0], _LOG_ZERO)
                counts[0, s, d] += math.exp(later[s, d + 1])
                counts[1, s, d] += math.exp(left)
                table[t, s, d] = _add(later[s, d + 1], left)
    return counts
