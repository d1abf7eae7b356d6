"""Which rows of a dated table of covariates are the days that follow a series."""

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import INTRADAY, TimeAxis
from ddms_bayes.data.calendar import following_labels
from ddms_bayes.data.matching import clock_of, shared_periods
from ddms_bayes.errors import DataWarning, notice, warn

# A table's calendar is compared with the series' over this many last rows: a year of trading days.
_RECENT_ROWS = 250
# A shorter series may not have shown every weekday on which it trades.
_MIN_SPAN_FOR_WEEKDAYS = pd.Timedelta(weeks=2)
# Holidays seldom take more trading days in a row than this.
_USUAL_HOLIDAY_DAYS = 2


def future_days(axis: TimeAxis, table: TimeAxis, count: int) -> pd.Index | None:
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
    rows = later[_is_in_trading_hours(axis, clock[later])]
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


def _is_in_trading_hours(axis: TimeAxis, times: pd.DatetimeIndex) -> np.ndarray:
    """Mark the times whose weekday, and for intraday rows whose hour, the series has had."""
    clock = axis.clock
    span = clock[-1] - clock[0]
    is_open = np.ones(len(times), dtype=bool)
    if span >= _MIN_SPAN_FOR_WEEKDAYS:
        is_open &= times.day_of_week.isin(clock.day_of_week)
    if axis.freq == INTRADAY and span >= pd.Timedelta(days=1):
        is_open &= times.hour.isin(clock.hour)
    return is_open


def _has_kept_the_calendar(periods: np.ndarray, table_periods: np.ndarray) -> bool:
    """Tell whether the table had just the series' days for the past year, and goes straight on."""
    recent = periods[-_RECENT_ROWS:]
    past = table_periods[(recent[0] <= table_periods) & (table_periods <= recent[-1])]
    if len(recent) < _RECENT_ROWS or not np.array_equal(np.sort(past), recent):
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
