"""Simulating many paths at once, a period at a time."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ddms_bayes.prediction.forecasting.one_period import PeriodAhead, PeriodTables
from ddms_bayes.terms.assembly import Terms

# Paths that have tables of their own are taken in batches, whose tables fill 32 MB.
_MAX_CELLS_PER_BATCH = 4_000_000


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
        One for each period.
    starts_series : bool
        Whether the series begins here. ``state`` is then that of its first period, and the periods
        that AR terms condition on are drawn without them.
    """
    terms = ahead.terms
    pasts = _OwnPasts(ahead, case) if terms.feeds_back else None

    for t, (row, inputs) in enumerate(zip(covariates, random_inputs, strict=True)):
        observed = not starts_series or t >= terms.order
        moves = t > 0 or not starts_series
        if pasts is not None:
            period = pasts.draw_period(row, state, inputs, observed=observed, moves=moves)
        else:
            if t == 0 or row.size:
                tables = ahead.tables(row, with_ar=observed)
            period = _draw_period(terms, tables, case, state, inputs, moves=moves)
        state = period.state
        yield period


class _OwnPasts:
    """The paths of a model in which y feeds back, so that each has its own past and tables.

    Only what differs among paths is kept for them all. The tables, whose size grows with the
    model's, exist for one batch of paths at a time.
    """

    def __init__(self, ahead: PeriodAhead, case: np.ndarray) -> None:
        self._shared = ahead
        self._case = case
        self._past_y = ahead.past[case, :, 0]
        self._memory = ahead.memory[case]

        terms = ahead.terms
        n_states = len(terms.states.spell)
        n_edges = n_states * terms.regimes
        cells_per_path = n_edges + 2 * n_states + terms.size + 2 * terms.row_width
        self._batch_size = max(_MAX_CELLS_PER_BATCH // cells_per_path, 1)

    def draw_period(
        self,
        covariates: np.ndarray,
        state: np.ndarray,
        inputs: RandomInputs,
        *,
        observed: bool,
        moves: bool,
    ) -> SimulatedPeriod:
        """Draw the next period of every path, and add it to that path's past."""
        n_paths = len(self._case)
        period = SimulatedPeriod(
            state=np.empty_like(state),
            mean=np.empty(n_paths),
            sd=np.empty(n_paths),
            y=np.empty(n_paths),
        )
        for start in range(0, n_paths, self._batch_size):
            batch = slice(start, start + self._batch_size)
            ahead = self._shared.select(self._case[batch])._replace(memory=self._memory[batch])
            ahead.past[:, :, 0] = self._past_y[batch]

            drawn = _draw_period(
                ahead.terms,
                ahead.tables(covariates, with_ar=observed),
                case=np.arange(len(ahead.vectors)),
                state=state[batch],
                inputs=RandomInputs(inputs.uniform[batch], inputs.error[batch]),
                moves=moves,
            )
            for whole, part in zip(period, drawn, strict=True):
                whole[batch] = part

            ahead = ahead.advance(covariates, drawn.y, observed)
            self._past_y[batch] = ahead.past[:, :, 0]
            self._memory[batch] = ahead.memory

        # The shared past serves only for its covariates, so any y will do.
        any_y = np.zeros(len(self._shared.vectors))
        self._shared = self._shared.advance(covariates, any_y, observed=False)
        return period


def _draw_period(
    terms: Terms,
    tables: PeriodTables,
    case: np.ndarray,
    state: np.ndarray,
    inputs: RandomInputs,
    *,
    moves: bool,
) -> SimulatedPeriod:
    """Draw one period from the row ``case`` of the tables. The chain first ``moves``, or not."""
    if moves:
        # A path tries its own regime first and then the others in turn, so staying takes the lowest
        # uniform numbers. The edge from state j into regime s is number j * regimes + s.
        first_edge = state * terms.regimes
        regime = terms.states.current.regime[state]
        cumulative = np.zeros(len(state))
        for _ in range(terms.regimes - 1):
            cumulative = cumulative + tables.edge[case, first_edge + regime]
            tries_next = inputs.uniform >= cumulative
            regime = (regime + tries_next) % terms.regimes
            # A path that has found its regime must not move on in a later round.
            cumulative = np.where(tries_next, cumulative, np.inf)
        state = terms.states.chain.target[first_edge + regime]
    mean = tables.mean[case, state]
    sd = tables.sd[case, state]
    return SimulatedPeriod(state, mean, sd, y=mean + sd * inputs.error)
