"""The MS-GARCH filter, with the conventions of R's MSGARCH.

Parameters are ordered: regime 0's constant, α and β; regime 1's; P(0→0) and P(1→1).
"""

import math

import numpy as np

from ddms_bayes.compiling.jit import kernel


@kernel
def run_filter(y: np.ndarray, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, float]:
    """Return the log-likelihood, its gradient, the variances, and the next P(regime 0).

    Each variance starts at its unconditional value and the chain at its stationary distribution.
    The first observation only moves the variances. Row t of the (n, 2) variances is for y[t + 1].
    """
    variances = np.empty((len(y), 2))
    h, dh = np.empty(2), np.empty((2, 3))
    for k in range(2):
        room = 1 - theta[3 * k + 1] - theta[3 * k + 2]
        h[k] = theta[3 * k] / room
        dh[k, 0], dh[k, 1], dh[k, 2] = 1 / room, h[k] / room, h[k] / room
    leave0, leave1 = 1 - theta[6], 1 - theta[7]
    # p is the predicted probability of regime 0, q the filtered one; d marks a derivative.
    p, dp = leave1 / (leave0 + leave1), np.zeros(8)
    dp[6], dp[7] = p / (leave0 + leave1), (p - 1) / (leave0 + leave1)
    loglik, gradient = 0.0, np.zeros(8)
    for t in range(len(y)):
        square = y[t] * y[t]
        if t > 0:
            z0, z1 = square / h[0], square / h[1]
            # Densities relative to the smaller exponent, so that both cannot underflow.
            least = min(z0, z1)
            e0 = math.exp((least - z0) / 2) / math.sqrt(h[0])
            e1 = math.exp((least - z1) / 2) / math.sqrt(h[1])
            density = p * e0 + (1 - p) * e1
            loglik += math.log(density) - (least + math.log(2 * math.pi)) / 2
            q, r0, r1 = p * e0 / density, e0 / density, e1 / density
            slope0, slope1 = (z0 - 1) / (2 * h[0]), (z1 - 1) / (2 * h[1])
            for i in range(8):
                d0 = slope0 * dh[0, i] if i < 3 else 0.0
                d1 = slope1 * dh[1, i - 3] if 3 <= i < 6 else 0.0
                gradient[i] += (r0 - r1) * dp[i] + q * d0 + (1 - q) * d1
                dp[i] = (1 - leave0 - leave1) * (r0 * r1 * dp[i] + q * (1 - q) * (d0 - d1))
            dp[6] += q
            dp[7] -= 1 - q
            p = q * (1 - leave0) + (1 - q) * leave1
        for k in range(2):
            beta = theta[3 * k + 2]
            dh[k, 0] = 1 + beta * dh[k, 0]
            dh[k, 1] = square + beta * dh[k, 1]
            dh[k, 2] = h[k] + beta * dh[k, 2]
            h[k] = theta[3 * k] + theta[3 * k + 1] * square + beta * h[k]
            variances[t, k] = h[k]
    return loglik, gradient, variances, p
