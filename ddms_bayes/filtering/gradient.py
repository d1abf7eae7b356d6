"""The likelihood of whole tables, with its gradient in each of them.

It also runs uncompiled, as ``py_func``, around the kernels that it calls.
"""

from typing import Any

import numpy as np

from ddms_bayes.compiling.interpreter import BLOCK
from ddms_bayes.compiling.jit import kernel
from ddms_bayes.compiling.simd import WIDTH
from ddms_bayes.filtering import log_space, scaled


@kernel
def loglik_and_gradient(
    log_initial: np.ndarray,
    log_emit: np.ndarray,
    log_edge: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
) -> tuple[float, Any, Any, Any]:
    """Return the log-likelihood and its gradients; -inf where the inputs do not fit together.

    The gradient in ``log_emit`` is P(state_t | all y), and that in ``log_edge`` counts the moves.
    """
    (n, states), (rows, edges) = log_emit.shape, log_edge.shape
    fits = n > 0 and 0 < states == len(log_initial) and (rows == 1 or rows == n)
    fits = fits and 0 < edges == len(source) == len(target)
    for ends in (source, target):
        fits = fits and ends.min() == 0 and ends.max() == states - 1 and np.bincount(ends).min() > 0
    if not fits:
        return -np.inf, np.zeros(len(log_initial)), np.zeros((n, states)), np.zeros((rows, edges))

    # The inputs as a program would leave them, with an offset of 0 and a weight of 1.
    span = -(-n // BLOCK) * BLOCK + WIDTH
    initial = np.maximum(np.exp(log_initial), scaled.FLOOR)
    edge = np.maximum(np.exp(log_edge), scaled.FLOOR)
    memory = np.concatenate((np.zeros(WIDTH), np.ones(WIDTH), initial, edge[0]))
    columns = np.zeros((states + (edges if rows > 1 else 0), span))
    columns[:states, :n] = log_emit.T
    cells = np.zeros((4, states), np.int64)
    cells[scaled.INITIAL] = 2 * WIDTH + np.arange(states)
    cells[scaled.WEIGHT] = WIDTH
    cells[scaled.VALUE] = span * np.arange(states)
    at = 2 * WIDTH + states + np.arange(edges)
    if rows > 1:
        columns[states:, :n] = edge.T
        at = span * (states + np.arange(edges))
    slopes, column_slopes = np.zeros(memory.shape), np.zeros(columns.shape)
    series = np.zeros((3, span))
    series[scaled.OBSERVED, :n] = series[scaled.TOTAL] = 1.0
    tables = np.zeros((2, span // WIDTH - 1, states, WIDTH))

    places = scaled.locate(cells, source, target, at)
    flat, flat_slopes = columns.ravel(), column_slopes.ravel()
    result = scaled.run(
        1, n, places, rows > 1, memory, flat, slopes, flat_slopes, series, tables, True
    )
    if result[1, 0] > scaled.SAFE_GROWTH:
        terms, table = log_space.forward(log_initial, log_emit, log_edge, source, target)
        counts = log_space.smooth_in_place(table, log_edge, source, target)
        return terms.sum(), np.exp(table[0]), np.exp(table), counts
    by_emit = column_slopes[:states, :n].T.copy()
    by_edge = slopes[-edges:].reshape(1, edges)
    if rows > 1:
        by_edge = column_slopes[states:, :n].T.copy()
    return (
        result[0].sum(),
        by_emit[0].copy(),
        by_emit,
        np.where(edge > scaled.FLOOR, by_edge * edge, 0.0),
    )
