"""The chain that a table of stay probabilities makes, as the filter's tables.

`SwitchingChain.tables` is the definition. The kernels below it make the same tables on arrays, and
carry their gradients back: in NumPy these steps would take longer than the filter.

In the kernels, every array's first axis is the series'. ``log_odds`` is (series, rows, τ, regimes),
with one row or one a period. Regime k at duration d + 1 is the state k·τ + d, and the edge from a
state to the regime r is state·regimes + r.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.jit import helper, kernel
from ddms_bayes.errors import SpecError
from ddms_bayes.filtering.chain import LOG_ZERO, PanelTables
from ddms_bayes.filtering.gradient import loglik_and_gradient
from ddms_bayes.filtering.op import Form
from ddms_bayes.pymc_model.stay import log_odds_of, safe_log
from ddms_bayes.terms.states import States, plain_states
from ddms_bayes.terms.successors import log_entry_rates

# Kept outside the chain, which is pickled into PyTensor's cache and so should hold only numbers.
_states = lru_cache(plain_states)


@lru_cache
def _column_of_state(chain: "SwitchingChain") -> np.ndarray:
    numbers = np.arange(chain.n_columns)
    return np.concatenate([np.broadcast_to(numbers[own], chain.tau) for own in chain.columns])


# In the stationary start, this stands for never leaving. It is far above `LOG_ZERO`, so that a
# duration that cannot be reached has no weight, even if it could not be left.
LOWEST_LOG_LEAVE = -1e150


@dataclass(frozen=True)
class SwitchingChain(Form):
    """A `RegimeSwitching`'s chain. Its states are spells, as `plain_states` has them.

    Its inputs are the three `moves`, and then each regime's log density: (*series, time), or
    (*series, time, τ) if it depends on age.

    Attributes
    ----------
    regimes, tau : int
    time_varying : bool
        Whether ``stay`` has an axis of periods, before that of durations.
    stationary : bool
        Whether the chain starts from its stationary distribution, and not from ``initial``.
    by_age : tuple of int
        The regimes whose density depends on their age.
    """

    regimes: int
    tau: int
    time_varying: bool
    stationary: bool
    by_age: tuple[int, ...] = ()

    @property
    def states(self) -> States:
        """The spells, and the edges between them."""
        return _states(self.regimes, self.tau)

    @property
    def n_own_axes(self) -> list[int]:
        """Those of the three moves, and each log density's axes of time and age."""
        of_densities = [2 if regime in self.by_age else 1 for regime in range(self.regimes)]
        return [3 if self.time_varying else 2, 2, 1, *of_densities]

    @property
    def columns(self) -> list[int | slice]:
        """Where each regime's log density lies along the last axis of ``log_emit``."""
        columns: list[int | slice] = []
        first = 0
        for regime in range(self.regimes):
            columns.append(slice(first, first + self.tau) if regime in self.by_age else first)
            first += self.tau if regime in self.by_age else 1
        return columns

    @property
    def n_columns(self) -> int:
        """The length of that axis."""
        return self.regimes + len(self.by_age) * (self.tau - 1)

    def batch_shape(self, log_densities: Sequence[np.ndarray]) -> tuple[int, ...]:
        """Return (*series, time)."""
        shape = log_densities[-1].shape
        return shape[:-1] if self.regimes - 1 in self.by_age else shape

    def moves(
        self, stay: TensorVariable, successor: TensorVariable, initial: TensorVariable
    ) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
        """Return the log odds of ``stay``, and the logarithms of ``successor`` and of the start.

        The start is ``initial``; or, if it is stationary, the rate at which each regime begins.
        """
        entry_rates = partial(log_entry_rates, size=self.regimes)
        if successor.ndim > 2:
            entry_rates = pt.vectorize(entry_rates, "(k,k)->(k)")
        log_start = entry_rates(successor) if self.stationary else safe_log(initial)
        return log_odds_of(stay), safe_log(successor), log_start

    def tables(self, inputs: Sequence[TensorVariable]) -> PanelTables:
        """Return the filter's tables as a graph."""
        log_odds, log_successor, log_start, *log_densities = inputs
        if not self.time_varying:
            log_odds = log_odds[..., None, :, :]
        # The axes are now (..., periods, regimes, τ).
        log_odds = log_odds.swapaxes(-1, -2)
        log_stay = -pt.softplus(-log_odds)
        log_leave = -pt.softplus(log_odds)

        stays = np.eye(self.regimes, dtype=bool)[:, None, :]
        log_switch = log_leave[..., None] + log_successor[..., None, :, None, :]
        log_edge = pt.where(stays, log_stay[..., None], log_switch)
        if self.stationary:
            log_initial = self._log_stationary(
                log_stay[..., 0, :, :], log_leave[..., 0, :, :], log_start
            )
        else:
            log_initial = pt.where(np.arange(self.tau) == 0, log_start[..., None], LOG_ZERO)

        by_regime = [x if k in self.by_age else x[..., None] for k, x in enumerate(log_densities)]
        log_emit = pt.concatenate(by_regime, axis=-1)
        *series_shape, n_periods, _ = log_emit.shape
        if series_shape:
            log_initial = pt.broadcast_to(log_initial, (*series_shape, self.regimes, self.tau))
            log_edge = pt.broadcast_to(log_edge, (*series_shape, *tuple(log_edge.shape)[-4:]))
        n_states = self.regimes * self.tau
        return PanelTables(
            log_initial.reshape((-1, n_states)),
            log_emit.reshape((-1, n_periods, self.n_columns)),
            log_edge.reshape((-1, log_odds.shape[-3], n_states * self.regimes)),
            *self.states.chain,
            column=_column_of_state(self),
        )

    def _log_stationary(
        self, log_stay: TensorVariable, log_leave: TensorVariable, log_entry_rate: TensorVariable
    ) -> TensorVariable:
        """Return the stationary distribution of spells, (..., regimes, τ).

        A spell's weight is the rate at which its regime begins, times the chance of lasting until
        its duration. Duration τ collects every longer spell, so it is also divided by P(leave).
        """
        duration = np.arange(1, self.tau + 1)
        log_stay_before = pt.where(duration > 1, log_stay[..., duration - 2], 0.0)
        log_survival = log_stay_before.cumsum(axis=-1)
        log_leave_at_tau = (duration == self.tau) * pt.maximum(log_leave, LOWEST_LOG_LEAVE)

        log_weight = log_entry_rate[..., None] + log_survival - log_leave_at_tau
        log_weight = log_weight - log_weight.max(axis=(-2, -1), keepdims=True)
        return log_weight - pt.log(pt.exp(log_weight).sum(axis=(-2, -1), keepdims=True))

    def by_series(
        self, moves: Sequence[np.ndarray], shape: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the moves as `tables_from_moves` takes them, for data of shape (*series, time)."""
        *series_shape, n_periods = shape
        repeated = []
        for move, n_axes in zip(moves, self.n_own_axes, strict=False):
            own_shape = move.shape[-n_axes:]
            copies = np.empty((*series_shape, *own_shape))
            copies[...] = move
            repeated.append(copies.reshape(-1, *own_shape))

        log_odds, log_successor, log_start = repeated
        log_odds = log_odds.reshape(len(log_odds), -1, self.tau, self.regimes)
        if log_odds.shape[1] not in (1, n_periods):
            raise SpecError(f"stay has {log_odds.shape[1]} periods, but the series {n_periods}.")
        return log_odds, log_successor, log_start

    def run(self, inputs: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
        """Make the tables, run the kernel, and carry its gradients back."""
        shape = self.batch_shape(inputs)
        moves = self.by_series(inputs[:3], shape)
        panel = self.panel(moves, inputs[3:])
        loglik, of_initial, of_emit, of_edge = loglik_and_gradient(*panel)
        of_moves = _gradient_in_moves(
            moves[0], panel.log_initial, of_initial, of_edge, self.stationary
        )

        results = [loglik.reshape(shape[:-1])]
        for of_move, move, n_axes in zip(of_moves, inputs, self.n_own_axes, strict=False):
            results.append(of_move.reshape(shape[:-1] + move.shape[-n_axes:]))
        for own, log_density in zip(self.columns, inputs[3:], strict=True):
            results.append(of_emit[..., own].reshape(log_density.shape).copy())
        return tuple(results)

    def panel(
        self, moves: Sequence[np.ndarray], log_densities: Sequence[np.ndarray]
    ) -> PanelTables:
        """Return the tables as arrays, from the moves of `by_series`."""
        log_initial, log_edge = tables_from_moves(*moves, self.stationary)
        log_emit = np.empty((*self.batch_shape(log_densities), self.n_columns))
        for own, log_density in zip(self.columns, log_densities, strict=True):
            log_emit[..., own] = log_density
        log_emit = log_emit.reshape(-1, *log_emit.shape[-2:])
        column = _column_of_state(self)
        return PanelTables(log_initial, log_emit, log_edge, *self.states.chain, column)


def panel_of_arrays(chain: SwitchingChain, inputs: Sequence[np.ndarray]) -> PanelTables:
    """Return the tables for the kernels, from the moves and then the log densities."""
    return chain.panel(chain.by_series(inputs[:3], chain.batch_shape(inputs)), inputs[3:])


@helper
def _log_stay_and_leave(log_odds: float) -> tuple[float, float]:
    log_likelier = -math.log1p(math.exp(-abs(log_odds)))
    if log_odds > 0:
        return log_likelier, log_likelier - log_odds
    return log_likelier + log_odds, log_likelier


@helper
def _stay_and_leave(log_odds: float) -> tuple[float, float]:
    ratio = math.exp(-abs(log_odds))
    likelier = 1 / (1 + ratio)
    if log_odds > 0:
        return likelier, ratio * likelier
    return ratio * likelier, likelier


@kernel(nogil=True)
def tables_from_moves(
    log_odds: np.ndarray, log_successor: np.ndarray, log_start: np.ndarray, stationary: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``log_initial``, (series, states), and ``log_edge``, (series, rows, edges)."""
    n_series, n_rows, tau, regimes = log_odds.shape
    n_states = regimes * tau
    log_initial = np.zeros((n_series, n_states))
    log_edge = np.zeros((n_series, n_rows, n_states * regimes))

    for i in range(n_series):
        for t in range(n_rows):
            for k in range(regimes):
                for d in range(tau):
                    log_stay, log_leave = _log_stay_and_leave(log_odds[i, t, d, k])
                    first_edge = (k * tau + d) * regimes
                    for r in range(regimes):
                        log_edge[i, t, first_edge + r] = log_leave + log_successor[i, k, r]
                    log_edge[i, t, first_edge + k] = log_stay

        if not stationary:
            for state in range(n_states):
                log_initial[i, state] = LOG_ZERO if state % tau else log_start[i, state // tau]
            continue

        largest = -math.inf
        for k in range(regimes):
            log_weight = log_start[i, k]
            for d in range(tau):
                log_stay, log_leave = _log_stay_and_leave(log_odds[i, 0, d, k])
                if d == tau - 1:
                    log_weight -= LOWEST_LOG_LEAVE if log_leave < LOWEST_LOG_LEAVE else log_leave
                log_initial[i, k * tau + d] = log_weight
                largest = log_weight if log_weight > largest else largest
                log_weight += log_stay

        total = 0.0
        for state in range(n_states):
            total += math.exp(log_initial[i, state] - largest)
        log_total = math.log(total)
        for state in range(n_states):
            log_initial[i, state] = (log_initial[i, state] - largest) - log_total

    return log_initial, log_edge


@kernel(nogil=True)
def _gradient_in_moves(
    log_odds: np.ndarray,
    log_initial: np.ndarray,
    of_initial: np.ndarray,
    of_edge: np.ndarray,
    stationary: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Carry the gradients in the two tables back to the three arrays that made them."""
    n_series, n_rows, tau, regimes = log_odds.shape
    of_log_odds = np.zeros(log_odds.shape)
    of_successor = np.zeros((n_series, regimes, regimes))
    of_start = np.zeros((n_series, regimes))

    for i in range(n_series):
        for t in range(n_rows):
            for k in range(regimes):
                for d in range(tau):
                    stay, leave = _stay_and_leave(log_odds[i, t, d, k])
                    for r in range(regimes):
                        count = of_edge[i, t, (k * tau + d) * regimes + r]
                        if r == k:
                            of_log_odds[i, t, d, k] += count * leave
                        else:
                            of_log_odds[i, t, d, k] -= count * stay
                            of_successor[i, k, r] += count

        for k in range(regimes):
            if not stationary:
                of_start[i, k] = of_initial[i, k * tau]
                continue
            # Staying at one duration enters the weight of every later one, and leaving that of τ.
            of_later = 0.0
            for d in range(tau - 1, -1, -1):
                stay, leave = _stay_and_leave(log_odds[i, 0, d, k])
                of_weight = of_initial[i, k * tau + d] - math.exp(log_initial[i, k * tau + d])
                of_log_odds[i, 0, d, k] += of_weight * stay if d == tau - 1 else of_later * leave
                of_later += of_weight
            of_start[i, k] = of_later

    return of_log_odds, of_successor, of_start
