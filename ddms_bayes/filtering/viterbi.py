"""The most likely path of regimes, by the algorithm of Viterbi (1967).

Viterbi's recursion finds the best path of *states*:

    best[t, j] = log_emit[t, j] + max of best[t − 1, i] + log_edge[t, i → j], over edges into j.

But the age of the first spell is unknown. So at first a path of *regimes* fits several states, and
its probability is the sum over them. Such a path is *unsettled*, and is filtered by itself. Once it
fits only one state, or the series ends, it settles, and competes in Viterbi's recursion.
"""

from typing import NamedTuple

import numpy as np

from ddms_bayes.filtering.chain import LOG_ZERO, Chain

# The regime in each period so far.
type _Path = tuple[int, ...]
# By period and state, the path that was the best into that state when it settled there.
type _SettledPaths = dict[tuple[int, int], _Path]


class _IncomingEdges(NamedTuple):
    """The edges sorted by target. Those into state j run from ``bounds[j]`` to ``bounds[j + 1]``.

    Attributes
    ----------
    source : (edges,) ndarray
    log_probability : (n, edges) ndarray
    bounds : (states + 1,) ndarray
    """

    source: np.ndarray
    log_probability: np.ndarray
    bounds: np.ndarray


def most_likely_regimes(
    log_initial: np.ndarray,
    log_emit: np.ndarray,
    log_edge: np.ndarray,
    chain: Chain,
    regime: np.ndarray,
) -> np.ndarray:
    """Return the path that maximises P(s_1, ..., s_n | all y), given each state's ``regime``."""
    n, n_states = log_emit.shape
    by_target = np.argsort(chain.target, kind="stable")
    edges = _IncomingEdges(
        source=chain.source[by_target],
        log_probability=np.broadcast_to(log_edge[:, by_target], (n, len(by_target))),
        bounds=np.searchsorted(chain.target[by_target], np.arange(n_states + 1)),
    )
    best, settled = _score_paths(log_initial, log_emit, edges, regime)
    return _trace_back(best, settled, edges, regime)


def _score_paths(
    log_initial: np.ndarray, log_emit: np.ndarray, edges: _IncomingEdges, regime: np.ndarray
) -> tuple[np.ndarray, _SettledPaths]:
    """Return the log density of the best settled path into each state, (n, states).

    The paths themselves are returned too, where they were the best as they settled.
    """
    n, n_states = log_emit.shape
    first_edges = edges.bounds[:-1]
    in_regime = regime == np.unique(regime)[:, None]
    best = np.full((n, n_states), -np.inf)
    settled: _SettledPaths = {}

    # Each of these gives an unsettled path its log mass in every state: before y_t, and after.
    can_start = log_initial > LOG_ZERO / 2
    predicted: dict[_Path, np.ndarray] = {(): np.where(can_start, log_initial, -np.inf)}
    unsettled: dict[_Path, np.ndarray] = {}

    for t in range(n):
        if t > 0:
            log_flow = best[t - 1, edges.source] + edges.log_probability[t]
            best[t] = np.maximum.reduceat(log_flow, first_edges) + log_emit[t]
            predicted = {}
            for path, log_mass in unsettled.items():
                log_flow = log_mass[edges.source] + edges.log_probability[t]
                predicted[path] = np.logaddexp.reduceat(log_flow, first_edges)

        # Extend each unsettled path by each regime.
        unsettled = {}
        for path, log_predicted in predicted.items():
            by_regime = np.where(in_regime, log_predicted + log_emit[t], -np.inf)
            for next_regime, log_mass in enumerate(by_regime):
                extended = (*path, next_regime)
                fits_several_states = np.isfinite(log_mass).sum() > 1
                if fits_several_states and t < n - 1:
                    unsettled[extended] = log_mass
                    continue
                state = int(log_mass.argmax())
                log_total = np.logaddexp.reduce(log_mass)
                if log_total > best[t, state]:
                    best[t, state] = log_total
                    settled[t, state] = extended

    return best, settled


def _trace_back(
    best: np.ndarray, settled: _SettledPaths, edges: _IncomingEdges, regime: np.ndarray
) -> np.ndarray:
    """Follow the best edges back from the best last state, to where its path settled."""
    n = len(best)
    regimes = np.empty(n, int)
    t = n - 1
    state = int(best[t].argmax())

    while t > 0 and (t, state) not in settled:
        regimes[t] = regime[state]
        incoming = slice(edges.bounds[state], edges.bounds[state + 1])
        sources = edges.source[incoming]
        log_flow = best[t - 1, sources] + edges.log_probability[t, incoming]
        state = int(sources[log_flow.argmax()])
        t -= 1

    regimes[: t + 1] = settled.get((t, state), regime[state])
    return regimes
