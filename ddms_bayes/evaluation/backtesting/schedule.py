"""Which observations a backtest forecasts, and which it may see for each."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.marks import find_bound
from ddms_bayes.errors import DataError, SpecError
from ddms_bayes.support.formatting import describe_label

# The fewest observations on which even a GARCH model is estimated.
SHORTEST_WINDOW = 20


@dataclass(frozen=True)
class Schedule:
    """The settings of a backtest. Checkpoints and saved results hold them under these names.

    The forecasts are numbered by ``day``, from 0, whatever the frequency of the series. A day's
    *target* is the observation forecast. Its *origin*, ``horizon`` periods earlier, is the last
    observation in its window.

    ``first`` is the position in the series of the first target, and ``count`` is the number of
    days. The other fields are the arguments of `backtest`.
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

    def window_rows(self, day: int) -> slice:
        """Return the positions of the observations that a day's forecast may use."""
        stop = self.origin(day) + 1
        return slice(0 if self.window is None else stop - self.window, stop)

    def seed_of(self, day: int) -> int:
        """Return a day's seed, which all models share."""
        sequence = np.random.SeedSequence([self.seed, self.origin(day)])
        return int(sequence.generate_state(1)[0])

    def blocks(self) -> list[range]:
        """Split the days into blocks, each of which begins with a global search."""
        # A search must fall on a refit day, so round up to a multiple of `refit_every`.
        length = self.search_every + (-self.search_every) % self.refit_every
        days = range(self.count)
        return [days[start : start + length] for start in days[::length]]

    def check_first_window(self, y: pd.Series) -> None:
        """Refuse a first forecast that has too little before it."""
        needed = self.window or SHORTEST_WINDOW
        available = max(self.origin(0) + 1, 0)
        if available >= needed:
            return

        target = describe_label(y.index[self.first])
        alternative = " or a shorter window" if self.window else ""
        raise DataError(
            f"The first window is too short: the forecast of {target} "
            f"may use {available:,} observation(s), and needs {needed:,}. Choose a later start"
            f"{alternative}."
        )


def forecast_bounds(
    index: pd.Index, start: Hashable | None, end: Hashable | None
) -> tuple[int, int]:
    """Return the positions of the first observation to forecast, and of the one after the last.

    Without a ``start``, the last third of the observations up to ``end`` are forecast.
    """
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
