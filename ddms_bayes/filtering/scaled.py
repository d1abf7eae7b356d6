"""The tuned kernel: likelihood and gradient in scaled probabilities, in one table.

Probabilities are floored at 1e-100, which keeps every product clear of underflow. A floor can only
add mass, and the backward pass shows how much of the posterior that mass carries. If it is not
negligible, the answer comes from `log_space` instead, so the result is exact either way.

A period's 2τ states lie in one row, which is worked through eight at a time. With m the filtered
mass and L(s) the mass that leaves regime s, state k is next reached with

    m[k - 1]·AGE[k] + m[k]·LOOP[k] + L(1)·ENTER_0[k] + L(0)·ENTER_1[k],

where the capitals are rows of coefficients, padded with zeros to a whole number of vectors.
"""

import math

import numpy as np

from ddms_bayes.filtering import log_space, simd
from ddms_bayes.filtering.simd import WIDTH, lane_sum, load, maximum, splat, store
from ddms_bayes.support.jit import kernel

FLOOR = 1e-100
_LOG_FLOOR = math.log(FLOOR)
_NEGLIGIBLE = 1e-19
# A floored state whose probability grows by less than this in smoothing stays negligible.
_SAFE_GROWTH = 1e80
_BLOCK_CELLS = 1024

# Where each row's vector lies within a block of the work array. After the coefficients come the
# floor (zero in the padding), the current probabilities, and the expected counts.
(
    _AGE,
    _STAY,
    _LOOP,
    _ENTER_0,
    _ENTER_1,
    _LEAVE_0,
    _LEAVE_1,
    _FLOOR,
    _NOW,
    _STAYS,
    _LEAVES,
    _BLOCK,
) = range(0, 12 * WIDTH, WIDTH)
# Each pass writes the table at another offset than it reads, so that a vector that overhangs its
# row spoils nothing still needed. The emissions, and then the result, begin at OUTER.
_INNER, OUTER = WIDTH, 3 * WIDTH


@kernel(no_cpython_wrapper=True)
def aligned(size: int) -> np.ndarray:
    """Return an empty array whose vectors each lie within one line of the processor's cache."""
    spacious = np.empty(size + WIDTH)
    first = -(np.int64(spacious.ctypes.data) // 8) % WIDTH
    return spacious[first : first + size]


@kernel(no_cpython_wrapper=True)
def scaled_emissions(log_emit: np.ndarray) -> tuple[np.ndarray, float]:
    """Return each row over its largest entry, flat from `OUTER` on, and the log of the scale."""
    n, states = log_emit.shape
    logs, table = log_emit.reshape(n * states), aligned(OUTER + n * states + 2 * WIDTH)
    for k in range(0, OUTER, WIDTH):
        store(table, k, splat(0.0))
    whole, lowest = (states - 1) // WIDTH * WIDTH, splat(-1e300)
    # A block stays in the fastest cache, and is a whole number of vectors.
    block, log_scale = (_BLOCK_CELLS // (states * WIDTH) + 1) * WIDTH, 0.0
    for first in range(0, n, block):
        last = min(first + block, n)
        for row in range(first * states, last * states, states):
            largest = tail = simd.load_first(logs, row + whole, states - whole, lowest)
            for k in range(row, row + whole, WIDTH):
                largest = maximum(load(logs, k), largest)
            peak = simd.lane_max(largest)
            for k in range(row, row + whole, WIDTH):
                store(table, OUTER + k, load(logs, k) - splat(peak))
            store(table, OUTER + row + whole, tail - splat(peak))
            log_scale += peak
        for k in range(OUTER + first * states, OUTER + last * states, WIDTH):
            store(table, k, simd.exp(maximum(load(table, k), splat(_LOG_FLOOR))))
    store(table, OUTER + n * states, splat(0.0))
    return table, log_scale


@kernel(no_cpython_wrapper=True)
def _at(k: int) -> int:
    """The place of state k in the first row of the work array."""
    return k // WIDTH * _BLOCK + k % WIDTH


@kernel(no_cpython_wrapper=True)
def _work_array(log_initial: np.ndarray, log_stay: np.ndarray, log_leave: np.ndarray) -> np.ndarray:
    tau = log_stay.shape[1]
    work = aligned((2 * tau + WIDTH - 1) // WIDTH * _BLOCK)
    for at in range(0, work.size, WIDTH):
        store(work, at, splat(0.0))
    for s in range(2):
        work[_at(s * tau) + (_ENTER_1 if s else _ENTER_0)] = 1.0
        for d in range(tau):
            at, stay = _at(s * tau + d), math.exp(max(log_stay[s, d], _LOG_FLOOR))
            if d < tau - 1:
                work[at + _STAY] = work[_at(s * tau + d + 1) + _AGE] = stay
            else:
                work[at + _LOOP] = stay
            work[at + (_LEAVE_1 if s else _LEAVE_0)] = math.exp(max(log_leave[s, d], _LOG_FLOOR))
            work[at + _NOW] = math.exp(max(log_initial[s, d], _LOG_FLOOR))
            work[at + _FLOOR] = FLOOR
    return work


@kernel(no_cpython_wrapper=True)
def _forward(table: np.ndarray, states: int, work: np.ndarray, leaving: np.ndarray) -> float:
    """Turn scaled emissions into p(state_t, y_t | the past); return the scaled log-likelihood.

    ``leaving[t, s]`` receives the mass that leaves regime s after period t.
    """
    # Each step is normalised by the next, which saves a pass over the states.
    scale, product, loglik = 1.0, 1.0, 0.0
    left_0 = left_1 = 0.0
    for t in range(leaving.shape[0]):
        total = leaving_0 = leaving_1 = before = splat(0.0)
        cell = t * states
        for at in range(0, work.size, _BLOCK):
            predicted = now = load(work, at + _NOW)
            if t:
                predicted = (
                    simd.preceding(before, now) * load(work, at + _AGE)
                    + now * load(work, at + _LOOP)
                    + splat(left_1) * load(work, at + _ENTER_0)
                    + splat(left_0) * load(work, at + _ENTER_1)
                )
            joint = predicted * load(table, OUTER + cell) * splat(scale)
            mass = maximum(joint, load(work, at + _FLOOR))
            store(work, at + _NOW, mass)
            store(table, _INNER + cell, mass)
            total = total + mass
            leaving_0 = leaving_0 + mass * load(work, at + _LEAVE_0)
            leaving_1 = leaving_1 + mass * load(work, at + _LEAVE_1)
            before, cell = now, cell + WIDTH
        leaving[t, 0] = left_0 = lane_sum(leaving_0)
        leaving[t, 1] = left_1 = lane_sum(leaving_1)
        density = lane_sum(total)
        scale = 1.0 / density
        product *= density
        if product < FLOOR:
            loglik += math.log(product)
            product = 1.0
    return loglik + math.log(product)


@kernel(no_cpython_wrapper=True)
def _backward(table: np.ndarray, states: int, work: np.ndarray, leaving: np.ndarray) -> bool:
    """Turn `_forward`'s table into P(state_t | all y); say whether the floors did no harm."""
    n, tau, last = leaving.shape[0], states // 2, work.size - _BLOCK
    whole, entry_1 = last // _BLOCK * WIDTH, _at(tau)
    total = growth = splat(0.0)
    for at in range(0, work.size, _BLOCK):
        total = total + load(work, at + _NOW)
    scale = splat(1.0 / lane_sum(total))
    for t in range(n - 1, -1, -1):
        row = t * states
        # The ratio of the smoothed to the predicted probability, in each regime's first state.
        # Dividing apart from the product keeps the slow step off the path from period to period.
        left_0, left_1 = leaving[t, 0], leaving[t, 1]
        entered_0 = left_1 + work[_LOOP] * table[_INNER + row]
        entered_1 = left_0 + work[entry_1 + _LOOP] * table[_INNER + row + tau]
        into_0, into_1 = work[_NOW] * (1.0 / entered_0), work[entry_1 + _NOW] * (1.0 / entered_1)
        after, cell = splat(0.0), row + whole
        for at in range(last, -1, -_BLOCK):
            mass, later = load(table, _INNER + cell), load(work, at + _NOW)
            smoothed = later * scale
            if t < n - 1:
                predicted = (
                    splat(1e-300)
                    + load(table, _INNER + cell - 1) * load(work, at + _AGE)
                    + mass * load(work, at + _LOOP)
                    + splat(left_1) * load(work, at + _ENTER_0)
                    + splat(left_0) * load(work, at + _ENTER_1)
                )
                ratio = later * (splat(1.0) / predicted)
                aged = simd.following(ratio, after) * load(work, at + _STAY)
                stayed = mass * (aged + ratio * load(work, at + _LOOP))
                left = mass * (
                    splat(into_1) * load(work, at + _LEAVE_0)
                    + splat(into_0) * load(work, at + _LEAVE_1)
                )
                store(work, at + _STAYS, load(work, at + _STAYS) + stayed)
                store(work, at + _LEAVES, load(work, at + _LEAVES) + left)
                smoothed, after = stayed + left, ratio
            growth = maximum(smoothed - mass * splat(_SAFE_GROWTH), growth)
            smoothed = simd.zero_below(smoothed, splat(_NEGLIGIBLE))
            store(work, at + _NOW, smoothed)
            if at == last:
                simd.store_first(table, OUTER + cell, states - whole, smoothed)
            else:
                store(table, OUTER + cell, smoothed)
            cell -= WIDTH
    return simd.lane_max(growth) <= 0.0


@kernel(no_cpython_wrapper=True)
def _add_initial_gradient(first: np.ndarray, log_initial: np.ndarray, gradient: np.ndarray) -> None:
    """Add the part of the gradient that passes through the stationary distribution."""
    tau = log_initial.shape[1]
    excess, total, top_s, top_d = np.empty((2, tau)), 0.0, 0, 0
    for s in range(2):
        for d in range(tau):
            initial = math.exp(log_initial[s, d]) if log_initial[s, d] > _LOG_FLOOR else 0.0
            excess[s, d] = first[s * tau + d] - initial
            if log_initial[s, d] > log_initial[top_s, top_d]:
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
    log_initial = log_space.log_stationary(log_stay, log_leave)
    work, leaving = _work_array(log_initial, log_stay, log_leave), np.empty((n, 2))
    table, loglik = scaled_emissions(log_emit)
    loglik += _forward(table, 2 * tau, work, leaving)
    smoothed = table[OUTER : OUTER + n * 2 * tau]
    if _backward(table, 2 * tau, work, leaving):
        gradient = np.empty((2, 2, tau))
        for s in range(2):
            for d in range(tau):
                at = _at(s * tau + d)
                gradient[0, s, d] = work[at + _STAYS]
                gradient[1, s, d] = work[at + _LEAVES] if log_leave[s, d] > _LOG_FLOOR else 0.0
    else:
        terms, logs = log_space.forward(log_emit, log_stay, log_leave)
        gradient = log_space.smooth_in_place(logs, log_stay, log_leave)
        loglik = 0.0
        for t in range(n):
            loglik += terms[t]
            for s in range(2):
                for d in range(tau):
                    smoothed[(2 * t + s) * tau + d] = math.exp(logs[t, s, d])
    _add_initial_gradient(smoothed, log_initial, gradient)
    # The floors would pass over a NaN in silence.
    for s in range(2):
        for d in range(tau):
            if math.isnan(log_stay[s, d] + log_leave[s, d] + log_emit[0, s * tau + d]):
                loglik = math.nan
    return loglik, smoothed.reshape((n, 2 * tau)), gradient
