"""The filter and the smoother in logarithms: exact at any parameters, but slower."""

import math

import numpy as np

from ddms_bayes.compiling.jit import helper, kernel
from ddms_bayes.filtering.chain import LOG_ZERO

# A term this far below the largest of a sum adds nothing to it.
_LOST = -45.0


@helper
def _add_by_group(terms: np.ndarray, group: np.ndarray, peak: np.ndarray, rest: np.ndarray) -> None:
    """Leave the logarithm of each group's sum in two parts, lest a huge one swallow the other."""
    for j in range(len(peak)):
        peak[j], rest[j] = LOG_ZERO, 0.0
    for e in range(len(terms)):
        peak[group[e]] = max(peak[group[e]], terms[e])
    for e in range(len(terms)):
        gap = terms[e] - peak[group[e]]
        if not gap < _LOST:
            rest[group[e]] += math.exp(gap) if gap else 1.0
    for j in range(len(peak)):
        rest[j] = math.log(rest[j]) if rest[j] > 1 else 0.0 * rest[j]


@kernel(nogil=True)
def forward(
    log_initial: np.ndarray,
    log_emit: np.ndarray,
    log_edge: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return log p(y_t | y_1..y_{t-1}), (n,), and log P(state_t | y_1..y_t), (n, states)."""
    n, states = log_emit.shape
    terms, filtered, flow = np.empty(n), np.empty((n, states)), np.empty(len(source))
    peak, rest = np.empty(states), np.empty(states)
    for t in range(n):
        if t:
            for e in range(len(source)):
                flow[e] = filtered[t - 1, source[e]] + log_edge[min(t, len(log_edge) - 1), e]
            _add_by_group(flow, target, peak, rest)
        top, total = LOG_ZERO, 0.0
        for j in range(states):
            filtered[t, j] = (peak[j] + rest[j] if t else log_initial[j]) + log_emit[t, j]
            top = max(top, filtered[t, j])
        for j in range(states):
            total += math.exp(filtered[t, j] - top)
        log_total = math.log(total)
        for j in range(states):
            filtered[t, j] = (filtered[t, j] - top) - log_total
        terms[t] = top + log_total
    return terms, filtered


@kernel(nogil=True)
def smooth_in_place(
    table: np.ndarray, log_edge: np.ndarray, source: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """Turn `forward`'s table into log P(state_t | all y).

    Returns the expected number of moves along each edge, in the shape of ``log_edge``.
    """
    n, states = table.shape
    counts, flow = np.zeros(log_edge.shape), np.empty(len(source))
    peak, rest = np.empty(states), np.empty(states)
    for t in range(n - 1, 0, -1):
        row = min(t, len(log_edge) - 1)
        for e in range(len(source)):
            flow[e] = table[t - 1, source[e]] + log_edge[row, e]
        _add_by_group(flow, target, peak, rest)
        for e in range(len(source)):
            flow[e] = (flow[e] - peak[target[e]]) - rest[target[e]] + table[t, target[e]]
            counts[row, e] += math.exp(flow[e])
        _add_by_group(flow, source, peak, rest)
        for j in range(states):
            table[t - 1, j] = peak[j] + rest[j]
    return counts
