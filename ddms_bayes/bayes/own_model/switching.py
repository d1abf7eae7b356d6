"""An observed `RegimeSwitching`, at each of the draws."""

from collections.abc import Callable, Sequence
from typing import override

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.graph import Variable
from pytensor.tensor import TensorVariable

from ddms_bayes.bayes.own_model.variable import Forecaster, ObservedVariable, Tables
from ddms_bayes.compiling.function import UNCOMPILED, without_c
from ddms_bayes.errors import ParameterError, SpecError
from ddms_bayes.filtering.chain import LOG_ZERO, PanelTables
from ddms_bayes.filtering.gradient import loglik_and_gradient
from ddms_bayes.pymc_model.arguments import value_of
from ddms_bayes.pymc_model.draws import walk
from ddms_bayes.pymc_model.switching_chain import (
    LOWEST_LOG_LEAVE,
    panel_of_arrays,
    tables_from_moves,
)
from ddms_bayes.regimes.filtered import FilteredChain, Kind, sum_by_regime
from ddms_bayes.regimes.lengths import StayTables, log_survival
from ddms_bayes.regimes.result import At


class SwitchingVariable(ObservedVariable):
    """A series' tables are its ``log_initial``, ``log_emit``, ``log_edge`` and ``column``."""

    def __init__(self, model: pm.Model, rv: TensorVariable, draws: xr.Dataset) -> None:
        super().__init__(model, rv, draws)
        self._chain = self.op.chain
        self.n_regimes = self._chain.regimes
        self.is_exchangeable = self.op.are_alike(self.inputs)
        self.stay_varies = self._chain.time_varying
        # Compiling takes ten seconds or so, and pays from a thousand draws, or fewer of long data.
        self._compiles = self.n_draws * (300 + self.missing.size) > 300_000
        outputs = self.op.filter_inputs(self.inputs, self.y_tensor)
        self._filter_inputs = self.function(outputs, self._compiles)

    def _missing(self) -> np.ndarray:
        return value_of(self.op.missing(self.inputs, self.y_tensor))

    @property
    @override
    def seen(self) -> np.ndarray:
        known = self.op.known(self.inputs)
        if known is None or np.isnan(value_of(known)).all():
            return self.y_by_series
        labels = np.broadcast_to(value_of(known), (*self.series_shape, self.missing.shape[1]))
        return np.dstack([self.y_by_series, labels.reshape(self.missing.shape)])

    def _panel(self, row: int) -> PanelTables:
        return panel_of_arrays(self._chain, self._filter_inputs(row))

    def _check_possible(self, loglik: np.ndarray) -> None:
        if not (loglik > LOG_ZERO / 2).all():
            raise ParameterError(f"At one of the draws, the data of {self.name!r} are impossible.")

    @override
    def tables(self, row: int) -> list[Tables]:
        panel = self._panel(row)
        return [(*tables, panel.column) for tables in zip(*panel[:3], strict=True)]

    @override
    def filtered(
        self, tables: Tables, order: np.ndarray | None = None, n: int | None = None
    ) -> FilteredChain:
        log_initial, log_emit, log_edge, column = tables
        regimes = self.n_regimes
        if order is not None:
            state = np.arange(len(column)).reshape(regimes, -1)[order].ravel()
            log_initial = log_initial[state]
            column = column[state]
            log_edge = log_edge.take((state[:, None] * regimes + order).ravel(), axis=1)

        states = self._chain.states
        filtered = FilteredChain(
            log_initial,
            log_emit[:n].take(column, axis=1),
            log_edge[:n],
            states.chain,
            states.spells.regime,
            states.spells.duration,
            has_past=self._chain.stationary,
        )
        self._check_possible(filtered.loglik_obs.sum())
        return filtered

    @override
    def probabilities(self, row: int, kind: Kind) -> np.ndarray:
        if kind != "smoothed":
            return super().probabilities(row, kind)
        # The smoothed probabilities are the kernel's gradient in the log densities.
        panel = self._panel(row)
        loglik, _, by_column, _ = loglik_and_gradient(*panel)
        self._check_possible(loglik)
        regime_of_column = np.zeros(by_column.shape[-1], int)
        regime_of_column[panel.column] = self._chain.states.spells.regime
        return sum_by_regime(by_column, regime_of_column)

    @override
    def loglik(self, row: int) -> np.ndarray:
        loglik, *_ = loglik_and_gradient(*self._panel(row))
        return np.where(loglik < LOG_ZERO / 2, -np.inf, loglik)

    @override
    def leave_one_out(self, row: int) -> np.ndarray:
        return np.array([self.filtered(tables).leave_one_out() for tables in self.tables(row)])

    @override
    def replicates(self, rows: np.ndarray, rng: np.random.Generator, one_step: bool) -> np.ndarray:
        n_periods = self.missing.shape[1]
        draw_values = self._values_given_states(self.inputs, n_periods, rng, self.y.to_numpy())
        targets = self._chain.states.chain.target.reshape(-1, self.n_regimes)
        replicates = np.empty((len(rows), *self.y_by_series.shape))
        # A draw that serves many replicates, as a maximum does, has its tables computed once.
        for row, count in zip(*np.unique(rows, return_counts=True), strict=True):
            paths: Sequence[ArrayLike]
            if one_step:
                by_series = [self.filtered(tables) for tables in self.tables(row)]
                paths = [[each.draw_predicted(rng) for each in by_series] for _ in range(count)]
            else:
                log_initial, _, log_edge, *_ = self._panel(row)
                edge = np.exp(log_edge).reshape(*log_edge.shape[:2], *targets.shape).cumsum(axis=-1)
                initial = np.exp(log_initial).cumsum(axis=-1)
                uniforms = rng.random((count, *self.missing.shape))
                paths = [walk(each, initial, edge, targets) for each in uniforms]
            values = draw_values(row, np.array(paths))
            replicates[rows == row] = values.reshape(count, *self.y_by_series.shape)
        return replicates

    def _values_given_states(
        self,
        inputs: Sequence[Variable],
        n_periods: int,
        rng: np.random.Generator,
        y: np.ndarray | None = None,
    ) -> Callable[[int, np.ndarray], np.ndarray]:
        """Return what draws values along (paths, series, periods) of states, at a draw's row."""
        shape = (*self.series_shape, n_periods)
        states = pt.tensor(dtype="int64", shape=(None, *shape))
        values = self.op.values_in(inputs, states, y)
        parameters = self.parameters_of([values])
        values_at = self.values_at(parameters)
        seed = int(rng.integers(2**62))
        with without_c():
            draw = pm.compile([states, *parameters], values, random_seed=seed, mode=UNCOMPILED)

        def draw_values(row: int, paths: np.ndarray) -> np.ndarray:
            drawn = draw(paths.reshape(len(paths), *shape), *values_at(row))
            event_shape = drawn.shape[len(shape) + 1 :]
            return drawn.reshape(*paths.shape, *event_shape)

        return draw_values

    @override
    def stay_tables(self, at: At) -> Callable[[int], StayTables]:
        """Take a ``stay`` that changes over time at its mean log odds in the series' periods."""
        moves_at = self._filter_inputs
        data = self.data_at(at)
        if at is not None and len(at):
            for name in at.keys() - data.keys():
                has = f"It has {', '.join(map(repr, self.data))}." if self.data else "It has none."
                raise SpecError(f"at names {name!r}, but the model has no such pm.Data. {has}")
            moves_at = self.function(self.op.moves(self.inputs_with(data)), self._compiles)

        shape = (*self.series_shape, self.missing.shape[1])
        # A series with no observations has only its padding to go by.
        counts = (~self.missing | self.missing.all(axis=1, keepdims=True))[..., None, None]
        by_draw = []
        for row in range(self.n_draws):
            log_odds, log_successor, _ = self._chain.by_series(moves_at(row)[:3], shape)
            if log_odds.shape[1] > 1:
                # One period in which a move is certain must not outweigh all the others.
                log_odds = np.mean(log_odds.clip(-40, 40), axis=1, keepdims=True, where=counts)
            by_draw.append([_without_repeats(log_odds), _without_repeats(log_successor)])

        def of_series(series: int) -> StayTables:
            log_odds, log_successor = (
                np.array([move[min(series, len(move) - 1)] for move in moves])
                for moves in zip(*by_draw, strict=True)
            )
            _, log_edge = tables_from_moves(
                log_odds, log_successor, log_successor[:, 0].copy(), False
            )
            log_odds = log_odds[:, 0].swapaxes(1, 2)
            log_stay = -np.logaddexp(0, -log_odds)
            log_leave = -np.logaddexp(0, log_odds)
            log_occupancy = log_survival(log_stay, self._chain.tau)
            log_occupancy[..., -1] -= np.maximum(log_leave[..., -1], LOWEST_LOG_LEAVE)
            return StayTables(log_stay, log_leave, log_occupancy, log_edge[:, 0])

        return of_series

    @override
    def by_period(self, inputs: Sequence[Variable], periods: np.ndarray) -> np.ndarray:
        y = pt.as_tensor(value_of(self.y_tensor).take(periods, axis=self.time_axis))
        outputs = [*self.op.moves(inputs), *self.op.log_densities(inputs, y)]
        panel = panel_of_arrays(self._chain, self.function(outputs)(0))
        log_edge = panel.log_edge + np.zeros((len(periods), 1))
        return np.concatenate([panel.log_emit, log_edge], axis=2)

    @override
    def forecaster(
        self, inputs: Sequence[Variable], horizon: int, rng: np.random.Generator
    ) -> Forecaster:
        shape = (*self.series_shape, horizon)
        moves_at = self.function(self.op.moves(inputs))
        draw_values = self._values_given_states(inputs, horizon, rng)
        targets = self._chain.states.chain.target.reshape(-1, self.n_regimes)

        def forecast(row: int, count: int) -> tuple[np.ndarray, np.ndarray]:
            moves = self._chain.by_series(moves_at(row), shape)
            _, log_edge = tables_from_moves(*moves, False)
            if np.isnan(log_edge).any():
                raise ParameterError("In the periods ahead, stay is no probability.")
            edge = np.exp(log_edge).reshape(*log_edge.shape[:2], *targets.shape).cumsum(axis=-1)
            # The walk begins in the series' last period, into which no move leads.
            edge = np.concatenate([edge[:, :1], edge], axis=1)

            paths = np.empty((count, len(self.ends), horizon), np.int64)
            for series, tables in enumerate(self.tables(row)):
                last = np.exp(self.filtered(tables, n=self.ends[series]).log_filtered[-1]).cumsum()
                uniforms = rng.random((count, horizon + 1))
                paths[:, series] = walk(uniforms, last[None], edge[series][None], targets)[:, 1:]

            return paths // self._chain.tau, draw_values(row, paths)

        return forecast


def _without_repeats(by_series: np.ndarray) -> np.ndarray:
    """Return a table for each series, or only the first where they are all the same."""
    return by_series[:1].copy() if (by_series == by_series[0]).all() else by_series
