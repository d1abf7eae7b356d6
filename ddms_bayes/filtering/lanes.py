"""Many likelihoods that share one emission table, side by side in vector lanes."""

import math

import numpy as np

from ddms_bayes.filtering.log_space import log_stationary
from ddms_bayes.filtering.scaled import FAST, FLOOR, scale_emissions
from ddms_bayes.jit import kernel

_LOG_FLOOR = math.log(FLOOR)


@kernel(fastmath=FAST)
def loglik_lanes(log_emit: np.ndarray, log_stay: np.ndarray, log_leave: np.ndarray) -> np.ndarray:
    """Return the log-likelihood under each of a batch of transition tables, (batch, 2, τ).

    It ranks starting points, so the floors of `scaled` are not checked: where the data need a
    probability below 1e-100, the value is too high.
    """
    n, (batch, _, tau) = log_emit.shape[0], log_stay.shape
    lanes = (batch + 7) // 8 * 8
    flat = np.empty(n * 2 * tau)
    log_scale, emit = scale_emissions(log_emit, flat), flat.reshape((n, 2, tau))
    mass, stay, leave = (
        np.empty((2, tau, lanes)),
        np.empty((2, tau, lanes)),
        np.empty((2, tau, lanes)),
    )
    scale, product, folds = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    total, leaving, carried = np.empty(lanes), np.empty((2, lanes)), np.empty((2, lanes))
    for b in range(lanes):
        source = min(b, batch - 1)
        initial = log_stationary(log_stay[source], log_leave[source])
        scale[b], product[b], folds[b], total[b] = 1.0, 1.0, 0.0, 0.0
        for s in range(2):
            leaving[s, b] = carried[s, b] = 0.0
            for d in range(tau):
                mass[s, d, b] = math.exp(max(initial[s, d], _LOG_FLOOR))
                stay[s, d, b] = math.exp(max(log_stay[source, s, d], _LOG_FLOOR))
                leave[s, d, b] = math.exp(max(log_leave[source, s, d], _LOG_FLOOR))

    for t in range(n):
        for s in range(2):
            for d in range(tau):
                density = emit[t, s, d]
                for b in range(lanes):
                    joint = max(mass[s, d, b] * scale[b] * density, FLOOR)
                    total[b] += joint
                    mass[s, d, b] = carried[s, b]
                    carried[s, b] = joint * stay[s, d, b]
                    leaving[s, b] += joint * leave[s, d, b]
        for s in range(2):
            for b in range(lanes):
                mass[s, tau - 1, b] += carried[s, b]
            for b in range(lanes):
                mass[1 - s, 0, b] += leaving[s, b]
            for b in range(lanes):
                leaving[s, b] = carried[s, b] = 0.0
        for b in range(lanes):
            scale[b] = 1.0 / total[b]
            running = product[b] * total[b]
            total[b] = 0.0
            folds[b] += 1.0 if running < FLOOR else 0.0
            product[b] = running / FLOOR if running < FLOOR else running

    loglik = np.empty(batch)
    for b in range(batch):
        loglik[b] = log_scale + folds[b] * _LOG_FLOOR + math.log(product[b])
    return loglik
