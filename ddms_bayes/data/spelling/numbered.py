"""Dates written as one number: months and quarters, Excel's day numbers, and Unix times."""

import numpy as np
import pandas as pd

from ddms_bayes.data.spelling.patterns import matches

YEAR = r"(?:1[6-9]|20)\d\d"
YEAR_MONTH = rf"{YEAR}(?:0[1-9]|1[0-2])"
_UNIX_UNITS = {"s": 1e11, "ms": 1e14, "us": 1e17, "ns": 9e18}


def spell_periods(cells: pd.Series) -> pd.Series | None:
    """Rewrite a column such as 19801, 1980:1, 1901.01 or 1980.25 as quarters or months."""
    cells = cells.str.replace(r"^(\d{5})\.0+$", r"\1", regex=True)
    # Five day numbers in a row would not all end in 1 to 4.
    if cells.nunique() > 4 and matches(cells, rf"{YEAR}[1-4]").all():
        return cells.str[:4] + "Q" + cells.str[4:]
    if not matches(cells, rf"{YEAR}(?:[.,:]\d+)?").all():
        return None
    years, digits = cells.str[:4], cells.str[5:]
    part = ("0." + digits).astype("float64").round(6)
    if not part.any():
        return years if (digits != "").any() else None
    if part.isin([0.1, 0.2, 0.3, 0.4]).all():
        return years + "Q" + digits.str[0]
    # Months that stop at April every year are quarters, as RATS writes them.
    if set(digits) == {"01", "02", "03", "04"} and years.nunique() > 1:
        return years + "Q" + digits.str[1]
    # A spreadsheet drops the last zero of October, 1901.10.
    if part.isin(np.arange(1, 13) / 100).all():
        return years + "-" + (100 * part).round().astype(int).astype("str")
    if matches(digits, "[1-9]|1[0-2]").all():
        return years + "-" + digits
    # A fraction of a year marks the start or the middle of a month.
    halves = (24 * part).round()
    if (24 * part - halves).abs().max() < 0.13 and (halves % 2).nunique() == 1:
        return years + "-" + (halves // 2 + 1).astype(int).astype("str")
    return None


def from_counts(cells: pd.Series, notes: list[str]) -> tuple[pd.Series, pd.Series | None] | None:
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
    # Counts do not grow several hundredfold from one to the next, unless their unit changes.
    ranked = np.sort(counts[counts > 1e8])
    changes = ranked[1:][ranked[1:] > 300 * ranked[:-1]]
    parts = [_unix_times(part) for _, part in counts.groupby(np.digitize(counts, changes))]
    notes.append("dates read as Unix times" + " in several units" * bool(changes.size))
    return pd.concat(parts).reindex(cells.index), pd.Series(0.0, index=cells.index)


def _unix_times(counts: pd.Series) -> pd.Series:
    unit = next((u for u, most in _UNIX_UNITS.items() if counts.median() < most), "ns")
    possible = counts.where(counts.abs() < _UNIX_UNITS[unit])
    return pd.to_datetime(possible, unit=unit, errors="coerce").dt.round("ms").dt.as_unit("us")
