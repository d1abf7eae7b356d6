"""Which row a bound such as "2008Q1" means."""

import re
from contextlib import suppress
from datetime import date
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import INTRADAY, TimeAxis, number_periods
from ddms_bayes.data.labels import are_years, read_dates
from ddms_bayes.data.spelling.numbered import YEAR_MONTH
from ddms_bayes.data.spelling.stamps import written_frequency
from ddms_bayes.errors import DataError, DataWarning, SpecError, warn


def find_bound(axis: TimeAxis, name: str, value: Any) -> int:
    """Return the position of the first row from a ``start`` on, or of the first past an ``end``.

    The rows must be oldest first. A bound that falls in a row's period includes that row.
    """
    is_end = name == "end"
    if isinstance(value, Integral) and not isinstance(value, bool):
        return _from_integer(axis, name, int(value))
    named = axis.index.dtype.kind in "Ofm" and not isinstance(axis.index, pd.PeriodIndex)
    with suppress(KeyError, TypeError):
        # A label of y's own needs no reading, be it a name or a date in doubtful text.
        if named and isinstance(row := axis.index.get_loc(value), Integral):
            return int(row) + is_end
    if not (axis.dated or axis.years):
        raise SpecError(
            f"{name} must be a label of y, which has no dates, or an integer; got {value!r}."
        )
    ends = _first_and_last_moment(axis, name, value)
    one_day = ends[0].date() == ends[1].date()
    if axis.unit == "week" and not (one_day and isinstance(axis.index, pd.PeriodIndex)):
        # Weeks straddle months and years, so each belongs where its date is.
        rows, bounds = number_periods(axis.clock, "D"), number_periods(ends, "D")
    else:
        rows, bounds = number_periods(axis.clock, axis.freq), number_periods(ends, axis.freq)
    return int((rows <= bounds[1]).sum() if is_end else (rows < bounds[0]).sum())


def _from_integer(axis: TimeAxis, name: str, number: int) -> int:
    size, is_end = len(axis.index), name == "end"
    year = are_years(np.array([number]))
    if number >= 0 and axis.index.dtype.kind in "iu" and not (axis.dated and year):
        try:
            return int(axis.index.get_slice_bound(number, "right" if is_end else "left"))
        except KeyError:
            raise SpecError(f"{name}={number} is not a label of y.") from None
    if axis.dated or axis.years:
        if number >= size and (year or re.fullmatch(rf"{YEAR_MONTH}(\d\d)?", str(number))):
            return find_bound(axis, name, str(number))
        if year and axis.clock[0].year <= number <= axis.clock[-1].year:
            warn(
                f"{name}={number} is taken as a position, that of {axis.label(number)}. For the "
                f'year, write {name}="{number}".',
                DataWarning,
            )
    return min(max(number + (size if number < 0 else 0) + is_end, 0), size)


def _first_and_last_moment(axis: TimeAxis, name: str, value: Any) -> pd.DatetimeIndex:
    """Return the span that a bound stands for, on the clock of the axis."""
    try:
        bound = _read(axis, name, value.strip()) if isinstance(value, str) else value
    except DataError as error:
        raise SpecError(f"{str(error).split('. ')[0]}. Write it as in '2018-04-02'.") from None
    except (ValueError, OverflowError):
        bound = None
    if isinstance(bound, pd.Period):
        return pd.DatetimeIndex([bound.start_time, bound.end_time])
    if not isinstance(bound, date | np.datetime64) or pd.isna(bound):
        raise SpecError(
            f"{name} must be a date such as '2018-04-02', or an integer; got {value!r}."
        )
    if not hasattr(bound, "hour") and isinstance(bound, date):
        return _first_and_last_moment(axis, name, pd.Period(bound, "D"))
    moment = pd.Timestamp(bound)
    if moment.tz and axis.dates and axis.dates.zone:
        converted = moment.tz_convert(axis.dates.zone)
        # Midnight in another zone is a date, unless it is the very hour of y's rows.
        same_hour = converted.time() in set(axis.clock.time)
        if axis.freq == INTRADAY or same_hour or moment != moment.normalize():
            moment = converted
    return pd.DatetimeIndex([moment.tz_localize(None)] * 2)


def _read(axis: TimeAxis, name: str, text: str) -> pd.Period | pd.Timestamp:
    freq = written_frequency(pd.Series([text], dtype="str")).iloc[0]
    dates = None if freq == "Y" else read_dates(pd.Index([text]), name, axis.index)
    if dates and dates.instants is not None:
        return dates.instants[0].tz_localize("UTC").tz_convert(dates.zone)
    if dates and (":" in text or not dates.clock.is_normalized):
        return dates.clock[0]
    period = dates.clock[0].to_period(freq) if dates else pd.Period(text)
    if period.year < 1000:
        raise ValueError("pandas has made up a year.")
    # Among fiscal quarters or years, "2008Q1" and "2008" are their own names.
    if isinstance(axis.index, pd.PeriodIndex) and freq in "QY" and axis.freq[0] == freq:
        return pd.Period(str(period), axis.freq)
    return period
