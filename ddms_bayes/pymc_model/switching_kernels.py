"""A `SwitchingChain`'s tables on arrays, and the way back from their gradients.

`SwitchingChain.tables` is the definition. In NumPy these steps would take longer than the filter.

The first axis of every array is the series'. ``log_odds`` is (series, rows, τ, regimes), with one
row or one a period. Regime k at duration d + 1 is the state k·τ + d, and the edge from a state to
the regime r is state·regimes + r.
"""

import math

import numpy as np

from ddms_bayes.compiling.jit import helper, kernel
from ddms_bayes.filtering.chain import LOG_ZERO

# In the stationary start, this stands for never leaving. It is far above `LOG_ZERO`, so that a
# duration that cannot be reached has no weight, even if it could not be left.
LOWEST_LOG_LEAVE = -1e150


@helper
def _log_stay_and_leave(log_odds: float) -> tuple[float, float]:
    log_likelier = -math.log1p(math.exp(-abs(log_odds)))
    if log_odds > 0:
        return log_likelier, log_likelier - log_odds
    return log_likelier + log_odds, log_likelier


@helper
def _stay_and_leave(log_odds: float) -> tuple[float, float]:
    ratio = math.exp(-abs(log_odds))
    likelier = 1 / (1 + ratio)
    if log_odds > 0:
        return likelier, ratio * likelier
    return ratio * likelier, likelier


@kernel(nogil=True)
def tables_from_moves(
    log_odds: np.ndarray, log_successor: np.ndarray, log_start: np.ndarray, stationary: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``log_initial``, (series, states), and ``log_edge``, (series, rows, edges)."""
    n_series, n_rows, tau, regimes = log_odds.shape
    n_states = regimes * tau
    log_initial = np.zeros((n_series, n_states))
    log_edge = np.zeros((n_series, n_rows, n_states * regimes))

    for i in range(n_series):
        for t in range(n_rows):
            for k in range(regimes):
                for d in range(tau):
                    log_stay, log_leave = _log_stay_and_leave(log_odds[i, t, d, k])
                    first_edge = (k * tau + d) * regimes
                    for r in range(regimes):
                        log_edge[i, t, first_edge + r] = log_leave + log_successor[i, k, r]
                    log_edge[i, t, first_edge + k] = log_stay

        if not stationary:
            for state in range(n_states):
                log_initial[i, state] = LOG_ZERO if state % tau else log_start[i, state // tau]
            continue

        largest = -math.inf
        for k in range(regimes):
            log_weight = log_start[i, k]
            for d in range(tau):
                log_stay, log_leave = _log_stay_and_leave(log_odds[i, 0, d, k])
                if d == tau - 1:
                    log_weight -= LOWEST_LOG_LEAVE if log_leave < LOWEST_LOG_LEAVE else log_leave
                log_initial[i, k * tau + d] = log_weight
                largest = log_weight if log_weight > largest else largest
                log_weight += log_stay

        total = 0.0
        for state in range(n_states):
            total += math.exp(log_initial[i, state] - largest)
        log_total = math.log(total)
        for state in range(n_states):
            log_initial[i, state] = (log_initial[i, state] - largest) - log_total

    return log_initial, log_edge


@kernel(nogil=True)
def gradient_in_moves(
    log_odds: np.ndarray,
    log_initial: np.ndarray,
    of_initial: np.ndarray,
    of_edge: np.ndarray,
    stationary: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Carry the gradients in the two tables back to the three arrays that made them."""
    n_series, n_rows, tau, regimes = log_odds.shape
    of_log_odds = np.zeros(log_odds.shape)
    of_successor = np.zeros((n_series, regimes, regimes))
    of_start = np.zeros((n_series, regimes))

    for i in range(n_series):
        for t in range(n_rows):
            for k in range(regimes):
                for d in range(tau):
                    stay, leave = _stay_and_leave(log_odds[i, t, d, k])
                    for r in range(regimes):
                        count = of_edge[i, t, (k * tau + d) * regimes + r]
                        if r == k:
                            of_log_odds[i, t, d, k] += count * leave
                        else:
                            of_log_odds[i, t, d, k] -= count * stay
                            of_successor[i, k, r] += count

        for k in range(regimes):
            if not stationary:
                of_start[i, k] = of_initial[i, k * tau]
                continue
            # Staying at one duration enters the weight of every later one, and leaving that of τ.
            of_later = 0.0
            for d in range(tau - 1, -1, -1):
                stay, leave = _stay_and_leave(log_odds[i, 0, d, k])
                of_weight = of_initial[i, k * tau + d] - math.exp(log_initial[i, k * tau + d])
                of_log_odds[i, 0, d, k] += of_weight * stay if d == tau - 1 else of_later * leave
                of_later += of_weight
            of_start[i, k] = of_later

    return of_log_odds, of_successor, of_start
