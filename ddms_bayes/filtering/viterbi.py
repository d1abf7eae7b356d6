"""The most likely path of regimes, by the algorithm of Viterbi (1967).

Viterbi's recursion finds the best path of *states*:

    best[t, j] = log_emit[t, j] + max of best[t − 1, i] + log_edge[t, i → j], over edges into j.

But the age of the first spell is unknown. So at first a path of *regimes* fits several states, and
its probability is the sum over them. Such a path is *unsettled*, and is filtered by itself. Once it
fits only one state, or the series ends, it settles, and competes in Viterbi's recursion.
"""

import numpy as np

from ddms_bayes.filtering.chain import LOG_ZERO, Chain

# The regime in each period so far.
type _Path = tuple[int, ...]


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
    source = chain.source[by_target]
    log_edge = np.broadcast_to(log_edge[:, by_target], (n, len(by_target)))
    # The edges into state j now run from bounds[j] to bounds[j + 1].
    bounds = np.searchsorted(chain.target[by_target], np.arange(n_states + 1))
    in_regime = regime == np.unique(regime)[:, None]

    # The log density of the best settled path into each state, and by period and state the paths
    # that were the best as they settled.
    best = np.full((n, n_states), -np.inf)
    settled: dict[tuple[int, int], _Path] = {}
    # Each of these gives an unsettled path its log mass in every state: before y_t, and after.
    can_start = log_initial > LOG_ZERO / 2
    predicted: dict[_Path, np.ndarray] = {(): np.where(can_start, log_initial, -np.inf)}
    unsettled: dict[_Path, np.ndarray] = {}

    for t in range(n):
        if t > 0:
            log_flow = best[t - 1, source] + log_edge[t]
            best[t] = np.maximum.reduceat(log_flow, bounds[:-1]) + log_emit[t]
            predicted = {}
            for path, log_mass in unsettled.items():
                log_flow = log_mass[source] + log_edge[t]
                predicted[path] = np.logaddexp.reduceat(log_flow, bounds[:-1])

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

    # Follow the best edges back from the best last state, to where its path settled.
    regimes = np.empty(n, int)
    t = n - 1
    state = int(best[t].argmax())
    while t > 0 and (t, state) not in settled:
        regimes[t] = regime[state]
        incoming = slice(bounds[state], bounds[state + 1])
        sources = source[incoming]
        log_flow = best[t - 1, sources] + log_edge[t, incoming]
        state = int(sources[log_flow.argmax()])
        t -= 1

    regimes[: t + 1] = settled.get((t, state), regime[state])
    return regimes
