"""Covariates that follow from the calendar, such as a Monday dummy, and so are known ahead.

A column follows a *rule* if it has one value for each value of some *key*, such as the weekday. A
later row is then looked up among the earlier ones, so nothing after a forecast's origin is read.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import INTRADAY, TimeAxis
from ddms_bayes.data.calendar import following_labels


class CalendarRule(NamedTuple):
    """How one column follows one key."""

    # For each row, the first that has the same key and a value; or else the number of rows.
    source: np.ndarray
    # The rows up to which the rule has both proved itself and never failed.
    trusted: range

    def foretells(self, rows: slice, last_known: int) -> bool:
        """Tell whether these rows can be looked up among those up to ``last_known``."""
        return last_known in self.trusted and bool((self.source[rows] <= last_known).all())


def calendar_keys(index: pd.Index) -> list[np.ndarray]:
    """Return the keys of a series' rows, as numbers. A key is NaN where it is not known."""
    axis = TimeAxis(index)
    if not axis.dated:
        # A season may be of quarters, weekdays, days, months or hours.
        return [np.arange(len(index)) % cycle for cycle in (4, 5, 7, 12, 24)]

    clock = axis.clock
    weekday = clock.day_of_week
    week_of_month = (clock.day - 1) // 7
    keys = [
        weekday,
        clock.month,
        clock.day,
        clock.day_of_year,
        100 * clock.month + clock.day,
        10 * week_of_month + weekday,
        100 * clock.month + 10 * week_of_month + weekday,
    ]
    if axis.freq == INTRADAY:
        seconds = (clock - clock.normalize()).total_seconds()
        keys += [seconds, 10 * seconds + weekday]
    elif axis.freq == "D":
        keys += _trading_day_keys(axis.days)
    return [np.asarray(key) for key in keys]


def _trading_day_keys(days: pd.DatetimeIndex) -> list[pd.Series]:
    """Return the keys of the turn of a month or a quarter, and of the days around a holiday."""
    # With 31 more days, the last month is sure to be whole.
    later = following_labels(days, 31).dropna()
    dates = pd.Series(days.append(later))
    month = dates.dt.to_period("M")
    by_month = dates.groupby(month)
    from_start = by_month.cumcount().where(month != month.iloc[0])
    from_end = by_month.cumcount(ascending=False).where(month != month.iloc[-1])

    days_since_last = dates.diff().dt.days
    keys = [
        from_start,
        from_end,
        100 * from_start + from_end,
        10 * from_start + dates.dt.month % 3,
        10 * from_end + dates.dt.month % 3,
        10 * days_since_last + dates.dt.day_of_week,
        10 * days_since_last.shift(-1) + dates.dt.day_of_week,
    ]
    return [key.iloc[: len(days)] for key in keys]


def find_rules(column: np.ndarray, keys: list[np.ndarray]) -> list[CalendarRule]:
    """Return the rules that a column can be trusted to follow, for some stretch of its rows."""
    n = len(column)
    rows = np.arange(n)
    has_value = ~np.isnan(column)
    # Sines and cosines of the date are equal only up to rounding.
    tolerance = 1e-8 * np.fmax.accumulate(abs(column))
    is_change = abs(np.diff(column, prepend=np.nan)) > tolerance

    rules = []
    for key in keys:
        first_with_value = pd.Series(rows).where(has_value).groupby(key).transform("min")
        source = first_with_value.fillna(n).to_numpy(int)
        is_foretold = source < rows
        is_miss = is_foretold & (abs(column - column[source.clip(max=n - 1)]) > tolerance)

        n_changes_foretold = np.cumsum(is_foretold & is_change)
        # A rule is trusted once it has foretold two changes: a dummy's going on, and off again.
        start = int(np.searchsorted(n_changes_foretold, 2))
        stop = int(is_miss.argmax()) if is_miss.any() else n
        if start < stop:
            rules.append(CalendarRule(source, range(start, stop)))
    return rules
