"""The likelihood of whole tables, with its gradient in each of them. This is what `op` runs.

It also runs uncompiled, as ``py_func``, around the kernels that it calls.
"""

import math

import numpy as np
from numba.extending import register_jitable

from ddms_bayes.compiling.interpreter import BLOCK
from ddms_bayes.compiling.jit import kernel
from ddms_bayes.compiling.simd import WIDTH
from ddms_bayes.filtering import log_space, scaled

# The memory that is made here holds a SIMD vector of zeros, one of ones, π, and then the edges.
_ZERO_ADDRESS = 0
_ONE_ADDRESS = WIDTH
_INITIAL_ADDRESS = 2 * WIDTH


@register_jitable
def _inputs_fit(
    log_initial: np.ndarray,
    log_emit: np.ndarray,
    log_edge: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
) -> bool:
    """Tell whether the tables and the chain fit together. The kernels check no bounds."""
    n, n_states = log_emit.shape
    n_edge_rows, n_edges = log_edge.shape
    if n == 0 or n_states == 0 or n_edges == 0:
        return False
    if len(log_initial) != n_states or len(source) != n_edges or len(target) != n_edges:
        return False
    if n_edge_rows != 1 and n_edge_rows != n:
        return False

    # Every state, and nothing else, must be both a source and a target.
    for states in (source, target):
        if states.min() != 0 or states.max() != n_states - 1:
            return False
        if np.bincount(states).min() == 0:
            return False
    return True


@kernel
def loglik_and_gradient(
    log_initial: np.ndarray,
    log_emit: np.ndarray,
    log_edge: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Return the log-likelihood, and its gradients in the three tables.

    The gradient in ``log_emit`` is P(state_t | all y), and that in ``log_initial`` is its first
    row. That in ``log_edge`` is the expected number of moves along each edge. Inputs that do not
    fit together give -inf, with gradients of zero.
    """
    if not _inputs_fit(log_initial, log_emit, log_edge, source, target):
        return (
            -np.inf,
            np.zeros(len(log_initial)),
            np.zeros(log_emit.shape),
            np.zeros(log_edge.shape),
        )

    n, n_states = log_emit.shape
    n_edge_rows, n_edges = log_edge.shape
    edges_vary = n_edge_rows > 1
    initial = np.maximum(np.exp(log_initial), scaled.FLOOR)
    edge = np.maximum(np.exp(log_edge), scaled.FLOOR)

    # Lay the inputs out as a program would: a column for each state, and for each varying edge.
    column_length = math.ceil(n / BLOCK) * BLOCK + WIDTH
    n_columns = n_states + n_edges if edges_vary else n_states
    memory = np.concatenate((np.zeros(WIDTH), np.ones(WIDTH), initial, edge[0]))
    columns = np.zeros((n_columns, column_length))
    columns[:n_states, :n] = log_emit.T
    if edges_vary:
        columns[n_states:, :n] = edge.T
        edge_addresses = column_length * (n_states + np.arange(n_edges))
    else:
        edge_addresses = _INITIAL_ADDRESS + n_states + np.arange(n_edges)

    state_addresses = np.zeros((scaled.N_STATE_ROWS, n_states), np.int64)
    state_addresses[scaled.INITIAL] = _INITIAL_ADDRESS + np.arange(n_states)
    state_addresses[scaled.OFFSET] = _ZERO_ADDRESS
    state_addresses[scaled.WEIGHT] = _ONE_ADDRESS
    state_addresses[scaled.VALUE] = column_length * np.arange(n_states)

    adjoints = np.zeros(memory.shape)
    column_adjoints = np.zeros(columns.shape)
    series = np.zeros((scaled.N_SERIES, column_length))
    series[scaled.OBSERVED, :n] = 1.0
    series[scaled.TOTAL] = 1.0
    result = scaled.forward_backward(
        lanes=1,
        n_periods=n,
        addresses=scaled.locate_inputs(state_addresses, source, target, edge_addresses),
        edges_vary=edges_vary,
        memory=memory,
        columns=columns.ravel(),
        adjoints=adjoints,
        column_adjoints=column_adjoints.ravel(),
        series=series,
        tables=np.zeros((scaled.N_TABLES, column_length // WIDTH - 1, n_states, WIDTH)),
        with_gradient=True,
    )

    if result[scaled.GROWTH_ROW, 0] > scaled.SAFE_GROWTH:
        loglik_terms, log_state = log_space.forward(log_initial, log_emit, log_edge, source, target)
        edge_counts = log_space.smooth_in_place(log_state, log_edge, source, target)
        return loglik_terms.sum(), np.exp(log_state[0]), np.exp(log_state), edge_counts

    smoothed = column_adjoints[:n_states, :n].T.copy()
    if edges_vary:
        edge_adjoints = column_adjoints[n_states:, :n].T.copy()
    else:
        edge_adjoints = adjoints[-n_edges:].reshape(1, n_edges)
    # The kernel's gradient is in the probabilities, not their logarithms. At the floor it is zero.
    edge_counts = np.where(edge > scaled.FLOOR, edge_adjoints * edge, 0.0)
    return result[scaled.LOGLIK_ROW].sum(), smoothed[0].copy(), smoothed, edge_counts
