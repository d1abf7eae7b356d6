"""The most likely path of regimes."""

import numpy as np

from ddms_bayes.filtering.chain import Chain


def most_likely_regimes(
    log_initial: np.ndarray,
    log_emit: np.ndarray,
    log_edge: np.ndarray,
    chain: Chain,
    regime: np.ndarray,
) -> np.ndarray:
    """Return the path that maximises P(s_1, ..., s_n | all y), given the ``regime`` of each state.

    A path of regimes fixes every state except those of its first spell, whose age at the start is
    unknown. So that spell is summed over its states, and Viterbi's rule takes the rest.
    """
    (n, states), order = log_emit.shape, np.argsort(chain.target, kind="stable")
    source, target = chain.source[order], chain.target[order]
    log_edge = np.broadcast_to(log_edge[:, order], (n, len(order)))
    starts, stays = np.searchsorted(target, np.arange(states + 1)), regime[source] == regime[target]
    leaves = ~stays & (regime[source] == np.unique(regime)[:, None])

    def added(flow: np.ndarray, along: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduceat(np.where(along, flow, -np.inf), starts[:-1], axis=-1)

    first_spell, best = np.empty((n, states)), np.full((n, states), -np.inf)
    first_spell[0] = log_initial + log_emit[0]
    for t in range(1, n):
        flow = first_spell[t - 1, source] + log_edge[t]
        later = np.maximum.reduceat(best[t - 1, source] + log_edge[t], starts[:-1])
        first_spell[t] = added(flow, stays) + log_emit[t]
        best[t] = np.maximum(later, added(flow, leaves).max(axis=0)) + log_emit[t]

    unbroken = [np.logaddexp.reduce(first_spell[-1, regime == s]) for s in range(regime.max() + 1)]
    path, state = np.full(n, np.argmax(unbroken)), best[-1].argmax()
    for t in range(n - 1, 0, -1) if best[-1].max() > max(unbroken) else ():
        path[t], edges = regime[state], np.arange(starts[state], starts[state + 1])
        later = best[t - 1, source[edges]] + log_edge[t, edges]
        # The first spell may have been of any other regime.
        opening = first_spell[t - 1, source[edges]] + log_edge[t, edges]
        came_from = regime[source[edges]]
        totals = [np.logaddexp.reduce(opening[came_from == s]) for s in range(len(unbroken))]
        totals[path[t]] = -np.inf
        if max(totals) >= later.max():
            path[:t] = np.argmax(totals)
            break
        state = source[edges[later.argmax()]]
    return path
