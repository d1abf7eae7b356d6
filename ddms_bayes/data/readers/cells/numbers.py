"""Numbers as people write them: either decimal mark, groups of digits, signs and symbols."""

import numpy as np
import pandas as pd

from ddms_bayes.data.readers.options import spell
from ddms_bayes.data.spelling.patterns import matches
from ddms_bayes.errors import DataError

# Patterns here run in both Python's engine and Arrow's, so they use no look-around.
_CURRENCY = (
    "(?:[A-Z]{0,2}[$]|[€£¥₹₩₽₺₪฿¢￥元円\ufffd]|zł|Kč|kr\\.?|Fr\\.|Rs\\.?|USD|EUR|GBP|GBp|GBX|JPY|CHF|CAD"
    "|AUD|NZD|CNY|HKD|SGD|INR|KRW|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK|HUF|TRY|RUB)"
)
_SPACE = "[ \xa0\u2009\u202f]"
_GROUPER = "[ \xa0\u2009\u202f'’]"
_MINUS = "[−–‐‑－]"
_SIGN = f"(?:[+-]|{_MINUS})?"
_DIGITS = rf"(?:\d{{1,3}}(?:(?:{_GROUPER}|[.,])\d\d)*(?:(?:{_GROUPER}|[.,])\d{{3}})+|\d+)"
NUMBER_LIKE = (
    rf"(?:=\"|')?\(?{_SIGN}{_SPACE}?(?:{_CURRENCY}|%)?{_SPACE}*\(?{_SIGN}"
    rf"(?:{_DIGITS}(?:[.,]\d*)?|[.,]\d+)(?:[eEdD]{_SIGN}\d+)?"
    rf"\)?{_SPACE}*(?:{_CURRENCY}|%)?[)-]?\"?"
)
_PLAIN = r"-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?"
_BY_MARK = {
    mark: rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})"
    rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    for mark, group in (".,", ",.")
}
MISSING = (
    r"(?i:|\.+|-+|[–—−?*]|<?n[./]?[ad]\.?>?|nan|nat|n\.?/?v\.?|k\.a\.|null|none|nil|missing|\\n"
    r"|no data|not available|closed|holiday|#n/?[adv].*|#(?:value|div/0|num|ref|null|wert)!"
    r"|[$€£] ?-)"
)


def is_missing(cells: pd.Series) -> pd.Series:
    """Mark the cells that are empty or hold a marker of a missing value."""
    return matches(cells, MISSING)


def _bare(cells: pd.Series) -> pd.Series:
    """Reduce numbers to a sign, digits, points and commas."""
    if matches(cells, _PLAIN).all():
        return cells
    cells = cells.str.replace(_MINUS, "-", regex=True)
    cells = cells.str.replace(f'{_CURRENCY}|{_GROUPER}|[%="]', "", regex=True)
    cells = cells.str.replace(r"^\((.*)\)$", r"-\1", regex=True)
    cells = cells.str.replace(r"^(.*)-$", r"-\1", regex=True)
    return cells.str.replace("[dD]", "e", regex=True)


def _fitting_marks(bare: pd.Series) -> dict[str, pd.Series]:
    return {mark: matches(bare, pattern) for mark, pattern in _BY_MARK.items()}


def evident_mark(cells: pd.Series) -> str | None:
    """Return the decimal mark that the numbers among these cells prove, if they prove one."""
    fits = _fitting_marks(_bare(cells[matches(cells, NUMBER_LIKE)]))
    point, comma = (fits["."] & ~fits[","]).sum(), (fits[","] & ~fits["."]).sum()
    return None if point == comma == 0 else "." if point >= comma else ","


def default_mark(cells: pd.Series, name: str, delimiter: str | None) -> str:
    """Choose the decimal mark when every number, like ``1,234``, could have either."""
    marked = cells[cells.str.contains(r"\d[.,]\d")]
    if marked.empty:
        return "."
    if "," not in marked.iloc[0] and delimiter != ";":
        return "."
    raise DataError(
        f"line {marked.index[0]}: {marked.iloc[0]!r} in column {name} could have a decimal mark or "
        f"a thousands separator. Give the decimal mark: {spell('decimal', '.')} or "
        f"{spell('decimal', ',')}."
    )


def parse_numbers(cells: pd.Series, name: str, mark: str) -> pd.Series:
    """Convert cells to floats, with NaN for missing values. Any other text is an error."""
    present = cells[~is_missing(cells)]
    bare = present
    if mark != "." or not matches(present, _PLAIN).all():
        bare = _bare(present)
        numeric = matches(present, NUMBER_LIKE)
        fits = _fitting_marks(bare)
        _refuse_text(present[~(numeric & (fits["."] | fits[","]))], name)
        if len(other := present[~fits[mark]]):
            raise DataError(
                f"line {other.index[0]}: {other.iloc[0]!r} in column {name} is not a number with "
                f"{mark!r} as its decimal mark. Mend it or, if the whole column is written so, "
                f"give {spell('decimal', ',' if mark == '.' else '.')}."
            )
        bare = bare.str.replace("," if mark == "." else ".", "").str.replace(",", ".")
    values = bare.str.removeprefix("+").astype("float64[pyarrow]").astype("float64")
    _refuse_text(present[np.isinf(values)], name)
    return values.reindex(cells.index)


def _refuse_text(cells: pd.Series, name: str) -> None:
    if len(cells):
        more = f", and {len(cells) - 1:,} more like it" if len(cells) > 1 else ""
        raise DataError(
            f"line {cells.index[0]}: {cells.iloc[0][:60]!r} in column {name} is not a number"
            f"{more}. Mend the cell, leave it empty if the value is missing, or choose another "
            "column with column= (--column)."
        )
