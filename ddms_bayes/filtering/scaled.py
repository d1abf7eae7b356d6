"""The tuned kernel: likelihood and gradient in scaled probabilities, in one table.

Probabilities are floored at 1e-100, which keeps every product clear of underflow. A floor can only
add mass, and the backward pass shows how much of the posterior that mass carries. If it is not
negligible, the answer comes from `log_space` instead, so the result is exact either way.
"""

import math

import numpy as np

from ddms_bayes.filtering import log_space
from ddms_bayes.filtering.vector_math import exp_in_place
from ddms_bayes.jit import kernel

FLOOR = 1e-100
_LOG_FLOOR = math.log(FLOOR)
_NEGLIGIBLE = 1e-19
# A floored state whose probability grows by less than this in smoothing stays negligible.
_SAFE_GROWTH = 1e80
_BLOCK_CELLS = 2048
FAST = {"contract", "reassoc", "nsz", "nnan", "ninf"}


@kernel(fastmath=FAST, no_cpython_wrapper=True)
def scale_emissions(log_emit: np.ndarray, table: np.ndarray) -> float:
    """Fill the flat ``table`` with each row over its largest entry; return the log scale."""
    n, states = log_emit.shape
    rows = table.reshape((n, states))
    block, log_scale = _BLOCK_CELLS // states + 1, 0.0
    for first in range(0, n, block):
        last = min(first + block, n)
        for t in range(first, last):
            peak = log_emit[t, 0]
            for k in range(states):
                peak = max(peak, log_emit[t, k])
            for k in range(states):
                rows[t, k] = max(log_emit[t, k] - peak, _LOG_FLOOR)
            log_scale += peak
        exp_in_place(table[first * states : last * states])
    return log_scale


@kernel(no_cpython_wrapper=True)
def _floored(logs: np.ndarray) -> np.ndarray:
    values = np.empty((2, logs.shape[1]))
    for s in range(2):
        for d in range(logs.shape[1]):
            values[s, d] = math.exp(max(logs[s, d], _LOG_FLOOR))
    return values


@kernel(fastmath=FAST, no_cpython_wrapper=True)
def _forward(
    table: np.ndarray, initial: np.ndarray, stay: np.ndarray, leave: np.ndarray, flows: np.ndarray
) -> float:
    """Turn scaled emissions into p(state_t, y_t | the past); return the scaled log-likelihood.

    ``flows[t, s]`` receives the mass that leaves regime s and the two that merge in its last state.
    """
    n, _, tau = table.shape
    predicted, aged = np.empty((2, tau + 1)), np.empty((2, tau + 1))
    for s in range(2):
        for d in range(tau):
            predicted[s, d] = initial[s, d]
    # Each step is normalised by the next, which saves a pass over the states.
    scale, product, loglik = 1.0, 1.0, 0.0
    for t in range(n):
        total = 0.0
        for s in range(2):
            leaving = 0.0
            for d in range(tau):
                mass = max(predicted[s, d] * scale * table[t, s, d], FLOOR)
                table[t, s, d] = mass
                total += mass
                leaving += mass * leave[s, d]
                aged[s, d + 1] = mass * stay[s, d]
            aged[1 - s, 0] = flows[t, s, 0] = leaving
        for s in range(2):
            flows[t, s, 1], flows[t, s, 2] = aged[s, tau - 1], aged[s, tau]
            aged[s, tau - 1] += aged[s, tau]
        predicted, aged = aged, predicted
        scale = 1.0 / total
        product *= total
        if product < FLOOR:
            loglik += math.log(product)
            product = 1.0
    return loglik + math.log(product)


@kernel(fastmath=FAST, no_cpython_wrapper=True)
def _backward(table: np.ndarray, leave: np.ndarray, flows: np.ndarray, counts: np.ndarray) -> bool:
    """Turn `_forward`'s table into P(state_t | all y); say whether the floors did no harm."""
    n, _, tau = table.shape
    later, current = np.empty((2, tau + 1)), np.empty((2, tau + 1))
    total, unsafe = 0.0, 0
    for s in range(2):
        for d in range(tau):
            total += table[n - 1, s, d]
    for s in range(2):
        for d in range(tau):
            smoothed = table[n - 1, s, d] / total
            unsafe += smoothed > _SAFE_GROWTH * table[n - 1, s, d]
            table[n - 1, s, d] = later[s, d] = smoothed if smoothed > _NEGLIGIBLE else 0.0
    for t in range(n - 2, -1, -1):
        for s in range(2):
            share = later[s, tau - 1] / (flows[t, s, 1] + flows[t, s, 2])
            later[s, tau - 1], later[s, tau] = share * flows[t, s, 1], share * flows[t, s, 2]
        for s in range(2):
            ratio = later[1 - s, 0] / flows[t, s, 0]
            for d in range(tau):
                mass, stayed = table[t, s, d], later[s, d + 1]
                left = mass * leave[s, d] * ratio
                counts[0, s, d] += stayed
                counts[1, s, d] += left
                smoothed = stayed + left
                unsafe += smoothed > _SAFE_GROWTH * mass
                table[t, s, d] = current[s, d] = smoothed if smoothed > _NEGLIGIBLE else 0.0
        later, current = current, later
    return unsafe == 0


@kernel(no_cpython_wrapper=True)
def _add_initial_gradient(first: np.ndarray, initial: np.ndarray, gradient: np.ndarray) -> None:
    """Add the part of the gradient that passes through the stationary distribution."""
    tau = first.shape[1]
    excess, total, top_s, top_d = np.empty((2, tau)), 0.0, 0, 0
    for s in range(2):
        for d in range(tau):
            excess[s, d] = first[s, d] - (initial[s, d] if initial[s, d] > 2 * FLOOR else 0.0)
            if initial[s, d] > initial[top_s, top_d]:
                top_s, top_d = s, d
    # The excesses sum to zero. Taking the largest state's from the others avoids 1 - 1, whose
    # rounding error the huge derivative of a vanishing leave probability would multiply.
    excess[top_s, top_d] = 0.0
    for s in range(2):
        for d in range(tau):
            total += excess[s, d]
    excess[top_s, top_d] = -total
    for s in range(2):
        gradient[1, s, tau - 1] -= excess[s, tau - 1]
        longer = 0.0
        for d in range(tau - 1, 0, -1):
            longer += excess[s, d]
            gradient[0, s, d - 1] += longer


@kernel
def loglik_and_gradient(
    log_emit: np.ndarray, log_stay: np.ndarray, log_leave: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the log-likelihood and its gradients.

    The gradient in ``log_emit`` is P(state_t | all y), of shape (n, 2τ). Those in ``log_stay``
    and ``log_leave`` come stacked, with shape (2, 2, τ).
    """
    n, tau = log_emit.shape[0], log_stay.shape[1]
    flat, flows, gradient = np.empty(n * 2 * tau), np.empty((n, 2, 3)), np.zeros((2, 2, tau))
    table = flat.reshape((n, 2, tau))
    initial, leave = _floored(log_space.log_stationary(log_stay, log_leave)), _floored(log_leave)
    loglik = scale_emissions(log_emit, flat)
    loglik += _forward(table, initial, _floored(log_stay), leave, flows)
    if _backward(table, leave, flows, gradient):
        for s in range(2):
            for d in range(tau):
                gradient[1, s, d] *= log_leave[s, d] > _LOG_FLOOR
    else:
        terms, logs = log_space.forward(log_emit, log_stay, log_leave)
        gradient = log_space.smooth_in_place(logs, log_stay, log_leave)
        loglik = 0.0
        for t in range(n):
            loglik += terms[t]
            for s in range(2):
                for d in range(tau):
                    table[t, s, d] = math.exp(logs[t, s, d])
    _add_initial_gradient(table[0], initial, gradient)
    # The fast loops assume numbers, and would pass over a NaN in silence.
    for s in range(2):
        for d in range(tau):
            if math.isnan(log_stay[s, d] + log_leave[s, d] + log_emit[0, s * tau + d]):
                loglik = math.nan
    return loglik, flat.reshape((n, 2 * tau)), gradient
