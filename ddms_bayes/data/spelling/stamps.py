"""Time stamps: a day, perhaps a time, perhaps an offset."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ddms_bayes.data.spelling.days import parse_days
from ddms_bayes.data.spelling.numbered import YEAR_MONTH, from_counts, spell_periods
from ddms_bayes.data.spelling.patterns import matches

_WORD = "[A-Za-zÀ-ÿ]{3,10}"
_DAY = (
    r"(?:\d{1,4}[-/.] ?\d\d?[-/.] ?\d{1,4}\.?|\d{4} \d\d? \d\d?|\d\d? \d\d? \d{4}"
    r"|\d{4}[年년] ?\d\d?[月월] ?(?:\d\d?[日일])?"
    rf"|\d\d?(?:st|nd|rd|th|er)?[-/. ]*(?:of |de )?{_WORD}[-/., ]*(?:de )?\d{{2,4}}"
    rf"|{_WORD}[-/. ]*\d\d?(?:st|nd|rd|th)?[-/., ]+\d{{2,4}}|\d{{4}}[-/. ]*{_WORD}[-/. ]*\d\d?"
    r"|(?:1[89]|20)\d\d[01]\d[0-3]\d|\d{4}-W\d\d)"
)
MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]{0,6}"
_QUARTER = r"\d{4}[-/ :.]?[Qq]\d\d?|[Qq]\d[-/ ']*\d{2,4}|\d[Qq] ?\d{2,4}"
_PERIOD = (
    rf"{_QUARTER}|"
    r"\d{4}[-/ :.]?[Mm]\d\d?|\d{4}[-/:]\d\d?|\d\d?[-/]\d{4}"
    rf"|{MONTH}[-/., ']+\d{{2,4}}|\d{{4}}[-/ ]{MONTH}"
)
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


def read_stamps(
    cells: pd.Series, dayfirst: bool | None, notes: list[str]
) -> tuple[pd.Series, pd.Series | None]:
    """Return the cells' local times, NaT if unreadable, and any offsets from UTC in minutes."""
    if matches(cells, _ISO).all():
        times, offsets = pd.to_datetime(cells, format="ISO8601", errors="coerce"), None
    elif (periods := spell_periods(cells)) is not None:
        times, offsets = _from_text(periods, dayfirst, notes)
    else:
        times, offsets = from_counts(cells, notes) or _from_text(cells, dayfirst, notes)
    return times.astype("datetime64[us]"), offsets


def written_frequency(cells: pd.Series) -> pd.Series:
    """Return "Y", "Q" or "M" for each cell that names a year, quarter or month, and else "D"."""
    forms = {"Y": r"\d{4}", "Q": _QUARTER, "M": f"{_PERIOD}|{YEAR_MONTH}"}
    found = np.select([matches(cells, form) for form in forms.values()], list(forms), "D")
    return pd.Series(found, cells.index)


def _punctuate(cells: pd.Series) -> pd.Series:
    """Put separators into dates and times that are written as digits alone."""
    cells = cells.str.replace(r"^(\d{6}|\d{8})\.0+$", r"\1", regex=True)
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
