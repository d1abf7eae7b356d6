"""The rule of Chauvet and Piger (2008), which turns probabilities into peaks and troughs.

"Recession" stands here for whichever regime is being dated.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.errors import SpecError
from ddms_bayes.support.options import check_fraction, check_integer

THRESHOLD = 0.8
CERTAIN = 0.99


class Episode(NamedTuple):
    """One recession, by row numbers. A date that lies outside the sample is None.

    Attributes
    ----------
    peak, trough : int or None
        The last period before the recession, and the last period of it.
    peak_called, trough_called : int, and int or None
        The periods in which the rule was met.
    """

    peak: int | None
    trough: int | None
    peak_called: int
    trough_called: int | None

    def rows(self, n: int) -> range:
        """Return the periods of the recession, in a sample of n."""
        start = 0 if self.peak is None else self.peak + 1
        stop = n if self.trough is None else self.trough + 1
        return range(start, stop)


@dataclass(frozen=True)
class DatingRule:
    """When a recession is called, and when its end is; see `RegimeResult.turning_points`."""

    threshold: float = THRESHOLD
    confirm: int = 3
    certain: float | None = CERTAIN

    @classmethod
    def checked(
        cls, index: pd.Index, threshold: float, confirm: int | None, certain: float | None
    ) -> "DatingRule":
        """Return the rule that a user's options describe, for a series with this index."""
        if check_fraction("threshold", threshold) <= 0.5:
            raise SpecError(f"threshold must be above 0.5; got {threshold!r}.")
        if certain is not None:
            certain = max(check_fraction("certain", certain), threshold)
        if confirm is None:
            # One quarter is already three months.
            is_coarse = TimeAxis(index).unit in ("quarter", "year")
            confirm = 1 if is_coarse else 3
        return cls(threshold, check_integer("confirm", confirm, 1), certain)

    def _rows_that_call(self, probability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows in which the probability has been high for long enough, and low."""
        is_high = _run_lengths(probability >= self.threshold) >= self.confirm
        if self.certain is not None:
            # Without this shorter wait a recession of two months, as in 2020, is never called.
            is_high |= _run_lengths(probability >= self.certain) >= 2
        is_low = _run_lengths(1 - probability >= self.threshold) >= self.confirm
        return np.flatnonzero(is_high), np.flatnonzero(is_low)

    def episodes(self, probability: np.ndarray) -> list[Episode]:
        """Return the recessions. Each turn is dated just before the last crossing of one half."""
        calls_peak, calls_trough = self._rows_that_call(probability)
        periods_above_half = _run_lengths(probability >= 0.5)
        periods_below_half = _run_lengths(probability < 0.5)

        episodes = []
        peak_called = _first_from(calls_peak, 0)
        while peak_called is not None:
            peak = peak_called - int(periods_above_half[peak_called])
            trough_called = _first_from(calls_trough, peak_called)
            trough = None
            if trough_called is not None:
                trough = trough_called - int(periods_below_half[trough_called])
            episodes.append(
                Episode(peak if peak >= 0 else None, trough, peak_called, trough_called)
            )

            if trough_called is None:
                break
            peak_called = _first_from(calls_peak, trough_called)
        return episodes

    def first_calls(
        self, episodes: list[Episode], filtered: np.ndarray
    ) -> list[tuple[int | None, int | None]]:
        """Return when the filtered probabilities met the rule for each peak and trough, if ever.

        A call counts if the periods that confirm it reach back into the phase that it announces.
        """
        n = len(filtered)
        calls_peak, calls_trough = self._rows_that_call(filtered)
        spans = [episode.rows(n) for episode in episodes]
        next_starts = [*(span.start for span in spans[1:]), n]

        calls = []
        for episode, span, next_start in zip(episodes, spans, next_starts, strict=False):
            peak_called = _first_from(calls_peak, span.start, span.stop + self.confirm - 1)
            trough_called = None
            if peak_called is not None and episode.trough is not None:
                start = max(span.stop, peak_called)
                trough_called = _first_from(calls_trough, start, next_start + self.confirm - 1)
            calls.append((peak_called, trough_called))
        return calls


def _first_from(rows: np.ndarray, start: int, stop: float = np.inf) -> int | None:
    """Return the first of some sorted rows from ``start`` up to ``stop``, or None."""
    later = rows[np.searchsorted(rows, start) :]
    return int(later[0]) if later.size and later[0] < stop else None


def _run_lengths(is_true: np.ndarray) -> np.ndarray:
    """Return for each period how many in a row, up to and including it, are true."""
    rows = np.arange(len(is_true))
    last_false = np.maximum.accumulate(np.where(is_true, -1, rows))
    return rows - last_false
