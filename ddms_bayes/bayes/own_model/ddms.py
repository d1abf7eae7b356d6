"""An observed `DDMSDistribution`, or the series of `DDMS.to_pymc`, at each of the draws."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import cache
from typing import override

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import Variable
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Alloc, Join

from ddms_bayes.bayes.leave_one_out import HAS_NO_LOO_TERMS, leave_one_out
from ddms_bayes.bayes.own_model.variable import Forecaster, ObservedVariable, Tables
from ddms_bayes.errors import SpecError
from ddms_bayes.prediction.filtered import Filtered, filter_of
from ddms_bayes.prediction.forecasting.forecast_state import ForecastState
from ddms_bayes.prediction.scenario import scenario
from ddms_bayes.prediction.simulation import draw_given_past, draw_series
from ddms_bayes.prediction.spell_tables import SpellTables, spell_tables
from ddms_bayes.regimes.result import At
from ddms_bayes.terms.assembly import Terms


class DDMSVariable(ObservedVariable):
    """The series' tables are the parameter vector, y with its covariates, and τ."""

    def __init__(self, model: pm.Model, rv: TensorVariable, draws: xr.Dataset) -> None:
        super().__init__(model, rv, draws)
        self._terms_at = cache(self.op.terms_at)
        self._tables_at = self._function_of(self.inputs)
        terms = self._terms(self._tables_at(0))
        self.n_regimes = terms.regimes
        self.stay_varies = bool(terms.choices.leverage or "exog_tvtp" in dict(terms.columns))
        self.has_memory = not terms.linear

    def _function_of(self, inputs: Sequence[Variable]) -> Callable[[int], Tables]:
        _rng, _size, vector, covariates, tau = inputs
        values = pt.concatenate([self.y_tensor.astype("float64")[:, None], covariates], axis=1)
        return self.function([vector, values, tau])

    def _terms(self, tables: Tables) -> Terms:
        *_, tau = tables
        return self._terms_at(int(tau))

    def _missing(self) -> np.ndarray:
        return np.isnan(self.y.to_numpy())

    @override
    def tables(self, row: int) -> list[Tables]:
        return [self._tables_at(row)]

    @override
    def filtered(
        self, tables: Tables, order: np.ndarray | None = None, n: int | None = None
    ) -> Filtered:
        vector, values, _ = tables
        terms = self._terms(tables)
        if order is not None and (np.diff(order) < 0).any():
            (vector,) = terms.relabelled(vector[None], order[None])
        return filter_of(terms, values[:n])(vector)

    @override
    def leave_one_out(self, row: int) -> np.ndarray:
        tables = self._tables_at(row)
        vector, values, _ = tables
        terms = self._terms(tables)
        if self.has_memory:
            raise SpecError(f"{self.name!r} {HAS_NO_LOO_TERMS}")
        return leave_one_out(terms, self.filtered(tables), vector, values[:, 0])[None]

    @property
    @override
    def counted(self) -> np.ndarray:
        tables = self._tables_at(0)
        _, values, _ = tables
        return self._terms(tables).in_likelihood(values)[None]

    @override
    def replicates(self, rows: np.ndarray, rng: np.random.Generator, one_step: bool) -> np.ndarray:
        by_draw = [self._tables_at(row) for row in rows]
        vectors = np.array([vector for vector, _, _ in by_draw])
        y = np.empty((len(rows), self.missing.size))
        # Draws with the same τ and covariates are simulated together, which is far quicker.
        alike = defaultdict(list)
        for position, tables in enumerate(by_draw):
            vector, values, tau = tables
            if one_step:
                terms = self._terms(tables)
                y[position] = draw_given_past(terms, self.filtered(tables), vector, rng)
            else:
                alike[int(tau), values.tobytes()].append(position)
        for positions in alike.values():
            _, values, tau = by_draw[positions[0]]
            rngs = rng.spawn(len(positions))
            series = draw_series(self._terms_at(int(tau)), vectors[positions], values[:, 1:], rngs)
            y[positions] = series["y"]
        return y[:, None, :, None]

    @override
    def stay_tables(self, at: At) -> Callable[[int], SpellTables]:
        """Take y and the covariates at their means, as a fit does. ``at`` may name a column."""
        data = self.data_at(at)
        columns = {} if at is None else {k: value for k, value in at.items() if k not in data}
        tables_at = self._function_of(self.inputs_with(data))
        by_draw = []
        for row in range(self.n_draws):
            tables = tables_at(row)
            vector, values, _ = tables
            terms = self._terms(tables)
            means = scenario(terms, values[: self.ends[0]], columns)
            by_draw.append(spell_tables(terms, vector, means))
        joined = _joined(by_draw)
        return lambda series: joined

    @override
    def by_period(self, inputs: Sequence[Variable], periods: np.ndarray) -> np.ndarray:
        (covariates,) = self.function([_covariates(inputs, len(periods))])(0)
        return covariates[None]

    @override
    def forecaster(
        self, inputs: Sequence[Variable], horizon: int, rng: np.random.Generator
    ) -> Forecaster:
        covariates_at = self.function([_covariates(inputs, horizon)])
        (end,) = self.ends

        def forecast(row: int, count: int) -> tuple[np.ndarray, np.ndarray]:
            tables = self._tables_at(row)
            vector, values, _ = tables
            terms = self._terms(tables)
            last = self.filtered(tables, n=end).end
            state = ForecastState.of(terms, values[:end], vector[None], last[None])
            (covariates,) = covariates_at(row)
            periods = list(state.paths(covariates, np.zeros(count, int), rng))
            states = np.column_stack([period.state for period in periods])
            y = np.column_stack([period.y for period in periods])
            return terms.states.current.regime[states][:, None], y[:, None]

        return forecast


def _covariates(inputs: Sequence[Variable], n_periods: int) -> TensorVariable:
    """Return the matrix of covariates, with its tables stretched to so many periods instead."""
    _rng, _size, _vector, covariates, _tau = inputs
    # The first table has no columns. It is there only to give the series its length.
    tables = covariates.owner.inputs[1:] if isinstance(covariates.owner_op, Join) else []
    blocks = [pt.zeros((n_periods, 0), "float64")]
    for table in tables:
        if isinstance(table.owner_op, Alloc):
            table = table.owner.inputs[0]
        blocks.append(pt.broadcast_to(table, (n_periods, table.shape[-1])))
    return pt.concatenate(blocks, axis=1)


def _joined(by_draw: list[SpellTables]) -> SpellTables:
    """Stack the draws' tables. Those of a shorter τ go on unchanged, and hold no further time."""
    tau = max(tables.log_stay.shape[2] for tables in by_draw)
    # The edges differ in number from one τ to another, and no figure of one series needs them.
    stacked = {"log_edge": np.empty((len(by_draw), 0))}
    for name in {field.name for field in fields(SpellTables)} - {"log_edge"}:
        rows = []
        for tables in by_draw:
            table = getattr(tables, name)
            padded = table.take(range(tau), axis=2, mode="clip")
            if name in ("log_occupancy", "log_stationary"):
                padded[..., table.shape[2] :] = -np.inf
            rows.append(padded)
        stacked[name] = np.concatenate(rows)
    return SpellTables(**stacked)
