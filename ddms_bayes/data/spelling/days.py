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
MONTH_BY_PREFIX = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}

# What adds nothing to a date: "monday", "th" and "of" in "monday 8th of march", or "年".
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|of|de|at)\b"
    r"|(?<=\d)(?:st|nd|rd|th|er)\b|[年月日년월일]"
)
# Three numbers that do not start with a full year: "08/03/21" or "8. 3. 2021".
_THREE_NUMBERS = re.compile(r"(\d\d?) ?([-/. ]) ?(\d\d?) ?[-/. ] ?(\d\d|\d{4})\.?")

# The order of the day, the month and the year, by the one that comes first.
type _Order = Literal["day", "month", "year"]
# A year, a month and a day as they were read, which need not exist in the calendar.
type _Day = tuple[int, int, int]


class UnclearOrderError(DataError):
    """Dates could have the day or the month first."""


class _AmbiguousDate(NamedTuple):
    """A date such as "08/03/21", whose three numbers could be in several orders."""

    line: int
    text: str
    first: str
    separator: str
    second: str
    third: str

    def in_order(self, order: _Order) -> _Day:
        if order == "day":
            return _year(self.third), int(self.second), int(self.first)
        if order == "month":
            return _year(self.third), int(self.first), int(self.second)
        return _year(self.first), int(self.second), int(self.third)


def parse_days(cells: pd.Series, dayfirst: bool | None, notes: list[str]) -> pd.Series:
    """Convert cells to midnights, with NaT for those that name no day.

    A month or a quarter becomes its first day. A guess at the order is added to ``notes``.
    """
    # Intraday rows repeat their day, so each text is read only once.
    codes, _ = pd.factorize(cells)
    distinct = cells.drop_duplicates()

    # "Mar 08", "Mar 09" and so on would be years apart, if they were months and years.
    if len(distinct) > 2 and matches(distinct, r"\pL+\W*\d\d?|\d\d?\W*\pL+").all():
        months = distinct.str.replace(r"[\d ]", "", regex=True)
        if (months == months.shift()).mean() > 0.5:
            raise DataError(
                f"line {distinct.index[0]}: {distinct.iloc[0]!r} may have a day and no year. "
                "Write the years with four digits."
            )

    texts = distinct.tolist()
    ambiguous = list(map(_as_ambiguous, distinct.index, texts))
    in_doubt = [date for date in ambiguous if date]
    order = _choose_order(in_doubt, dayfirst, notes) if in_doubt else "year"
    days = [
        date.in_order(order) if date else _read_self_evident(text)
        for text, date in zip(texts, ambiguous, strict=True)
    ]
    ordinals = np.array([_ordinal(day) for day in days], dtype=float)

    # Where two-digit years get the wrong century, neighbouring dates are nearly 100 years apart.
    for row in np.flatnonzero(np.abs(np.diff(ordinals)) > 90 * 365) + 1:
        if not re.search(r"\d{4}", texts[row]):
            raise DataError(
                f"line {distinct.index[row]}: the century of {texts[row]!r} is unclear in a series "
                "this long. Write the years with four digits."
            )

    days_since_epoch = ordinals[codes] - dt.date(1970, 1, 1).toordinal()
    midnights = days_since_epoch.astype("datetime64[D]").astype("datetime64[us]")
    return pd.Series(midnights, index=cells.index)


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


def _as_ambiguous(line: int, text: str) -> _AmbiguousDate | None:
    match = _THREE_NUMBERS.fullmatch(text)
    if match is None:
        without_filler = _FILLER.sub("", text.lower()).strip(" ,.")
        match = _THREE_NUMBERS.fullmatch(without_filler)
    return _AmbiguousDate(line, match[0], *match.groups()) if match else None


def _choose_order(dates: list[_AmbiguousDate], dayfirst: bool | None, notes: list[str]) -> _Order:
    """Return the order that the user gave, or else the one that these dates show."""
    if dayfirst is not None:
        return "day" if dayfirst else "month"
    order: _Order = "year" if _is_year_first(dates) else _day_or_month(dates)
    notes.append(f"dates {order} first")
    return order


def _is_year_first(dates: list[_AmbiguousDate]) -> bool:
    """Whether dates like 20-01-02 run day by day with the year first, but leap about otherwise."""
    if len(dates) < 3 or any(len(date.third) == 4 for date in dates):
        return False
    if len({date.third for date in dates}) == 1:
        return False

    # One year and month with a new last part on every row is as likely a date in each year,
    # unless that year is 1970 or later, as those of daily data with two-digit years nearly all are.
    in_one_month = len({(date.first, date.second) for date in dates}) == 1
    if in_one_month and _year(dates[0].first) < 1970:
        return False

    shortest_other_span = min(_span_in_days(dates, "day"), _span_in_days(dates, "month"))
    return _span_in_days(dates, "year") < shortest_other_span / 2


def _span_in_days(dates: list[_AmbiguousDate], order: _Order) -> float:
    """Return the days from the earliest date to the latest, or infinity if one does not exist."""
    span = np.ptp([_ordinal(date.in_order(order)) for date in dates])
    return np.inf if np.isnan(span) else float(span)


def _day_or_month(dates: list[_AmbiguousDate]) -> _Order:
    """Return which of the two comes first. It is an error if that matters and is unclear."""
    day_first = [date for date in dates if int(date.first) > 12 >= int(date.second)]
    month_first = [date for date in dates if int(date.second) > 12 >= int(date.first)]
    if day_first and month_first:
        raise DataError(
            f"line {day_first[0].line} has the day first ({day_first[0].text!r}) but line "
            f"{month_first[0].line} has the month first ({month_first[0].text!r}). Write all "
            "the dates one way."
        )
    if day_first or month_first:
        return "day" if day_first else "month"

    # No country writes the month first with points between.
    if all(date.separator == "." for date in dates):
        return "day"
    for order in ("day", "month"):
        if _steps_by_months([date.in_order(order) for date in dates]):
            return order

    for date in dates:
        if int(date.first) != int(date.second) and int(date.first) <= 12:
            raise UnclearOrderError(
                f"line {date.line}: {date.text!r} could have the day or the month first, and no "
                "other date settles it. Give dayfirst=True (--dayfirst) or dayfirst=False "
                "(--monthfirst)."
            )
    return "day"


def _steps_by_months(dates: list[_Day]) -> bool:
    """Whether these are several months of each year, not a few days of one month."""
    years, months, days = np.array(dates).T
    # Month ends run from the 28th to the 31st.
    keeps_its_day = np.ptp(days) <= 3 and np.ptp(days) < np.ptp(months)
    if not keeps_its_day or np.ptp(years) == 0:
        return False
    steps = np.diff(np.unique(12 * years + months))
    # Half-yearly data are the sparsest that have several months in each year.
    return bool(len(steps) > 2 and np.median(steps) <= 6)


# Dates that explain themselves


def _read_self_evident(text: str) -> _Day | None:
    """Read a date whose words, or whose year of four digits, show which part is which."""
    if re.fullmatch(r"\d{4}-W\d\d", text):
        with suppress(ValueError):
            monday = dt.date.fromisoformat(text)
            return monday.year, monday.month, monday.day

    tokens = re.findall(r"\d+|[^\W\d_]+", fold(_FILLER.sub(" ", text.lower())))
    numbers = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    if not numbers or len(words) > 1:
        return None
    lengths = [len(number) for number in numbers]

    if not words:
        if lengths in ([8], [6]):  # 20210308 or 202103
            digits = numbers[0]
            return int(digits[:4]), int(digits[4:6]), int(digits[6:] or 1)
        if lengths in ([1, 4], [2, 4]):  # 3/2021
            return int(numbers[1]), int(numbers[0]), 1
        if lengths[0] == 4 and len(numbers) <= 3:  # 2021, 2021/3 or 2021/3/8
            year, month, day = [*numbers, "1", "1"][:3]
            return int(year), int(month), int(day)
    elif named_month := MONTH_BY_PREFIX.get(words[0]):
        if len(numbers) == 1:  # March 2021
            return _year(numbers[0]), named_month, 1
        if len(numbers) == 2:  # 2021 March 8, or 8 March 21
            year, day = numbers if lengths[0] == 4 else numbers[::-1]
            return _year(year), named_month, int(day)
    elif words[0] in ("q", "m") and len(numbers) == 2:  # 2021Q1, 1Q21 or 2021M03
        year, period = sorted(numbers, key=len, reverse=True)
        first_month = 3 * int(period) - 2 if words[0] == "q" else int(period)
        return _year(year), first_month, 1
    return None
