"""Many likelihoods that share one emission table, side by side in vector lanes."""

import math

import numpy as np

from ddms_bayes.filtering.log_space import log_stationary
from ddms_bayes.filtering.scaled import FLOOR, OUTER, aligned, scaled_emissions
from ddms_bayes.filtering.simd import WIDTH, lane_max, load, maximum, splat, store
from ddms_bayes.support.jit import kernel

_LOG_FLOOR = math.log(FLOOR)
# The work array holds these three vectors for each state.
_MASS, _STAY, _LEAVE, _BLOCK = range(0, 4 * WIDTH, WIDTH)


@kernel
def loglik_lanes(log_emit: np.ndarray, log_stay: np.ndarray, log_leave: np.ndarray) -> np.ndarray:
    """Return the log-likelihood under each of a batch of transition tables, (batch, 2, τ).

    It ranks starting points, so the floors of `scaled` are not checked: where the data need a
    probability below 1e-100, the value is too high.
    """
    n, (batch, _, tau) = log_emit.shape[0], log_stay.shape
    emit, log_scale = scaled_emissions(log_emit)
    loglik, work, product = np.empty(batch), aligned(2 * tau * _BLOCK), np.empty(WIDTH)
    for first in range(0, batch, WIDTH):
        lanes = min(WIDTH, batch - first)
        for lane in range(WIDTH):
            # Spare lanes repeat the last table.
            b = min(first + lane, batch - 1)
            loglik[b], initial = log_scale, log_stationary(log_stay[b], log_leave[b])
            for s in range(2):
                for d in range(tau):
                    at = (s * tau + d) * _BLOCK + lane
                    work[at + _MASS] = math.exp(max(initial[s, d], _LOG_FLOOR))
                    work[at + _STAY] = math.exp(max(log_stay[b, s, d], _LOG_FLOOR))
                    work[at + _LEAVE] = math.exp(max(log_leave[b, s, d], _LOG_FLOOR))

        scale = running = splat(1.0)
        for t in range(n):
            total = left_0 = leaving = splat(0.0)
            for s in range(2):
                left_0, leaving, stayed = leaving, splat(0.0), splat(0.0)
                for k in range(s * tau, (s + 1) * tau):
                    at, density = k * _BLOCK, scale * splat(emit[OUTER + 2 * tau * t + k])
                    joint = maximum(load(work, at + _MASS) * density, splat(FLOOR))
                    store(work, at + _MASS, stayed)
                    stayed = joint * load(work, at + _STAY)
                    leaving = leaving + joint * load(work, at + _LEAVE)
                    total = total + joint
                oldest = ((s + 1) * tau - 1) * _BLOCK + _MASS
                store(work, oldest, load(work, oldest) + stayed)
            store(work, _MASS, load(work, _MASS) + leaving)
            store(work, tau * _BLOCK + _MASS, load(work, tau * _BLOCK + _MASS) + left_0)
            scale, running = splat(1.0) / total, running * total
            if t == n - 1 or lane_max(splat(0.0) - running) > -FLOOR:
                store(product, 0, running)
                running = splat(1.0)
                for lane in range(lanes):
                    loglik[first + lane] += math.log(product[lane])
    return loglik
