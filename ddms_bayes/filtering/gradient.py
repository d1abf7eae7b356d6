"""The likelihood of a panel's tables, with its gradient in each of them."""

import math

import numpy as np

from ddms_bayes.compiling.interpreter import BLOCK
from ddms_bayes.compiling.jit import helper, kernel
from ddms_bayes.compiling.simd import WIDTH
from ddms_bayes.filtering import log_space, scaled


def loglik_and_gradient(
    log_initial: np.ndarray,
    log_emit: np.ndarray,
    log_edge: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    column: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each series' log-likelihood, and its gradients in the three `PanelTables`.

    The gradient in ``log_emit`` is the probability, given all y, of the states that read each
    column. That in ``log_initial`` is P(state_1 | all y), and that in ``log_edge`` is the expected
    number of moves along each edge. Inputs that do not fit together give -inf, with gradients of 0.
    """
    loglik, of_initial, of_emit, of_edge, growth = _scaled_loglik_and_gradient(
        log_initial, log_emit, log_edge, source, target, column
    )
    # The floor seldom matters. Called from here, `log_space` is compiled only once it does.
    for i in (growth > scaled.SAFE_GROWTH).nonzero()[0]:
        by_state = log_emit[i].take(column, axis=1)
        loglik[i], of_initial[i], smoothed, of_edge[i] = log_space.loglik_and_gradient(
            log_initial[i], by_state, log_edge[i], source, target
        )
        for state, its_column in enumerate(column):
            of_emit[i, :, its_column] += smoothed[:, state]
    return loglik, of_initial, of_emit, of_edge


@helper
def _covers(indices: np.ndarray, size: int) -> bool:
    """Tell whether the indices include all of 0 to ``size - 1``, and nothing else."""
    counts = np.zeros(size, np.int64)
    n_distinct = 0
    for index in indices:
        if index < 0 or index >= size:
            return False
        if counts[index] == 0:
            n_distinct += 1
        counts[index] += 1
    return n_distinct == size


@helper
def _floored_exp(log_probability: float) -> float:
    """Return a probability of at least the kernel's floor. A NaN comes through."""
    probability = math.exp(log_probability)
    return scaled.FLOOR if probability < scaled.FLOOR else probability


@helper
def _edge_count(probability: float, adjoint: float) -> float:
    """Turn the gradient in a probability into that in its logarithm, which is 0 at the floor."""
    return probability * adjoint if probability > scaled.FLOOR else 0.0


@kernel(nogil=True)
def _scaled_loglik_and_gradient(
    log_initial: np.ndarray,
    log_emit: np.ndarray,
    log_edge: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    column: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Return those four results and each series' growth. Where that is unsafe, they are left at 0.

    Arrays are copied by plain loops, which Numba compiles many times faster than NumPy's forms.
    """
    n_series, n, n_densities = log_emit.shape
    _, n_edge_rows, n_edges = log_edge.shape
    n_states = len(column)
    loglik = np.zeros(n_series)
    growth = np.zeros(n_series)
    of_initial = np.zeros(log_initial.shape)
    of_emit = np.zeros(log_emit.shape)
    of_edge = np.zeros(log_edge.shape)

    # The kernels check no bounds.
    shapes_fit = (
        n * n_states > 0
        and len(log_initial) == len(log_edge) == n_series
        and log_initial.shape[1] == n_states
        and len(source) == len(target) == n_edges
        and (n_edge_rows == 1 or n_edge_rows == n)
    )
    chain_fits = _covers(source, n_states) and _covers(target, n_states)
    if not (shapes_fit and chain_fits and _covers(column, n_densities)):
        loglik.fill(-np.inf)
        return loglik, of_initial, of_emit, of_edge, growth

    # Lay the inputs out as a program would: a column for each density, and for each varying edge.
    # Memory holds a SIMD vector of zeros for the offsets, one of ones for the weights, π and edges.
    first_initial = 2 * WIDTH
    edges_vary = n_edge_rows > 1
    column_length = (n + BLOCK - 1) // BLOCK * BLOCK + WIDTH
    n_columns = n_densities + n_edges if edges_vary else n_densities
    memory = np.zeros(first_initial + n_states + n_edges)
    adjoints = np.zeros(len(memory))
    columns = np.zeros(n_columns * column_length)
    column_adjoints = np.zeros(len(columns))
    edges = columns if edges_vary else memory
    edge_adjoints = column_adjoints if edges_vary else adjoints

    edge_addresses = np.zeros(n_edges, np.int64)
    for e in range(n_edges):
        in_memory = first_initial + n_states + e
        edge_addresses[e] = column_length * (n_densities + e) if edges_vary else in_memory
    state_addresses = np.zeros((scaled.N_STATE_ROWS, n_states), np.int64)
    for j in range(n_states):
        state_addresses[scaled.INITIAL, j] = first_initial + j
        state_addresses[scaled.OFFSET, j] = 0
        state_addresses[scaled.WEIGHT, j] = WIDTH
        state_addresses[scaled.VALUE, j] = column_length * column[j]
    addresses = scaled.locate_inputs(state_addresses, source, target, edge_addresses)

    for lane in range(WIDTH):
        memory[WIDTH + lane] = 1.0
    series = np.zeros((scaled.N_SERIES, column_length))
    for t in range(column_length):
        series[scaled.OBSERVED, t] = t < n
        series[scaled.TOTAL, t] = 1.0
    tables = np.zeros((2, column_length // WIDTH - 1, n_states, WIDTH))

    for i in range(n_series):
        for j in range(n_states):
            memory[first_initial + j] = _floored_exp(log_initial[i, j])
        for t in range(n):
            for k in range(n_densities):
                columns[column_length * k + t] = log_emit[i, t, k]
        for t in range(n_edge_rows):
            for e in range(n_edges):
                edges[edge_addresses[e] + t] = _floored_exp(log_edge[i, t, e])
        adjoints.fill(0.0)
        column_adjoints.fill(0.0)

        result = scaled.forward_backward(
            lanes=1,
            n_periods=n,
            addresses=addresses,
            edges_vary=edges_vary,
            memory=memory,
            columns=columns,
            adjoints=adjoints,
            column_adjoints=column_adjoints,
            series=series,
            tables=tables,
            with_gradient=True,
        )
        growth[i] = result[scaled.GROWTH_ROW, 0]
        if growth[i] > scaled.SAFE_GROWTH:
            continue

        for lane in range(WIDTH):
            loglik[i] += result[scaled.LOGLIK_ROW, lane]
        for j in range(n_states):
            address = first_initial + j
            of_initial[i, j] = _edge_count(memory[address], adjoints[address])
        for t in range(n):
            for k in range(n_densities):
                of_emit[i, t, k] = column_adjoints[column_length * k + t]
        for t in range(n_edge_rows):
            for e in range(n_edges):
                address = edge_addresses[e] + t
                of_edge[i, t, e] = _edge_count(edges[address], edge_adjoints[address])

    return loglik, of_initial, of_emit, of_edge, growth
