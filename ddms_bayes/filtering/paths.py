"""Moving probability through the chain, and its most likely path."""

import numpy as np
from scipy.special import logsumexp


def advance(mass: np.ndarray, stay: np.ndarray, leave: np.ndarray) -> np.ndarray:
    """Move mass on the extended states, of shape (..., 2, τ), one period on."""
    stayed = mass * stay
    moved = np.concatenate([(mass * leave).sum(axis=-1)[..., ::-1, None], stayed[..., :-1]], -1)
    moved[..., -1] += stayed[..., -1]
    return moved


def most_likely_regimes(
    log_emit: np.ndarray, log_initial: np.ndarray, log_stay: np.ndarray, log_leave: np.ndarray
) -> np.ndarray:
    """Return the regime path that maximises P(s_1, ..., s_n | all y).

    A path of regimes fixes every duration except those of its first spell, whose age at the start
    is unknown. So that spell is summed over its durations, and Viterbi's rule takes the rest.
    """
    n, tau = len(log_emit), log_stay.shape[1]
    log_emit = log_emit.reshape(n, 2, tau)
    first_spell, best = log_initial + log_emit[0], np.full((2, tau), -np.inf)
    # The column from which each regime was entered (τ for the first spell), and whether its last
    # state was reached from itself.
    entered_from, was_capped = np.zeros((n, 2), int), np.zeros((n, 2), bool)
    for t in range(1, n):
        first_ends = np.logaddexp.reduce(first_spell + log_leave, axis=1, keepdims=True)
        leaving = np.hstack([best + log_leave, first_ends])[::-1]
        entered_from[t] = leaving.argmax(axis=1)
        aged = np.hstack([leaving.max(axis=1, keepdims=True), best + log_stay])
        was_capped[t] = aged[:, -1] > aged[:, -2]
        aged[:, -2] = aged[:, -2:].max(axis=1)
        best = aged[:, :-1] + log_emit[t]
        aged = np.hstack([np.full((2, 1), -np.inf), first_spell + log_stay])
        aged[:, -2] = np.logaddexp(aged[:, -2], aged[:, -1])
        first_spell = aged[:, :-1] + log_emit[t]

    final = np.hstack([best, logsumexp(first_spell, axis=1, keepdims=True)])
    regime, column = divmod(int(final.argmax()), tau + 1)
    path = np.empty(n, int)
    for t in range(n - 1, -1, -1):
        path[t] = regime
        if column == tau or (column == tau - 1 and was_capped[t, regime]):
            continue
        regime, column = (regime, column - 1) if column else (1 - regime, entered_from[t, regime])
    return path
