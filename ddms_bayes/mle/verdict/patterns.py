"""Proposing seasons, trends and AR terms for the accounts, by least squares.

A season is the first few harmonics of a cycle, cos(2πh·p) and sin(2πh·p), where p is a period's
place in it. The cycle is the calendar's, or one that the periodogram suggests. Twelve months have
six harmonics, which span the same as their dummies. A trend is a polynomial in time.

y is regressed on each of these, with up to twelve of its own lags, and the BIC chooses. The same is
then done with the sizes of the residuals, for the variance. These are only proposals: `accounts`
keeps those that lower the BIC of the model itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.legendre import legvander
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
# A cycle that is seen fewer times than this cannot be told from a trend.
_FEWEST_CYCLES = 3


@dataclass(frozen=True, eq=False)
class Pattern:
    """Covariates that depend on time alone, for the mean's ``table`` or the scale's.

    ``n_searched`` is what the criteria charge, in parameters, for what was chosen from the data.
    """

    name: str
    table: Table
    columns: pd.DataFrame
    n_searched: int

    @property
    def kind(self) -> Literal["season", "trend"]:
        """Which of the two it is."""
        return "trend" if self.name.startswith("trend") else "season"


type Patterns = tuple[Pattern, ...]


class _Candidate(NamedTuple):
    """A pattern before its size is chosen. Each of the ``steps`` has some more of its columns."""

    name: str
    steps: list[dict[str, np.ndarray]]
    n_searched: int = 0


def propose(data: Data) -> tuple[Patterns, int]:
    """Return the patterns that a series has beyond its covariates, and its number of AR terms.

    Those of the mean come first, and the stronger before the weaker.
    """
    y = data.y.to_numpy()
    in_mean, mean = _patterns_in(y, data, "exog")
    in_variance, _ = _patterns_in(np.abs(mean.residuals(mean.order)), data, "exog_scale")
    return (*in_mean, *in_variance), _best_order(_tamed(y), mean.columns)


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
        self.bic_by_order = n * np.log(unexplained / n + 1e-12) + np.log(n) * n_params
        self.order = int(self.bic_by_order.argmin())
        self.bic = self.bic_by_order[self.order]

    def residuals(self, order: int) -> np.ndarray:
        """Return what is left of y with this many lags; NaN where it or one of them is missing."""
        y = self.lagged[:, 0]
        regressors = np.hstack([self.columns, self.lagged[:, 1 : order + 1]])
        coefficients = np.linalg.lstsq(regressors[self.complete], y[self.complete])[0]
        return y - regressors @ coefficients

    def widened_by(self, candidate: _Candidate) -> Iterator[tuple["_Regression", list[str]]]:
        """Yield the regression after each of a candidate's steps, and the names of what it added.

        A column that the others span is passed over, such as one that the user already has.
        """
        columns = self.columns
        basis = np.linalg.qr(columns[self.complete])[0]
        names = []
        for step in candidate.steps:
            for name, column in step.items():
                rest = column[self.complete] - basis @ (basis.T @ column[self.complete])
                if rest.std() > 1e-3:
                    basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
                    columns = np.column_stack([columns, column])
                    names.append(name)

            # As in any fit, each parameter needs three observations.
            if 3 * (columns.shape[1] + self.lagged.shape[1]) > len(basis):
                return
            n_searched = self.n_searched + candidate.n_searched
            yield _Regression(self.lagged, columns, n_searched), list(names)


def _patterns_in(y: np.ndarray, data: Data, table: Table) -> tuple[list[Pattern], _Regression]:
    """Add the best pattern to a regression of y, for as long as that lowers its BIC."""
    index = data.y.index
    given = np.asarray(data.covariates.get(table, np.empty((len(y), 0))))
    # A missing lag stands at the mean, so that a gap costs the search for patterns only one row.
    lagged = _with_lags(_tamed(y)).copy()
    n_lags = lagged.shape[1] - 1
    lagged[n_lags:, 1:] = np.nan_to_num(lagged[n_lags:, 1:])
    regression = _Regression(lagged, np.column_stack([np.ones(len(y)), given]))
    known_in_advance = [*_calendar_seasons(index), _trend(len(y))]

    patterns: list[Pattern] = []
    # Hourly data may have a day, a week, a year and a trend.
    for _ in range(4):
        best, best_pattern = regression, None
        for candidate in [*known_in_advance, *_periodogram_seasons(regression)]:
            if candidate.name in [pattern.name for pattern in patterns]:
                continue
            for wider, names in regression.widened_by(candidate):
                if names and wider.bic < best.bic:
                    best = wider
                    columns = pd.DataFrame(wider.columns[:, -len(names) :], index, names)
                    best_pattern = Pattern(candidate.name, table, columns, candidate.n_searched)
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
    """Return y beside its lags, which are NaN before the series begins."""
    most = min(_MOST_LAGS, np.isfinite(y).sum() // 10)
    padded = np.concatenate([np.full(most, np.nan), y])
    return sliding_window_view(padded, most + 1)[:, ::-1]


def _best_order(y: np.ndarray, columns: np.ndarray) -> int:
    """Return the number of lags that lowers the BIC most, in the periods that have them all."""
    lagged = _with_lags(y)
    gains = [0.0]
    for order in range(1, lagged.shape[1]):
        with_these = lagged[:, : order + 1]
        if np.isfinite(with_these).all(axis=1).sum() < 3 * (columns.shape[1] + order):
            break
        bic_by_order = _Regression(with_these, columns).bic_by_order
        gains.append(bic_by_order[0] - bic_by_order[-1])
    return int(np.argmax(gains))


def _trend(n: int) -> _Candidate:
    """Return a line, a parabola and a cubic. Legendre's are all but uncorrelated."""
    powers = legvander(np.linspace(-1, 1, n), 3)
    return _Candidate("trend", [{f"trend {degree}": powers[:, degree]} for degree in (1, 2, 3)])


def _season(name: str, place: np.ndarray, n_searched: int = 0) -> _Candidate:
    """Return the harmonics of a cycle, given each period's ``place`` in it, in whole turns."""
    steps = []
    for harmonic in range(1, _MOST_HARMONICS + 1):
        angle = 2 * np.pi * harmonic * place
        steps.append(
            {f"{name} cos {harmonic}": np.cos(angle), f"{name} sin {harmonic}": np.sin(angle)}
        )
    return _Candidate(name, steps, n_searched)


def _calendar_seasons(index: pd.Index) -> list[_Candidate]:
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
        _season(f"{name} season", np.asarray(place))
        for name, days, place in cycles
        if span > (_FEWEST_CYCLES - 1) * days
    ]


def _evenly_spaced(labels: pd.Index) -> np.ndarray:
    """Return places that leave no room for labels that never occur, such as weekends."""
    codes, distinct = pd.factorize(labels, sort=True)
    return codes / len(distinct)


def _periodogram_seasons(regression: _Regression) -> Iterator[_Candidate]:
    """Yield the cycles that stand out in the residuals.

    Lags can imitate a season, and a series without them has most of its power in slow waves. So
    the residuals are searched both with the lags and without.
    """
    for order in {0, regression.order}:
        residuals = regression.residuals(order)
        periods = np.arange(len(residuals))
        length = _best_whole_cycle(residuals)
        yield _season(f"season of {length} periods", periods / length, n_searched=1)

        # A frequency's error shrinks as n^(-3/2), not n^(-1/2), so it costs three parameters.
        frequency = _peak_frequency(np.nan_to_num(residuals))
        yield _season(f"season of {1 / frequency:.2f} periods", periods * frequency, n_searched=3)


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
