"""Which observations a backtest forecasts, and which it may see for each."""

from dataclasses import dataclass
from datetime import date
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.errors import DataError, SpecError
from ddms_bayes.evaluation.alignment import calendar_days

SHORTEST_WINDOW = 20


@dataclass(frozen=True)
class Schedule:
    """The settings of a backtest. Its forecasts are numbered by ``day``, from 0.

    ``first`` is the position in the series of the first observation forecast, and ``count`` the
    number of forecasts. The rest are the arguments of `backtest`.
    """

    first: int
    count: int
    horizon: int
    window: int | None
    refit_every: int
    search_every: int
    levels: list[float]
    seed: int

    def origin(self, day: int) -> int:
        """Return the position of the last observation that a day's forecast may use."""
        return self.first + day - self.horizon

    def sample(self, y: np.ndarray, day: int) -> np.ndarray:
        """Return a day's window, as a copy: a model can neither change nor look past it."""
        stop = self.origin(day) + 1
        return y[stop - (self.window or stop) : stop].copy()

    def seed_of(self, day: int) -> int:
        """Return a day's seed, which all models share."""
        return int(np.random.SeedSequence([self.seed, self.origin(day)]).generate_state(1)[0])

    def blocks(self) -> list[range]:
        """Split the days at each global search, which is always a day of re-estimation."""
        length = -(-self.search_every // self.refit_every) * self.refit_every
        return [range(self.count)[day : day + length] for day in range(0, self.count, length)]

    def check(self, y: pd.Series) -> None:
        """Refuse a first forecast that has too little before it."""
        needed, available = self.window or SHORTEST_WINDOW, max(self.origin(0) + 1, 0)
        if available < needed:
            raise DataError(
                f"The first window is too short: the forecast of {label(y.index[self.first])} "
                f"may use {available:,} observation(s), and needs {needed:,}. Choose a later start"
                f"{' or a shorter window' if self.window else ''}."
            )


def span(index: pd.Index, start: Any, end: Any) -> tuple[int, int]:
    """Return the positions of the first observation to forecast, and of the one after the last."""
    if index.has_duplicates:
        raise DataError(f"y has two values at {label(index[index.duplicated()][0])}.")
    # Other dates have been sorted by now, but not those held as text.
    if not index.is_monotonic_increasing and isinstance(calendar_days(index), pd.DatetimeIndex):
        raise DataError("y's dates are not in order, oldest first. Pass y.sort_index().")
    stop = len(index) if end is None else _position(index, "end", end)
    first = stop - stop // 3 if start is None else _position(index, "start", start)
    if first >= stop:
        raise SpecError(
            f"There is nothing to forecast with start={start!r} and end={end!r}: y runs from "
            f"{label(index[0])} to {label(index[-1])}."
        )
    return first, stop


def label(value: Any) -> str:
    """Write an index's label, with no time of day if it is midnight."""
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return f"{value:%Y-%m-%d}"
    return str(value)


def _position(index: pd.Index, name: str, value: Any) -> int:
    """Find the first label from a ``start`` on, or the first label past an ``end``."""
    side = "left" if name == "start" else "right"
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if whole and (int(value) < 0 or index.dtype.kind not in "iu"):
        position = int(value) + (len(index) if int(value) < 0 else 0) + (name == "end")
        return min(max(position, 0), len(index))
    days = calendar_days(index)
    dated = isinstance(days, pd.DatetimeIndex)
    try:
        if dated and isinstance(value, pd.Period | str):
            # As in pandas, "2019" or "2019-03" stands for the whole period.
            labels = index if isinstance(index, pd.PeriodIndex) else days
            return int(labels.get_slice_bound(str(value), side))
        if dated and isinstance(value, date | np.datetime64) and not pd.isna(value):
            moment = pd.Timestamp(value)
            if moment.tz and getattr(index, "tz", None):
                moment = moment.tz_convert(index.tz)
            moment = moment.tz_localize(None)
            return int(
                days.searchsorted(moment.normalize() if days.is_normalized else moment, side)
            )
        if whole or (not dated and value in index):
            return int(index.get_slice_bound(value, side))
    except (KeyError, TypeError, ValueError):
        pass
    expected = "a date such as '2018-04-02'" if dated else "a label of y, which has no dates"
    raise SpecError(f"{name} must be {expected}, or an integer; got {value!r}.")
