"""Draws of the hidden path given the data, by forward filtering and backward sampling (Chib 1996).

The last state is drawn from its filtered probabilities, and each earlier one from

    P(state_t = i | state_{t+1} = j, all y) ∝ filtered[t, i]·P(i → j).
"""

import numpy as np

from ddms_bayes.compiling.jit import kernel
from ddms_bayes.regimes.filtered import FilteredChain


def draw_paths(filtered: FilteredChain, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return paths of regimes, of shape (count, n), in one byte a period."""
    source, target = filtered.chain
    by_target = np.argsort(target, kind="stable")
    first_edge = np.searchsorted(target[by_target], np.arange(len(filtered.regime) + 1))
    backward = np.ascontiguousarray(np.exp(filtered.log_backward()[:, by_target]))

    last = np.exp(filtered.log_filtered[-1])
    last_states = rng.choice(len(last), size=count, p=last / last.sum())
    paths = np.empty((count, len(filtered.log_filtered)), np.int8)
    _walk_back(paths, last_states, backward, first_edge, source[by_target], filtered.regime, rng)
    return paths


@kernel
def _walk_back(
    paths: np.ndarray,
    last_states: np.ndarray,
    backward: np.ndarray,
    first_edge: np.ndarray,
    source: np.ndarray,
    regime: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Fill ``paths``. The edges into state j run from ``first_edge[j]`` to that of j + 1."""
    count, n = paths.shape
    for path in range(count):
        state = last_states[path]
        paths[path, n - 1] = regime[state]
        for t in range(n - 2, -1, -1):
            uniform = rng.random()
            chosen = first_edge[state]
            for edge in range(first_edge[state], first_edge[state + 1]):
                # If rounding leaves some of the uniform over, the last possible edge takes it.
                if backward[t, edge] > 0:
                    chosen = edge
                uniform -= backward[t, edge]
                if uniform < 0:
                    break
            state = source[chosen]
            paths[path, t] = regime[state]
