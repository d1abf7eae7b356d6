"""The rows that a user's dates mean: marks such as recessions, or a ``start`` or an ``end``."""

import re
from collections.abc import Iterable, Sequence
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
from ddms_bayes.data.spelling.stamps import YEAR_MONTH, written_frequency
from ddms_bayes.errors import DataError, DataWarning, SpecError, warn

# A date, or whatever else labels a row of the series.
type RowLabel = str | float | date | np.generic | pd.Period
# One date, or a (start, end) pair.
type Mark = RowLabel | Sequence[RowLabel]
# One mark or several, a 0 or 1 for each period, or a table with a start and an end in each row.
type Marks = Mark | Iterable[Mark] | pd.Series | pd.DataFrame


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
    if isinstance(marks, pd.DataFrame):
        marks = marks.rename(columns=lambda title: str(title).lower())
        if {"peak", "trough"} <= set(marks):
            marks = marks[["peak", "trough"]].dropna(how="all")
        elif {"start", "end"} <= set(marks):
            marks = marks[["start", "end"]]
            pairs_are_turns = False

    # An item is a mark, or a period's 0 or 1.
    items: pd.Series | list[object]
    if isinstance(marks, pd.DataFrame):
        is_one_column = marks.shape[1] == 1
        items = marks.iloc[:, 0] if is_one_column else list(marks.itertuples(False, name=None))
    elif isinstance(marks, pd.Series):
        items = marks
    elif isinstance(marks, str) or not np.iterable(marks):
        items = [marks]
    elif isinstance(marks, tuple) and len(marks) == 2 and not isinstance(marks[0], tuple | list):
        items = [marks]  # One pair
    else:
        items = list(marks)

    values = items if isinstance(items, pd.Series) else pd.Series(items)
    is_indicator = values.dtype.kind in "biuf" and values.dropna().isin([0, 1]).all()
    if not is_indicator:
        return [_rows_of_mark(axis, mark, name, pairs_are_turns) for mark in values]

    if not isinstance(items, pd.Series) or values.index.equals(axis.index):
        if len(values) != len(axis.index):
            raise _wrong_form(name, f"{len(values)} values for {len(axis.index)} periods")
        return [MarkedRows(start, stop) for start, stop in _runs_of_ones(values)]

    # The indicator has dates of its own. That of a month, a quarter or a year stands for all of it.
    own_axis = TimeAxis(values.index, name)
    labels = own_axis.index
    if own_axis.dated and own_axis.freq[0] in "MQY":
        labels = own_axis.clock.to_period(own_axis.freq)
    order = own_axis.order()
    labels = labels[order]

    rows = []
    for start, stop in _runs_of_ones(values.iloc[order]):
        if pairs_are_turns:
            peak = labels[start - 1] if start else None
            rows.append(_rows_after_peak(axis, peak, labels[stop - 1]))
        else:
            rows.append(_rows_of_stretch(axis, labels[start], labels[stop - 1]))
    return rows


def _wrong_form(name: str, got: str) -> SpecError:
    return SpecError(
        f"{name} takes dates, (start, end) pairs, or a 0 or 1 for each period; got {got}."
    )


def _rows_of_mark(axis: TimeAxis, mark: object, name: str, is_turns: bool) -> MarkedRows:
    """Return the rows of one date, or of one pair."""
    if isinstance(mark, str) or not np.iterable(mark):
        start = find_bound(axis, "start", mark)
        return MarkedRows(start, find_bound(axis, "end", mark), is_single_date=True)

    pair = list(mark)
    if len(pair) != 2:
        raise _wrong_form(name, repr(mark))
    return _rows_after_peak(axis, *pair) if is_turns else _rows_of_stretch(axis, *pair)


def _rows_of_stretch(axis: TimeAxis, first: object, last: object) -> MarkedRows:
    start = 0 if pd.isna(first) else find_bound(axis, "start", first)
    stop = len(axis.index) if pd.isna(last) else find_bound(axis, "end", last)
    return MarkedRows(start, stop)


def _rows_after_peak(axis: TimeAxis, peak: object, trough: object) -> MarkedRows:
    with_peak = _rows_of_stretch(axis, peak, trough)
    start = 0 if pd.isna(peak) else find_bound(axis, "end", peak)
    if with_peak.stop < start:
        raise SpecError(f"The trough {trough} comes before its peak, {peak}.")
    # A recession that begins and ends within one period marks that period.
    return with_peak if start == with_peak.stop else with_peak._replace(start=start)


def _runs_of_ones(indicator: pd.Series) -> np.ndarray:
    """Return a row for each run of ones: its first position, and the one after its last."""
    padded = np.r_[0, indicator.fillna(0).to_numpy(int), 0]
    return np.flatnonzero(np.diff(padded)).reshape(-1, 2)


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
