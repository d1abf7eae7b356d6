"""Time stamps: a day, perhaps with a time and an offset, or one number that stands for them."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ddms_bayes.data.spelling.days import UnclearOrderError, parse_days
from ddms_bayes.data.spelling.patterns import matches
from ddms_bayes.errors import DataError

# Patterns that recognise a date, without reading it

# A year from 1600 to 2099: "1987".
YEAR = r"(?:1[6-9]|20)\d\d"
# "198710".
YEAR_MONTH = rf"{YEAR}(?:0[1-9]|1[0-2])"
# An Excel day number from 1927 to 2091, perhaps with a fraction of the day: "44263.4".
EXCEL_DAY = r"[1-6]\d{4}(?:[.,]\d+)?"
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
# "2021Q1", "Q1 2021" or "1Q21".
_QUARTER = r"\d{4}[-/ :.]?[Qq]\d\d?|[Qq]\d[-/ ']*\d{2,4}|\d[Qq] ?\d{2,4}"
# The NBER gives a turn's quarter after its month: "December 2007 (2007Q4)", or once "(IV)".
_ITS_QUARTER = r" ?\((?:\d{4} ?Q[1-4]|I{1,3}|IV)\)"
MONTH_AND_QUARTER = rf"{MONTH_NAME}\.? \d{{4}}{_ITS_QUARTER}"
_QUARTER_OR_MONTH = (
    rf"{_QUARTER}|{MONTH_AND_QUARTER}"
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

# What takes a stamp apart.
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


def read_stamps(
    cells: pd.Series, dayfirst: bool | None, notes: list[str]
) -> tuple[pd.Series, pd.Series | None]:
    """Return the cells' local times, and their offsets from UTC in minutes.

    An unreadable cell gives NaT, and one without an offset NaN. The offsets are ``None`` for a
    spelling that never has any. Guesses are added to ``notes``.
    """
    offsets = None
    # pandas reads ISO stamps quickly by itself.
    if matches(cells, r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?").all():
        times = pd.to_datetime(cells, format="ISO8601", errors="coerce")
    elif (periods := spell_periods(cells)) is not None:
        times, offsets = _read_text(periods, dayfirst, notes)
    elif (is_excel_day := matches(cells, EXCEL_DAY)).mean() > 0.5:
        notes.append("dates read as Excel day numbers")
        days = cells.where(is_excel_day).str.replace(",", ".").astype("float64")
        # Excel counts a 29 February 1900 that never was, so later days count from 30 December.
        times = pd.Timestamp("1899-12-30") + pd.to_timedelta((86_400 * days).round(), unit="s")
    elif _are_unix_times(cells):
        times = _read_unix_times(cells, notes)
        offsets = pd.Series(0.0, index=cells.index)
    else:
        times, offsets = _read_text(cells, dayfirst, notes)
    return times.astype("datetime64[us]"), offsets


def read_periods(cells: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Return the day, month, quarter or year that each of some scattered dates names.

    ``dayfirst`` may have been meant for another file, so it settles only what these leave open.
    """
    spelt = spell_periods(cells)
    cells = cells if spelt is None else spelt
    try:
        times, _ = read_stamps(cells, None, notes=[])
    except UnclearOrderError:
        # A spreadsheet writes a month as its first day.
        readings = {order: read_stamps(cells, order, notes=[])[0] for order in (True, False)}
        firsts = [order for order, times in readings.items() if (times.dt.day == 1).all()]
        if not firsts and dayfirst is None:
            raise
        times = readings[firsts[0] if firsts else bool(dayfirst)]
    for line, text in cells[times.isna()].items():
        raise DataError(f"line {line}: {text[:60]!r} is not a date, such as 2007-12 or 2007Q4.")
    periods = map(pd.Period, times, written_frequency(cells))
    return pd.Series(list(periods), cells.index, dtype=object)


def written_frequency(cells: pd.Series) -> pd.Series:
    """Return "Y", "Q" or "M" for each cell that names a year, quarter or month, and else "D"."""
    is_year = matches(cells, r"\d{4}")
    is_quarter = matches(cells, _QUARTER)
    is_quarter_or_month = matches(cells, f"{_QUARTER_OR_MONTH}|{YEAR_MONTH}")
    frequencies = np.select([is_year, is_quarter, is_quarter_or_month], ["Y", "Q", "M"], "D")
    return pd.Series(frequencies, cells.index)


def spell_periods(cells: pd.Series) -> pd.Series | None:
    """Rewrite a column such as 19801, 1980:1, 1901.01 or 1980.25 as quarters or months.

    They become "1980Q1" or "1901-1". Any other column gives ``None``.
    """
    cells = cells.str.replace(r"^(\d{5})\.0+$", r"\1", regex=True)
    # Five day numbers in a row would not all end in 1 to 4.
    if cells.nunique() > 4 and matches(cells, rf"{YEAR}[1-4]").all():
        return cells.str[:4] + "Q" + cells.str[4:]
    if not matches(cells, rf"{YEAR}(?:[.,:]\d+)?").all():
        return None

    years = cells.str[:4]
    digits = cells.str[5:]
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
    if matches(digits, "[1-9]|1[0-2]").all():
        return years + "-" + digits

    # A true fraction of a year marks the start of every month, or the middle of every month.
    half_months = (24 * fractions).round()
    rounding_error = (24 * fractions - half_months).abs().max()
    # With two decimals it is off by up to 0.005 years, or 0.12 half months.
    if rounding_error < 0.13 and (half_months % 2).nunique() == 1:
        months = half_months // 2 + 1
        return years + "-" + months.astype(int).astype("str")
    return None


def _are_unix_times(cells: pd.Series) -> bool:
    # A day and a time without separators, "202103080930", is as long as a Unix time after 1973.
    if matches(cells, r"(?:19|20)\d\d[01]\d[0-3]\d(?:\d{4}|\d{6})").mean() > 0.5:
        return False
    return bool(matches(cells, r"\d{9,19}(?:\.\d+)?").mean() > 0.5)


def _read_unix_times(cells: pd.Series, notes: list[str]) -> pd.Series:
    """Convert Unix times, in one unit or several, to times in UTC. Other cells become NaT."""
    counts = cells.where(matches(cells, r"-?\d{1,19}(?:\.\d+)?")).astype("float64")
    # Units differ a thousandfold. Times in one unit never leap so, unless they are near 1970.
    ranked = np.sort(counts[counts > 1e8])
    unit_starts = ranked[1:][ranked[1:] > 300 * ranked[:-1]]
    notes.append("dates read as Unix times" + (" in several units" if unit_starts.size else ""))

    # Past the year 5000, or what fits in 64 bits of nanoseconds.
    largest = {"s": 1e11, "ms": 1e14, "us": 1e17, "ns": 9e18}
    times = []
    for _, group in counts.groupby(np.digitize(counts, unit_starts)):
        typical = group.median()
        unit = next((unit for unit in largest if typical < largest[unit]), "ns")
        in_range = group.where(group.abs() < largest[unit])
        in_unit = pd.to_datetime(in_range, unit=unit, errors="coerce")
        times.append(in_unit.dt.round("ms").dt.as_unit("us"))
    return pd.concat(times).reindex(cells.index)


def _read_text(
    cells: pd.Series, dayfirst: bool | None, notes: list[str]
) -> tuple[pd.Series, pd.Series]:
    cells = cells.str.strip("=\"'").str.replace(_ITS_QUARTER, "", regex=True)
    if not cells.str.contains(":").all():
        cells = _punctuate(cells)
    groups = pa.chunked_array(pc.extract_regex(pa.array(cells), _STAMP_PARTS))
    parts = pa.Table.from_struct_array(groups).to_pandas().set_axis(cells.index).fillna("")

    def number(part: str) -> pd.Series:
        texts = parts[part].replace("", "0").str.replace(",", ".")
        return texts.astype("float64[pyarrow]").astype(float)

    days = parse_days(parts["day"] + parts["year"], dayfirst, notes)
    # A month among days heads a section or a summary.
    is_period = matches(cells, _QUARTER_OR_MONTH)
    if is_period.mean() < 0.5:
        days = days.mask(is_period)

    hour = number("hour")
    minute = number("minute")
    second = number("second")
    half_of_day = parts["half_of_day"].str.lower()
    hour = hour.mask(half_of_day == "a", hour % 12)
    hour = hour.mask(half_of_day == "p", hour % 12 + 12)
    seconds = 3600 * hour + 60 * minute + second
    # A leap second is the 60th, and a day may end at 24:00.
    is_possible = (minute < 60) & (second < 61) & (seconds <= 24 * 3600)
    microseconds = (1e6 * seconds.where(is_possible)).round()
    time_of_day = pd.to_timedelta(microseconds, unit="us").astype("timedelta64[us]")

    offsets = 60 * number("offset_hours") + number("offset_minutes")
    offsets = offsets.mask(parts["offset_sign"] == "-", -offsets)
    # Other names of zones are ambiguous (CST, IST), so those times stay as they are written.
    is_known = (parts["offset_sign"] != "") | parts["zone"].isin(["Z", "UTC", "GMT"])
    return days + time_of_day, offsets.where(is_known)


def _punctuate(cells: pd.Series) -> pd.Series:
    """Put separators into dates and times that are written as digits alone."""
    # "20210308.0", "20210308T093015Z" and "20210308 0930".
    cells = cells.str.replace(r"^(\d{6}|\d{8})\.0+$", r"\1", regex=True)
    cells = cells.str.replace(r"^(\d{8})[ T]?(\d\d)(\d\d)(\d\d)(Z?)$", r"\1 \2:\3:\4\5", regex=True)
    cells = cells.str.replace(r"^(\d{8})[ T]?(\d\d)(\d\d)$", r"\1 \2:\3", regex=True)
    # Dates in other orders can pass for year first by accident, so nearly all must.
    if matches(cells, rf"{YEAR_MONTH}(?:[0-3]\d\b.*)?").mean() > 0.9:
        return cells
    # "080321" or "08032021".
    return cells.str.replace(r"^(\d\d)(\d\d)(\d\d|(?:19|20)\d\d)\b", r"\1-\2-\3", regex=True)
