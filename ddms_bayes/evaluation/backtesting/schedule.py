"""Which observations a backtest forecasts, and which it may see for each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.bounds import find_bound
from ddms_bayes.errors import DataError, SpecError
from ddms_bayes.support.summary import describe_label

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
            target = describe_label(y.index[self.first])
            raise DataError(
                f"The first window is too short: the forecast of {target} "
                f"may use {available:,} observation(s), and needs {needed:,}. Choose a later start"
                f"{' or a shorter window' if self.window else ''}."
            )


def span(index: pd.Index, start: Any, end: Any) -> tuple[int, int]:
    """Return the positions of the first observation to forecast, and of the one after the last."""
    axis = TimeAxis(index)
    axis.refuse_repeats()
    stop = len(index) if end is None else find_bound(axis, "end", end)
    first = stop - stop // 3 if start is None else find_bound(axis, "start", start)
    if first >= stop:
        raise SpecError(
            f"There is nothing to forecast with start={start!r} and end={end!r}: y runs from "
            f"{axis.label(0)} to {axis.label(-1)}."
        )
    return first, stop
