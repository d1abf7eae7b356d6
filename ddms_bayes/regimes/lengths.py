"""How long spells last: any spell by the model, and the one in which a series ends.

From duration τ on the chance of staying is constant, so every length has a geometric tail.
"""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from ddms_bayes.filtering import log_space
from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.regimes.filtered import FilteredChain


@dataclass(frozen=True)
class StayTables:
    """A chain in a typical period. All but ``log_edge`` are of shape (vectors, regimes, τ).

    Attributes
    ----------
    log_stay, log_leave : ndarray
        The logarithms of the probabilities that the regime continues, and that it ends.
    log_occupancy : ndarray
        The logarithm of the number of periods that a spell is expected to spend at each duration.
    log_edge : (vectors, edges) ndarray
        The logarithm of the probability of each of the chain's transitions.
    """

    log_stay: np.ndarray
    log_leave: np.ndarray
    log_occupancy: np.ndarray
    log_edge: np.ndarray

    @property
    def expected_duration(self) -> np.ndarray:
        """The expected length of a spell, of shape (vectors, regimes)."""
        with np.errstate(over="ignore"):
            return np.exp(logsumexp(self.log_occupancy, axis=2))

    @property
    def log_excess_duration(self) -> np.ndarray:
        """The logarithm of a spell's expected length after its first period, which is sure."""
        if self.log_stay.shape[2] > 1:
            return logsumexp(self.log_occupancy[..., 1:], axis=2)
        # The length is geometric, and 1 / P(leave) − 1 = P(stay) / P(leave).
        return self.log_stay[..., 0] - self.log_leave[..., 0]


def log_survival(log_stay: np.ndarray, longest: int) -> np.ndarray:
    """Turn a last axis of durations into one of log P(L ≥ n), for n from 1 to ``longest``."""
    durations = np.minimum(np.arange(1, longest), log_stay.shape[-1])
    certain = np.zeros((*log_stay.shape[:-1], 1))
    return np.concatenate([certain, log_stay[..., durations - 1].cumsum(axis=-1)], axis=-1)


class _Length(NamedTuple):
    """A number of periods L. ``survival[x]`` is P(L > x), and past its end it falls by ``stay``."""

    survival: np.ndarray
    log_stay: float


def current_spell_table(
    filters: Iterable[FilteredChain], log_stay: np.ndarray, weights: np.ndarray, tails: np.ndarray
) -> pd.DataFrame:
    """Return `RegimeResult.current_spell`, for a mixture of parameter vectors.

    Parameters
    ----------
    filters : iterable of FilteredChain
        One for each vector.
    log_stay : (vectors, regimes, τ) ndarray
        The transitions of the periods ahead.
    weights : (vectors,) ndarray
    tails : (2,) ndarray
        The probabilities of the intervals' lower and upper ends.
    """
    regimes = range(log_stay.shape[1])
    tau = log_stay.shape[2]
    log_probability = np.empty((len(regimes), len(weights)))
    ages: list[list[_Length]] = [[] for _ in regimes]
    remaining: list[list[_Length]] = [[] for _ in regimes]
    for vector, filtered in enumerate(filters):
        log_backward = filtered.log_backward()
        for regime in regimes:
            log_last = np.where(filtered.regime == regime, filtered.log_filtered[-1], -np.inf)
            log_probability[regime, vector] = np.logaddexp.reduce(log_last)
            log_last = log_last - log_probability[regime, vector]
            ages[regime].append(_age(filtered, regime, log_last, log_backward, tau))
            by_duration = np.bincount(filtered.duration - 1, np.exp(log_last), minlength=tau)
            remaining[regime].append(_remaining(by_duration, log_stay[vector, regime]))

    rows = []
    for regime in regimes:
        row = {"probability": weights @ np.exp(log_probability[regime])}
        # Given that it is this regime, the vectors that favour it count for more.
        given = softmax(np.log(weights) + log_probability[regime])
        is_possible = log_probability[regime].max() > LOG_ZERO / 2
        for name, lengths in {"age": ages[regime], "remaining": remaining[regime]}.items():
            figures = _mean_and_interval(lengths, given, tails) if is_possible else [np.nan] * 3
            row.update(zip([name, f"{name}_lower", f"{name}_upper"], figures, strict=True))
        rows.append(row)
    return pd.DataFrame(rows, dtype=float).rename_axis("regime")


def _age(
    filtered: FilteredChain, regime: int, log_last: np.ndarray, log_backward: np.ndarray, tau: int
) -> _Length:
    """Return how many periods the spell has lasted, the last one included.

    The filter runs from the last state along the backward chain, and "observes" the regime in
    every period. Its likelihood after x steps is then P(age > x).
    """
    source, target = filtered.chain
    in_regime = filtered.regime == regime
    log_emit = np.tile(np.where(in_regime, 0.0, LOG_ZERO), (len(filtered.log_filtered), 1))
    # The filter never reads the first row of edges.
    log_edge = np.vstack([np.zeros(len(source)), log_backward[::-1]])
    log_steps, log_states = log_space.forward(
        np.maximum(log_last, LOG_ZERO), log_emit, np.ascontiguousarray(log_edge), target, source
    )
    unbroken = np.exp(log_steps.cumsum())
    if not filtered.has_past:
        return _Length(np.r_[unbroken, 0.0], LOG_ZERO)

    # A spell that fills the sample began before it, as the first period's state tells. If that is
    # at τ, the first period's transitions give the rest, as they give the starting distribution.
    first_duration = np.bincount(filtered.duration - 1, weights=np.exp(log_states[-1]))
    at_least = first_duration[::-1].cumsum()[::-1]
    is_oldest = in_regime & (filtered.duration == filtered.duration.max())
    staying_edge = np.argmax(is_oldest[source] & in_regime[target])
    survival = np.r_[unbroken[:-1], unbroken[-1] * at_least]
    log_stay = filtered.log_edge[0, staying_edge]
    # The tables of a mixture have one length, though this vector's own τ may be shorter.
    tail = survival[-1] * np.exp(log_stay * np.arange(1, tau - len(at_least) + 1))
    return _Length(np.r_[survival, tail], log_stay)


def _remaining(by_duration: np.ndarray, log_stay: np.ndarray) -> _Length:
    """Return how many more periods a spell lasts, from the probability of each duration now."""
    tau = len(log_stay)
    # At [d, x], the position in ``log_stay`` of a spell that is now at d, x periods on.
    later = np.minimum(np.add.outer(np.arange(tau), np.arange(tau)), tau - 1)
    return _Length(by_duration @ np.exp(log_stay[later].cumsum(axis=1)), log_stay[-1])


def _mean_and_interval(
    lengths: list[_Length], weights: np.ndarray, tails: np.ndarray
) -> list[float]:
    """Return the mean of a mixture of lengths, Σ_x P(L > x), and its quantiles at ``tails``."""
    head = weights @ np.array([length.survival[:-1] for length in lengths])
    beyond = weights * np.array([length.survival[-1] for length in lengths])
    log_stay = np.array([length.log_stay for length in lengths])
    with np.errstate(divide="ignore", over="ignore"):
        leave = np.abs(np.expm1(log_stay))
        mean = head.sum() + (beyond[beyond > 0] / leave[beyond > 0]).sum()

    def distribution(x: int) -> float:
        if x < len(head):
            return 1 - head[x]
        return 1 - beyond @ np.exp(log_stay * (x - len(head)))

    # Past this, floats no longer count whole periods.
    counts = range(2**53)
    quantiles = [bisect_left(counts, tail, key=distribution) for tail in tails]
    return [mean, *(quantile if quantile in counts else np.inf for quantile in quantiles)]
