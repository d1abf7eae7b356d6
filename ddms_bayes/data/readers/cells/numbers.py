"""Numbers as people write them: either decimal mark, groups of digits, signs and symbols.

The patterns here run in both Python's engine and Arrow's, so they use no look-around.
"""

import numpy as np
import pandas as pd

from ddms_bayes.data.readers.options import DecimalMark
from ddms_bayes.data.readers.wording import quote, spell_option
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

# What needs no cleaning: "-1.5e-3".
_PLAIN_NUMBER = r"-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?"
# All but the digits in "$1 234" or "5%".
_DECORATION = f'{_CURRENCY}|{_GROUP_SEPARATOR}|[%="]'
# An accountant's negative number: "(1.5)".
_IN_BRACKETS = r"^\((.*)\)$"
# "1.5-".
_TRAILING_MINUS = r"^(.*)-$"
# The letter in "1.5D-3".
_FORTRAN_EXPONENT = "[dD]"
# "1,2" in "1,234".
_MARK_BETWEEN_DIGITS = r"\d[.,]\d"


def _number_pattern(mark: str, thousands: str) -> str:
    """Return the pattern of a number such as "-1,234.5e3", with these marks."""
    whole_part = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}]\d{{2,3}})*[{thousands}]\d{{3}})"
    return rf"[+-]?(?:{whole_part}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"


_WITH_DECIMAL_POINT = _number_pattern(mark=".", thousands=",")
_WITH_DECIMAL_COMMA = _number_pattern(mark=",", thousands=".")


def is_missing(cells: pd.Series) -> pd.Series:
    """Mark the cells that are empty or hold a marker of a missing value."""
    return matches(cells, MISSING)


def evident_mark(cells: pd.Series) -> DecimalMark | None:
    """Return the decimal mark that the numbers among these cells prove, if they prove one."""
    numbers = _undecorated(cells[matches(cells, NUMBER_LIKE)])
    fits_point = matches(numbers, _WITH_DECIMAL_POINT)
    fits_comma = matches(numbers, _WITH_DECIMAL_COMMA)

    n_only_point = (fits_point & ~fits_comma).sum()
    n_only_comma = (fits_comma & ~fits_point).sum()
    if n_only_point == 0 and n_only_comma == 0:
        return None
    return "." if n_only_point >= n_only_comma else ","


def default_mark(cells: pd.Series, column_label: str, delimiter: str | None) -> DecimalMark:
    """Choose the decimal mark when every number, like ``1,234``, could have either."""
    marked = cells[cells.str.contains(_MARK_BETWEEN_DIGITS)]
    if marked.empty:
        return "."
    # Semicolons part the cells where commas are decimal, so there a point may part thousands.
    if "," not in marked.iloc[0] and delimiter != ";":
        return "."
    raise DataError(
        f"line {marked.index[0]}: {marked.iloc[0]!r} in column {column_label} could have a decimal "
        f"mark or a thousands separator. Give the decimal mark: {spell_option('decimal', '.')} or "
        f"{spell_option('decimal', ',')}."
    )


def parse_numbers(cells: pd.Series, column_label: str, mark: DecimalMark) -> pd.Series:
    """Convert cells to floats, with NaN for missing values. Any other text is an error."""
    present = cells[~is_missing(cells)]
    if mark == "." and matches(present, _PLAIN_NUMBER).all():
        plain = present
    else:
        plain = _rewrite_plainly(present, column_label, mark)

    values = plain.str.removeprefix("+").astype("float64[pyarrow]").astype("float64")
    _refuse_text(present[np.isinf(values)], column_label)
    return values.reindex(cells.index)


def _rewrite_plainly(cells: pd.Series, column_label: str, mark: DecimalMark) -> pd.Series:
    """Rewrite numbers with a decimal point, and without symbols or thousands separators."""
    numbers = _undecorated(cells)
    fits = {
        ".": matches(numbers, _WITH_DECIMAL_POINT),
        ",": matches(numbers, _WITH_DECIMAL_COMMA),
    }
    is_number = matches(cells, NUMBER_LIKE) & (fits["."] | fits[","])
    _refuse_text(cells[~is_number], column_label)

    other_mark = "," if mark == "." else "."
    misfits = cells[~fits[mark]]
    if not misfits.empty:
        raise DataError(
            f"line {misfits.index[0]}: {misfits.iloc[0]!r} in column {column_label} is not a "
            f"number with {mark!r} as its decimal mark. Mend it or, if the whole column is written "
            f"so, give {spell_option('decimal', other_mark)}."
        )
    return numbers.str.replace(other_mark, "").str.replace(",", ".")


def _undecorated(cells: pd.Series) -> pd.Series:
    """Reduce numbers to a sign, digits, points, commas and an exponent."""
    if matches(cells, _PLAIN_NUMBER).all():
        return cells
    cells = cells.str.replace(_TYPESET_MINUS, "-", regex=True)
    cells = cells.str.replace(_DECORATION, "", regex=True)
    cells = cells.str.replace(_IN_BRACKETS, r"-\1", regex=True)
    cells = cells.str.replace(_TRAILING_MINUS, r"-\1", regex=True)
    return cells.str.replace(_FORTRAN_EXPONENT, "e", regex=True)


def _refuse_text(bad_cells: pd.Series, column_label: str) -> None:
    """Refuse these cells, if there are any, as not being numbers."""
    if bad_cells.empty:
        return
    n_more = len(bad_cells) - 1
    more = f", and {n_more:,} more like it" if n_more else ""
    raise DataError(
        f"line {bad_cells.index[0]}: {quote(bad_cells.iloc[0])} in column {column_label} is not a "
        f"number{more}. Mend the cell, leave it empty if the value is missing, or choose another "
        "column with column= (--column)."
    )
