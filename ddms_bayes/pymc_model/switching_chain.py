"""The chain that a table of stay probabilities makes, as the filter's tables.

The formulas are written once, for tensors and for arrays.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable
from scipy.special import expit, log_expit

from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.filtering.op import Panel
from ddms_bayes.pymc_model.stay import log_odds_of, safe_log
from ddms_bayes.terms.base import array_module
from ddms_bayes.terms.states import States, plain_states
from ddms_bayes.terms.successors import log_entry_rates

# In the stationary start, this stands for never leaving. It is far above `LOG_ZERO`, so that a
# duration that cannot be reached has no weight, even if it could not be left.
_LOWEST_LOG_LEAVE = -1e150


class Moves(NamedTuple):
    """A chain's parameters, in logarithms, as tensors or as arrays.

    Attributes
    ----------
    log_odds : (..., τ, regimes)
        Of staying. It has the shape of ``stay``.
    log_successor : (regimes, regimes)
    log_start : (regimes,)
        Of ``initial``; or, for a stationary start, of the rate at which each regime begins.
    """

    log_odds: TensorLike
    log_successor: TensorLike
    log_start: TensorLike


@dataclass(frozen=True)
class SwitchingChain:
    """The form of a `RegimeSwitching`'s chain. Its states are spells, as `plain_states` has them.

    Attributes
    ----------
    regimes, tau : int
    time_varying : bool
        Whether ``stay`` has an axis of periods, before that of durations.
    stationary : bool
        Whether the chain starts from its stationary distribution, and not from ``initial``.
    """

    regimes: int
    tau: int
    time_varying: bool
    stationary: bool

    @cached_property
    def states(self) -> States:
        """The spells, and the edges between them."""
        return plain_states(self.regimes, self.tau)

    @cached_property
    def _stays(self) -> np.ndarray:
        """Mark the edges that stay, along the axes (regime, duration, next regime)."""
        return np.eye(self.regimes, dtype=bool)[:, None, :]

    def moves(
        self, stay: TensorVariable, successor: TensorVariable, initial: TensorVariable
    ) -> Moves:
        """Take the logarithms of the user's probabilities."""
        log_start = (
            log_entry_rates(successor, self.regimes) if self.stationary else safe_log(initial)
        )
        return Moves(log_odds_of(stay), safe_log(successor), log_start)

    def panel(self, moves: Moves, log_densities: Sequence[TensorLike]) -> Panel:
        """Return the filter's tables, given each regime's log density, (*series, time)."""
        xp = array_module(moves.log_odds)
        log_emit = xp.stack(log_densities, axis=-1)
        *series_shape, n_periods, _ = log_emit.shape
        log_initial, log_edge = self.tables(moves, tuple(series_shape))
        log_emit = log_emit.reshape((-1, n_periods, self.regimes))
        return Panel(log_initial, log_emit, log_edge, *self.states.chain, self.states.spells.regime)

    def tables(
        self, moves: Moves, series_shape: tuple[TensorLike, ...]
    ) -> tuple[TensorLike, TensorLike]:
        """Return the ``log_initial`` and the ``log_edge`` of a `Panel`."""
        xp = array_module(moves.log_odds)
        log_odds = self._by_regime(moves.log_odds)
        log_stay = _log_sigmoid(log_odds)
        log_leave = _log_sigmoid(-log_odds)

        if self.stationary:
            log_initial = self._log_stationary(
                log_stay[..., 0, :, :], log_leave[..., 0, :, :], moves.log_start
            )
        else:
            log_initial = xp.where(np.arange(self.tau) == 0, moves.log_start[..., None], LOG_ZERO)

        log_switch = log_leave[..., None] + moves.log_successor[..., None, :, None, :]
        log_edge = xp.where(self._stays, log_stay[..., None], log_switch)

        n_states = self.regimes * self.tau
        n_rows = log_odds.shape[-3]
        return (
            _by_series(log_initial, series_shape, 2).reshape((-1, n_states)),
            _by_series(log_edge, series_shape, 4).reshape((-1, n_rows, n_states * self.regimes)),
        )

    def _by_regime(self, table: TensorLike) -> TensorLike:
        """Give a table in the shape of ``stay`` the axes (..., periods, regimes, τ)."""
        if not self.time_varying:
            table = table[..., None, :, :]
        return table.swapaxes(-1, -2)

    def _log_stationary(
        self, log_stay: TensorLike, log_leave: TensorLike, log_entry_rate: TensorLike
    ) -> TensorLike:
        """Return the stationary distribution of spells, (..., regimes, τ).

        A spell's weight is the rate at which its regime begins, times the chance of lasting until
        its duration. Duration τ collects every longer spell, so it is also divided by P(leave).
        """
        xp = array_module(log_stay)
        duration = np.arange(1, self.tau + 1)
        log_stay_before = xp.where(duration > 1, log_stay[..., duration - 2], 0.0)
        log_survival = log_stay_before.cumsum(axis=-1)
        log_leave_at_tau = (duration == self.tau) * xp.maximum(log_leave, _LOWEST_LOG_LEAVE)

        log_weight = log_entry_rate[..., None] + log_survival - log_leave_at_tau
        log_weight = log_weight - log_weight.max(axis=(-2, -1), keepdims=True)
        return log_weight - xp.log(xp.exp(log_weight).sum(axis=(-2, -1), keepdims=True))

    def gradient(
        self, moves: Moves, log_initial: np.ndarray, of_initial: np.ndarray, of_edge: np.ndarray
    ) -> Moves:
        """Carry gradients in the `tables` back to the moves. Each has the series as its first axes.

        ``log_initial`` and ``of_initial`` are (*series, regimes, τ), and ``of_edge`` is (*series,
        periods, regimes, τ, regimes).
        """
        of_switch = np.where(self._stays, 0.0, of_edge)
        of_stay = (of_edge - of_switch).sum(axis=-1)
        of_leave = of_switch.sum(axis=-1)
        of_start = of_initial[..., 0]

        if self.stationary:
            of_weight = of_initial - np.exp(log_initial)
            # Staying at one duration enters the weight of every later one.
            of_this_and_later = of_weight[..., ::-1].cumsum(axis=-1)[..., ::-1]
            of_stay[..., 0, :, :-1] += of_this_and_later[..., 1:]
            of_leave[..., 0, :, -1] -= of_weight[..., -1]
            of_start = of_this_and_later[..., 0]

        log_odds = self._by_regime(moves.log_odds)
        of_log_odds = (of_stay * expit(-log_odds) - of_leave * expit(log_odds)).swapaxes(-1, -2)
        if not self.time_varying:
            of_log_odds = of_log_odds[..., 0, :, :]
        return Moves(of_log_odds, of_switch.sum(axis=(-4, -2)), of_start)


def _log_sigmoid(x: TensorLike) -> TensorLike:
    return -pt.softplus(-x) if isinstance(x, TensorVariable) else log_expit(x)


def _by_series(
    table: TensorLike, series_shape: tuple[TensorLike, ...], n_own_axes: int
) -> TensorLike:
    """Repeat a table for the series that share it. Its last axes are its own."""
    if not series_shape:
        return table
    own_shape = tuple(table.shape)[-n_own_axes:]
    return array_module(table).broadcast_to(table, (*series_shape, *own_shape))
