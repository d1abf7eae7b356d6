"""The kernels that run a `Program`'s instructions: forward for values, backward for derivatives.

An instruction is a row ``(operation, result, a, b, c, d)`` of places in ``memory``. A value that is
the same in every period takes one vector there, and one that is not takes a block of periods.
Whole series, the data and the results, are the rows of ``columns``.

With eight lanes a vector holds one period under eight parameter vectors. With one lane it holds
eight periods. Only `CARRY` has to know which.
"""

import math

import numpy as np

from ddms_bayes.compiling.elementary import digamma, exp, expm1, log, log1p
from ddms_bayes.compiling.jit import kernel
from ddms_bayes.compiling.simd import WIDTH, add_to, choose, load, splat, store

BLOCK = 8 * WIDTH

ADD, SUBTRACT, MULTIPLY, DIVIDE, EXP, EXPM1, LOG, LOG1P, SQRT, LOG_GAMMA = range(10)
CHOOSE = 10  # c where a > b, and d elsewhere
CARRY = 11  # 0 at first, then a + b·result of the period before; column c keeps the series
SPREAD = 12  # repeat the vector a over a block
READ = 13  # take a block from column c
WRITE = 14  # put the block a in column c


@kernel(no_cpython_wrapper=True)
def _run(code: np.ndarray, memory: np.ndarray, columns: np.ndarray, start: int, lanes: int) -> None:
    """Run instructions on the block at ``start``, or on one vector if that is negative."""
    size, span = WIDTH if start < 0 else BLOCK, columns.shape[1]
    for k in range(len(code)):
        operation, out, a, b, c = code[k, 0], code[k, 1], code[k, 2], code[k, 3], code[k, 4]
        if operation == SPREAD:
            for i in range(0, BLOCK, WIDTH):
                store(memory, out + i, load(memory, a))
        elif operation == CARRY:
            for i in range(size):
                memory[out + i] = columns[c, start + i]
                columns[c, start + i + lanes] = memory[a + i] + memory[b + i] * memory[out + i]
        elif SQRT <= operation <= LOG_GAMMA:
            for i in range(size):
                one = memory[a + i]
                memory[out + i] = np.sqrt(one) if operation == SQRT else math.lgamma(one)
        else:
            for i in range(0, size, WIDTH):
                x, y = load(memory, a + i), load(memory, b + i)
                if operation == ADD:
                    x = x + y
                elif operation == SUBTRACT:
                    x = x - y
                elif operation == MULTIPLY:
                    x = x * y
                elif operation == DIVIDE:
                    x = x / y
                elif operation == CHOOSE:
                    x = choose(x, y, load(memory, c + i), load(memory, code[k, 5] + i))
                elif operation == EXP:
                    x = exp(x)
                elif operation == EXPM1:
                    x = expm1(x)
                elif operation == LOG:
                    x = log(x)
                elif operation == LOG1P:
                    x = log1p(x)
                elif operation == READ:
                    x = load(columns, c * span + start + i)
                else:
                    store(columns, c * span + start + i, x)
                store(memory, out + i, x)


@kernel(no_cpython_wrapper=True)
def _reverse(
    code: np.ndarray,
    memory: np.ndarray,
    slopes: np.ndarray,
    column_slopes: np.ndarray,
    start: int,
    lanes: int,
) -> None:
    """Pass the derivative in each result on to its operands, leaving zero in its place."""
    size, span = WIDTH if start < 0 else BLOCK, column_slopes.shape[1]
    for k in range(len(code) - 1, -1, -1):
        operation, out, a, b, c = code[k, 0], code[k, 1], code[k, 2], code[k, 3], code[k, 4]
        if operation == SPREAD:
            for i in range(0, BLOCK, WIDTH):
                add_to(slopes, a, load(slopes, out + i))
                store(slopes, out + i, splat(0.0))
        elif operation == CARRY:
            for i in range(size - 1, -1, -1):
                later = column_slopes[c, start + i + lanes]
                slopes[a + i] += later
                slopes[b + i] += later * memory[out + i]
                column_slopes[c, start + i] = slopes[out + i] + later * memory[b + i]
                slopes[out + i] = 0.0
        elif operation == LOG_GAMMA:
            for i in range(size):
                slopes[a + i] += slopes[out + i] * digamma(memory[a + i])
                slopes[out + i] = 0.0
        else:
            for i in range(0, size, WIDTH):
                slope, x, y = load(slopes, out + i), load(memory, a + i), load(memory, b + i)
                store(slopes, out + i, splat(0.0))
                if operation == ADD:
                    add_to(slopes, b + i, slope)
                elif operation == SUBTRACT:
                    add_to(slopes, b + i, 0.0 - slope)
                elif operation == MULTIPLY:
                    add_to(slopes, b + i, slope * x)
                    slope = slope * y
                elif operation == DIVIDE:
                    slope = slope / y
                    add_to(slopes, b + i, 0.0 - slope * load(memory, out + i))
                elif operation == CHOOSE:
                    add_to(slopes, c + i, choose(x, y, slope, 0.0))
                    add_to(slopes, code[k, 5] + i, choose(x, y, 0.0, slope))
                    continue
                elif operation == EXP:
                    slope = slope * load(memory, out + i)
                elif operation == EXPM1:
                    slope = slope * exp(x)
                elif operation == LOG:
                    slope = slope / x
                elif operation == LOG1P:
                    slope = slope / (1.0 + x)
                elif operation == SQRT:
                    slope = 0.5 * slope / load(memory, out + i)
                elif operation == WRITE:
                    slope = load(column_slopes, c * span + start + i)
                    store(column_slopes, c * span + start + i, splat(0.0))
                add_to(slopes, a + i, slope)


@kernel(nogil=True, inline="always")
def forward(
    once: np.ndarray, each: np.ndarray, memory: np.ndarray, columns: np.ndarray, lanes: int
) -> None:
    """Run the instructions that are needed ``once``, then those for ``each`` period."""
    for start in range(-BLOCK, columns.shape[1] - WIDTH, BLOCK):
        _run(once if start < 0 else each, memory, columns, start, lanes)


@kernel(nogil=True, inline="always")
def backward(
    once: np.ndarray,
    each: np.ndarray,
    memory: np.ndarray,
    columns: np.ndarray,
    slopes: np.ndarray,
    column_slopes: np.ndarray,
    lanes: int,
) -> None:
    """After `forward`, turn derivatives in the results into derivatives in the inputs."""
    for start in range(columns.shape[1] - WIDTH - BLOCK, -2 * BLOCK, -BLOCK):
        if start >= 0:
            # Working a block out again costs less than keeping every block.
            _run(each, memory, columns, start, lanes)
        _reverse(once if start < 0 else each, memory, slopes, column_slopes, start, lanes)
