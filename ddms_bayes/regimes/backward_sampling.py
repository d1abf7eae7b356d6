"""Draws of the hidden path given the data, by forward filtering and backward sampling (Chib 1996).

The last state is drawn from its filtered probabilities, and each earlier one from

    P(state_t = i | state_{t+1} = j, all y) ∝ filtered[t, i]·P(i → j).
"""

from collections.abc import Callable

import numpy as np

from ddms_bayes.compiling.jit import kernel
from ddms_bayes.errors import LimitError
from ddms_bayes.regimes.filtered import FilteredChain
from ddms_bayes.support.options import check_integer


def check_regime_paths(paths: object, n_periods: int) -> int:
    """Return a number of paths as an int, if they fit in memory."""
    count = check_integer("paths", paths, 1)
    # A path takes a byte a period, and is copied twice: 3 GB at this limit.
    limit = 1_000_000_000
    if count * n_periods > limit:
        raise LimitError(
            f"{count:,} paths times {n_periods:,} periods is past the limit of {limit:,}. "
            "Draw fewer at a time, with different seeds."
        )
    return count


def paths_at(
    filter_at: Callable[[int], FilteredChain], row_of_path: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return a path under each of these parameter vectors, (n, paths), filtering once for each."""
    rows, counts = np.unique(row_of_path, return_counts=True)
    drawn = [draw_paths(filter_at(row), k, rng) for row, k in zip(rows, counts, strict=True)]
    # Back in the order in which the vectors were drawn, any of the columns are a fair sample.
    return np.hstack(drawn).take(row_of_path.argsort(kind="stable").argsort(), axis=1)


def draw_paths(filtered: FilteredChain, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return paths of regimes, of shape (n, count), in one byte a period."""
    source, target = filtered.chain
    by_target = np.argsort(target, kind="stable")
    first_edge = np.searchsorted(target[by_target], np.arange(len(filtered.regime) + 1))
    backward = np.ascontiguousarray(np.exp(filtered.log_backward()[:, by_target]))

    last = np.exp(filtered.log_filtered[-1])
    last_states = rng.choice(len(last), size=count, p=last / last.sum())
    paths = np.empty((len(filtered.log_filtered), count), np.int8)
    _walk_back(paths, last_states, backward, first_edge, source[by_target], filtered.regime, rng)
    return paths


@kernel
def _walk_back(
    paths: np.ndarray,
    states: np.ndarray,
    backward: np.ndarray,
    first_edge: np.ndarray,
    source: np.ndarray,
    regime: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Fill ``paths``, moving ``states`` back from the last period.

    The edges into state j run from ``first_edge[j]`` to that of j + 1. All paths take each step
    together, so that a long table is read only once.
    """
    n, count = paths.shape
    for t in range(n - 1, -1, -1):
        for path in range(count):
            state = states[path]
            paths[t, path] = regime[state]
            if t == 0:
                continue
            uniform = rng.random()
            chosen = first_edge[state]
            for edge in range(first_edge[state], first_edge[state + 1]):
                # If rounding leaves some of the uniform over, the last possible edge takes it.
                if backward[t - 1, edge] > 0:
                    chosen = edge
                uniform -= backward[t - 1, edge]
                if uniform < 0:
                    break
            states[path] = source[chosen]
