"""Proposing seasons and AR terms for the accounts, by least squares.

A *clock* gives each period's place in a cycle, from 0 to 1. It is the calendar's, or else one that
the periodogram suggests. A season is a clock's first few harmonics, cos(2πh·place) and
sin(2πh·place). Twelve months have six harmonics, which span the same as their dummies.

y is regressed on each season, with up to twelve of its own lags, and the BIC chooses. The same is
then done with the sizes of the residuals, for the variance. These are only proposals: `accounts`
keeps those that lower the BIC of the model itself.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import minimize_scalar

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.observations import Data
from ddms_bayes.errors import DataError

type Table = Literal["exog", "exog_scale"]

# Both are enough for any pattern over the months of a year.
_MOST_LAGS = 12
_MOST_HARMONICS = 6
# This covers the weeks of a year and the minutes of an hour.
_LONGEST_WHOLE_CYCLE = 60
# A cycle that is seen fewer times than this cannot be told from a slow drift.
_FEWEST_CYCLES = 3


class Pattern(NamedTuple):
    """Covariates that depend on time alone, for the mean's ``table`` or the scale's.

    ``n_searched`` is what the criteria charge, in parameters, for what was chosen from the data.
    """

    name: str
    table: Table
    columns: pd.DataFrame
    n_searched: int


class Proposals(NamedTuple):
    """The patterns, the strongest of each table first, and the number of AR terms."""

    patterns: list[Pattern]
    order: int


class _Clock(NamedTuple):
    name: str
    place: np.ndarray
    n_searched: int = 0


def propose(data: Data) -> Proposals:
    """Return what least squares finds in a series, beyond the covariates that it already has."""
    in_mean, mean = _patterns_in(data.y.to_numpy(), data, "exog")
    in_variance, _ = _patterns_in(np.abs(mean.residuals), data, "exog_scale")
    return Proposals([*in_mean, *in_variance], mean.order)


class _Regression:
    """Least squares on some ``columns``, and on as many of y's lags as give the lowest ``bic``.

    ``lagged``, (n, 1 + lags), has y and then its lags. Only its complete rows count.
    """

    def __init__(self, lagged: np.ndarray, columns: np.ndarray, n_searched: int = 0) -> None:
        self.lagged = lagged
        self.columns = columns
        self.n_searched = n_searched
        self.complete = ~np.isnan(lagged).any(axis=1)

        # In the last column of R, each entry is the part of y that one more regressor explains.
        table = np.hstack([columns, lagged[:, 1:], lagged[:, :1]])[self.complete]
        explained = np.linalg.qr(table, mode="r")[:, -1] ** 2
        unexplained = np.cumsum(explained[::-1])[::-1][columns.shape[1] :]

        n = len(table)
        n_params = columns.shape[1] + n_searched + np.arange(len(unexplained))
        # The floor stops the search once a series is explained to within rounding.
        by_order = n * np.log(unexplained / n + 1e-12) + np.log(n) * n_params
        self.order = int(by_order.argmin())
        self.bic = by_order[self.order]

    @property
    def residuals(self) -> np.ndarray:
        """What the columns and the lags leave of y; NaN where it or one of the lags is missing."""
        return self.left_by(self.order)

    def left_by(self, order: int) -> np.ndarray:
        """Return the residuals with this many lags."""
        y = self.lagged[:, 0]
        regressors = np.hstack([self.columns, self.lagged[:, 1 : order + 1]])
        coefficients = np.linalg.lstsq(regressors[self.complete], y[self.complete])[0]
        return y - regressors @ coefficients

    def with_more(self, columns: pd.DataFrame, n_searched: int) -> "_Regression":
        """Return the regression with further columns."""
        joined = np.hstack([self.columns, columns])
        return _Regression(self.lagged, joined, self.n_searched + n_searched)

    def not_spanned(self, columns: pd.DataFrame) -> pd.DataFrame:
        """Return the columns, of unit size, that add to the regression's and the earlier ones."""
        table = np.hstack([self.columns, columns])[self.complete]
        basis = np.linalg.qr(table[:, : self.columns.shape[1]])[0]
        kept = []
        for name, column in zip(columns, table[:, self.columns.shape[1] :].T, strict=True):
            new_part = column - basis @ (basis.T @ column)
            if new_part.std() > 1e-3:
                basis = np.column_stack([basis, new_part / np.linalg.norm(new_part)])
                kept.append(name)
        return columns[kept]


def _patterns_in(y: np.ndarray, data: Data, table: Table) -> tuple[list[Pattern], _Regression]:
    """Add the best pattern to a regression of y, for as long as that lowers its BIC."""
    given = np.asarray(data.covariates.get(table, np.empty((len(y), 0))))
    regression = _Regression(_with_lags(_tamed(y)), np.column_stack([np.ones(len(y)), given]))
    calendar = _calendar_clocks(data.y.index)

    patterns: list[Pattern] = []
    # Hourly data may have a day, a week and a year.
    for _ in range(3):
        best, best_pattern = regression, None
        for clock in [*calendar, *_periodogram_clocks(regression)]:
            if any(pattern.name == clock.name for pattern in patterns):
                continue
            for columns in _harmonics(clock, regression):
                wider = regression.with_more(columns, clock.n_searched)
                if wider.bic < best.bic:
                    best = wider
                    dated = columns.set_axis(data.y.index)
                    best_pattern = Pattern(clock.name, table, dated, clock.n_searched)
        if best_pattern is None:
            break
        regression = best
        patterns.append(best_pattern)
    return patterns, regression


def _tamed(y: np.ndarray) -> np.ndarray:
    """Return y at unit size, with its outliers pulled in, since one could hide any pattern."""
    low, high = np.nanquantile(y, [0.02, 0.98])
    if high > low:
        y = np.clip(y, low - (high - low) / 2, high + (high - low) / 2)
    return (y - np.nanmean(y)) / (np.nanstd(y) or 1.0)


def _with_lags(y: np.ndarray) -> np.ndarray:
    """Return y beside its lags: as many as leave half of its values with all of theirs."""
    n_values = np.isfinite(y).sum()
    most = min(_MOST_LAGS, n_values // 10)
    padded = np.concatenate([np.full(most, np.nan), y])
    lagged = sliding_window_view(padded, most + 1)[:, ::-1]
    n_complete = np.cumprod(np.isfinite(lagged), axis=1).sum(axis=0)
    return lagged[:, n_complete >= n_values / 2]


def _harmonics(clock: _Clock, regression: _Regression) -> Iterator[pd.DataFrame]:
    """Yield the columns of a clock's first harmonic, then those of its first two, and so on."""
    waves = {}
    harmonic_of = {}
    for harmonic in range(1, _MOST_HARMONICS + 1):
        for wave in (np.cos, np.sin):
            name = f"{clock.name} {wave.__name__}{harmonic}"
            waves[name] = wave(2 * np.pi * harmonic * clock.place)
            harmonic_of[name] = harmonic

    columns = regression.not_spanned(pd.DataFrame(waves))
    harmonics = np.array([harmonic_of[name] for name in columns])
    for highest in np.unique(harmonics):
        first = columns.loc[:, harmonics <= highest]
        # As in any fit, each parameter needs three observations.
        n_params = regression.columns.shape[1] + first.shape[1] + regression.lagged.shape[1]
        if 3 * n_params <= regression.complete.sum():
            yield first


def _calendar_clocks(index: pd.Index) -> list[_Clock]:
    """Return the year, the month, the week and the day, where the rows divide and repeat them."""
    try:
        axis = TimeAxis(index)
    except DataError:
        # A saved result may hold labels that a new model would refuse.
        return []
    if not axis.dated or axis.unit == "year":
        return []

    dates = axis.clock
    by_month = axis.unit in ("month", "quarter")
    in_year = _evenly_spaced(dates.month) if by_month else dates.day_of_year / 365.25
    cycles = [("yearly", 365, in_year)]
    if not by_month:
        cycles.append(("monthly", 30, (dates.day - 1) / dates.days_in_month))
    if not by_month and axis.unit != "week":
        cycles.append(("weekly", 7, _evenly_spaced(dates.day_of_week)))
        cycles.append(("daily", 1, _evenly_spaced(axis.days - dates.normalize())))

    span = (dates[-1] - dates[0]).days
    return [
        _Clock(f"{name} season", np.asarray(place))
        for name, days, place in cycles
        if span > (_FEWEST_CYCLES - 1) * days
    ]


def _evenly_spaced(labels: pd.Index) -> np.ndarray:
    """Return places that leave no room for labels that never occur, such as weekends."""
    codes, distinct = pd.factorize(labels, sort=True)
    return codes / len(distinct)


def _periodogram_clocks(regression: _Regression) -> Iterator[_Clock]:
    """Yield the cycles that stand out in the residuals.

    Lags can imitate a season, and a series without them has most of its power in slow waves. So
    the residuals are searched both with the lags and without.
    """
    for order in {0, regression.order}:
        residuals = regression.left_by(order)
        periods = np.arange(len(residuals))
        if len(periods) < 4 * _FEWEST_CYCLES:
            return

        length = _best_whole_cycle(residuals)
        yield _Clock(f"season of {length} periods", periods / length, n_searched=1)

        # A frequency's error shrinks as n^(-3/2), not n^(-1/2), so it costs three parameters.
        frequency = _peak_frequency(np.nan_to_num(residuals))
        yield _Clock(f"season of {1 / frequency:.2f} periods", periods * frequency, n_searched=3)


def _best_whole_cycle(residuals: np.ndarray) -> int:
    """Return the length of cycle whose means, period by period, have the lowest AIC.

    This sums the periodogram over a cycle's harmonics, so it finds a season such as one busy month.
    """
    periods = np.flatnonzero(np.isfinite(residuals))
    values = residuals[periods]

    def gain(length: int) -> float:
        sums = np.bincount(periods % length, values)
        counts = np.bincount(periods % length).clip(min=1)
        return (sums**2 / counts).sum() - 2 * length * values.var()

    longest = min(_LONGEST_WHOLE_CYCLE, len(residuals) // _FEWEST_CYCLES)
    return max(range(2, longest + 1), key=gain)


def _peak_frequency(residuals: np.ndarray) -> float:
    """Return the frequency, in cycles a period, at which the periodogram is highest."""
    n = len(residuals)
    grid = np.fft.rfftfreq(4 * n)
    heights = np.abs(np.fft.rfft(residuals, 4 * n))
    peak = grid[np.argmax(heights * (grid >= _FEWEST_CYCLES / n))]

    def depth(frequency: float) -> float:
        return -abs(residuals @ np.exp(2j * np.pi * frequency * np.arange(n)))

    bounds = (peak - grid[1], min(peak + grid[1], 0.5))
    return minimize_scalar(depth, bounds=bounds, options={"xatol": 1e-3 / n}).x
