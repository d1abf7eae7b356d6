"""Which row a ``start`` or an ``end``, such as "2008Q1", means."""

import re
from contextlib import suppress
from datetime import date, datetime
from numbers import Integral

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import INTRADAY, TimeAxis, number_periods
from ddms_bayes.data.labels import EARLIEST_YEAR, are_years, read_dates
from ddms_bayes.data.spelling.stamps import YEAR_MONTH, written_frequency
from ddms_bayes.errors import DataError, DataWarning, SpecError, warn


def find_bound(axis: TimeAxis, name: str, value: object) -> int:
    """Return the position of the first row from a ``start`` on, or of the first past an ``end``.

    ``name`` is "start" or "end", and ``value`` is a label, a date, a period or an integer. The
    rows must be oldest first. A bound that falls in a row's period includes that row.
    """
    if isinstance(value, Integral) and not isinstance(value, bool):
        return _bound_from_integer(axis, name, int(value))

    # One of y's own labels needs no reading, be it a name or a date in doubtful text.
    if axis.index.dtype.kind in "Ofm" and not isinstance(axis.index, pd.PeriodIndex):
        with suppress(KeyError, TypeError):
            row = axis.index.get_loc(value)
            if isinstance(row, Integral):
                return int(row) + 1 if name == "end" else int(row)

    if not axis.has_clock:
        raise SpecError(
            f"{name} must be a label of y, which has no dates, or an integer; got {value!r}."
        )
    span = _first_and_last_time(axis, name, value)
    is_one_day = span[0].date() == span[1].date()
    freq = axis.freq
    if axis.unit == "week" and not (is_one_day and isinstance(axis.index, pd.PeriodIndex)):
        # Weeks straddle months and years, so each belongs where its date is.
        freq = "D"

    row_periods = number_periods(axis.clock, freq)
    first_period, last_period = number_periods(span, freq)
    if name == "end":
        return int((row_periods <= last_period).sum())
    return int((row_periods < first_period).sum())


def _bound_from_integer(axis: TimeAxis, name: str, number: int) -> int:
    """Read an integer as a label if it can be one, else as a date, and else as a position."""
    n_rows = len(axis.index)
    may_be_year = are_years(np.array([number]))

    # Where the labels are dates such as 20080131, 2008 is not meant as one of them.
    has_integer_labels = axis.index.dtype.kind in "iu"
    if number >= 0 and has_integer_labels and not (axis.dated and may_be_year):
        side = "right" if name == "end" else "left"
        try:
            return int(axis.index.get_slice_bound(number, side))
        except KeyError:
            raise SpecError(f"{name}={number} is not a label of y.") from None

    if axis.has_clock:
        # 200801 or 20080131.
        may_be_date = may_be_year or re.fullmatch(rf"{YEAR_MONTH}(\d\d)?", str(number))
        if may_be_date and number >= n_rows:
            return find_bound(axis, name, str(number))
        if may_be_year and axis.clock[0].year <= number <= axis.clock[-1].year:
            warn(
                f"{name}={number} is taken as a position, that of {axis.label(number)}. For the "
                f'year, write {name}="{number}".',
                DataWarning,
            )

    position = number + n_rows if number < 0 else number
    if name == "end":
        position += 1
    return min(max(position, 0), n_rows)


def _first_and_last_time(axis: TimeAxis, name: str, value: object) -> pd.DatetimeIndex:
    """Return the two ends of the span that a bound stands for, on the clock of the axis."""
    try:
        bound = _read_text(axis, name, value.strip()) if isinstance(value, str) else value
    except DataError as error:
        first_sentence = str(error).split(". ")[0]
        raise SpecError(f"{first_sentence}. Write it as in '2018-04-02'.") from None
    except (ValueError, OverflowError):
        bound = None

    if isinstance(bound, date) and not isinstance(bound, datetime):
        bound = pd.Period(bound, "D")
    if isinstance(bound, pd.Period):
        return pd.DatetimeIndex([bound.start_time, bound.end_time])

    if not isinstance(bound, datetime | np.datetime64) or pd.isna(bound):
        raise SpecError(
            f"{name} must be a date such as '2018-04-02', or an integer; got {value!r}."
        )

    stamp = pd.Timestamp(bound)
    if stamp.tz is not None and axis.zone is not None:
        converted = stamp.tz_convert(axis.zone)
        # Midnight in another zone is a date, unless it is the very hour of y's rows.
        is_midnight = stamp == stamp.normalize()
        is_hour_of_rows = converted.time() in set(axis.clock.time)
        if axis.freq == INTRADAY or is_hour_of_rows or not is_midnight:
            stamp = converted
    return pd.DatetimeIndex([stamp, stamp]).tz_localize(None)


def _read_text(axis: TimeAxis, name: str, text: str) -> pd.Period | pd.Timestamp:
    """Read text as a time if it has a time of day, and else as a day, month, quarter or year."""
    freq = written_frequency(pd.Series([text], dtype="str")).iloc[0]
    dates = None if freq == "Y" else read_dates(pd.Index([text]), name, axis.index)

    if dates is None:
        period = pd.Period(text)
    elif dates.instants is not None:
        return dates.instants[0].tz_localize("UTC").tz_convert(dates.zone)
    elif ":" in text or not dates.clock.is_normalized:
        return dates.clock[0]
    else:
        period = dates.clock[0].to_period(freq)

    if period.year < EARLIEST_YEAR:
        raise ValueError("pandas has made up a year.")
    # Among fiscal quarters or years, "2008Q1" and "2008" are their own names.
    if isinstance(axis.index, pd.PeriodIndex) and freq in ("Q", "Y") and axis.freq[0] == freq:
        return pd.Period(str(period), axis.freq)
    return period
