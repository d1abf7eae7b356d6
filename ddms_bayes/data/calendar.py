"""The dates that follow a series."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import holiday as rules
from pandas.tseries.frequencies import to_offset
from pandas.tseries.offsets import BusinessDay, CustomBusinessDay, DateOffset

from ddms_bayes.data.axis import INTRADAY, TimeAxis
from ddms_bayes.data.matching import clock_of
from ddms_bayes.errors import DataError, SpecError

_MONDAY = rules.MO
# Days on which some large exchange closes. A series keeps those that its own dates skip.
_HOLIDAYS = [
    *(
        rules.Holiday("fixed", month=month, day=day)
        for month, day in [(1, 1), (1, 2), (5, 1), (12, 24), (12, 25), (12, 26), (12, 31)]
    ),
    *(
        rules.Holiday("observed", month=month, day=day, observance=rules.nearest_workday)
        for month, day in [(6, 19), (7, 4), (11, 11), (12, 25)]
    ),
    rules.Holiday("new year, observed", month=1, day=1, observance=rules.sunday_to_monday),
    rules.Holiday("early May", month=5, day=1, offset=DateOffset(weekday=_MONDAY(1))),
    rules.Holiday("late August", month=8, day=31, offset=DateOffset(weekday=_MONDAY(-1))),
    rules.GoodFriday,
    rules.EasterMonday,
    rules.USMartinLutherKingJr,
    rules.USPresidentsDay,
    rules.USMemorialDay,
    rules.USLaborDay,
    rules.USColumbusDay,
    rules.USThanksgivingDay,
]
_RECENT = 800
_DAY = pd.Timedelta(days=1)


def following_labels(index: pd.Index, horizon: int, dates: Any = None) -> pd.Index:
    """Return the labels of the next ``horizon`` periods; missing where they cannot be known.

    ``dates`` is the labels themselves, or a pandas frequency or offset that gives them.
    """
    try:
        axis = TimeAxis(index)
    except DataError:
        # A saved result may hold labels that a new model would refuse.
        axis = TimeAxis(pd.Index(["unknown"]))
    if dates is not None:
        try:
            return _given(axis, horizon, dates)
        except (ValueError, TypeError) as error:
            raise SpecError(f"Cannot use dates to label the forecasts: {error}") from None
    ahead = np.arange(1, horizon + 1)
    if axis.numbers is not None:
        steps = np.unique(np.diff(axis.numbers))
        if axis.is_ordered or (len(steps) == 1 and steps[0]):
            return pd.Index(axis.numbers[-1] + (steps[0] if len(steps) == 1 else axis.step) * ahead)
    if not axis.dated:
        return pd.Index([None] * horizon)
    if isinstance(index, pd.PeriodIndex) and axis.unit != "day":
        step = index.freq.n if axis.freq == INTRADAY else axis.step
        return pd.PeriodIndex.from_ordinals(index.asi8[-1] + step * ahead, freq=index.freq)
    if isinstance(index, pd.DatetimeIndex) and index.freq:
        return _stepping(index, horizon, index.freq)
    return _inferred(axis, horizon)


def label_dates(clock: pd.DatetimeIndex, axis: TimeAxis) -> pd.Index:
    """Return local times as periods or in a zone, if that is how an axis has them."""
    if isinstance(axis.index, pd.PeriodIndex):
        return pd.PeriodIndex(clock, freq=axis.index.freq)
    zone = axis.dates and axis.dates.zone
    summer = np.ones(len(clock), dtype=bool)
    local = clock.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
    return local.as_unit(axis.clock.unit) if (clock == clock.floor("s")).all() else local


def _stepping(index: pd.DatetimeIndex, horizon: int, step: Any) -> pd.DatetimeIndex:
    return pd.date_range(index[-1] + step, periods=horizon, freq=step)


def _given(axis: TimeAxis, horizon: int, dates: Any) -> pd.Index:
    if isinstance(dates, str | pd.offsets.BaseOffset):
        if not axis.dated:
            raise ValueError("a frequency needs a series that is indexed by date.")
        if isinstance(axis.index, pd.DatetimeIndex):
            return _stepping(axis.index, horizon, to_offset(dates))
        return label_dates(_stepping(axis.clock, horizon, to_offset(dates)), axis)
    labels = pd.Index(dates)
    given = TimeAxis(labels, "dates", axis)
    if axis.dated and given.dated:
        clock = clock_of(given, axis, axis.freq).unique().sort_values()
        last = axis.clock[-1]
        if axis.freq != INTRADAY:
            last = last.to_period(axis.freq if axis.knows_frequency else "D").end_time
        labels = label_dates(clock[clock > last], axis)
    elif isinstance(axis.index, pd.DatetimeIndex) and len(labels):
        raise ValueError(f"{labels[0]!r} is not a date.")
    if len(labels) < horizon:
        raise ValueError(f"{len(labels)} follow the series, and the horizon is {horizon}.")
    return labels[:horizon]


def _inferred(axis: TimeAxis, horizon: int) -> pd.Index:
    """Continue the pattern of the recent dates."""
    unknown, clock = pd.DatetimeIndex([pd.NaT] * horizon), axis.clock[-_RECENT:]
    if len(clock) < 3 and not isinstance(axis.index, pd.PeriodIndex):
        return unknown
    if axis.freq == INTRADAY:
        stamps = axis.index[-_RECENT:] if isinstance(axis.index, pd.DatetimeIndex) else clock
        regular = pd.DatetimeIndex(stamps, freq="infer").freq
        return _stepping(stamps, horizon, regular) if regular else unknown
    days = clock.normalize()
    if (regular := pd.DatetimeIndex(days, freq="infer").freq) and days.is_monotonic_increasing:
        following = _stepping(days, horizon, regular)
    elif axis.unit != "day":
        following = _same_place_in_period(axis, days, horizon)
    elif axis.step == 1:
        following = _stepping(
            days, horizon, _trading_days(days, horizon) if len(days) > 2 else _DAY
        )
    else:
        return unknown
    return label_dates(following + _usual((clock - days)[-5:]), axis)


def _usual(values: Any) -> Any:
    return pd.Series(values).mode().iloc[0]


def _same_place_in_period(axis: TimeAxis, days: pd.DatetimeIndex, horizon: int) -> pd.DatetimeIndex:
    """Date the next weeks, months, quarters or years as most of the recent ones are dated."""
    ahead = axis.periods[-1] + axis.step * np.arange(1, horizon + 1)
    starts = pd.PeriodIndex.from_ordinals(ahead, freq=axis.freq).start_time
    if axis.unit == "week":
        return starts + pd.Timedelta(days=int(_usual(days.day_of_week)))
    within = days.month - days.to_period(axis.freq).start_time.month
    months = starts.to_period("M") + int(_usual(within))
    nth = int(_usual(days.day))

    def places(months: pd.PeriodIndex) -> list[pd.DatetimeIndex]:
        first, last = months.start_time, months.end_time.normalize()
        same_day = first + pd.to_timedelta(np.minimum(nth, months.days_in_month) - 1, unit="D")
        return [last, same_day, first + 0 * BusinessDay(), last + _DAY - BusinessDay()]

    fits = [(place == days).sum() for place in places(days.to_period("M"))]
    return places(months)[int(np.argmax(fits))]


def _trading_days(days: pd.DatetimeIndex, horizon: int) -> CustomBusinessDay:
    counts = np.bincount(days.day_of_week, minlength=7)
    open_weekdays = counts > counts.max() / 4
    end = days[-1] + pd.Timedelta(days=8 * horizon + 14)
    closed: list[pd.Timestamp] = []
    for rule in _HOLIDAYS:
        dates = rule.dates(days[0], end)
        past = dates[(dates <= days[-1]) & open_weekdays[dates.day_of_week]][-2:]
        if len(past) and not past.isin(days).any():
            closed += list(dates)
    return CustomBusinessDay(weekmask=open_weekdays.astype(int).tolist(), holidays=closed)
