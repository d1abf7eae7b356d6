"""The probability of each date for a peak or a trough, given all the data.

Take a period that surely lies in a recession. The trough is the last period of the unbroken run
of recession from there on. Given all y the states are a Markov chain, so the distribution of that
date follows exactly from the smoothed moves. A peak is the same with time running backwards.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ddms_bayes.filtering.chain import Chain
from ddms_bayes.prediction.dating.rule import Episode
from ddms_bayes.prediction.filtered import FilteredChain

# A run is followed until the chance that it goes on is too small to move any quantile.
_NEGLIGIBLE = 1e-7
_TINY = np.finfo(float).tiny


class DateDistributions(NamedTuple):
    """The probability of each row, both of shape (recessions, n).

    Attributes
    ----------
    first : ndarray
        That it is the recession's first. In row 0 it may have begun before the sample.
    last : ndarray
        That it is the recession's last. In row n - 1 it may go on after the sample.
    """

    first: np.ndarray
    last: np.ndarray


def sure_rows(
    episodes: Sequence[Episode], probability: np.ndarray, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a period near the beginning of each recession, and one near its end."""
    early = []
    late = []
    for episode in episodes:
        rows = np.array(episode.rows(len(probability)))
        early.append(rows[_first_summit(probability[rows], threshold)])
        backwards = rows[::-1]
        late.append(backwards[_first_summit(probability[backwards], threshold)])
    return np.array(early, int), np.array(late, int)


def _first_summit(probability: np.ndarray, threshold: float) -> int:
    """Return where a probability first stops rising, once it has reached the threshold."""
    stops_rising = np.diff(probability, append=0) <= 0
    return int(np.argmax(stops_rising & (probability >= threshold)))


def date_distributions(
    filters: Iterable[tuple[FilteredChain, float]],
    chain: Chain,
    in_recession: np.ndarray,
    *,
    early_rows: np.ndarray,
    late_rows: np.ndarray,
) -> DateDistributions:
    """Return when recessions began and ended, under a mixture of parameter vectors.

    Parameters
    ----------
    filters : iterable of (FilteredChain, weight)
    chain : Chain
    in_recession : (states,) ndarray of bool
    early_rows, late_rows : (recessions,) ndarray of int
        Periods that are taken to lie in each recession, for its beginning and for its end.
    """
    reversed_chain = Chain(chain.target, chain.source)
    first = np.zeros(())
    last = np.zeros(())
    for filtered, weight in filters:
        states = filtered.states("smoothed") * in_recession
        moves = filtered.smoothed_moves() * in_recession[chain.source] * in_recession[chain.target]
        last = last + weight * _ends_of_runs(states, moves, chain, late_rows)

        mirrored_rows = len(states) - 1 - early_rows
        mirrored = _ends_of_runs(states[::-1], moves[::-1], reversed_chain, mirrored_rows)
        first = first + weight * mirrored[:, ::-1]

    first /= first.sum(axis=1, keepdims=True)
    last /= last.sum(axis=1, keepdims=True)
    return DateDistributions(first, last)


def _ends_of_runs(
    states: np.ndarray, moves: np.ndarray, chain: Chain, starts: np.ndarray
) -> np.ndarray:
    """Return P(a recession runs from each start to each row, and no further), (starts, n).

    ``states`` and ``moves`` are smoothed probabilities, which are zero outside the recession.
    """
    n = len(states)
    ends = np.zeros((len(starts), n))
    # A run cannot be seen to go on past the last period.
    moves = np.vstack([moves, np.zeros(len(chain.source))])

    runs = np.arange(len(starts))
    rows = starts
    unbroken = states[rows]
    while len(runs):
        share_of_state = unbroken / np.maximum(states[rows], _TINY)
        going_on = chain.advance(np.minimum(share_of_state, 1), moves[rows])
        ends[runs, rows] = np.maximum(unbroken.sum(axis=1) - going_on.sum(axis=1), 0)

        is_alive = going_on.sum(axis=1) > _NEGLIGIBLE
        runs = runs[is_alive]
        rows = rows[is_alive] + 1
        unbroken = going_on[is_alive]
    return ends
