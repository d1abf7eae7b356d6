"""Hamilton's filter for the two-regime MS-GARCH, with the conventions of R's MSGARCH."""

import math

import numpy as np

from ddms_bayes.compiling.jit import kernel

# The order of the parameter vector, `theta`.
LABELS = (
    "omega[0]",
    "alpha[0]",
    "beta[0]",
    "omega[1]",
    "alpha[1]",
    "beta[1]",
    "stay[0]",
    "stay[1]",
)
# Where each parameter's pair of values is in it.
OMEGA = slice(0, 6, 3)
ALPHA = slice(1, 6, 3)
BETA = slice(2, 6, 3)
STAY = slice(6, 8)


@kernel
def run_filter(y: np.ndarray, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, float]:
    """Filter the returns, carrying the derivatives forward with the recursions.

    Each variance starts at its unconditional value and the chain at its stationary distribution.
    The first observation only moves the variances. A name that begins with ``d_`` is a derivative.

    Returns
    -------
    loglik : float
    gradient : ndarray
        Of the log-likelihood, by ``theta``.
    variances : ndarray of shape (n, 2)
        Row t has each regime's variance for y[t + 1].
    predicted : float
        The probability of regime 0 in the period after the last.
    """
    # h[k] is regime k's variance, and d_h[k] has its derivatives by that regime's ω, α and β.
    h = np.empty(2)
    d_h = np.empty((2, 3))
    for k in range(2):
        mean_reversion = 1 - theta[3 * k + 1] - theta[3 * k + 2]
        h[k] = theta[3 * k] / mean_reversion
        d_h[k, 0] = 1 / mean_reversion
        d_h[k, 1] = h[k] / mean_reversion
        d_h[k, 2] = h[k] / mean_reversion

    # `predicted` and `filtered` are probabilities of regime 0.
    leave0 = 1 - theta[6]
    leave1 = 1 - theta[7]
    predicted = leave1 / (leave0 + leave1)
    d_predicted = np.zeros(8)
    d_predicted[6] = predicted / (leave0 + leave1)
    d_predicted[7] = (predicted - 1) / (leave0 + leave1)

    loglik = 0.0
    gradient = np.zeros(8)
    variances = np.empty((len(y), 2))
    for t in range(len(y)):
        square = y[t] * y[t]
        if t > 0:
            # The densities leave out the smaller exponent, so that they cannot both underflow.
            z_squared0 = square / h[0]
            z_squared1 = square / h[1]
            smaller = min(z_squared0, z_squared1)
            density0 = math.exp((smaller - z_squared0) / 2) / math.sqrt(h[0])
            density1 = math.exp((smaller - z_squared1) / 2) / math.sqrt(h[1])
            density = predicted * density0 + (1 - predicted) * density1
            loglik += math.log(density) - (smaller + math.log(2 * math.pi)) / 2
            filtered = predicted * density0 / density

            # A score is the derivative of a regime's log density by its variance.
            score0 = (z_squared0 - 1) / (2 * h[0])
            score1 = (z_squared1 - 1) / (2 * h[1])
            ratio0 = density0 / density
            ratio1 = density1 / density
            for i in range(8):
                d_log_density0 = score0 * d_h[0, i] if i < 3 else 0.0
                d_log_density1 = score1 * d_h[1, i - 3] if 3 <= i < 6 else 0.0
                gradient[i] += (
                    (ratio0 - ratio1) * d_predicted[i]
                    + filtered * d_log_density0
                    + (1 - filtered) * d_log_density1
                )
                through_prior = ratio0 * ratio1 * d_predicted[i]
                through_densities = filtered * (1 - filtered) * (d_log_density0 - d_log_density1)
                d_predicted[i] = (1 - leave0 - leave1) * (through_prior + through_densities)

            # Move the chain on by one period.
            d_predicted[6] += filtered
            d_predicted[7] -= 1 - filtered
            predicted = filtered * (1 - leave0) + (1 - filtered) * leave1

        for k in range(2):
            omega = theta[3 * k]
            alpha = theta[3 * k + 1]
            beta = theta[3 * k + 2]
            d_h[k, 0] = 1 + beta * d_h[k, 0]
            d_h[k, 1] = square + beta * d_h[k, 1]
            d_h[k, 2] = h[k] + beta * d_h[k, 2]
            h[k] = omega + alpha * square + beta * h[k]
            variances[t, k] = h[k]

    return loglik, gradient, variances, predicted
