"""The most likely path of regimes."""

import numpy as np

from ddms_bayes.filtering.chain import LOG_ZERO, Chain


def most_likely_regimes(
    log_initial: np.ndarray,
    log_emit: np.ndarray,
    log_edge: np.ndarray,
    chain: Chain,
    regime: np.ndarray,
) -> np.ndarray:
    """Return the path that maximises P(s_1, ..., s_n | all y), given the ``regime`` of each state.

    The first spell's age is unknown, so at first a path of regimes fits several states, and is
    summed over them. Once it fits only one, Viterbi's rule takes it over.
    """
    (n, states), order = log_emit.shape, np.argsort(chain.target, kind="stable")
    source, starts = chain.source[order], np.searchsorted(chain.target[order], range(states + 1))
    log_edge = np.broadcast_to(log_edge[:, order], (n, len(order)))
    in_regime = regime == np.unique(regime)[:, None]

    # ``unsettled`` has each path that fits several states, with its mass in them. ``taken`` has
    # the paths that were the best into a state on the day that they settled in it.
    best, taken = np.full((n, states), -np.inf), {}
    arriving = {tuple[int, ...](): np.where(log_initial > LOG_ZERO / 2, log_initial, -np.inf)}
    unsettled: dict[tuple[int, ...], np.ndarray] = {}
    for t in range(n):
        if t:
            flow = best[t - 1, source] + log_edge[t]
            best[t] = np.maximum.reduceat(flow, starts[:-1]) + log_emit[t]
            arriving = {
                path: np.logaddexp.reduceat(mass[source] + log_edge[t], starts[:-1])
                for path, mass in unsettled.items()
            }
        unsettled = {}
        for path, flow in arriving.items():
            for s, mass in enumerate(np.where(in_regime, flow + log_emit[t], -np.inf)):
                if np.isfinite(mass).sum() > 1 and t < n - 1:
                    unsettled[*path, s] = mass
                elif (total := np.logaddexp.reduce(mass)) > best[t, state := mass.argmax()]:
                    best[t, state], taken[t, state] = total, (*path, s)

    regimes, t, state = np.empty(n, int), n - 1, best[-1].argmax()
    while t and (t, state) not in taken:
        regimes[t], edges = regime[state], np.arange(starts[state], starts[state + 1])
        state = source[edges[(best[t - 1, source[edges]] + log_edge[t, edges]).argmax()]]
        t -= 1
    regimes[: t + 1] = taken.get((t, state), regime[state])
    return regimes
