"""The covariates of a forecast: their rows for the periods past the end of a model's series.

``given`` is always the user's tables by the name of their argument, such as "exog", with None for
one that was left out.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import INTRADAY, TimeAxis
from ddms_bayes.data.calendar import following_labels
from ddms_bayes.data.covariates import Tables, dated_axis, rows_at
from ddms_bayes.data.lags import lagged_column, lagged_table, series_name
from ddms_bayes.data.matching import clock_of, match_rows, shared_periods
from ddms_bayes.data.observations import Data
from ddms_bayes.errors import DataWarning, SpecError, notice, warn
from ddms_bayes.support.aliases import Calendar

# Holidays seldom take more trading days in a row than this.
_USUAL_HOLIDAY_DAYS = 2


def future_rows(
    data: Data, given: Tables, count: int, dates: Calendar | None = None
) -> tuple[np.ndarray, pd.Index]:
    """Return the covariates of the next ``count`` periods, and those periods' labels.

    The array has a row a period, and the columns of the model's tables side by side. A table of
    lags may be left out, as far as its values are already known.
    """
    data.refuse_other_tables(given)
    tables = {}
    for name, table in data.covariates.items():
        values = given.get(name)
        if values is None:
            needed = f"{name}= with the values of {', '.join(table.columns)}"
            advice = f"so give {needed} for the {count:,} period(s) ahead."
            if name not in data.origin.histories:
                raise SpecError(f"This model has covariates, {advice}")
            ahead = lags_ahead(data, name, count)
            if ahead.periods_known < count:
                raise SpecError(f"{ahead.describe_limit()}, {advice}")
            values = ahead.rows(count, by_date=dates is None)
        tables[name] = values

    for name, values in tables.items():
        table_axis = dated_axis(values, name, data.y.index)
        if dates is None and table_axis is not None:
            dates = _future_days(TimeAxis(data.y.index), table_axis, count)
    labels = following_labels(data.y.index, count, dates)

    # The empty block gives a model without covariates an array of the right shape.
    blocks = [np.zeros((count, 0))]
    for name, columns in data.columns:
        blocks.append(rows_at(labels, tables[name], name, columns))
    return np.hstack(blocks), labels


class LagsAhead(NamedTuple):
    """A table of lags that runs past the end of y, and those later rows alone.

    A lag that is not yet known is NaN.
    """

    whole: pd.DataFrame
    later: pd.DataFrame

    @property
    def periods_known(self) -> int:
        """The number of later rows before the first that lacks a value."""
        return int(self.later.notna().all(axis=1).cummin().sum())

    def describe_limit(self) -> str:
        """Say which column runs out first, and when."""
        title = self.later.iloc[self.periods_known].isna().idxmax()
        return f"{title!r} is known only {self.periods_known} period(s) ahead"

    def held(self) -> "LagsAhead":
        """Return the table with each column kept at its last known value."""
        whole = self.whole.ffill()
        return LagsAhead(whole, whole.iloc[len(whole) - len(self.later) :])

    def rows(self, count: int, by_date: bool = True) -> pd.DataFrame | np.ndarray:
        """Return what a forecast of ``count`` periods takes: by date, if the dates are known."""
        if by_date and not self.later.index.hasnans:
            return self.whole
        return self.later.to_numpy()[:count]


def lags_ahead(data: Data, name: str, count: int) -> LagsAhead:
    """Carry on a table whose histories are known, for at least ``count`` periods."""
    y = data.y
    table = data.covariates[name]
    series = {key: history.values for key, history in data.origin.histories[name].items()}
    series["y"] = y
    labels = following_labels(y.index, count)
    if not labels.hasnans:
        whole = lagged_table(table.columns, series, ahead=count)
        last_row = match_rows(y.index, whole.index)[-1]
        return LagsAhead(whole, whole.iloc[last_row + 1 :])

    # The calendar cannot be guessed, as for most bars, so the rows are counted.
    later = pd.DataFrame(np.nan, labels, table.columns)
    for title in table.columns:
        past = series[series_name(title)]
        last_row = match_rows(y.index, past.index)[-1]
        if last_row >= 0:
            column = lagged_column(title, past.reset_index(drop=True), ahead=count)
            later[title] = column.to_numpy()[last_row + 1 :][:count]
    return LagsAhead(pd.concat([table, later]), later)


def _future_days(axis: TimeAxis, table: TimeAxis, count: int) -> pd.Index | None:
    """Return the labels of the table's rows for the next ``count`` periods of a series.

    A table of trading days knows the holidays better than a guess at the calendar does. But one
    that has weekends, say, must not make them trading days. The result is None where the table
    says nothing of the calendar, or is too short, and for weekly or slower series.
    """
    if not axis.dated or axis.freq not in ("D", INTRADAY):
        return None

    periods, table_periods = shared_periods(axis, table)
    oldest_first = table.order()
    later = oldest_first[table_periods[oldest_first] > periods[-1]]
    clock = clock_of(table, axis, axis.freq)

    # Keep the weekdays and the hours that the series has had, if it has had time to show them all.
    span = axis.clock[-1] - axis.clock[0]
    rows = later
    if span >= pd.Timedelta(weeks=2):
        rows = rows[clock[rows].day_of_week.isin(axis.clock.day_of_week)]
    if axis.freq == INTRADAY and span >= pd.Timedelta(days=1):
        rows = rows[clock[rows].hour.isin(axis.clock.hour)]
    if len(rows) < count:
        return None
    if axis.freq == INTRADAY or _has_kept_the_calendar(periods, table_periods):
        return table.index[rows[:count]]

    days = clock[rows].normalize()
    # Each row may be a holiday, or follow one.
    guess = following_labels(axis.index, 2 * count + _USUAL_HOLIDAY_DAYS)
    if guess.hasnans:
        return table.index[rows[:count]]
    expected = TimeAxis(guess).clock.normalize()

    is_holiday = ~days.isin(expected) & (days < expected[-1])
    chosen = np.flatnonzero(~is_holiday)[:count]
    has_every_day = len(rows) < len(later)
    if has_every_day or len(chosen) < count:
        return None
    _tell_of_skipped_days(table.name, expected, days[chosen])
    return table.index[rows[chosen]]


def _has_kept_the_calendar(periods: np.ndarray, table_periods: np.ndarray) -> bool:
    """Tell whether the table had just the series' days for the past year, and goes straight on."""
    trading_days_a_year = 250
    recent = periods[-trading_days_a_year:]
    past = table_periods[(recent[0] <= table_periods) & (table_periods <= recent[-1])]
    if len(recent) < trading_days_a_year or not np.array_equal(np.sort(past), recent):
        return False
    next_step = table_periods[table_periods > recent[-1]].min() - recent[-1]
    return bool(next_step <= np.diff(recent).max())


def _tell_of_skipped_days(name: str, expected: pd.DatetimeIndex, days: pd.DatetimeIndex) -> None:
    """Say which days were taken for holidays; with a warning, if too many are in a row."""
    skipped = expected[(expected < days[-1]) & ~expected.isin(days)]
    if skipped.empty:
        return
    message = (
        f"{name} has no row for {len(skipped):,} day(s) on which y would usually have one, the "
        f"first {skipped[0]:%Y-%m-%d}. They are taken for holidays."
    )
    longest_run = np.bincount(days.searchsorted(skipped)).max()
    if longest_run > _USUAL_HOLIDAY_DAYS:
        warn(f"{message} Add their rows if they are not; if they are, pass dates=.", DataWarning)
    else:
        notice(message)
