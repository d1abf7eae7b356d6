"""Dates written as one number: months and quarters, Excel's day numbers, and Unix times."""

import numpy as np
import pandas as pd

from ddms_bayes.data.spelling.patterns import matches

SECONDS_PER_DAY = 86_400

# A year from 1600 to 2099: "1987".
YEAR = r"(?:1[6-9]|20)\d\d"
# "198710".
YEAR_MONTH = rf"{YEAR}(?:0[1-9]|1[0-2])"
# An Excel day number from 1927 to 2091, perhaps with a fraction of the day: "44263.4".
EXCEL_DAY = r"[1-6]\d{4}(?:[.,]\d+)?"
# "19874".
_YEAR_QUARTER = rf"{YEAR}[1-4]"
# "1987", "1987.75" or "1987:4".
_YEAR_AND_PART = rf"{YEAR}(?:[.,:]\d+)?"
# "7" or "10".
_UNPADDED_MONTH = "[1-9]|1[0-2]"
# Five digits that were stored as a float: "19874.0".
_FIVE_DIGIT_FLOAT = r"^(\d{5})\.0+$"
# A Unix time after 1973, in any unit: "1615161600".
_UNIX_TIME = r"\d{9,19}(?:\.\d+)?"
# The same at any date, even before 1970: "-86400".
_ANY_UNIX_TIME = r"-?\d{1,19}(?:\.\d+)?"
# A day and a time without separators, which is as long as a Unix time: "202103080930".
_COMPACT_STAMP = r"(?:19|20)\d\d[01]\d[0-3]\d(?:\d{4}|\d{6})"

# A fraction of a year with two decimals is off by up to 0.005, or 0.12 half months.
_HALF_MONTH_TOLERANCE = 0.13
# Excel counts a 29 February 1900 that never was, so later days count from here.
_EXCEL_EPOCH = pd.Timestamp("1899-12-30")
# The largest time in each unit: past the year 5000, or what fits in 64 bits of nanoseconds.
_LARGEST_UNIX_TIME = {"s": 1e11, "ms": 1e14, "us": 1e17, "ns": 9e18}
# Times nearer to 1970 than this may be far apart in ratio, and yet have one unit.
_SMALLEST_TELLING_TIME = 1e8
# Units differ a thousandfold. Times in one unit do not grow by this factor from one to the next.
_UNIT_CHANGE_FACTOR = 300


def spell_periods(cells: pd.Series) -> pd.Series | None:
    """Rewrite a column such as 19801, 1980:1, 1901.01 or 1980.25 as quarters or months.

    They become "1980Q1" or "1901-1". Any other column gives ``None``.
    """
    cells = cells.str.replace(_FIVE_DIGIT_FLOAT, r"\1", regex=True)
    # Five day numbers in a row would not all end in 1 to 4.
    if cells.nunique() > 4 and matches(cells, _YEAR_QUARTER).all():
        return cells.str[:4] + "Q" + cells.str[4:]
    if matches(cells, _YEAR_AND_PART).all():
        return _spell_parts_of_years(years=cells.str[:4], digits=cells.str[5:])
    return None


def _spell_parts_of_years(years: pd.Series, digits: pd.Series) -> pd.Series | None:
    """Spell the periods that the digits after each year stand for, as in 1980.25."""
    fractions = ("0." + digits).astype("float64").round(6)
    if not fractions.any():
        # "1980.0" is a year, and a plain "1980" needs no rewriting.
        return years if (digits != "").any() else None

    if fractions.isin([0.1, 0.2, 0.3, 0.4]).all():
        return years + "Q" + digits.str[0]
    # Months that stop at April every year are quarters, as RATS writes them.
    if set(digits) == {"01", "02", "03", "04"} and years.nunique() > 1:
        return years + "Q" + digits.str[1]

    # A spreadsheet drops the last zero of October, 1901.10.
    if fractions.isin(np.arange(1, 13) / 100).all():
        months = (100 * fractions).round()
        return years + "-" + months.astype(int).astype("str")
    if matches(digits, _UNPADDED_MONTH).all():
        return years + "-" + digits

    # A true fraction of a year marks the start of every month, or the middle of every month.
    half_months = (24 * fractions).round()
    rounding_error = (24 * fractions - half_months).abs().max()
    if rounding_error < _HALF_MONTH_TOLERANCE and (half_months % 2).nunique() == 1:
        months = half_months // 2 + 1
        return years + "-" + months.astype(int).astype("str")
    return None


def are_excel_days(cells: pd.Series) -> bool:
    """Whether most cells could be Excel's day numbers."""
    return bool(matches(cells, EXCEL_DAY).mean() > 0.5)


def read_excel_days(cells: pd.Series, notes: list[str]) -> pd.Series:
    """Convert Excel's day numbers to times, to the second. Other cells become NaT."""
    notes.append("dates read as Excel day numbers")
    readable = cells.where(matches(cells, EXCEL_DAY))
    days = readable.str.replace(",", ".").astype("float64")
    seconds = (days * SECONDS_PER_DAY).round()
    return _EXCEL_EPOCH + pd.to_timedelta(seconds, unit="s")


def are_unix_times(cells: pd.Series) -> bool:
    """Whether most cells could be Unix times, and are not dates without separators."""
    if matches(cells, _COMPACT_STAMP).mean() > 0.5:
        return False
    return bool(matches(cells, _UNIX_TIME).mean() > 0.5)


def read_unix_times(cells: pd.Series, notes: list[str]) -> pd.Series:
    """Convert Unix times, in one unit or several, to times in UTC. Other cells become NaT."""
    counts = cells.where(matches(cells, _ANY_UNIX_TIME)).astype("float64")

    ranked = np.sort(counts[counts > _SMALLEST_TELLING_TIME])
    starts_new_unit = ranked[1:] > _UNIT_CHANGE_FACTOR * ranked[:-1]
    unit_starts = ranked[1:][starts_new_unit]
    by_unit = counts.groupby(np.digitize(counts, unit_starts))
    times = [_times_in_one_unit(group) for _, group in by_unit]

    if unit_starts.size:
        notes.append("dates read as Unix times in several units")
    else:
        notes.append("dates read as Unix times")
    return pd.concat(times).reindex(cells.index)


def _times_in_one_unit(counts: pd.Series) -> pd.Series:
    unit = _unix_unit(counts.median())
    in_range = counts.where(counts.abs() < _LARGEST_UNIX_TIME[unit])
    times = pd.to_datetime(in_range, unit=unit, errors="coerce")
    return times.dt.round("ms").dt.as_unit("us")


def _unix_unit(typical_count: float) -> str:
    for unit, largest in _LARGEST_UNIX_TIME.items():
        if typical_count < largest:
            return unit
    return "ns"
