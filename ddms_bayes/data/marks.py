"""The rows that a user's dates mean: marks such as recessions, or a ``start`` or an ``end``."""

import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import (
    EARLIEST_YEAR,
    INTRADAY,
    TimeAxis,
    are_years,
    number_periods,
    read_dates,
)
from ddms_bayes.data.frames import as_pandas
from ddms_bayes.data.readers.columns import pair_columns, placed_by_date_parts
from ddms_bayes.data.spelling.stamps import MONTH_AND_QUARTER, YEAR_MONTH, written_frequency
from ddms_bayes.errors import DataError, DataWarning, SpecError, warn

# A date, or whatever else labels a row of the series.
type RowLabel = str | float | date | np.generic | pd.Period
# One date, or a (start, end) pair.
type Mark = RowLabel | Sequence[RowLabel]
# One mark or several, a 0 or 1 for each period, or a table with a start and an end in each row.
type Marks = Mark | Iterable[Mark] | pd.Series | pd.DataFrame

# How an indicator's values are written. FRED's older files have a point for a missing one.
_FLAGS = {"0": 0, "0.0": 0, "False": 0, "1": 1, "1.0": 1, "True": 1, ".": np.nan}


class MarkedRows(NamedTuple):
    """The rows from ``start`` up to, but not including, ``stop``."""

    start: int
    stop: int
    is_single_date: bool = False


def marked_rows(
    axis: TimeAxis, marks: Marks, *, name: str, pairs_are_turns: bool = False
) -> list[MarkedRows]:
    """Return the rows of the series that each mark covers.

    A pair is a first and a last period. With ``pairs_are_turns`` it is a peak and a trough, and
    the rows begin after the peak. A missing date leaves that end open. ``name`` is for messages.
    """
    indicator = as_indicator(axis, marks, name)
    if indicator is not None:
        return _rows_of_ones(axis, indicator, pairs_are_turns)

    if isinstance(marks, pd.DataFrame):
        if positions := pair_columns(marks.columns, "peak", "trough"):
            marks = marks.iloc[:, positions].dropna(how="all")
        elif positions := pair_columns(marks.columns, "start", "end"):
            marks = marks.iloc[:, positions]
            pairs_are_turns = False
        items = list(marks.iloc[:, 0] if marks.shape[1] == 1 else marks.itertuples(False, None))
    elif isinstance(marks, str) or not np.iterable(marks):
        items = [marks]
    elif isinstance(marks, tuple) and len(marks) == 2 and not isinstance(marks[0], tuple | list):
        items = [marks]  # One pair
    else:
        items = list(marks)
    return [_rows_of_mark(axis, mark, name, pairs_are_turns) for mark in items]


def as_indicator(axis: TimeAxis, marks: Marks, name: str) -> pd.Series | None:
    """Return marks that are a 0 or 1 for each period, oldest first, and None for any others.

    The result has the labels of ``axis``, or periods of its own. Those without a value are NaN.
    """
    if isinstance(table := as_pandas(marks, name), pd.DataFrame):
        titles = [table.index.name, *table.columns]
        if pair_columns(titles, "peak", "trough") or pair_columns(titles, "start", "end"):
            return None
        # The dates may have been columns, as pd.read_csv leaves them.
        table = placed_by_date_parts(table)
        if table.shape[1] > 1 and TimeAxis(table.index).has_clock:
            is_flag = [_are_flags(column) and column.nunique() > 1 for _, column in table.items()]
            table = table.loc[:, is_flag]
        marks = table.iloc[:, 0] if table.shape[1] == 1 else []
    values = pd.Series(list(marks) if isinstance(marks, Collection) and np.iterable(marks) else [])
    is_one_mark = isinstance(marks, str) or (isinstance(marks, tuple) and len(marks) == 2)
    if is_one_mark or not _are_flags(values):
        return None

    ones = values.astype("str").map(_FLAGS)
    if ones.min() == 1:
        # Where only the ones are written, a blank is a zero.
        ones = ones.fillna(0)
    if not isinstance(marks, pd.Series) or marks.index.equals(axis.index):
        if len(ones) != len(axis.index):
            raise _wrong_form(name, f"{len(ones)} values for {len(axis.index)} periods")
        return ones.set_axis(axis.index)

    own = TimeAxis(marks.index, name)
    if ones.groupby(own.sort_keys).nunique().max() > 1:
        own.refuse_repeats()
    if not (own.dated and own.freq[0] in "MQY"):
        return ones.set_axis(own.index).iloc[own.order()]
    # The date of a month, a quarter or a year stands for all of it.
    ones = ones.groupby(own.clock.to_period(own.freq)).max()
    return ones.resample(own.freq).max() if own.usual_step == 1 else ones


def _are_flags(values: pd.Series) -> bool:
    return len(values) > 0 and values.dropna().astype("str").isin(_FLAGS).all()


def _rows_of_ones(axis: TimeAxis, indicator: pd.Series, are_turns: bool) -> list[MarkedRows]:
    labels = indicator.index
    rows = []
    for start, stop in np.flatnonzero(np.diff(np.r_[0, indicator == 1, 0])).reshape(-1, 2):
        if labels.equals(axis.index):
            rows.append(MarkedRows(start, stop))
        else:
            has_peak = are_turns and start > 0 and indicator.iloc[start - 1] == 0
            first = labels[start - 1 if has_peak else start]
            rows.append(_rows_of_pair(axis, first, labels[stop - 1], has_peak))
    return rows


def _wrong_form(name: str, got: str) -> SpecError:
    return SpecError(
        f"{name} takes dates, (start, end) pairs, or a 0 or 1 for each period; got {got}. A table "
        "needs the columns peak and trough, or dates and one column of 0 and 1."
    )


def _rows_of_mark(axis: TimeAxis, mark: object, name: str, is_turns: bool) -> MarkedRows:
    """Return the rows of one date, or of one pair."""
    if isinstance(mark, str) or not np.iterable(mark):
        start = find_bound(axis, "start", mark)
        return MarkedRows(start, find_bound(axis, "end", mark), is_single_date=True)

    pair = list(mark)
    if len(pair) != 2:
        raise _wrong_form(name, repr(mark))
    return _rows_of_pair(axis, pair[0], pair[1], is_turns)


def _rows_of_pair(axis: TimeAxis, first: object, last: object, is_turns: bool) -> MarkedRows:
    start = 0 if pd.isna(first) else find_bound(axis, "start", first)
    stop = len(axis.index) if pd.isna(last) else find_bound(axis, "end", last)
    after_peak = find_bound(axis, "end", first) if is_turns and pd.notna(first) else start
    if is_turns and stop < after_peak:
        raise SpecError(f"The trough {last} comes before its peak, {first}.")
    # A recession that begins and ends within one period marks that period.
    return MarkedRows(start if after_peak == stop else after_peak, stop)


# One date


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
    if axis.unit == "quarter" and re.fullmatch(MONTH_AND_QUARTER, text):
        # The quarter may be the one before or after the month's: February 2020 (2019Q4).
        month, named = re.split(r" ?\(", text.removesuffix(")"))
        number = {"I": 1, "II": 2, "III": 3, "IV": 4}.get(named) or int(named[-1])
        quarter = pd.Period(month, "Q")
        return quarter + (number - quarter.quarter + 1) % 4 - 1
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
