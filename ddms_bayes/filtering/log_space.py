"""The filter and the smoother in logarithms: exact at any parameters, but slower than `scaled`."""

import math

import numpy as np

from ddms_bayes.compiling.jit import helper, kernel
from ddms_bayes.filtering.chain import LOG_ZERO


@helper
def _logsumexp_by_group(
    log_terms: np.ndarray, group: np.ndarray, largest: np.ndarray, excess: np.ndarray
) -> None:
    """Fill ``largest`` and ``excess``, whose sum is the logarithm of each group's total.

    The two are kept apart because a huge ``largest`` would swallow the ``excess``.
    """
    for j in range(len(largest)):
        largest[j] = LOG_ZERO
        excess[j] = 0.0
    for e in range(len(log_terms)):
        largest[group[e]] = max(largest[group[e]], log_terms[e])

    # The tests spare calls of exp and log, and are written so that a NaN comes through.
    for e in range(len(log_terms)):
        log_ratio = log_terms[e] - largest[group[e]]
        if not log_ratio < -45.0:  # 3e-20 of the largest term, which is lost in rounding.
            excess[group[e]] += 1.0 if log_ratio == 0 else math.exp(log_ratio)
    for j in range(len(largest)):
        excess[j] = math.log(excess[j]) if excess[j] > 1 else 0.0 * excess[j]


@kernel(nogil=True)
def forward(
    log_initial: np.ndarray,
    log_emit: np.ndarray,
    log_edge: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Run the filter that `scan` defines.

    Returns log p(y_t | y_1..y_{t-1}), (n,), and log P(state_t | y_1..y_t), (n, states).
    """
    n, n_states = log_emit.shape
    n_edges = len(source)
    loglik_terms = np.empty(n)
    log_filtered = np.empty((n, n_states))
    log_flow = np.empty(n_edges)
    largest = np.empty(n_states)
    excess = np.empty(n_states)

    for t in range(n):
        # Predict: add up what flows into each state.
        if t > 0:
            edge_row = min(t, len(log_edge) - 1)
            for e in range(n_edges):
                log_flow[e] = log_filtered[t - 1, source[e]] + log_edge[edge_row, e]
            _logsumexp_by_group(log_flow, target, largest, excess)

        # Update: weight each state by the density of y_t in it.
        shift = LOG_ZERO
        for j in range(n_states):
            log_predicted = largest[j] + excess[j] if t > 0 else log_initial[j]
            log_filtered[t, j] = log_predicted + log_emit[t, j]
            shift = max(shift, log_filtered[t, j])

        # Normalise.
        total = 0.0
        for j in range(n_states):
            total += math.exp(log_filtered[t, j] - shift)
        log_total = math.log(total)
        for j in range(n_states):
            log_filtered[t, j] = (log_filtered[t, j] - shift) - log_total
        loglik_terms[t] = shift + log_total

    return loglik_terms, log_filtered


@kernel(nogil=True)
def smooth_in_place(
    table: np.ndarray, log_edge: np.ndarray, source: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """Turn the filtered probabilities from `forward` into log P(state_t | all y).

    This is the smoother of Kim (1994). The probability of a move from i to j in period t is

        filtered[t − 1, i]·edge(i → j)·smoothed[t, j] / predicted[t, j],

    and smoothed[t − 1, i] is the sum of that over j.

    Returns the expected number of moves along each edge, in the shape of ``log_edge``.
    """
    n, n_states = table.shape
    n_edges = len(source)
    edge_counts = np.zeros(log_edge.shape)
    log_flow = np.empty(n_edges)
    largest = np.empty(n_states)
    excess = np.empty(n_states)

    for t in range(n - 1, 0, -1):
        # The prediction of period t, as the filter made it.
        edge_row = min(t, len(log_edge) - 1)
        for e in range(n_edges):
            log_flow[e] = table[t - 1, source[e]] + log_edge[edge_row, e]
        _logsumexp_by_group(log_flow, target, largest, excess)

        # The probability of each move, given all the data.
        for e in range(n_edges):
            j = target[e]
            log_flow[e] = (log_flow[e] - largest[j]) - excess[j] + table[t, j]
            edge_counts[edge_row, e] += math.exp(log_flow[e])

        _logsumexp_by_group(log_flow, source, largest, excess)
        for i in range(n_states):
            table[t - 1, i] = largest[i] + excess[i]

    return edge_counts


def loglik_and_gradient(
    log_initial: np.ndarray,
    log_emit: np.ndarray,
    log_edge: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Return one series' log-likelihood, and its gradient in each of the three tables.

    Those are the smoothed probabilities of the first state, of every state, and of the moves.
    """
    loglik_terms, log_state = forward(log_initial, log_emit, log_edge, source, target)
    edge_counts = smooth_in_place(log_state, log_edge, source, target)
    smoothed = np.exp(log_state)
    return float(loglik_terms.sum()), smoothed[0], smoothed, edge_counts
