"""Forecasts from a user's model: the data that the periods ahead need, and the draws.

The model was written for the periods of its sample. It is carried forward by putting future rows
into its ``pm.Data``, which is right only if each period depends on its own rows alone. So that is
tried first: given some rows of the sample, in reverse, it must give what it gave in their periods.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.graph.traversal import ancestors

from ddms_bayes.bayes.own_model.past_values import has_series, lag_of_y
from ddms_bayes.bayes.own_model.variable import ObservedVariable
from ddms_bayes.data.calendar import following_labels
from ddms_bayes.errors import DataError, SpecError


def draw_forecast(
    variable: ObservedVariable,
    orders: np.ndarray,
    horizon: int,
    n_paths: int,
    data: Mapping[str, ArrayLike] | None,
    rng: np.random.Generator,
) -> xr.Dataset:
    """Return `Regimes.forecast`. Regime ``orders[row, s]`` of a draw is called s."""
    if variable.name in ("regime", "draw", "step"):
        raise SpecError(
            f"A forecast has its own {variable.name!r}. Give the variable another name."
        )
    future = _Future(variable, horizon, {} if data is None else data)
    row_of_path = rng.integers(variable.n_draws, size=n_paths)

    n_series = len(variable.ends)
    regimes = np.empty((n_paths, n_series, horizon), np.int8)
    values = np.empty(0)
    for series, rows_ahead in future.by_start():
        forecast = variable.forecaster(variable.inputs_with(rows_ahead), horizon, rng)
        for row in np.unique(row_of_path):
            paths = np.flatnonzero(row_of_path == row)
            drawn_regimes, drawn = forecast(row, len(paths))
            if not values.size:
                values = np.empty((n_paths, *drawn.shape[1:]), drawn.dtype)
            regimes[np.ix_(paths, series)] = orders[row].argsort()[drawn_regimes[:, series]]
            values[np.ix_(paths, series)] = drawn[:, series]

    *series_dims, time_dim = variable.coords
    event_dims = variable.y.dims[variable.time_axis + 1 :]
    dims = ("draw", *series_dims, "step")
    shape = (n_paths, *variable.series_shape, horizon)
    arrays = {
        variable.name: ((*dims, *event_dims), values.reshape(shape + values.shape[3:])),
        "regime": (dims, regimes.reshape(shape)),
    }
    coords = {dim: variable.y.get_index(dim) for dim in (*series_dims, *event_dims)}
    forecasts = xr.Dataset(arrays, coords | {"draw": range(n_paths), "step": range(1, horizon + 1)})

    labels = _labels_ahead(variable.coords[time_dim], variable.ends, horizon)
    if labels.hasnans:
        return forecasts
    labels_by_series = labels if not series_dims else labels.to_numpy().reshape(shape[1:])
    return forecasts.assign_coords({time_dim: (dims[1:], labels_by_series)})


def _labels_ahead(index: pd.Index, ends: np.ndarray, horizon: int) -> pd.Index:
    """Return the labels of each series' coming periods, one series after another."""
    following = following_labels(index, horizon)
    calendar = (
        index
        if following.hasnans and ends.max() + horizon <= len(index)
        else index.append(following)
    )
    return calendar[np.add.outer(ends, np.arange(horizon)).ravel()]


class _Future:
    """The model's ``pm.Data`` in the periods ahead. It refuses what it would have to guess."""

    def __init__(
        self, variable: ObservedVariable, horizon: int, data: Mapping[str, ArrayLike]
    ) -> None:
        self._variable = variable
        self._horizon = horizon
        self._n = variable.missing.shape[1]
        if not isinstance(data, Mapping | pd.DataFrame | xr.Dataset):
            raise SpecError("data must give future rows by name, as in {'x': [0.1, 0.3]}.")
        for name in set(data.keys()) - variable.data.keys():
            has = ", ".join(map(repr, variable.data)) or "none"
            raise SpecError(f"data has {name!r}, which is no pm.Data of the model. It has {has}.")

        self._past = {name: shared.get_value() for name, shared in variable.data.items()}
        axes = {name: self._time_axis(name) for name in variable.data}
        self._axes = {name: axis for name, axis in axes.items() if axis is not None}
        of_y = set(ancestors([variable.y_tensor]))
        self._own = [name for name in self._axes if variable.data[name] in of_y]

        # The periods in which something was observed, from the last, in two halves.
        periods = np.flatnonzero(~variable.missing.all(axis=0))[::-1]
        self._halves = [half for half in np.array_split(periods, 2) if half.size]
        self._in_sample = variable.by_period(variable.inputs, np.arange(self._n))

        given = {name: data[name] for name in data.keys() if name not in self._own}  # noqa: SIM118
        self._zeroed = self._check_enough([name for name in given if name in self._axes])
        self._given = {name: self._checked(name, values) for name, values in given.items()}

    def _time_axis(self, name: str) -> int | None:
        """Return the axis of a ``pm.Data`` that may run over the periods."""
        shape = self._past[name].shape
        *_, time_dim = self._variable.coords
        dims = self._variable.model.named_vars_to_dims.get(name) or ()
        if time_dim in dims:
            return dims.index(time_dim)
        usual = self._variable.time_axis
        if shape[usual : usual + 1] == (self._n,) and shape[:usual] == self._variable.series_shape:
            return usual
        return shape.index(self._n) if self._n in shape else None

    def _shape(self, name: str, n_periods: int) -> tuple[int, ...]:
        shape = list(self._past[name].shape)
        if name in self._axes:
            shape[self._axes[name]] = n_periods
        return tuple(shape)

    def _follows(self, names: list[str], zeroed: list[str]) -> bool:
        """Tell whether each period follows from its own rows of these data, and y's length."""
        for periods in self._halves:
            rows = {name: self._past[name].take(periods, self._axes[name]) for name in names}
            rows |= {name: np.zeros(self._shape(name, len(periods))) for name in zeroed}
            try:
                found = self._variable.by_period(self._variable.inputs_with(rows), periods)
            except (ValueError, TypeError, IndexError, AssertionError):
                # Something else still has the sample's length.
                return False
            observed = ~self._variable.missing[:, periods]
            expected = self._in_sample[:, periods][observed]
            if not np.allclose(found[observed], expected, rtol=1e-9, atol=1e-9, equal_nan=True):
                return False
        return True

    def _check_enough(self, given: list[str]) -> list[str]:
        """Refuse unless these data say all. Return y's own, if the model takes its length."""
        choices = [[], self._own] if self._own else [[]]
        for zeroed in choices:
            if self._follows(given, zeroed):
                self._check_not_past_y(given)
                return zeroed

        used = set(ancestors(self._variable.inputs))
        every = [name for name in self._axes if self._variable.data[name] in used]
        every = [name for name in every if name not in self._own]
        for zeroed in choices:
            if self._follows(every, zeroed):
                needed = [
                    name
                    for name in every
                    if not self._follows([other for other in every if other != name], zeroed)
                ]
                self._check_not_past_y(needed)
                shapes = [f"{name!r}: {self._shape(name, self._horizon)}" for name in needed]
                raise SpecError(
                    f"{self._variable.name!r} depends on data that change over time. Pass their "
                    f"future rows as data=, in these shapes: {{{', '.join(shapes)}}}."
                )
        raise SpecError(self._why_not())

    def _why_not(self) -> str:
        variable = self._variable
        opening = f"Cannot forecast {variable.name!r}:"
        for parameter in variable.parameters_of(variable.inputs):
            if (
                parameter.name in variable.draws
                and self._n in variable.draws[parameter.name].shape[2:]
            ):
                return (
                    f"{opening} it depends on {parameter.name!r}, which has a value for each "
                    "period of the sample, and none for those ahead."
                )
        return (
            f"{opening} it depends on something that changes over time, and is not that period's "
            "row of a pm.Data. Make each covariate a pm.Data, work out any trend, lag or centring "
            "before it goes in, and pass its future rows as data=. A past value of y may be such a "
            "covariate for a horizon of 1; DDMSDistribution's phi forecasts further."
        )

    def _check_not_past_y(self, names: list[str]) -> None:
        for name in names:
            lag = lag_of_y(self._variable, self._past[name], self._axes[name])
            if lag is not None and self._horizon > lag:
                raise SpecError(
                    f"{name!r} holds past values of {self._variable.name!r}, at a lag of {lag}, so "
                    f"its future is known for only {lag} period(s). Use horizon={lag}, and pass "
                    f"the last values as data={{{name!r}: ...}}. The AR terms of DDMSDistribution, "
                    "phi, forecast further."
                )

    def _checked(self, name: str, values: ArrayLike) -> np.ndarray:
        shape = self._shape(name, self._horizon)
        try:
            rows = np.asarray(values, float)
        except (TypeError, ValueError):
            raise DataError(f"data[{name!r}] must be an array of numbers.") from None
        if rows.shape != shape and rows.squeeze().shape != np.empty(shape).squeeze().shape:
            raise DataError(f"data[{name!r}] must have the shape {shape}; got {rows.shape}.")
        if not np.isfinite(rows).all():
            raise DataError(f"data[{name!r}] has a value that is missing or infinite.")
        if (rows.astype(self._past[name].dtype) != rows).any() and self._past[
            name
        ].dtype.kind != "f":
            raise DataError(
                f"The model's {name!r} holds whole numbers, but data[{name!r}] does not."
            )
        return rows.reshape(shape)

    def by_start(self) -> list[tuple[np.ndarray, dict[str, np.ndarray]]]:
        """Return groups of series, each with the data's rows in its periods ahead.

        Data that the series share keep one calendar. Their future begins after the longest series,
        and one that ended earlier first meets the rows of the sample.
        """
        ends = self._variable.ends
        rows = self._given | {
            name: np.zeros(self._shape(name, self._horizon)) for name in self._zeroed
        }
        shared = [name for name in self._given if name in self._axes and self._is_shared(name)]
        if not shared:
            return [(np.arange(len(ends)), rows)]

        groups = []
        for end in np.unique(ends):
            own_rows = dict(rows)
            for name in shared:
                axis = self._axes[name]
                in_sample = self._past[name].take(range(end, ends.max()), axis)
                calendar = np.concatenate([in_sample, rows[name]], axis)
                own_rows[name] = calendar.take(range(self._horizon), axis)
            groups.append((np.flatnonzero(ends == end), own_rows))
        return groups

    def _is_shared(self, name: str) -> bool:
        *series_dims, _ = self._variable.coords
        dims = self._variable.model.named_vars_to_dims.get(name)
        if dims and all(dims) and self._variable.model.named_vars_to_dims.get(self._variable.name):
            return not set(dims) & set(series_dims)
        return not has_series(self._variable, self._past[name].shape, self._axes[name])
