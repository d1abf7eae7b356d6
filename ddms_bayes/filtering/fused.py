"""One evaluation in one call: a program's tables, the filter, and the way back to the inputs.

Python between these steps would cost a quarter of the time, and keep threads waiting on each other.
"""

import numpy as np

from ddms_bayes.compiling import interpreter
from ddms_bayes.compiling.jit import kernel
from ddms_bayes.compiling.simd import WIDTH, add_to, load, splat
from ddms_bayes.filtering import scaled

# The columns of a result. The gradient takes all the rest.
VALUE, GROWTH, GRADIENT = range(3)


@kernel(nogil=True)
def evaluate(
    points: np.ndarray,
    smooth: bool,
    result: np.ndarray,
    once: np.ndarray,
    each: np.ndarray,
    inputs: int,
    added: int,
    common: int,
    n: int,
    places: np.ndarray,
    edges_vary: bool,
    memory: np.ndarray,
    columns: np.ndarray,
    slopes: np.ndarray,
    column_slopes: np.ndarray,
    series: np.ndarray,
    tables: np.ndarray,
) -> None:
    """Add to ``result`` a row for each of one or eight points, with a gradient if ``smooth``.

    ``inputs`` and ``added`` are the places in memory of the point and of the added term. ``common``
    is the column of what all states' log densities share, or -1.
    """
    (lanes, size), span = points.shape, columns.shape[1]
    for lane in range(WIDTH):
        for k in range(size):
            memory[inputs + WIDTH * k + lane] = points[lane & (lanes - 1), k]
    interpreter.forward(once, each, memory, columns, lanes)
    flat, flat_slopes = columns.ravel(), column_slopes.ravel()
    sums = scaled.run(
        lanes, n, places, edges_vary, memory, flat, slopes, flat_slopes, series, tables, smooth
    )
    for at in range(0, span if common >= 0 else 0, WIDTH):
        seen = load(series, scaled.OBSERVED * span + at)
        add_to(sums, 0, seen * load(columns, common * span + at))
        add_to(column_slopes, common * span + at, seen if smooth else splat(0.0))
    for lane in range(lanes):
        result[lane, VALUE], result[lane, GROWTH] = memory[added + lane], sums[1, lane]
        slopes[added + lane] += smooth
    if smooth:
        interpreter.backward(once, each, memory, columns, slopes, column_slopes, lanes)
    # With one point, the eight lanes hold shares of its result.
    for lane in range(WIDTH):
        row = lane & (lanes - 1)
        result[row, VALUE] += sums[0, lane]
        for k in range(size):
            result[row, GRADIENT + k] += slopes[inputs + WIDTH * k + lane]
            slopes[inputs + WIDTH * k + lane] = 0.0
