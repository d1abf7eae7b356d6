"""Simulating many paths at once, a period at a time."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ddms_bayes.prediction.forecasting.one_period import PeriodAhead
from ddms_bayes.terms.assembly import Terms


class RandomInputs(NamedTuple):
    """One period's random numbers, with an entry a path.

    ``uniform`` picks the transition, and ``error`` is the standardised error of y.
    """

    uniform: np.ndarray
    error: np.ndarray


class SimulatedPeriod(NamedTuple):
    """One period of each path: its state, the mean and the standard deviation there, and its y."""

    state: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    y: np.ndarray


def simulate_paths(
    ahead: PeriodAhead,
    *,
    case: np.ndarray,
    state: np.ndarray,
    covariates: np.ndarray,
    random_inputs: Iterable[RandomInputs],
    starts_series: bool = False,
) -> Iterator[SimulatedPeriod]:
    """Yield a period for each row of covariates.

    Parameters
    ----------
    ahead : PeriodAhead
        The first period to simulate.
    case, state : (paths,) ndarray
        Each path's case in ``ahead``, and its state in the period before.
    covariates : (periods, columns) ndarray
    random_inputs : iterable of RandomInputs
        One for each period. It may be endless.
    starts_series : bool
        Whether the series begins here. ``state`` is then that of its first period, and the periods
        that AR terms condition on are drawn without them.
    """
    terms = ahead.terms
    if terms.feeds_back:
        # Each path has its own past, and so becomes a case of its own.
        ahead = ahead.select(case)
        case = np.arange(len(case))
    tables_change = covariates.size > 0 or terms.feeds_back

    for t, (row, inputs) in enumerate(zip(covariates, random_inputs, strict=False)):
        observed = not starts_series or t >= terms.order
        if t == 0 or tables_change:
            tables = ahead.sampling_tables(row, with_ar=observed)
        if t > 0 or not starts_series:
            state = _next_states(terms, tables.edge, case=case, state=state, uniform=inputs.uniform)

        mean = tables.mean[case, state]
        sd = tables.sd[case, state]
        y = mean + sd * inputs.error
        yield SimulatedPeriod(state, mean, sd, y)

        if terms.feeds_back:
            ahead = ahead.advance(row, y, observed)


def _next_states(
    terms: Terms, edge: np.ndarray, *, case: np.ndarray, state: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    """Draw each path's next state, by inverting the distribution function at its uniform number.

    A path tries its own regime first and then the others in turn, so staying takes the lowest
    numbers. The edge from state j into regime s is number ``j * regimes + s``.
    """
    n_regimes = terms.regimes
    first_edge = state * n_regimes
    regime = terms.states.lagged[0].regime[state]
    cumulative = np.zeros(len(state))
    for _ in range(n_regimes - 1):
        cumulative = cumulative + edge[case, first_edge + regime]
        tries_next = uniform >= cumulative
        regime = (regime + tries_next) % n_regimes
        # A path that has found its regime must not move on in a later round.
        cumulative = np.where(tries_next, cumulative, np.inf)
    return terms.states.chain.target[first_edge + regime]
