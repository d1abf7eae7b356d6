"""Several series as one set of data: laid end to end, each in standard units."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Literal, cast

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import INTRADAY, TimeAxis
from ddms_bayes.data.observations import Data
from ddms_bayes.support.formatting import describe_label

# What is taken out of each series before they are pooled.
type TakenOut = Literal["nothing", "scale", "level and scale"]

# Standardised values are rounded to this, so that a change of units leaves the same bits.
_GRID = 2.0**-36


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelData(Data):
    """What a panel is fitted to. ``y`` and ``covariates`` have its series one after another.

    Those two are never given: `stacked` makes them from the attributes below.

    Attributes
    ----------
    series : dict of Data
        Each series in its own units, by name, with any periods that an update has added.
    lengths : tuple of int
        How many periods of each are in ``y``, and so are estimated from.
    shifts, scales : (series, columns) ndarray
        A series' rows of `values` are its own less its shifts, over its scales.
    own : tuple of str
        The parameters that the series do not share.
    """

    y: pd.Series = field(default_factory=pd.Series)
    series: Mapping[Hashable, Data]
    lengths: tuple[int, ...]
    shifts: np.ndarray
    scales: np.ndarray
    taken_out: TakenOut
    own: tuple[str, ...]

    def stacked(self) -> "PanelData":
        """Lay the series end to end. They must all have the same columns."""
        parts = zip(self.series.values(), self.lengths, self.shifts, self.scales, strict=True)
        values = np.vstack([(data.values[:n] - shift) / scale for data, n, shift, scale in parts])
        if self.taken_out != "nothing":
            is_moved = (self.shifts != 0).any(axis=0) | (self.scales != 1).any(axis=0)
            # A covariate keeps its units, so its grid follows its size, by whole powers of two.
            sizes = np.nanstd(values, axis=0).clip(min=1e-200)
            grid = _GRID * 2.0 ** np.round(np.log2(sizes))
            values = np.where(is_moved, np.round(values / grid) * grid, values)

        covariates = {}
        start = 1
        for name, columns in next(iter(self.series.values())).columns:
            covariates[name] = pd.DataFrame(values[:, start : start + len(columns)], None, columns)
            start += len(columns)
        return replace(self, y=pd.Series(values[:, 0]), covariates=covariates)

    def with_series(self, series: Mapping[Hashable, Data]) -> "PanelData":
        """Return the same panel, in the same units, once its series have been updated."""
        return replace(self, series=series).stacked()

    def y_less(self, shift: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return ``y`` less each series' ``shift``, over its ``scale``."""
        return (self.values[:, 0] - shift[self.series_of_row]) / scale[self.series_of_row]

    def moved(self, shift: np.ndarray, scale: np.ndarray) -> "PanelData":
        """Return the panel with a further ``shift`` and ``scale`` taken out of each series' y.

        All are then moved alike, so that the panel as a whole is standardised again.
        """
        level, spread = level_and_scale(self.y_less(shift, scale), self.taken_out)
        shifts = self.shifts.copy()
        shifts[:, 0] += self.scales[:, 0] * (shift + scale * level)
        # Only y and its lags have a scale.
        is_like_y = (self.scales != 1).any(axis=0) | (np.arange(shifts.shape[1]) == 0)
        scales = np.where(is_like_y, self.scales * scale[:, None] * spread, 1.0)
        return replace(self, shifts=shifts, scales=scales).stacked()

    def with_y(self, y: np.ndarray) -> "PanelData":
        """Return other values in the same periods and units, such as simulated ones."""
        return replace(self, y=pd.Series(y))

    def head(self, periods: int) -> "PanelData":
        """Return itself: ``y`` never has more than the periods that are estimated from."""
        return self

    @cached_property
    def spans(self) -> tuple[slice, ...]:
        """Each series' rows."""
        return tuple(slice(*ends) for ends in pairwise(accumulate(self.lengths, initial=0)))

    @cached_property
    def series_of_row(self) -> np.ndarray:
        """The position of each row's series."""
        return np.arange(len(self.lengths)).repeat(self.lengths)

    @property
    def longest(self) -> pd.Series:
        """The longest series."""
        return self.y.iloc[self.spans[int(np.argmax(self.lengths))]]

    def stack[Table: (pd.Series, pd.DataFrame)](self, tables: Sequence[Table]) -> Table:
        """Return a table for each series one below another, with their names first in the index."""
        names = pd.Index(list(self.series), tupleize_cols=False, name="series")
        stacked = pd.concat(tables, keys=range(len(names)), names=["series"])
        return stacked.set_axis(cast(pd.MultiIndex, stacked.index).set_levels(names, level=0))

    def users_y(self) -> pd.Series:
        """Return every series in its own units, in one `stack`."""
        return self.stack([data.y.rename(None) for data in self.series.values()])

    def users_covariates(self) -> dict[str, pd.DataFrame]:
        """Return the covariates as they were given, with any that a verdict has added."""
        tables = {}
        for name, table in self.covariates.items():
            by_series = []
            for span, data in zip(self.spans, self.series.values(), strict=True):
                given = data.covariates.get(name, pd.DataFrame(index=data.y.index))
                added = table.iloc[span].drop(columns=given.columns)
                added = added.reset_index(drop=True).reindex(range(len(given)))
                by_series.append(pd.concat([given, added.set_axis(given.index)], axis=1))
            tables[name] = self.stack(by_series)
        return tables

    def describe(self) -> str:
        """Return its size and span in one line."""
        series = [each.y for each in self.series.values()]
        shortest, *_, longest = sorted(2 * [len(y) for y in series])
        lengths = f"{shortest:,}" if shortest == longest else f"{shortest:,} to {longest:,}"
        times = common_times([y.index for y in series])
        first = series[np.argmin([each[0] for each in times])].index[0]
        last = series[np.argmax([each[-1] for each in times])].index[-1]
        span = f"{describe_label(first)} to {describe_label(last)}"
        count = sum(y.count() for y in series)
        return f"{len(series):,} series of {lengths} periods, {span}; {count:,} observations"

    def y_in_own_units(self, y: np.ndarray) -> np.ndarray:
        """Return values of ``y``, (..., rows), in the units of their series."""
        return y * self.scales[self.series_of_row, 0] + self.shifts[self.series_of_row, 0]

    @cached_property
    def times(self) -> pd.Index:
        """When each row is, by `common_times`."""
        by_series = common_times([data.y.index for data in self.series.values()])
        first, *others = (times[:n] for times, n in zip(by_series, self.lengths, strict=True))
        return first.append(others)

    @cached_property
    def block_of_row(self) -> np.ndarray:
        """The stretch of time that each row lies in. T periods are cut into about √(2T).

        Series are compared by whole stretches, so that one may lead another by a few periods.
        """
        period, distinct = pd.factorize(self.times, sort=True)
        return period * math.ceil(math.sqrt(2 * len(distinct))) // len(distinct)


def level_and_scale(y: np.ndarray, taken_out: TakenOut) -> tuple[float, float]:
    """Return what is taken out of a series: its mean or 0, and its spread about that or 1."""
    if taken_out == "nothing":
        return 0.0, 1.0
    level = float(np.nanmean(y)) if taken_out == "level and scale" else 0.0
    return level, float(np.sqrt(np.nanmean((y - level) ** 2)))


def common_times(indexes: Sequence[pd.Index]) -> list[pd.Index]:
    """Return the labels of several series in one form, in which the same period has one label.

    They are dates if all have dates or years, and else the series' row numbers, or their positions.
    """
    axes: list[TimeAxis] = []
    for index in indexes:
        # Reading an axis takes longer than comparing it, and most series have the same one.
        is_same = axes and index.dtype == axes[-1].index.dtype and index.equals(axes[-1].index)
        axes.append(axes[-1] if is_same else TimeAxis(index))

    if all(axis.numbers is not None and axis.is_ordered for axis in axes):
        return [pd.Index(axis.numbers) for axis in axes]
    if not all(axis.has_clock for axis in axes):
        return [pd.RangeIndex(len(index)) for index in indexes]
    return [_start_of_periods(axis) for axis in axes]


def _start_of_periods(axis: TimeAxis) -> pd.Index:
    if axis.freq == INTRADAY:
        return pd.Index(axis.sort_keys).astype("datetime64[us]")
    # One publisher dates a quarter by its first day, and another by its last.
    by_period = axis.knows_frequency and axis.unit in ("month", "quarter", "year")
    dates = axis.clock.to_period(axis.freq).start_time if by_period else axis.days
    return dates.as_unit("us")
