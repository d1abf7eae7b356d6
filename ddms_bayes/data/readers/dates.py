"""Time stamps: a day, perhaps a time, perhaps an offset; or a count of seconds or days."""

from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ddms_bayes.data.readers.days import parse_days
from ddms_bayes.data.readers.grid import matches
from ddms_bayes.data.readers.options import Options
from ddms_bayes.errors import DataError

_WORD = "[A-Za-zÀ-ÿ]{3,10}"
_DAY = (
    r"(?:\d{1,4}[-/.] ?\d\d?[-/.] ?\d{1,4}\.?|\d{4} \d\d? \d\d?|\d\d? \d\d? \d{4}"
    r"|\d{4}[年년] ?\d\d?[月월] ?(?:\d\d?[日일])?"
    rf"|\d\d?(?:st|nd|rd|th|er)?[-/. ]*(?:of |de )?{_WORD}[-/., ]*(?:de )?\d{{2,4}}"
    rf"|{_WORD}[-/. ]*\d\d?(?:st|nd|rd|th)?[-/., ]+\d{{2,4}}|\d{{4}}[-/. ]*{_WORD}[-/. ]*\d\d?"
    r"|(?:1[89]|20)\d\d[01]\d[0-3]\d)"
)
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]{0,6}"
_PERIOD = (
    r"\d{4}[-/ :.]?[QqMm]\d\d?|[Qq]\d[-/ ']*\d{2,4}|\d[Qq] ?\d{2,4}|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}"
    rf"|{_MONTH}[-/., ']+\d{{2,4}}|\d{{4}}[-/ ]{_MONTH}"
)
YEAR_MONTH = r"(?:1[6-9]|20)\d\d(?:0[1-9]|1[0-2])"
TIME_LIKE = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp]\.?[Mm]\.?)?"
_ZONE = r"(?: ?(?:Z|[A-Z]{2,5}))?(?: ?[+-]\d\d?(?::?\d\d)?)?"
DATE_LIKE = (
    rf"(?:=\"|')?(?:(?:{_WORD}\.?,? )?{_DAY}(?:(?:,? +|[Tt_:]| at )(?:{TIME_LIKE}{_ZONE}.{{0,35}}"
    rf"|\d{{6}}Z?))?|\d{{8}} \d{{4}}|{_PERIOD}"
    rf"|{_WORD} {_WORD} +\d\d? {TIME_LIKE}{_ZONE} \d{{4}})\"?"
)
_ISO = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?"
_PARTS = (
    r"^(?P<day>.*?)(?:(?:,? +|[Tt_:])(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?"
    r"(?: ?(?P<half>[AaPp])\.?[Mm]\.?)? ?(?P<zone>[A-Z]{1,5})?"
    r" ?(?:(?P<sign>[+-])(?P<oh>\d\d?):?(?P<om>\d\d)?)?"
    r"(?P<year> \d{4})?(?: ?[(\[].*| [A-Za-z]+/[A-Za-z_]+)?)?$"
)
_UNIX_UNITS = {"s": 1e11, "ms": 1e14, "us": 1e17, "ns": 9e18}


@dataclass
class Stamps:
    """Wall-clock times by line. ``utc`` is set if the clock is UTC's only for want of a zone."""

    times: pd.Series
    utc: bool = False


def parse_stamps(cells: pd.Series, name: str, options: Options, notes: list[str]) -> Stamps:
    """Convert a column of dates or times. A cell that is neither is an error."""
    offsets = None
    if matches(cells, _ISO).all():
        times = pd.to_datetime(cells, format="ISO8601", errors="coerce")
    elif (counted := _from_counts(cells, notes)) is not None:
        times, offsets = counted
    else:
        times, offsets = _from_text(cells, options.dayfirst, notes)
    if len(bad := cells[times.isna()]):
        fault = f"{bad.iloc[0][:60]!r} is not a date" if bad.iloc[0] else "the date is missing"
        order = {None: "", True: " (read day first)", False: " (read month first)"}
        raise DataError(
            f"line {bad.index[0]}: {fault} in column {name}{order[options.dayfirst]}. Mend or "
            "remove the line, or name the column of dates with date_column= (--date-column)."
        )
    times = times.astype("datetime64[us]")
    if offsets is None or offsets.isna().all():
        return Stamps(times)
    if options.timezone is None:
        return Stamps(times, utc=bool((offsets == 0).all()))
    notes.append(f"times converted to {options.timezone}")
    instants = (times - pd.to_timedelta(offsets, unit="min")).dt.tz_localize("UTC")
    local = instants.dt.tz_convert(options.timezone).dt.tz_localize(None)
    return Stamps(local.fillna(times).astype("datetime64[us]"))


def _from_counts(cells: pd.Series, notes: list[str]) -> tuple[pd.Series, pd.Series | None] | None:
    """Read Excel's day numbers and Unix times, or return ``None`` for anything else."""
    serial = matches(cells, r"[1-6]\d{4}(?:[.,]\d+)?")
    unix = matches(cells, r"\d{9,19}(?:\.\d+)?")
    compact = matches(cells, r"(?:19|20)\d\d[01]\d[0-3]\d(?:\d{4}|\d{6})")
    if serial.mean() > 0.5:
        notes.append("dates read as Excel day numbers")
        days = cells.where(serial).str.replace(",", ".").astype("float64")
        return pd.Timestamp("1899-12-30") + pd.to_timedelta((days * 86400).round(), unit="s"), None
    if unix.mean() <= 0.5 or compact.mean() > 0.5:
        return None
    counts = cells.where(matches(cells, r"-?\d{1,19}(?:\.\d+)?")).astype("float64")
    unit = next((u for u, most in _UNIX_UNITS.items() if counts.median() < most), "ns")
    notes.append("dates read as Unix times")
    times = pd.to_datetime(
        counts.where(counts.abs() < _UNIX_UNITS[unit]), unit=unit, errors="coerce"
    )
    return times.dt.round("ms"), pd.Series(0.0, index=cells.index)


def _punctuate(cells: pd.Series) -> pd.Series:
    """Put separators into dates and times that are written as digits alone."""
    cells = cells.str.replace(r"^(\d{8})\.0$", r"\1", regex=True)
    cells = cells.str.replace(r"^(\d{8})[ T]?(\d\d)(\d\d)(\d\d)(Z?)$", r"\1 \2:\3:\4\5", regex=True)
    cells = cells.str.replace(r"^(\d{8})[ T]?(\d\d)(\d\d)$", r"\1 \2:\3", regex=True)
    if matches(cells, rf"{YEAR_MONTH}(?:[0-3]\d\b.*)?").mean() > 0.9:
        return cells
    return cells.str.replace(r"^(\d\d)(\d\d)(\d\d|(?:19|20)\d\d)\b", r"\1-\2-\3", regex=True)


def _from_text(
    cells: pd.Series, dayfirst: bool | None, notes: list[str]
) -> tuple[pd.Series, pd.Series]:
    cells = cells.str.strip("=\"'")
    if not cells.str.contains(":").all():
        cells = _punctuate(cells)
    found = pa.chunked_array(pc.extract_regex(pa.array(cells), _PARTS))
    parts = pa.Table.from_struct_array(found).to_pandas().set_axis(cells.index).fillna("")
    hour, minute, second, ahead_hours, ahead_minutes = (
        parts[key].replace("", "0").str.replace(",", ".").astype("float64[pyarrow]").astype(float)
        for key in ("h", "m", "s", "oh", "om")
    )
    half = parts["half"].str.lower()
    hour = hour.where(half == "", hour % 12 + 12 * (half == "p"))
    seconds = (3600 * hour + 60 * minute + second).where((minute < 60) & (second < 61))
    clock = pd.to_timedelta((1e6 * seconds.where(seconds <= 86400)).round(), unit="us")
    offsets = (60 * ahead_hours + ahead_minutes) * (1 - 2 * (parts["sign"] == "-"))
    # Other names of zones are ambiguous (CST, IST), so those times stay as they are written.
    known = (parts["sign"] != "") | parts["zone"].isin(["Z", "UTC", "GMT"])
    days = parse_days(parts["day"] + parts["year"], dayfirst, notes)
    # A month among days heads a section or a summary.
    if (periods := matches(cells, _PERIOD)).mean() < 0.5:
        days = days.mask(periods)
    return days + clock.astype("timedelta64[us]"), offsets.where(known)
