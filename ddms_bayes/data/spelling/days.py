"""Calendar days, months and quarters in their usual spellings, without the time of day.

Most spellings explain themselves, as "8 March 2021" does. Three plain numbers, as in "08/03/21",
do not. Their order is chosen once, from all such dates in the column.
"""

import datetime as dt
import re
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.spelling.patterns import fold, matches
from ddms_bayes.errors import DataError

# English, German, French, Spanish, Portuguese, Italian and Dutch. Any clear prefix counts.
_MONTH_NAMES = (
    "january januar janner janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)

# What adds nothing to a date: "monday", "th" and "of" in "monday 8th of march", or "年".
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|of|de|at)\b"
    r"|(?<=\d)(?:st|nd|rd|th|er)\b|[年月日년월일]"
)
# Three numbers that do not start with a full year: "08/03/21" or "8. 3. 2021".
_THREE_NUMBERS = re.compile(r"(\d\d?) ?([-/. ]) ?(\d\d?) ?[-/. ] ?(\d\d|\d{4})\.?")
# "2021-W10".
_ISO_WEEK = re.compile(r"\d{4}-W\d\d")
# A run of digits or of letters: "2021", "q" and "1" in "2021q1".
_NUMBER_OR_WORD = re.compile(r"\d+|[^\W\d_]+")
# "2021".
_FULL_YEAR = re.compile(r"\d{4}")
# "Mar 08" or "8-Mar".
_WORD_AND_SHORT_NUMBER = r"\pL+\W*\d\d?|\d\d?\W*\pL+"
# All but "Mar" in "Mar 08".
_DIGIT_OR_SPACE = r"[\d ]"

_ORDER_OPTIONS = "dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"
_UNIX_EPOCH = dt.date(1970, 1, 1)
# Where two-digit years get the wrong century, neighbouring dates are nearly 100 years apart.
_CENTURY_JUMP_DAYS = 90 * 365
# Monthly dates keep their day to within this many, as month ends run from the 28th to the 31st.
_MAX_DAY_RANGE = 3
# Half-yearly data are the sparsest that have several months in each year.
_MAX_STEP_MONTHS = 6
# Daily data with two-digit years seldom start before this. A tuning choice.
_EARLIEST_DAILY_YEAR = 1970

# The order of the day, the month and the year.
type _Order = Literal["dmy", "mdy", "ymd"]
# A year, a month and a day as they were read, which need not exist in the calendar.
type _Day = tuple[int, int, int]


class UnclearOrderError(DataError):
    """Dates could have the day or the month first."""


class _AmbiguousDate(NamedTuple):
    """A date such as "08/03/21", whose three numbers could be in several orders."""

    text: str
    first: str
    separator: str
    second: str
    third: str

    def in_order(self, order: _Order) -> _Day:
        if order == "dmy":
            return _year(self.third), int(self.second), int(self.first)
        if order == "mdy":
            return _year(self.third), int(self.first), int(self.second)
        return _year(self.first), int(self.second), int(self.third)


def _months_by_prefix() -> dict[str, int]:
    months = {}
    for month, names in enumerate(_MONTH_NAMES, start=1):
        for name in names.split():
            for length in range(3, len(name) + 1):
                months[name[:length]] = month
    # This could be juin or juillet.
    del months["jui"]
    return months


_MONTHS = _months_by_prefix()


def parse_days(cells: pd.Series, dayfirst: bool | None, notes: list[str]) -> pd.Series:
    """Convert cells to midnights, with NaT for those that name no day.

    A month or a quarter becomes its first day. A guess at the order is added to ``notes``.
    """
    # Intraday rows repeat their day, so each text is read only once.
    codes, _ = pd.factorize(cells)
    distinct = cells.drop_duplicates()
    _refuse_days_without_years(distinct)

    days = _read_days(distinct, dayfirst, notes)
    ordinals = np.array([_ordinal(day) for day in days], dtype=float)
    _refuse_unclear_century(distinct, ordinals)

    days_since_epoch = ordinals[codes] - _UNIX_EPOCH.toordinal()
    midnights = days_since_epoch.astype("datetime64[D]").astype("datetime64[us]")
    return pd.Series(midnights, index=cells.index)


def _read_days(cells: pd.Series, dayfirst: bool | None, notes: list[str]) -> list[_Day | None]:
    texts = cells.tolist()
    ambiguous = [_as_ambiguous(text) for text in texts]
    by_line = {line: date for line, date in zip(cells.index, ambiguous, strict=True) if date}
    if not by_line:
        return [_read_self_evident(text) for text in texts]

    order = _choose_order(by_line, dayfirst, notes)
    return [
        date.in_order(order) if date else _read_self_evident(text)
        for text, date in zip(texts, ambiguous, strict=True)
    ]


def _refuse_days_without_years(dates: pd.Series) -> None:
    """Refuse "Mar 08", "Mar 09" and so on, which as months and years would be years apart."""
    if len(dates) <= 2 or not matches(dates, _WORD_AND_SHORT_NUMBER).all():
        return
    months = dates.str.replace(_DIGIT_OR_SPACE, "", regex=True)
    repeats_month = months == months.shift()
    if repeats_month.mean() > 0.5:
        raise DataError(
            f"line {dates.index[0]}: {dates.iloc[0]!r} may have a day and no year. Write the "
            "years with four digits."
        )


def _refuse_unclear_century(dates: pd.Series, ordinals: np.ndarray) -> None:
    """Refuse a two-digit year that lands about a century from the date before it."""
    jumps = np.abs(np.diff(ordinals)) > _CENTURY_JUMP_DAYS
    for row in np.flatnonzero(jumps) + 1:
        text = dates.iloc[row]
        if not _FULL_YEAR.search(text):
            raise DataError(
                f"line {dates.index[row]}: the century of {text!r} is unclear in a series "
                "this long. Write the years with four digits."
            )


def _ordinal(day: _Day | None) -> float:
    """Return the day's number in the calendar, or NaN if there is no such day."""
    if day is None:
        return np.nan
    try:
        return dt.date(*day).toordinal()
    except (ValueError, OverflowError):
        return np.nan


def _year(digits: str) -> int:
    """Return the year that two or four digits name, or else 0, which no calendar has."""
    if len(digits) == 4:
        return int(digits)
    if len(digits) != 2:
        return 0
    # Prices lie in the past.
    year = 2000 + int(digits)
    next_year = dt.date.today().year + 1
    return year if year <= next_year else year - 100


# Dates of three numbers


def _as_ambiguous(text: str) -> _AmbiguousDate | None:
    match = _THREE_NUMBERS.fullmatch(text)
    if match is None:
        without_filler = _FILLER.sub("", text.lower()).strip(" ,.")
        match = _THREE_NUMBERS.fullmatch(without_filler)
    if match is None:
        return None
    return _AmbiguousDate(match[0], *match.groups())


def _choose_order(
    dates: dict[int, _AmbiguousDate], dayfirst: bool | None, notes: list[str]
) -> _Order:
    """Return the order that the user gave, or else the one that these dates, by line, show."""
    if dayfirst is not None:
        return "dmy" if dayfirst else "mdy"
    if _is_year_first(list(dates.values())):
        notes.append("dates year first")
        return "ymd"
    if _is_day_first(dates):
        notes.append("dates day first")
        return "dmy"
    notes.append("dates month first")
    return "mdy"


def _is_year_first(dates: list[_AmbiguousDate]) -> bool:
    """Whether dates like 20-01-02 run day by day with the year first, but leap about otherwise."""
    if len(dates) < 3 or any(len(date.third) == 4 for date in dates):
        return False
    if len({date.third for date in dates}) == 1:
        return False

    # One year and month with a new last part on every row is as likely a date in each year.
    in_one_month = len({(date.first, date.second) for date in dates}) == 1
    if in_one_month and _year(dates[0].first) < _EARLIEST_DAILY_YEAR:
        return False

    shortest_other_span = min(_span_in_days(dates, "dmy"), _span_in_days(dates, "mdy"))
    return _span_in_days(dates, "ymd") < shortest_other_span / 2


def _span_in_days(dates: list[_AmbiguousDate], order: _Order) -> float:
    """Return the days from the earliest date to the latest, or infinity if one does not exist."""
    span = np.ptp([_ordinal(date.in_order(order)) for date in dates])
    return np.inf if np.isnan(span) else float(span)


def _is_day_first(dates: dict[int, _AmbiguousDate]) -> bool:
    """Whether the day comes before the month. It is an error if that matters and is unclear."""
    day_first = [line for line, date in dates.items() if int(date.first) > 12 >= int(date.second)]
    month_first = [line for line, date in dates.items() if int(date.second) > 12 >= int(date.first)]
    if day_first and month_first:
        raise DataError(
            f"line {day_first[0]} has the day first ({dates[day_first[0]].text!r}) but line "
            f"{month_first[0]} has the month first ({dates[month_first[0]].text!r}). Write all "
            "the dates one way."
        )
    if day_first or month_first:
        return bool(day_first)

    # No country writes the month first with points between.
    if all(date.separator == "." for date in dates.values()):
        return True
    if _steps_by_months([date.in_order("dmy") for date in dates.values()]):
        return True
    if _steps_by_months([date.in_order("mdy") for date in dates.values()]):
        return False

    for line, date in dates.items():
        if int(date.first) != int(date.second) and int(date.first) <= 12:
            raise UnclearOrderError(
                f"line {line}: {date.text!r} could have the day or the month first, and no "
                f"other date settles it. Give {_ORDER_OPTIONS}."
            )
    return True


def _steps_by_months(dates: list[_Day]) -> bool:
    """Whether these are several months of each year, not a few days of one month."""
    years, months, days = np.array(dates).T
    keeps_its_day = np.ptp(days) <= _MAX_DAY_RANGE and np.ptp(days) < np.ptp(months)
    if not keeps_its_day or np.ptp(years) == 0:
        return False
    steps = np.diff(np.unique(12 * years + months))
    return bool(len(steps) > 2 and np.median(steps) <= _MAX_STEP_MONTHS)


# Dates that explain themselves


def _read_self_evident(text: str) -> _Day | None:
    """Read a date whose words, or whose year of four digits, show which part is which."""
    if _ISO_WEEK.fullmatch(text):
        with suppress(ValueError):
            monday = dt.date.fromisoformat(text)
            return monday.year, monday.month, monday.day

    tokens = _NUMBER_OR_WORD.findall(fold(_FILLER.sub(" ", text.lower())))
    numbers = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    if not numbers or len(words) > 1:
        return None
    if not words:
        return _read_digits(numbers)
    if words[0] in _MONTHS:
        return _read_named_month(_MONTHS[words[0]], numbers)
    if words[0] in ("q", "m"):
        return _read_lettered_period(words[0], numbers)
    return None


def _read_digits(numbers: list[str]) -> _Day | None:
    lengths = [len(number) for number in numbers]
    if lengths in ([8], [6]):  # 20210308 or 202103
        digits = numbers[0]
        return int(digits[:4]), int(digits[4:6]), int(digits[6:] or 1)
    if lengths in ([1, 4], [2, 4]):  # 3/2021
        month, year = numbers
        return int(year), int(month), 1
    if lengths[0] == 4 and len(numbers) <= 3:  # 2021, 2021/3 or 2021/3/8
        year, month, day = [*numbers, "1", "1"][:3]
        return int(year), int(month), int(day)
    return None


def _read_named_month(month: int, numbers: list[str]) -> _Day | None:
    """Read "March 2021", "8 March 21" or "2021 March 8"."""
    if len(numbers) == 1:
        return _year(numbers[0]), month, 1
    if len(numbers) > 2:
        return None
    if len(numbers[0]) == 4:
        year, day = numbers
    else:
        day, year = numbers
    return _year(year), month, int(day)


def _read_lettered_period(letter: str, numbers: list[str]) -> _Day | None:
    """Read "2021Q1", "1Q21" or "2021M03", in which the longer number is the year."""
    if len(numbers) != 2:
        return None
    year, period = sorted(numbers, key=len, reverse=True)
    if len(year) == 1:
        return None
    month = 3 * int(period) - 2 if letter == "q" else int(period)
    return _year(year), month, 1
