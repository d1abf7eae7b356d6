"""Time stamps: a day, perhaps a time, perhaps an offset."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ddms_bayes.data.spelling.days import parse_days
from ddms_bayes.data.spelling.numbered import (
    SECONDS_PER_DAY,
    YEAR_MONTH,
    are_excel_days,
    are_unix_times,
    read_excel_days,
    read_unix_times,
    spell_periods,
)
from ddms_bayes.data.spelling.patterns import matches

# Patterns that recognise a date, without reading it

# The name of a month or a weekday in any language: "März".
_WORD = "[A-Za-zÀ-ÿ]{3,10}"
_DAY = (
    r"(?:\d{1,4}[-/.] ?\d\d?[-/.] ?\d{1,4}\.?"  # 2021-03-08 or 8.3.21
    r"|\d{4} \d\d? \d\d?"  # 2021 3 8
    r"|\d\d? \d\d? \d{4}"  # 8 3 2021
    r"|\d{4}[年년] ?\d\d?[月월] ?(?:\d\d?[日일])?"  # 2021年3月8日
    rf"|\d\d?(?:st|nd|rd|th|er)?[-/. ]*(?:of |de )?{_WORD}[-/., ]*(?:de )?\d{{2,4}}"  # 8-Mar-21
    rf"|{_WORD}[-/. ]*\d\d?(?:st|nd|rd|th)?[-/., ]+\d{{2,4}}"  # March 8th, 2021
    rf"|\d{{4}}[-/. ]*{_WORD}[-/. ]*\d\d?"  # 2021-Mar-08
    r"|(?:1[89]|20)\d\d[01]\d[0-3]\d"  # 20210308
    r"|\d{4}-W\d\d)"  # 2021-W10
)
# "Mar" or "March".
MONTH_NAME = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]{0,6}"
# "2021".
FOUR_DIGITS = r"\d{4}"
# "2021Q1", "Q1 2021" or "1Q21".
_QUARTER = r"\d{4}[-/ :.]?[Qq]\d\d?|[Qq]\d[-/ ']*\d{2,4}|\d[Qq] ?\d{2,4}"
_QUARTER_OR_MONTH = (
    rf"{_QUARTER}"
    r"|\d{4}[-/ :.]?[Mm]\d\d?"  # 2021M03
    r"|\d{4}[-/:]\d\d?"  # 2021-03
    r"|\d\d?[-/]\d{4}"  # 03/2021
    rf"|{MONTH_NAME}[-/., ']+\d{{2,4}}"  # Mar 2021
    rf"|\d{{4}}[-/ ]{MONTH_NAME}"  # 2021 Mar
)
# "9:30", "09:30:15.5" or "4:00 p.m.".
TIME_LIKE = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp]\.?[Mm]\.?)?"
# "Z", " EST", "-05:00", " GMT+1" or nothing.
_ZONE = r"(?: ?(?:Z|[A-Z]{2,5}))?(?: ?[+-]\d\d?(?::?\d\d)?)?"
# What may follow a day: " at 9:30 EST (New York)" or "T093000Z".
_TIME_AFTER_DAY = rf"(?:,? +|[Tt_:]| at )(?:{TIME_LIKE}{_ZONE}.{{0,35}}|\d{{6}}Z?)"
DATE_LIKE = (
    r"(?:=\"|')?"  # A spreadsheet's way to keep text as text: ="2021-03-08"
    rf"(?:(?:{_WORD}\.?,? )?{_DAY}(?:{_TIME_AFTER_DAY})?"  # Mon, 2021-03-08 09:30
    r"|\d{8} \d{4}"  # 20210308 0930
    rf"|{_QUARTER_OR_MONTH}"
    rf"|{_WORD} {_WORD} +\d\d? {TIME_LIKE}{_ZONE} \d{{4}})"  # Mon Mar 8 09:30:00 EST 2021
    r"\"?"
)

# Patterns that take a stamp apart

# What pandas reads quickly by itself: "2021-03-08" or "2021-03-08T09:30:00".
_ISO_STAMP = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?"
_STAMP_PARTS = (
    r"^(?P<day>.*?)"  # All that comes before the time
    r"(?:(?:,? +|[Tt_:])"
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"  # 9:30:15.5
    r"(?: ?(?P<half_of_day>[AaPp])\.?[Mm]\.?)?"  # p.m.
    r" ?(?P<zone>[A-Z]{1,5})?"  # EST
    r" ?(?:(?P<offset_sign>[+-])(?P<offset_hours>\d\d?):?(?P<offset_minutes>\d\d)?)?"  # -05:00
    r"(?P<year> \d{4})?"  # The year in Mon Mar 8 09:30:00 EST 2021
    r"(?: ?[(\[].*| [A-Za-z]+/[A-Za-z_]+)?)?$"  # (Eastern Time) or America/New_York
)
# "20210308.0".
_COMPACT_FLOAT = r"^(\d{6}|\d{8})\.0+$"
# "20210308T093015Z".
_COMPACT_WITH_SECONDS = r"^(\d{8})[ T]?(\d\d)(\d\d)(\d\d)(Z?)$"
# "20210308 0930".
_COMPACT_WITH_MINUTES = r"^(\d{8})[ T]?(\d\d)(\d\d)$"
# "202103" or "20210308 09:30".
_COMPACT_YEAR_FIRST = rf"{YEAR_MONTH}(?:[0-3]\d\b.*)?"
# "080321" or "08032021".
_COMPACT_ANY_ORDER = r"^(\d\d)(\d\d)(\d\d|(?:19|20)\d\d)\b"

# Other names of zones are ambiguous (CST, IST), so those times stay as they are written.
_NAMES_OF_UTC = ["Z", "UTC", "GMT"]
# Dates in other orders can pass for year first by accident, so nearly all must. A tuning choice.
_MIN_SHARE_YEAR_FIRST = 0.9


def read_stamps(
    cells: pd.Series, dayfirst: bool | None, notes: list[str]
) -> tuple[pd.Series, pd.Series | None]:
    """Return the cells' local times, and their offsets from UTC in minutes.

    An unreadable cell gives NaT, and one without an offset NaN. The offsets are ``None`` for a
    spelling that never has any. Guesses are added to ``notes``.
    """
    if matches(cells, _ISO_STAMP).all():
        times = pd.to_datetime(cells, format="ISO8601", errors="coerce")
        return _in_microseconds(times), None

    periods = spell_periods(cells)
    if periods is not None:
        return _read_text(periods, dayfirst, notes)
    if are_excel_days(cells):
        return _in_microseconds(read_excel_days(cells, notes)), None
    if are_unix_times(cells):
        utc_offsets = pd.Series(0.0, index=cells.index)
        return _in_microseconds(read_unix_times(cells, notes)), utc_offsets
    return _read_text(cells, dayfirst, notes)


def written_frequency(cells: pd.Series) -> pd.Series:
    """Return "Y", "Q" or "M" for each cell that names a year, quarter or month, and else "D"."""
    is_year = matches(cells, FOUR_DIGITS)
    is_quarter = matches(cells, _QUARTER)
    is_quarter_or_month = matches(cells, f"{_QUARTER_OR_MONTH}|{YEAR_MONTH}")
    frequencies = np.select([is_year, is_quarter, is_quarter_or_month], ["Y", "Q", "M"], "D")
    return pd.Series(frequencies, cells.index)


def _in_microseconds(times: pd.Series) -> pd.Series:
    return times.astype("datetime64[us]")


def _read_text(
    cells: pd.Series, dayfirst: bool | None, notes: list[str]
) -> tuple[pd.Series, pd.Series]:
    cells = cells.str.strip("=\"'")
    if not cells.str.contains(":").all():
        cells = _punctuate(cells)

    parts = _split_stamps(cells)
    time_of_day = _time_of_day(parts)
    offsets = _offsets_in_minutes(parts)
    days = parse_days(parts["day"] + parts["year"], dayfirst, notes)

    # A month among days heads a section or a summary.
    is_period = matches(cells, _QUARTER_OR_MONTH)
    if is_period.mean() < 0.5:
        days = days.mask(is_period)
    return _in_microseconds(days + time_of_day), offsets


def _punctuate(cells: pd.Series) -> pd.Series:
    """Put separators into dates and times that are written as digits alone."""
    cells = cells.str.replace(_COMPACT_FLOAT, r"\1", regex=True)
    cells = cells.str.replace(_COMPACT_WITH_SECONDS, r"\1 \2:\3:\4\5", regex=True)
    cells = cells.str.replace(_COMPACT_WITH_MINUTES, r"\1 \2:\3", regex=True)
    if matches(cells, _COMPACT_YEAR_FIRST).mean() > _MIN_SHARE_YEAR_FIRST:
        return cells
    return cells.str.replace(_COMPACT_ANY_ORDER, r"\1-\2-\3", regex=True)


def _split_stamps(cells: pd.Series) -> pd.DataFrame:
    """Return a column of text for each group of `_STAMP_PARTS`, empty where a stamp lacks it."""
    groups = pa.chunked_array(pc.extract_regex(pa.array(cells), _STAMP_PARTS))
    parts = pa.Table.from_struct_array(groups).to_pandas()
    return parts.set_axis(cells.index).fillna("")


def _number_or_zero(digits: pd.Series) -> pd.Series:
    texts = digits.replace("", "0").str.replace(",", ".")
    return texts.astype("float64[pyarrow]").astype(float)


def _time_of_day(parts: pd.DataFrame) -> pd.Series:
    """Return the time since midnight, or NaT for one that no clock shows."""
    hour = _number_or_zero(parts["hour"])
    minute = _number_or_zero(parts["minute"])
    second = _number_or_zero(parts["second"])

    half_of_day = parts["half_of_day"].str.lower()
    hour = hour.mask(half_of_day == "a", hour % 12)
    hour = hour.mask(half_of_day == "p", hour % 12 + 12)

    seconds = 3600 * hour + 60 * minute + second
    # A leap second is the 60th, and a day may end at 24:00.
    is_possible = (minute < 60) & (second < 61) & (seconds <= SECONDS_PER_DAY)
    microseconds = (1e6 * seconds.where(is_possible)).round()
    return pd.to_timedelta(microseconds, unit="us").astype("timedelta64[us]")


def _offsets_in_minutes(parts: pd.DataFrame) -> pd.Series:
    """Return how far each stamp's clock is ahead of UTC, or NaN if the stamp does not say."""
    hours = _number_or_zero(parts["offset_hours"])
    minutes = _number_or_zero(parts["offset_minutes"])
    offsets = 60 * hours + minutes
    offsets = offsets.mask(parts["offset_sign"] == "-", -offsets)

    is_known = (parts["offset_sign"] != "") | parts["zone"].isin(_NAMES_OF_UTC)
    return offsets.where(is_known)
