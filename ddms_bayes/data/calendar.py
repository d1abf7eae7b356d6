"""The dates that follow a series."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import holiday as rules
from pandas.tseries.frequencies import to_offset
from pandas.tseries.offsets import CustomBusinessDay, DateOffset

from ddms_bayes.errors import SpecError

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


def following_labels(index: pd.Index, horizon: int, dates: Any = None) -> pd.Index:
    """Return the labels of the next ``horizon`` periods; missing where they cannot be known.

    ``dates`` is the labels themselves, or a pandas frequency or offset that gives them.
    """
    if index.inferred_type == "date":
        index = pd.DatetimeIndex(index)
    try:
        if dates is not None:
            return _given(index, horizon, dates)
    except (ValueError, TypeError) as error:
        raise SpecError(f"Cannot use dates to label the forecasts: {error}") from None
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=horizon)
    if isinstance(index, pd.DatetimeIndex):
        step = index.freq or _infer_step(index[-_RECENT:], horizon)
        return _stepping(index, horizon, step) if step else pd.DatetimeIndex([pd.NaT] * horizon)
    if index.dtype.kind in "iu" and len(steps := np.unique(np.diff(index))) <= 1:
        return pd.Index(
            int(index[-1]) + int(steps[0] if steps.size else 1) * np.arange(1, horizon + 1)
        )
    return pd.Index([None] * horizon)


def _stepping(index: pd.Index, horizon: int, step: Any) -> pd.Index:
    return pd.date_range(index[-1] + step, periods=horizon, freq=step)


def _given(index: pd.Index, horizon: int, dates: Any) -> pd.Index:
    dated = isinstance(index, pd.DatetimeIndex)
    if isinstance(dates, str | pd.offsets.BaseOffset):
        if not dated:
            raise ValueError("a frequency needs a series that is indexed by date.")
        return _stepping(index, horizon, to_offset(dates))
    labels = pd.DatetimeIndex(dates) if dated else pd.Index(dates)
    if dated:
        labels = labels.tz_localize(index.tz) if labels.tz is None else labels
        labels = labels[labels > index[-1]].unique().sort_values()
    if len(labels) < horizon:
        raise ValueError(f"{len(labels)} follow the series, and the horizon is {horizon}.")
    return labels[:horizon]


def _infer_step(index: pd.DatetimeIndex, horizon: int) -> Any:
    days = index.tz_localize(None).normalize()
    if len(index) < 3:
        return None
    if frequency := pd.DatetimeIndex(index, freq="infer").freq:
        return frequency
    gap = np.median(np.diff(days) / np.timedelta64(1, "D"))
    if gap == 1:
        return _trading_days(days, horizon)
    if 6 <= gap <= 8:
        return pd.offsets.Week(weekday=int(np.bincount(days.day_of_week).argmax()))
    months = round(gap / 30.44)
    return DateOffset(months=months) if months else None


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
