"""The tuned kernel: the likelihood and its gradient by the scaled forward-backward algorithm.

See Rabiner (1989), "A tutorial on hidden Markov models and selected applications in speech
recognition", Proceedings of the IEEE 77(2).

**Equations.** Let π be the initial distribution, and a_t(i, j) the probability of an edge. Let
b_t(j) be the density of y_t in state j, divided by the largest of that period, exp(shift_t). The
forward pass is

    α_1(j) = π(j)·b_1(j),    α_t(j) = b_t(j)·Σᵢ a_t(i, j)·α_{t−1}(i) / c_{t−1},    c_t = Σⱼ α_t(j),

and log L = Σ (log c_t + shift_t). The backward pass is

    β_n(j) = 1 / c_n,    β_{t−1}(i) = Σⱼ a_t(i, j)·b_t(j)·β_t(j) / c_{t−1}.

As β_t(j) is the derivative of log L in α_t(j), this pass is also the gradient:

    ∂ log L / ∂ π(j)       = b_1(j)·β_1(j)
    ∂ log L / ∂ a_t(i, j)  = α_{t−1}(i)·b_t(j)·β_t(j) / c_{t−1}
    ∂ log L / ∂ log b_t(j) = α_t(j)·β_t(j) = P(state_t = j | all y).

**The floor.** Probabilities are floored at 1e-100, which keeps every product clear of underflow. A
floor can only add mass, and smoothing multiplies that mass by β. So the kernel returns the largest
β, the *growth*. If that is above `SAFE_GROWTH`, its caller turns to `log_space`.

**Memory.** The kernel runs on one parameter vector, or on eight side by side. Its inputs lie where
a `Program` leaves them (see `compiling.interpreter`): in ``memory``, a SIMD vector each, or in
``columns``, where period t begins at entry t·lanes. It has three arrays of its own:

- ``addresses`` says where each input lies. `locate_inputs` describes it.
- ``series``, (3, column length), has the rows `OBSERVED`, `SHIFT` and `TOTAL`, laid out as columns.
- ``tables``, (2, SIMD vectors in a column's blocks, states, 8), holds b and α. What a column has at
  entry i, a table has for state j at ``[i // 8, j, i % 8]``.
"""

import math
from typing import NamedTuple

import numpy as np

from ddms_bayes.compiling.elementary import exp_in_range, log
from ddms_bayes.compiling.interpreter import BLOCK
from ddms_bayes.compiling.jit import helper, kernel
from ddms_bayes.compiling.simd import (
    WIDTH,
    SimdVector,
    add_to,
    choose,
    load,
    load_like,
    splat,
    store,
)

# A product of three floored numbers, a·α·b, is still a normal double.
FLOOR = 1e-100
_LOG_FLOOR = math.log(FLOOR)
# Below this growth, a floored state has a smoothed probability of at most 1e-20.
SAFE_GROWTH = 1e80
# Shifting right by this divides by WIDTH.
_WIDTH_BITS = WIDTH.bit_length() - 1

# The rows of ``addresses`` that have an entry for each state. The last three are as in `Tables`.
INITIAL = 0
OFFSET = 1
WEIGHT = 2
VALUE = 3
N_STATE_ROWS = 4
# Two lists of edges follow, of three rows each, which begin at these.
_INCOMING = 4
_OUTGOING = 7
# The rows of a list, counted from its first.
_STATE = 0
_NEIGHBOUR = 1
_PROBABILITY = 2
# With two regimes, most states have one edge in (the spell goes on) and two out (it may end).
_LEADING_IN = 1
_LEADING_OUT = 2

# The rows of ``series``.
OBSERVED = 0  # 1 where a period gives a term. The caller fills it, with 0 past the last period.
SHIFT = 1  # shift_t
TOTAL = 2  # c_t. The caller fills it with 1, so that entries past the last period add nothing.
N_SERIES = 3

# The rows of what `forward_backward` returns.
LOGLIK_ROW = 0
GROWTH_ROW = 1


@kernel
def locate_inputs(
    state_addresses: np.ndarray, source: np.ndarray, target: np.ndarray, edge_addresses: np.ndarray
) -> np.ndarray:
    """Return ``addresses``, the table that tells the kernel where its inputs lie.

    Its first four rows are ``state_addresses``, (4, states). Those of `INITIAL`, `OFFSET` and
    `WEIGHT` are in memory, and those of `VALUE` are in the flattened columns.

    Three more rows list the edges into states, and three the edges out of them. Each edge has its
    state, the neighbour at its other end, and the address of its probability, which is taken from
    ``edge_addresses``. States are multiplied by 8, as the tables lay them out.

    To spare inner loops, a list begins with the *leading* edges: the first of every state and, in
    the outgoing list, then the second of every state, or -1 where there is none. The *extra* edges
    follow, state by state, and then -1. The last entry of the row of states is where they end.
    """
    n_states = state_addresses.shape[1]
    n_edges = len(edge_addresses)
    # Every state may lack a second edge, and the closing -1 and the end take an entry each.
    addresses = np.full((_OUTGOING + 3, n_edges + n_states + 2), -1)
    for row in range(N_STATE_ROWS):
        for j in range(n_states):
            addresses[row, j] = state_addresses[row, j]

    incoming = (_INCOMING, target, source, _LEADING_IN)
    outgoing = (_OUTGOING, source, target, _LEADING_OUT)
    for first_row, state, neighbour, n_leading in (incoming, outgoing):
        # A counting sort, which first finds where each state's extra edges begin.
        degree = np.zeros(n_states, np.int64)
        for j in state:
            degree[j] += 1
        first_extra = np.zeros(n_states, np.int64)
        end = n_leading * n_states
        for j in range(n_states):
            first_extra[j] = end
            end += max(degree[j] - n_leading, 0)
        addresses[first_row + _STATE, -1] = end

        n_listed = np.zeros(n_states, np.int64)
        for e in range(n_edges):
            j = state[e]
            if n_listed[j] < n_leading:
                position = n_listed[j] * n_states + j
            else:
                position = first_extra[j] + n_listed[j] - n_leading
            addresses[first_row + _STATE, position] = WIDTH * j
            addresses[first_row + _NEIGHBOUR, position] = WIDTH * neighbour[e]
            addresses[first_row + _PROBABILITY, position] = edge_addresses[e]
            n_listed[j] += 1

    return addresses


class _Trellis(NamedTuple):
    """What the forward and the backward pass both work on."""

    n_periods: int
    addresses: np.ndarray
    edges: np.ndarray  # The memory or the columns, whichever holds the edges' probabilities.
    edge_stride: int  # How far those move on in a period; 0 if they never change.
    emission: np.ndarray  # The table of b.
    mass: np.ndarray  # The table of α.
    totals: np.ndarray  # The series of c.


@helper
def _at_least(floor: float, value: SimdVector | float) -> SimdVector | float:
    """Return the larger of the two, or NaN if ``value`` is NaN."""
    return choose(floor, value, floor, value)


@helper
def _table_index(entry: int, n_states: int) -> int:
    """Return where a flattened table has state 0, for an entry of a column."""
    vector = entry >> _WIDTH_BITS
    lane = entry & (WIDTH - 1)
    return vector * n_states * WIDTH + lane


# The four phases are not helpers: inlined, they would have too few registers for their loops.
@kernel(no_cpython_wrapper=True)
def _fill_emission(
    addresses: np.ndarray,
    memory: np.ndarray,
    columns: np.ndarray,
    series: np.ndarray,
    emission: np.ndarray,
) -> None:
    """Fill ``emission`` with b: first the log densities, then their ratios to the largest."""
    n_vectors, n_states, _ = emission.shape
    observed = series[OBSERVED]
    shifts = series[SHIFT]
    for entry in range(0, n_vectors * WIDTH, WIDTH):
        is_observed = load(observed, entry)
        shift = splat(-1e300)  # Below any log density.
        for j in range(n_states):
            value = load(columns, addresses[VALUE, j] + entry)
            offset = load(memory, addresses[OFFSET, j])
            log_density = offset + load(memory, addresses[WEIGHT, j]) * value
            store(emission, entry * n_states + WIDTH * j, log_density)
            shift = choose(log_density, shift, log_density, shift)
        for index in range(entry * n_states, (entry + WIDTH) * n_states, WIDTH):
            log_ratio = is_observed * (load(emission, index) - shift)
            store(emission, index, exp_in_range(_at_least(_LOG_FLOOR, log_ratio)))
        store(shifts, entry, is_observed * shift)


@kernel(no_cpython_wrapper=True)
def _forward_pass(
    zero: SimdVector | float, lanes: int, trellis: _Trellis, memory: np.ndarray
) -> None:
    """Fill ``mass`` with α and ``totals`` with c.

    ``zero`` is a float for one lane and a SIMD vector for eight. Numba compiles a version for each.
    """
    n_periods, addresses, edges, edge_stride, emission, mass, totals = trellis
    n_states = emission.shape[1]
    target = addresses[_INCOMING + _STATE]
    source = addresses[_INCOMING + _NEIGHBOUR]
    edge_address = addresses[_INCOMING + _PROBABILITY]
    extra_flow = np.zeros((n_states, WIDTH))

    total = zero
    for j in range(n_states):
        initial = load_like(zero, memory, addresses[INITIAL, j])
        alpha = _at_least(FLOOR, initial * load_like(zero, emission, WIDTH * j))
        store(mass, WIDTH * j, alpha)
        total = total + alpha
    store(totals, 0, total)

    for t in range(1, n_periods):
        now = _table_index(t * lanes, n_states)
        before = _table_index((t - 1) * lanes, n_states)
        scale = 1.0 / total

        # Add up each state's extra edges. Unsigned indices spare Numba's test for negative ones.
        flow = zero
        for e in range(np.uint64(_LEADING_IN * n_states), np.uint64(target[-1])):
            probability = load_like(zero, edges, t * edge_stride + edge_address[e])
            flow = flow + probability * load_like(zero, mass, before + source[e])
            if target[e] != target[e + np.uint64(1)]:
                store(extra_flow, target[e], flow)
                flow = zero

        # Add its leading edge, and weight it by the density of y_t.
        total = zero
        for j in range(n_states):
            probability = load_like(zero, edges, t * edge_stride + edge_address[j])
            flow = load_like(zero, extra_flow, WIDTH * j)
            flow = flow + probability * load_like(zero, mass, before + source[j])
            density = load_like(zero, emission, now + WIDTH * j)
            alpha = _at_least(FLOOR, flow * density * scale)
            store(mass, now + WIDTH * j, alpha)
            total = total + alpha
        store(totals, t * lanes, total)


@kernel(no_cpython_wrapper=True)
def _backward_pass(
    zero: SimdVector | float,
    lanes: int,
    trellis: _Trellis,
    adjoints: np.ndarray,
    edge_adjoints: np.ndarray,
) -> SimdVector | float:
    """After `_forward_pass`, add the gradients in π and in the edges, and return the growth.

    It overwrites the tables as it goes. ``mass`` becomes α·β, the smoothed probability, and
    ``emission`` becomes b·β, which is the adjoint of the flow into a state.
    """
    n_periods, addresses, edges, edge_stride, emission, mass, totals = trellis
    n_states = emission.shape[1]
    source = addresses[_OUTGOING + _STATE]
    target = addresses[_OUTGOING + _NEIGHBOUR]
    edge_address = addresses[_OUTGOING + _PROBABILITY]
    extra_onward = np.zeros((n_states, WIDTH))

    last = _table_index((n_periods - 1) * lanes, n_states)
    last_beta = 1.0 / load_like(zero, totals, (n_periods - 1) * lanes)
    for index in range(last, last + WIDTH * n_states, WIDTH):
        store(mass, index, load_like(zero, mass, index) * last_beta)
        store(emission, index, load_like(zero, emission, index) * last_beta)

    growth = last_beta
    for t in range(n_periods - 1, 0, -1):
        now = _table_index((t - 1) * lanes, n_states)
        after = _table_index(t * lanes, n_states)
        scale = 1.0 / load_like(zero, totals, (t - 1) * lanes)

        # ``onward`` is the sum of a·b·β over the edges out of a state. Begin with the extra ones.
        onward = zero
        for e in range(np.uint64(_LEADING_OUT * n_states), np.uint64(source[-1])):
            address = t * edge_stride + edge_address[e]
            flow_adjoint = load_like(zero, emission, after + target[e])
            filtered = scale * load_like(zero, mass, now + source[e])
            add_to(edge_adjoints, address, filtered * flow_adjoint)
            onward = onward + load_like(zero, edges, address) * flow_adjoint
            if source[e] != source[e + np.uint64(1)]:
                store(extra_onward, source[e], onward)
                onward = zero

        for j in range(n_states):
            index = now + WIDTH * j
            filtered = scale * load_like(zero, mass, index)
            onward = load_like(zero, extra_onward, WIDTH * j)
            for rank in range(_LEADING_OUT):
                leading = np.uint64(rank * n_states + j)
                if rank == 0 or target[leading] >= 0:
                    address = t * edge_stride + edge_address[leading]
                    flow_adjoint = load_like(zero, emission, after + target[leading])
                    add_to(edge_adjoints, address, filtered * flow_adjoint)
                    onward = onward + load_like(zero, edges, address) * flow_adjoint

            beta = onward * scale + FLOOR
            store(mass, index, filtered * onward)
            store(emission, index, load_like(zero, emission, index) * beta)
            growth = choose(growth, beta, growth, beta)

    for j in range(n_states):
        add_to(adjoints, addresses[INITIAL, j], load_like(zero, emission, WIDTH * j))
    return growth


@kernel(no_cpython_wrapper=True)
def _add_emission_gradients(
    addresses: np.ndarray,
    memory: np.ndarray,
    columns: np.ndarray,
    adjoints: np.ndarray,
    column_adjoints: np.ndarray,
    observed: np.ndarray,
    mass: np.ndarray,
) -> None:
    """Pass on the adjoint of offset + weight·value, which is the smoothed probability."""
    n_vectors, n_states, _ = mass.shape
    for start in range(0, n_vectors * WIDTH, BLOCK):
        for j in range(n_states):
            column = addresses[VALUE, j]
            weight = load(memory, addresses[WEIGHT, j])
            offset_adjoint = splat(0.0)
            weight_adjoint = splat(0.0)
            for entry in range(start, start + BLOCK, WIDTH):
                smoothed = load(mass, entry * n_states + WIDTH * j)
                adjoint = smoothed * load(observed, entry)
                # A floor's mass could be multiplied by the huge derivative of a tiny density.
                # A probability below ten times FLOOR·SAFE_GROWTH may be the floor's alone.
                adjoint = choose(smoothed, 1e-19, adjoint, 0.0)
                add_to(column_adjoints, column + entry, adjoint * weight)
                offset_adjoint = offset_adjoint + adjoint
                weight_adjoint = weight_adjoint + adjoint * load(columns, column + entry)
            add_to(adjoints, addresses[OFFSET, j], offset_adjoint)
            add_to(adjoints, addresses[WEIGHT, j], weight_adjoint)


# Inlined, like the interpreter, so that a first fit does not compile it twice.
@kernel(nogil=True, inline="always")
def forward_backward(
    lanes: int,
    n_periods: int,
    addresses: np.ndarray,
    edges_vary: bool,
    memory: np.ndarray,
    columns: np.ndarray,
    adjoints: np.ndarray,
    column_adjoints: np.ndarray,
    series: np.ndarray,
    tables: np.ndarray,
    with_gradient: bool,
) -> np.ndarray:
    """Return the log-likelihood and the growth, as the rows of a (2, 8) array.

    With eight lanes, each has its own entry. With one, the log-likelihood is the sum of its row,
    and the growth is the first entry of its row.

    ``columns`` and ``column_adjoints`` are flattened. With ``with_gradient``, the gradient in each
    input is added to its adjoint. Without it there is no backward pass, and the growth is 0.
    """
    emission = tables[0]
    mass = tables[1]
    shifts = series[SHIFT]
    totals = series[TOTAL]

    _fill_emission(addresses, memory, columns, series, emission)

    # Run the passes, on floats for one lane and on SIMD vectors for eight.
    edges = columns if edges_vary else memory
    edge_adjoints = column_adjoints if edges_vary else adjoints
    edge_stride = lanes if edges_vary else 0
    trellis = _Trellis(n_periods, addresses, edges, edge_stride, emission, mass, totals)
    result = np.zeros((2, WIDTH))
    if lanes == 1:
        _forward_pass(0.0, 1, trellis, memory)
        if with_gradient:
            result[GROWTH_ROW, 0] = _backward_pass(0.0, 1, trellis, adjoints, edge_adjoints)
    else:
        _forward_pass(splat(0.0), WIDTH, trellis, memory)
        if with_gradient:
            growth = _backward_pass(splat(0.0), WIDTH, trellis, adjoints, edge_adjoints)
            store(result, GROWTH_ROW * WIDTH, growth)

    if with_gradient:
        _add_emission_gradients(
            addresses, memory, columns, adjoints, column_adjoints, series[OBSERVED], mass
        )

    # Adding up a block at a time loses less to rounding.
    for start in range(0, tables.shape[1] * WIDTH, BLOCK):
        block_loglik = splat(0.0)
        for entry in range(start, start + BLOCK, 2 * WIDTH):
            # Two totals share a logarithm. Each is at least FLOOR, so the product cannot underflow.
            product = load(totals, entry) * load(totals, entry + WIDTH)
            shift = load(shifts, entry) + load(shifts, entry + WIDTH)
            block_loglik = block_loglik + (log(product) + shift)
        add_to(result, LOGLIK_ROW * WIDTH, block_loglik)
    return result
