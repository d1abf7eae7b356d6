"""Simulated paths, a period at a time: the one way in which anything here looks past a formula."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ddms_bayes.prediction.forecasting.one_period import Ahead


class Drawn(NamedTuple):
    """One period of each path: its state, the mean and the standard deviation there, and its y."""

    state: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    y: np.ndarray


def move(
    ahead: Ahead, edge: np.ndarray, case: np.ndarray, state: np.ndarray, u: np.ndarray
) -> np.ndarray:
    """Return each path's next state, for its uniform number. Staying takes the lowest numbers."""
    states, regimes = ahead.terms.states, ahead.terms.regimes
    regime = states.lagged[0].regime[state]
    chosen, below = state * regimes + regime, np.zeros(len(state))
    for _ in range(regimes - 1):
        below = below + edge[case, chosen]
        regime = (regime + (u >= below)) % regimes
        below = np.where(u >= below, below, np.inf)
        chosen = state * regimes + regime
    return states.chain.target[chosen]


def walk(
    ahead: Ahead,
    case: np.ndarray,
    state: np.ndarray,
    covariates: np.ndarray,
    chance: Iterable[tuple[np.ndarray, np.ndarray]],
    opening: bool = False,
) -> Iterator[Drawn]:
    """Yield a period for each row of covariates.

    Parameters
    ----------
    ahead : Ahead
    case, state : (paths,) ndarray
        Each path's case, and its state in the period before.
    covariates : ndarray
    chance : iterable
        For each period, a uniform number and an error for each path.
    opening : bool
        Whether the series begins here. ``state`` is then that of its first period, and the periods
        that AR terms condition on are drawn without them.
    """
    terms = ahead.terms
    if terms.feeds_back:
        ahead, case = ahead.cases(case), np.arange(len(case))
    for t, (row, (uniform, error)) in enumerate(zip(covariates, chance, strict=False)):
        observed = not opening or t >= terms.order
        if t == 0 or row.size or terms.feeds_back:
            edge, means, sds = ahead.tables("edge mean sd" if observed else "edge level sd", row)
        if t or not opening:
            state = move(ahead, edge, case, state, uniform)
        mean, sd = means[case, state], sds[case, state]
        y = mean + sd * error
        yield Drawn(state, mean, sd, y)
        if terms.feeds_back:
            ahead = ahead.after(row, y, observed)
