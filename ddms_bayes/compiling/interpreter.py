"""The kernels that run a `Program`'s instructions: forward for values, backward for gradients.

**Instructions.** An instruction is a row ``(operation, out, a, b, c, d)``. ``out`` is the address
in ``memory`` of its result, and the rest are those of its operands, or 0 if it has fewer. For
`RECURSION`, `READ`, `WRITE`, `STAY` and `LEAVE`, ``c`` is the number of a column instead.

**Memory.** An *invariant* value is the same in every period. It takes one SIMD vector of
``memory``, and is computed once. A *varying* value takes a block of `BLOCK` entries, which is used
again for each stretch of the series. Whole series, such as the data and the results, are
``columns[c]``, with period t of lane l at entry t·lanes + l.

**Lanes.** With eight lanes, a SIMD vector holds one period under eight parameter vectors. With one
lane, it holds eight periods. Only `RECURSION` has to know which.

**Gradients.** `backward` is reverse-mode differentiation (Griewank and Walther, 2008, *Evaluating
Derivatives*). The *adjoint* of a value is the derivative in it of the final result. ``adjoints``
and ``column_adjoints`` are laid out as ``memory`` and ``columns`` are. Taking the instructions last
to first, each z = f(x, y) does

    adjoint(x) += adjoint(z)·∂f/∂x,    adjoint(y) += adjoint(z)·∂f/∂y.

An adjoint of zero passes on zero, even where a derivative is infinite or NaN. So a branch that is
not taken has no part in the gradient, and need not be defined there.
"""

import math

import numpy as np

from ddms_bayes.compiling import aranda_ordaz
from ddms_bayes.compiling.elementary import digamma, exp, expm1, log, log1p
from ddms_bayes.compiling.jit import helper, kernel
from ddms_bayes.compiling.simd import (
    WIDTH,
    SimdVector,
    add_to,
    choose,
    choose_at_least,
    choose_equal,
    load,
    splat,
    store,
)

# Longer blocks decode each instruction less often, and take more of the cache.
BLOCK = 8 * WIDTH

ADD = 0  # a + b
SUBTRACT = 1  # a − b
MULTIPLY = 2  # a·b
DIVIDE = 3  # a/b
EXP = 4  # exp(a)
EXPM1 = 5  # exp(a) − 1
LOG = 6  # log(a)
LOG1P = 7  # log(1 + a)
SQRT = 8  # √a
LOG_GAMMA = 9  # log Γ(a)
CHOOSE = 10  # c where a > b, and d elsewhere
RECURSION = 11  # out[0] = 0 and out[t + 1] = a[t] + b[t]·out[t]; column c keeps the series
BROADCAST = 12  # repeat the invariant a over a block
READ = 13  # take a block from column c
WRITE = 14  # put the block a in column c
CHOOSE_AT_LEAST = 15  # c where a ≥ b, and d elsewhere
POWER = 16  # a to the power b
STAY = 17  # the Aranda-Ordaz P(stay) at predictor a and λ = b; it fills four columns from c on
LEAVE = 18  # 1 − a for such an a, which column c has more precisely

# The derivatives of these need no values from memory.
NEED_NO_VALUES = (ADD, SUBTRACT, WRITE, STAY, LEAVE)
# The results of these are in column c too.
KEPT_IN_COLUMNS = (READ, RECURSION, STAY, LEAVE)


@kernel(no_cpython_wrapper=True)
def _forward_block(
    code: np.ndarray, memory: np.ndarray, columns: np.ndarray, start: int, lanes: int
) -> None:
    """Run instructions on the block that begins at entry ``start`` of the columns.

    A negative ``start`` marks the invariant code, which runs on one SIMD vector.
    """
    size = WIDTH if start < 0 else BLOCK
    column_length = columns.shape[1]

    for k in range(len(code)):
        operation = code[k, 0]
        out = code[k, 1]
        a = code[k, 2]
        b = code[k, 3]
        c = code[k, 4]
        in_columns = c * column_length + start

        if operation == BROADCAST:
            for i in range(0, BLOCK, WIDTH):
                store(memory, out + i, load(memory, a))
        elif operation == RECURSION:
            for lane in range(lanes):
                carried = columns[c, start + lane]
                for i in range(lane, size, lanes):
                    memory[out + i] = carried
                    carried = memory[a + i] + memory[b + i] * carried
                    columns[c, start + i + lanes] = carried
        elif operation == SQRT:
            for i in range(size):
                memory[out + i] = np.sqrt(memory[a + i])
        elif operation == LOG_GAMMA:
            for i in range(size):
                memory[out + i] = math.lgamma(memory[a + i])
        elif operation == POWER:
            for i in range(size):
                memory[out + i] = memory[a + i] ** memory[b + i]
        elif operation in (READ, STAY, LEAVE):
            if operation == STAY:
                aranda_ordaz.fill_columns(memory, a, b, columns, in_columns, size)
            for i in range(0, size, WIDTH):
                store(memory, out + i, load(columns, in_columns + i))
        elif operation == WRITE:
            for i in range(0, size, WIDTH):
                store(columns, in_columns + i, load(memory, a + i))
        # The other operations take a SIMD vector at a time. The commonest three have loops of their
        # own, as choosing the operation for each vector would cost as much as doing it.
        elif operation == ADD:
            for i in range(0, size, WIDTH):
                store(memory, out + i, load(memory, a + i) + load(memory, b + i))
        elif operation == SUBTRACT:
            for i in range(0, size, WIDTH):
                store(memory, out + i, load(memory, a + i) - load(memory, b + i))
        elif operation == MULTIPLY:
            for i in range(0, size, WIDTH):
                store(memory, out + i, load(memory, a + i) * load(memory, b + i))
        else:
            for i in range(0, size, WIDTH):
                x = load(memory, a + i)
                y = load(memory, b + i)
                if operation == DIVIDE:
                    result = x / y
                elif operation == CHOOSE:
                    d = code[k, 5]
                    result = choose(x, y, load(memory, c + i), load(memory, d + i))
                elif operation == CHOOSE_AT_LEAST:
                    d = code[k, 5]
                    result = choose_at_least(x, y, load(memory, c + i), load(memory, d + i))
                elif operation == EXP:
                    result = exp(x)
                elif operation == EXPM1:
                    result = expm1(x)
                elif operation == LOG:
                    result = log(x)
                else:  # LOG1P
                    result = log1p(x)
                store(memory, out + i, result)


@helper
def _take(adjoints: np.ndarray, index: int) -> SimdVector:
    """Return the vector at ``index``, and leave zero in its place."""
    adjoint = load(adjoints, index)
    store(adjoints, index, splat(0.0))
    return adjoint


@kernel(no_cpython_wrapper=True)
def _backward_block(
    code: np.ndarray,
    memory: np.ndarray,
    columns: np.ndarray,
    adjoints: np.ndarray,
    column_adjoints: np.ndarray,
    start: int,
    lanes: int,
) -> None:
    """Pass the adjoint of each result on to its operands, and leave zero in its place.

    ``memory`` must hold the values that the derivatives need, for the same ``start``.
    """
    size = WIDTH if start < 0 else BLOCK
    column_length = column_adjoints.shape[1]

    for k in range(len(code) - 1, -1, -1):
        operation = code[k, 0]
        out = code[k, 1]
        a = code[k, 2]
        b = code[k, 3]
        c = code[k, 4]
        in_columns = c * column_length + start

        if operation == BROADCAST:
            for i in range(0, BLOCK, WIDTH):
                add_to(adjoints, a, _take(adjoints, out + i))
        elif operation == RECURSION:
            for lane in range(lanes):
                carried = column_adjoints[c, start + size + lane]
                for i in range(size - lanes + lane, -1, -lanes):
                    adjoints[a + i] += carried
                    adjoints[b + i] += carried * memory[out + i]
                    carried = adjoints[out + i] + carried * memory[b + i]
                    adjoints[out + i] = 0.0
                column_adjoints[c, start + lane] = carried
        elif operation == LOG_GAMMA:
            for i in range(size):
                if adjoints[out + i] != 0:
                    adjoints[a + i] += adjoints[out + i] * digamma(memory[a + i])
                adjoints[out + i] = 0.0
        elif operation == POWER:
            for i in range(size):
                base = memory[a + i]
                exponent = memory[b + i]
                if adjoints[out + i] != 0 and exponent != 0:
                    adjoints[a + i] += adjoints[out + i] * exponent * base ** (exponent - 1)
                if adjoints[out + i] != 0 and base != 0:
                    adjoints[b + i] += adjoints[out + i] * np.log(base) * memory[out + i]
                adjoints[out + i] = 0.0
        elif operation == WRITE:
            for i in range(0, size, WIDTH):
                add_to(adjoints, a + i, _take(column_adjoints, in_columns + i))
        elif operation == LEAVE:
            for i in range(0, size, WIDTH):
                adjoint = _take(adjoints, out + i) + _take(column_adjoints, in_columns + i)
                add_to(adjoints, a + i, 0.0 - adjoint)
        elif operation == STAY:
            for i in range(0, size, WIDTH):
                adjoint = _take(adjoints, out + i) + _take(column_adjoints, in_columns + i)
                by_x = load(columns, in_columns + 2 * column_length + i)
                by_lam = load(columns, in_columns + 3 * column_length + i)
                add_to(adjoints, a + i, choose_equal(adjoint, 0.0, 0.0, adjoint * by_x))
                add_to(adjoints, b + i, choose_equal(adjoint, 0.0, 0.0, adjoint * by_lam))
        elif operation in (ADD, SUBTRACT):
            sign = 1.0 if operation == ADD else -1.0
            for i in range(0, size, WIDTH):
                adjoint = _take(adjoints, out + i)
                add_to(adjoints, b + i, sign * adjoint)
                add_to(adjoints, a + i, adjoint)
        else:
            for i in range(0, size, WIDTH):
                adjoint = _take(adjoints, out + i)

                # Where the adjoint is 0, ones stand in, at which every derivative is finite.
                x = choose_equal(adjoint, 0.0, 1.0, load(memory, a + i))
                y = choose_equal(adjoint, 0.0, 1.0, load(memory, b + i))
                z = choose_equal(adjoint, 0.0, 1.0, load(memory, out + i))

                # Each branch serves the other operands, and leaves in ``adjoint`` what a is owed.
                if operation == MULTIPLY:
                    add_to(adjoints, b + i, adjoint * x)
                    adjoint = adjoint * y
                elif operation == DIVIDE:
                    adjoint = adjoint / y
                    add_to(adjoints, b + i, 0.0 - adjoint * z)
                elif operation == CHOOSE:
                    d = code[k, 5]
                    add_to(adjoints, c + i, choose(x, y, adjoint, 0.0))
                    add_to(adjoints, d + i, choose(x, y, 0.0, adjoint))
                    continue
                elif operation == CHOOSE_AT_LEAST:
                    d = code[k, 5]
                    add_to(adjoints, c + i, choose_at_least(x, y, adjoint, 0.0))
                    add_to(adjoints, d + i, choose_at_least(x, y, 0.0, adjoint))
                    continue
                elif operation == EXP:
                    adjoint = adjoint * z
                elif operation == EXPM1:
                    adjoint = adjoint * exp(x)
                elif operation == LOG:
                    adjoint = adjoint / x
                elif operation == LOG1P:
                    adjoint = adjoint / (1.0 + x)
                elif operation == SQRT:
                    adjoint = 0.5 * adjoint / z
                add_to(adjoints, a + i, adjoint)


@kernel(nogil=True, inline="always")
def forward(
    invariant_code: np.ndarray,
    varying_code: np.ndarray,
    memory: np.ndarray,
    columns: np.ndarray,
    lanes: int,
) -> None:
    """Run the invariant code once, and then the varying code on each block of the series."""
    # A column is a whole number of blocks, and one SIMD vector more.
    end = columns.shape[1] - WIDTH
    for start in range(-BLOCK, end, BLOCK):
        code = invariant_code if start < 0 else varying_code
        _forward_block(code, memory, columns, start, lanes)


@kernel(nogil=True, inline="always")
def backward(
    invariant_code: np.ndarray,
    replay_code: np.ndarray,
    backward_code: np.ndarray,
    memory: np.ndarray,
    columns: np.ndarray,
    adjoints: np.ndarray,
    column_adjoints: np.ndarray,
    lanes: int,
) -> None:
    """After `forward`, turn the adjoints of the outputs into those of the inputs.

    It takes the blocks last to first, and then the invariant code. `Program` says what the other
    two lists of instructions are.
    """
    last_start = columns.shape[1] - WIDTH - BLOCK
    for start in range(last_start, -2 * BLOCK, -BLOCK):
        if start >= 0:
            # Working a block out again costs less than keeping every block.
            _forward_block(replay_code, memory, columns, start, lanes)
        code = invariant_code if start < 0 else backward_code
        _backward_block(code, memory, columns, adjoints, column_adjoints, start, lanes)
