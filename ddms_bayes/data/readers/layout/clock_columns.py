"""Find the rows' times of day, where they are not in the column of dates."""

import re

import pandas as pd

from ddms_bayes.data.readers.cells.names import split_words
from ddms_bayes.data.readers.layout.columns import Column, excluding
from ddms_bayes.data.readers.layout.date_columns import DateText
from ddms_bayes.data.readers.layout.table import Table
from ddms_bayes.data.spelling.patterns import WHOLE_NUMBER, matches, mostly_matches, share_matching
from ddms_bayes.data.spelling.stamps import TIME_LIKE

# Excel stores a date as its midnight.
_MIDNIGHT = " 00:00:00"

# The names of columns such as "hour", "min" and "s".
_HOUR_NAME = re.compile("hours?|hr|hh?")
_MINUTE_NAME = re.compile("minutes?|mins?|mm?")
_SECOND_NAME = re.compile("seconds?|secs?|ss?")
# An hour, a minute or a second: "9" or "59.5".
_BELOW_SIXTY = r"[0-5]?\d(?:\.\d+)?"
# A time with room for its zone: "09:30 EST".
_TIME_AND_ZONE = TIME_LIKE + ".{0,10}"
# A time without colons: "930", "093000", or "0" for midnight.
_TIME_AS_NUMBER = r"[0-2]?\d[0-5]\d(?:[0-5]\d)?|0"
# "5" in "5" or "5.25".
_LONE_LEADING_DIGIT = r"^(\d)\b"
# "093000".
_HHMMSS = r"^(\d\d)(\d\d)(\d\d)$"

# Whole prices can pass for times by accident, so nearly all the cells must. A tuning choice.
_MIN_SHARE_TIMES = 0.9
# A date, a time and four prices. In a narrower file, a nameless number is not taken for a time.
_MIN_COLUMNS_OF_BARS = 6


def add_times_of_day(table: Table, dates: DateText) -> DateText:
    """Append each row's time of day to its date, if other columns give it."""
    days = dates.cells.str.removesuffix(_MIDNIGHT)
    already_has_times = days.str.contains(":").any()
    if already_has_times:
        return dates

    clock_columns = _hour_minute_second(table, dates) or _time_column(table, dates)
    if not clock_columns:
        return dates
    stamps = days + " " + _clock_text(table, clock_columns)
    return DateText(stamps.str.strip(), dates.columns + clock_columns)


def _hour_minute_second(table: Table, dates: DateText) -> list[Column]:
    """Return the columns of the hour, the minute and the second, as far as the table has them."""
    if dates.cells.is_unique:
        return []
    others = excluding(table.columns, dates.columns)

    parts = []
    for name_pattern in (_HOUR_NAME, _MINUTE_NAME, _SECOND_NAME):
        named = [column for column in others if name_pattern.fullmatch(split_words(column.name))]
        if not named or share_matching(table.cells(named[0]), _BELOW_SIXTY) < 1:
            break
        parts.append(named[0])
    return parts


def _time_column(table: Table, dates: DateText) -> list[Column]:
    """Return the one column of whole times, such as 09:30 or 930, or no column."""
    for column in excluding(table.columns, dates.columns):
        if mostly_matches(table.cells(column), _TIME_AND_ZONE):
            return [column]
        if _holds_times_as_numbers(table, column, dates):
            return [column]
    return []


def _holds_times_as_numbers(table: Table, column: Column, dates: DateText) -> bool:
    follows_dates = column.position == dates.columns[-1].position + 1
    in_nameless_bars = not column.name and len(table.columns) >= _MIN_COLUMNS_OF_BARS
    may_be_times = column.role == "time" or (follows_dates and in_nameless_bars)
    if not may_be_times or dates.cells.is_unique:
        return False
    return share_matching(table.cells(column), _TIME_AS_NUMBER) > _MIN_SHARE_TIMES


def _clock_text(table: Table, columns: list[Column]) -> pd.Series:
    """Put the colons into times that are split over columns, or written as 930 or 093000."""
    cells = table.cells(columns[0])
    if len(columns) > 1:
        minutes_and_seconds = [
            table.cells(column).str.replace(_LONE_LEADING_DIGIT, r"0\1", regex=True)
            for column in columns[1:]
        ]
        return cells.str.cat(minutes_and_seconds, sep=":")

    is_named_hour = _HOUR_NAME.fullmatch(split_words(columns[0].name))
    if is_named_hour and share_matching(cells, _BELOW_SIXTY) == 1:
        return cells + ":00"
    if not matches(cells, WHOLE_NUMBER).all():
        return cells

    has_seconds = cells.str.len().max() > len("HHMM")
    digits = cells.str.zfill(6) if has_seconds else cells.str.zfill(4) + "00"
    return digits.str.replace(_HHMMSS, r"\1:\2:\3", regex=True)
