"""The tuned kernel: likelihood and gradient in scaled probabilities.

It runs on one parameter vector, or on eight side by side. Its inputs lie where a `Program` leaves
them: in ``memory``, a vector each, or in ``columns``, where period t begins at t·lanes. Its own
tables have a vector for each state and each eight entries of a column.

Probabilities are floored at 1e-100, which keeps every product clear of underflow. A floor can only
add mass, and the backward pass shows how much of the posterior that mass could carry. If that is
not negligible the kernel says so, and its caller turns to `log_space`.
"""

import math
from typing import Any

import numpy as np

from ddms_bayes.compiling.elementary import exp_in_range, log
from ddms_bayes.compiling.interpreter import BLOCK
from ddms_bayes.compiling.jit import helper, kernel
from ddms_bayes.compiling.simd import WIDTH, add_to, choose, load, load_like, splat, store

FLOOR = 1e-100
_LOG_FLOOR = math.log(FLOOR)
# A floored state whose probability grows by less than this in smoothing stays negligible.
SAFE_GROWTH = 1e80
_NEGLIGIBLE = 1e-19

# The rows of ``places``. The first four say where each state's inputs lie. Three more list the
# edges into states, and three those out of them: the state, the one at the other end, and where the
# probability lies. To spare inner loops, a list begins with one edge into each state, or with two
# out of each; -1 stands where there is none. The further edges follow, and last comes their end.
INITIAL, OFFSET, WEIGHT, VALUE, INCOMING, OUTGOING = 0, 1, 2, 3, 4, 7
# The rows of ``series``, laid out as columns. The kernel fills the last two.
OBSERVED, PEAK, TOTAL = range(3)


@kernel
def locate(
    cells: np.ndarray, source: np.ndarray, target: np.ndarray, edge: np.ndarray
) -> np.ndarray:
    """Return ``places``, from its first four rows and the place of each edge's probability."""
    states = cells.shape[1]
    places, listed = np.full((OUTGOING + 3, len(edge) + states + 2), -1), np.empty(states, np.int64)
    for row in range(INCOMING):
        for j in range(states):
            places[row, j] = cells[row, j]
    for row, own, other, leading in ((INCOMING, target, source, 1), (OUTGOING, source, target, 2)):
        # A counting sort: first where each state's further edges begin, then the edges.
        listed[:], end, begins = 0, leading * states, np.zeros(states, np.int64)
        for j in own:
            begins[j] += 1
        for j in range(states):
            begins[j], end = end - leading, end + max(begins[j] - leading, 0)
        for e in range(len(edge)):
            j = own[e]
            k = listed[j] * states + j if listed[j] < leading else begins[j] + listed[j]
            places[row, k], places[row + 1, k] = WIDTH * j, WIDTH * other[e]
            places[row + 2, k], listed[j] = edge[e], listed[j] + 1
        places[row, -1] = end
    return places


@helper
def _at_least(floor: float, x: Any) -> Any:
    return choose(floor, x, floor, x)


@helper
def _cell(at: int, states: int) -> int:
    """Where a table has the first state, for an entry of a column."""
    return (at >> 3) * states * WIDTH + (at & 7)


@helper
def _sweep(
    zero: Any,
    lanes: int,
    n: int,
    places: np.ndarray,
    memory: np.ndarray,
    slopes: np.ndarray,
    edges: np.ndarray,
    edge_slopes: np.ndarray,
    step: int,
    emit: np.ndarray,
    mass: np.ndarray,
    totals: np.ndarray,
    smooth: bool,
) -> Any:
    """Filter, and smooth if asked; return the greatest growth. ``zero`` is a float or a vector."""
    states = emit.shape[1]
    further, total = np.zeros((states, WIDTH)), zero
    for j in range(states):
        joint = load_like(zero, memory, places[INITIAL, j]) * load_like(zero, emit, WIDTH * j)
        store(mass, WIDTH * j, _at_least(FLOOR, joint))
        total = total + _at_least(FLOOR, joint)
    store(totals, 0, total)

    own, other, chance = places[INCOMING], places[INCOMING + 1], places[INCOMING + 2]
    for t in range(1, n):
        now, before = _cell(t * lanes, states), _cell((t - 1) * lanes, states)
        scale, total, flow = 1.0 / total, zero, zero
        for e in range(np.uint64(states), np.uint64(own[-1])):
            p = load_like(zero, edges, t * step + chance[e])
            flow = flow + p * load_like(zero, mass, before + other[e])
            if own[e] != own[e + np.uint64(1)]:
                store(further, own[e], flow)
                flow = zero
        for j in range(states):
            p = load_like(zero, edges, t * step + chance[j])
            flow = load_like(zero, further, WIDTH * j) + p * load_like(
                zero, mass, before + other[j]
            )
            joint = _at_least(FLOOR, flow * load_like(zero, emit, now + WIDTH * j) * scale)
            store(mass, now + WIDTH * j, joint)
            total = total + joint
        store(totals, t * lanes, total)
    if not smooth:
        return zero

    # Going back, ``mass`` becomes P(state | all y), and ``emit`` the derivative in the flow.
    further, now, growth = np.zeros((states, WIDTH)), _cell((n - 1) * lanes, states), 1.0 / total
    for cell in range(now, now + WIDTH * states, WIDTH):
        store(mass, cell, load_like(zero, mass, cell) * growth)
        store(emit, cell, load_like(zero, emit, cell) * growth)
    own, other, chance = places[OUTGOING], places[OUTGOING + 1], places[OUTGOING + 2]
    for t in range(n - 1, 0, -1):
        now, after = _cell((t - 1) * lanes, states), _cell(t * lanes, states)
        scale, flow = 1.0 / load_like(zero, totals, (t - 1) * lanes), zero
        for e in range(np.uint64(2 * states), np.uint64(own[-1])):
            at, worth = t * step + chance[e], load_like(zero, emit, after + other[e])
            add_to(edge_slopes, at, scale * load_like(zero, mass, now + own[e]) * worth)
            flow = flow + load_like(zero, edges, at) * worth
            if own[e] != own[e + np.uint64(1)]:
                store(further, own[e], flow)
                flow = zero
        for j in range(states):
            filtered = scale * load_like(zero, mass, now + WIDTH * j)
            onward = load_like(zero, further, WIDTH * j)
            for k in range(2):
                i = np.uint64(k * states + j)
                if k == 0 or other[i] >= 0:
                    at, worth = t * step + chance[i], load_like(zero, emit, after + other[i])
                    add_to(edge_slopes, at, filtered * worth)
                    onward = onward + load_like(zero, edges, at) * worth
            worth = onward * scale + FLOOR
            store(mass, now + WIDTH * j, filtered * onward)
            store(emit, now + WIDTH * j, load_like(zero, emit, now + WIDTH * j) * worth)
            growth = choose(growth, worth, growth, worth)
    for j in range(states):
        add_to(slopes, places[INITIAL, j], load_like(zero, emit, WIDTH * j))
    return growth


# Inlined, like the interpreter, so that a first fit does not compile it twice.
@kernel(nogil=True, inline="always")
def run(
    lanes: int,
    n: int,
    places: np.ndarray,
    edges_vary: bool,
    memory: np.ndarray,
    columns: np.ndarray,
    slopes: np.ndarray,
    column_slopes: np.ndarray,
    series: np.ndarray,
    tables: np.ndarray,
    smooth: bool,
) -> np.ndarray:
    """Return two vectors: the log-likelihood, and the growth to compare with `SAFE_GROWTH`.

    With one lane the first vector must be summed. With ``smooth``, the derivatives in the inputs
    are added to the slopes, and ``tables[1]`` is left with P(state_t | all y).
    """
    emit, mass, states, size = tables[0], tables[1], tables.shape[2], tables.shape[1] * WIDTH
    observed, peaks, totals = series[OBSERVED], series[PEAK], series[TOTAL]
    for at in range(0, size, WIDTH):
        seen, peak = load(observed, at), splat(-1e300)
        for j in range(states):
            value = load(columns, places[VALUE, j] + at)
            value = load(memory, places[OFFSET, j]) + load(memory, places[WEIGHT, j]) * value
            store(emit, at * states + WIDTH * j, value)
            peak = choose(value, peak, value, peak)
        for cell in range(at * states, (at + WIDTH) * states, WIDTH):
            store(emit, cell, exp_in_range(_at_least(_LOG_FLOOR, seen * (load(emit, cell) - peak))))
        store(peaks, at, seen * peak)

    result = np.zeros((2, WIDTH))
    edges, edge_slopes = (columns, column_slopes) if edges_vary else (memory, slopes)
    rest = (memory, slopes, edges, edge_slopes, lanes * edges_vary, emit, mass, totals, smooth)
    if lanes == 1:
        store(result, WIDTH, _sweep(0.0, 1, n, places, *rest))
    else:
        store(result, WIDTH, _sweep(splat(0.0), WIDTH, n, places, *rest))

    for first in range(0, size, BLOCK):
        block = splat(0.0)
        for at in range(first, first + BLOCK, WIDTH):
            block = block + (log(load(totals, at)) + load(peaks, at))
        add_to(result, 0, block)
        for j in range(states if smooth else 0):
            column, weight = places[VALUE, j], load(memory, places[WEIGHT, j])
            by_offset = by_weight = splat(0.0)
            for at in range(first, first + BLOCK, WIDTH):
                share = load(mass, at * states + WIDTH * j)
                # A floor's mass could be multiplied by the huge derivative of a tiny density.
                share = choose(share, _NEGLIGIBLE, share * load(observed, at), 0.0)
                add_to(column_slopes, column + at, share * weight)
                by_offset, by_weight = (
                    by_offset + share,
                    by_weight + share * load(columns, column + at),
                )
            add_to(slopes, places[OFFSET, j], by_offset)
            add_to(slopes, places[WEIGHT, j], by_weight)
    return result
