"""Numbers as people write them: either decimal mark, groups of digits, signs and symbols.

The patterns here run in both Python's engine and Arrow's, so they use no look-around.
"""

import numpy as np
import pandas as pd

from ddms_bayes.data.readers.options import DecimalMark, quote, spell_option
from ddms_bayes.data.spelling.patterns import matches
from ddms_bayes.errors import DataError

# "US$", "€" or "CHF". U+FFFD is what a wrong encoding leaves of a symbol.
_CURRENCY = (
    "(?:[A-Z]{0,2}[$]|[€£¥₹₩₽₺₪฿¢￥元円\ufffd]|zł|Kč|kr\\.?|Fr\\.|Rs\\.?|USD|EUR|GBP|GBp|GBX|JPY|CHF|CAD"
    "|AUD|NZD|CNY|HKD|SGD|INR|KRW|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK|HUF|TRY|RUB)"
)
# A plain, thin or no-break space.
_SPACE = "[ \xa0\u2009\u202f]"
# What parts the thousands in "1 234" and "1'234", and cannot be a decimal mark.
_GROUP_SEPARATOR = "[ \xa0\u2009\u202f'’]"
# The dashes that typesetters put for a minus: "−1.5".
_TYPESET_MINUS = "[−–‐‑－]"
# "+", "-", "−" or nothing.
_SIGN = f"(?:[+-]|{_TYPESET_MINUS})?"
# "1234567", "1,234,567" or, as in India, "12,34,567".
_WHOLE_PART = (
    rf"(?:\d{{1,3}}(?:(?:{_GROUP_SEPARATOR}|[.,])\d\d)*(?:(?:{_GROUP_SEPARATOR}|[.,])\d{{3}})+|\d+)"
)
# A number in any spelling: "1.5", "($1,234.50)", "1 234,5 €" or "-0.3%".
NUMBER_LIKE = (
    r"(?:=\"|')?"  # A spreadsheet's way to keep text as text: ="1.5"
    rf"\(?{_SIGN}{_SPACE}?(?:{_CURRENCY}|%)?{_SPACE}*\(?{_SIGN}"  # -$ or $(
    rf"(?:{_WHOLE_PART}(?:[.,]\d*)?|[.,]\d+)"  # 1,234.5 or .5
    rf"(?:[eEdD]{_SIGN}\d+)?"  # e-3, or Fortran's D-3
    rf"\)?{_SPACE}*(?:{_CURRENCY}|%)?[)-]?\"?"  # €) or a minus at the end
)
# A marker of a missing value, in any letter case.
MISSING = (
    r"(?i:|\.+|-+|[–—−?*]"  # Nothing, or punctuation alone
    r"|<?n[./]?[ad]\.?>?|nan|nat|n\.?/?v\.?|k\.a\.|null|none|nil|missing|\\n"  # N/A or <NA>
    r"|no data|not available|closed|holiday"
    r"|#n/?[adv].*|#(?:value|div/0|num|ref|null|wert)!"  # A spreadsheet's errors: #N/A
    r"|[$€£] ?-)"  # An accountant's blank: $ -
)
# Research data sets put these for a missing return.
SENTINELS = (-99.99, -99.0, -999.0, -999.99, -9999.0, -99999.0)
# What needs no cleaning: "-1.5e-3".
_PLAIN_NUMBER = r"-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?"


def is_missing(cells: pd.Series) -> pd.Series:
    """Mark the cells that are empty or hold a marker of a missing value."""
    return matches(cells, MISSING)


def evident_mark(cells: pd.Series) -> DecimalMark | None:
    """Return the decimal mark that the numbers among these cells prove, if they prove one."""
    numbers = _undecorated(cells[matches(cells, NUMBER_LIKE)])
    fits_point = _fit_mark(numbers, ".")
    fits_comma = _fit_mark(numbers, ",")
    if fits_point.equals(fits_comma):
        return None
    return "." if fits_point.sum() >= fits_comma.sum() else ","


def parse_numbers(cells: pd.Series, column_label: str, mark: DecimalMark) -> pd.Series:
    """Convert cells to floats, with NaN for missing values. Any other text is an error."""
    present = cells[~is_missing(cells)]
    numbers = present
    if mark == "," or not matches(present, _PLAIN_NUMBER).all():
        other_mark: DecimalMark = "," if mark == "." else "."
        numbers = _undecorated(present)
        fits = _fit_mark(numbers, mark)
        is_number = matches(present, NUMBER_LIKE) & (fits | _fit_mark(numbers, other_mark))
        _refuse_text(present[~is_number], column_label)
        if not fits.all():
            misfits = present[~fits]
            raise DataError(
                f"line {misfits.index[0]}: {misfits.iloc[0]!r} in column {column_label} is not a "
                f"number with {mark!r} as its decimal mark. Mend it or, if the whole column is "
                f"written so, give {spell_option('decimal', other_mark)}."
            )
        numbers = numbers.str.replace(other_mark, "").str.replace(",", ".")

    values = numbers.str.removeprefix("+").astype("float64[pyarrow]").astype("float64")
    _refuse_text(present[np.isinf(values)], column_label)
    return values.reindex(cells.index)


def _undecorated(cells: pd.Series) -> pd.Series:
    """Reduce numbers to a sign, digits, points, commas and an exponent."""
    if matches(cells, _PLAIN_NUMBER).all():
        return cells
    cells = cells.str.replace(_TYPESET_MINUS, "-", regex=True)
    cells = cells.str.replace(f'{_CURRENCY}|{_GROUP_SEPARATOR}|[%="]', "", regex=True)
    cells = cells.str.replace(r"^\((.*)\)$", r"-\1", regex=True)  # An accountant's (1.5)
    cells = cells.str.replace(r"^(.*)-$", r"-\1", regex=True)  # 1.5-
    return cells.str.replace("[dD]", "e", regex=True)  # Fortran's 1.5D-3


def _fit_mark(numbers: pd.Series, mark: DecimalMark) -> pd.Series:
    """Mark the numbers, such as "-1,234.5e3", that can be read with this decimal mark."""
    thousands = "," if mark == "." else "."
    whole_part = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}]\d{{2,3}})*[{thousands}]\d{{3}})"
    return matches(numbers, rf"[+-]?(?:{whole_part}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


def _refuse_text(bad_cells: pd.Series, column_label: str) -> None:
    if bad_cells.empty:
        return
    n_more = len(bad_cells) - 1
    more = f", and {n_more:,} more like it" if n_more else ""
    raise DataError(
        f"line {bad_cells.index[0]}: {quote(bad_cells.iloc[0])} in column {column_label} is not a "
        f"number{more}. Mend the cell, leave it empty if the value is missing, or choose another "
        "column with column= (--column)."
    )


def without_codes(values: pd.Series, past: pd.Series | None = None) -> pd.Series:
    """Put NaN for each code for a missing value that lies implausibly far from the other values.

    A few values cannot tell by themselves, so the series' ``past`` counts among the others.
    """
    if past is not None:
        both = pd.Series(np.concatenate([past.to_numpy(), values.to_numpy()]))
        return without_codes(both).iloc[len(past) :].set_axis(values.index)

    is_sentinel = values.isin(SENTINELS)
    others = values[~is_sentinel]
    # In a wilder series, -99 could be a value.
    if others.abs().max() < 90 or others.min() > 0:
        values = values.mask(is_sentinel)

    # CRSP's codes for why a return is missing. Among returns in percent they could be values.
    is_code = values.isin([-44.0, -55.0, -66.0, -77.0, -88.0])
    if values[~is_code].abs().max() < 10:
        values = values.mask(is_code)
    return values
