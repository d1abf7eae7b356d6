"""How sure the date of a peak or a trough is, given all the data.

Take a period that surely lies in a recession. The trough is the last period of the unbroken run
of recession from there on. Given all y the states are a Markov chain, so the distribution of that
date follows exactly from the smoothed moves. A peak is the same with time running backwards.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from ddms_bayes.filtering.chain import Chain
from ddms_bayes.regimes.filtered import FilteredChain


def date_intervals(
    filters: Iterable[tuple[FilteredChain, float]],
    regimes: Sequence[int],
    spans: Sequence[range],
    probability: np.ndarray,
    threshold: float,
    tails: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return intervals for each recession's first row and for its last, each (2, recessions).

    The rule passes over a short break in a recession, and the distributions do not. So an interval
    is stretched, if need be, to hold the rule's date.

    Parameters
    ----------
    filters : iterable of (FilteredChain, weight)
        A mixture of parameter vectors.
    regimes : sequence of int
        Those that count as recession.
    spans : sequence of range
        The rows of each recession, by the rule.
    probability : (n,) ndarray
        The mixture's smoothed probability of recession.
    threshold : float
        The rule's.
    tails : (2,) ndarray
        The probabilities of the intervals' lower and upper ends.
    """
    n = len(probability)
    if not spans:
        return np.empty((2, 0), int), np.empty((2, 0), int)
    early = np.array([_first_summit(span, probability, threshold) for span in spans])
    late = np.array([_first_summit(span[::-1], probability, threshold) for span in spans])

    # A row a recession, with the probability of each date. Few of those are above zero.
    last = csr_array((len(spans), n))
    first_from_end = csr_array((len(spans), n))
    for filtered, weight in filters:
        source, target = filtered.chain
        in_recession = np.isin(filtered.regime, regimes)
        states = filtered.states("smoothed") * in_recession
        moves = np.exp(filtered.log_backward()) * states[1:, target] * in_recession[source]
        last += weight * _ends_of_runs(states, moves, filtered.chain, late)
        backwards = Chain(target, source)
        first_from_end += weight * _ends_of_runs(
            states[::-1], moves[::-1], backwards, n - 1 - early
        )

    first = n - 1 - _quantiles(first_from_end, 1 - tails)
    return (
        _stretched(first, [span[0] for span in spans]),
        _stretched(_quantiles(last, tails), [span[-1] for span in spans]),
    )


def _first_summit(rows: range, probability: np.ndarray, threshold: float) -> int:
    """Return the first row at which the probability stops rising, once it is at the threshold."""
    along = probability[rows]
    stops_rising = np.diff(along, append=0) <= 0
    return rows[np.argmax(stops_rising & (along >= threshold))]


def _ends_of_runs(
    states: np.ndarray, moves: np.ndarray, chain: Chain, starts: np.ndarray
) -> csr_array:
    """Return P(a recession runs from each start to each row, and no further), (starts, n).

    ``states`` and ``moves`` are smoothed probabilities, which are zero outside the recession.
    """
    # A run cannot be seen to go on past the last period.
    moves = np.vstack([moves, np.zeros(len(chain.source))])

    runs = np.arange(len(starts))
    rows = starts
    unbroken = states[rows]
    entries = []
    while len(runs):
        share_of_state = unbroken / np.maximum(states[rows], np.finfo(float).tiny)
        going_on = chain.advance(np.minimum(share_of_state, 1), moves[rows])
        ending = np.maximum(unbroken.sum(axis=1) - going_on.sum(axis=1), 0)
        entries.append((ending, runs, rows))

        # A run is followed until the chance that it goes on is too small to move any quantile.
        is_alive = going_on.sum(axis=1) > 1e-7
        runs = runs[is_alive]
        rows = rows[is_alive] + 1
        unbroken = going_on[is_alive]

    endings, runs, rows = map(np.concatenate, zip(*entries, strict=True))
    return csr_array((endings, (runs, rows)), shape=(len(starts), len(states)))


def _quantiles(distributions: csr_array, probabilities: np.ndarray) -> np.ndarray:
    """Return the columns at which each row reaches these shares of its sum, (2, rows)."""
    distributions.sort_indices()
    quantiles = []
    for start, stop in pairwise(distributions.indptr):
        cumulative = distributions.data[start:stop].cumsum()
        positions = np.searchsorted(cumulative, probabilities * cumulative[-1])
        quantiles.append(distributions.indices[start + positions])
    return np.transpose(quantiles)


def _stretched(intervals: np.ndarray, dates: list[int]) -> np.ndarray:
    return np.array([np.minimum(intervals[0], dates), np.maximum(intervals[1], dates)])
