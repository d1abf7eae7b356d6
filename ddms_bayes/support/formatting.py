"""Numbers, labels and tables as text, for summaries and messages."""

import math
import sys
import unicodedata
from datetime import datetime, time

import numpy as np
import pandas as pd

# From here on a number is shorter with an exponent.
_EXPONENT_FROM = 1e7
# A column gains at most this many digits to tell its rows apart.
_MOST_EXTRA_DIGITS = 4
# Any further significant digits are the noise of floating point.
_TRUSTED_DIGITS = 12
_SPELLINGS = {
    # Unicode's own name for these two is "lamda".
    "λ": "lambda",
    "Λ": "Lambda",
    "−": "-",
    "–": "-",
    "×": "x",
    "·": "*",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "≈": "~",
    "±": "+/-",
    "∞": "inf",
    "²": "^2",
    "½": "1/2",
    "→": "->",
}


def format_number(value: float) -> str:
    """Return a number to three figures, or whole from 100 on."""
    if pd.isna(value):
        return "-"
    if value == 0:
        return "0"
    if 99.95 <= abs(value) < _EXPONENT_FROM:  # At three figures, 99.95 rounds to 100.
        return f"{value:.0f}"
    return f"{value:#.3g}"


def format_pvalue(value: float) -> str:
    """Return a p-value to three decimals."""
    if pd.isna(value):
        return "-"
    if value < 0.001:
        return "< 0.001"
    return f"{value:.3f}"


def format_table(table: pd.DataFrame, decimals: int | None = None) -> pd.DataFrame:
    """Return a table as text, with the numbers of each column as `format_column` gives them."""
    return table.apply(format_column, decimals=decimals)


def format_column(column: pd.Series, decimals: int | None = None) -> pd.Series:
    """Return numbers as text, with a few more digits if different ones would print alike.

    Without ``decimals`` they start with four, with one from 1,000, and as three figures below 0.01.
    """
    numbers = {value for value in column if isinstance(value, float) and math.isfinite(value)}
    are_counts = all(number.is_integer() for number in numbers if abs(number) >= 1000)

    def as_text(value: object, extra_digits: int) -> str:
        if not isinstance(value, float):
            return str(value)
        if math.isnan(value):
            return "-"
        if decimals is not None:
            return f"{value:.{decimals + extra_digits}f}"
        if value == 0 or 0.01 <= abs(value) < 1000:
            return f"{value:.{4 + extra_digits}f}"
        if 1000 <= abs(value) < 10**_TRUSTED_DIGITS:
            return f"{value:.{0 if are_counts else 1 + extra_digits}f}"
        return f"{value:.{3 + extra_digits}g}"

    trusted = [float(f"{number:.{_TRUSTED_DIGITS}g}") for number in numbers]
    finest = [as_text(number, _MOST_EXTRA_DIGITS) for number in trusted]
    for extra_digits in range(_MOST_EXTRA_DIGITS + 1):
        texts = [as_text(number, extra_digits) for number in trusted]
        parts_all = len(set(texts)) == len(set(zip(texts, finest, strict=True)))
        # Where rows are not compared, it is enough that the column does not look constant.
        if parts_all or (len(set(texts)) > 1 and not _compares_rows(column)):
            break
    return column.map(lambda value: as_text(value, extra_digits))


def _compares_rows(column: pd.Series) -> bool:
    """Return false for a series, a forecast or R-hat, in which close values are to be expected."""
    is_dated = isinstance(column.index, pd.DatetimeIndex | pd.PeriodIndex)
    is_series = is_dated or column.index.name == "horizon" or len(column) > 100
    return not is_series and column.name != "r_hat"


def interleaved(above: pd.DataFrame, below: pd.DataFrame) -> pd.DataFrame:
    """Put each row of ``below`` under that of ``above``, as standard errors go under estimates.

    Both are tables of text. The lower rows lose their labels, and empty rows are dropped.
    """
    stacked = pd.concat([above, below.rename(lambda label: "")])
    row_numbers = np.tile(np.arange(len(above)), 2)
    table = stacked.iloc[row_numbers.argsort(kind="stable")]
    has_text = (table != "").any(axis=1)
    return table[has_text]


def describe_label(label: object) -> str:
    """Return an index label as text, without the midnight of a date."""
    if isinstance(label, datetime) and label is not pd.NaT and label.time() == time():
        return str(label).partition(" ")[0]
    return str(label).removesuffix(" 00:00:00").strip()


def describe_sample(y: pd.Series) -> str:
    """Return a series' name, size and span in one line."""
    name = "" if y.name is None else f"{y.name}: "
    missing = f" and {y.isna().sum():,} missing" if y.hasnans else ""
    first = describe_label(y.index[0])
    last = describe_label(y.index[-1])
    return f"{name}{y.count():,} observations{missing}, {first} to {last}"


def printable(text: object) -> str:
    """Return text on one line, without control characters."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def for_console(text: str) -> str:
    """Return text with whatever standard output cannot encode spelt out, such as "lambda"."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    characters = []
    for character in text:
        try:
            character.encode(encoding)
        except UnicodeEncodeError:
            character = _SPELLINGS.get(character) or _in_ascii(character)
        characters.append(character)
    return "".join(characters)


def _in_ascii(character: str) -> str:
    match unicodedata.name(character, "").split():
        case ["GREEK", "SMALL", "LETTER", letter]:
            return letter.lower()
        case ["GREEK", "CAPITAL", "LETTER", letter]:
            return letter.title()

    # This takes the accent off a letter, and puts a subscript on the line.
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (plain or character.encode("ascii", "backslashreplace")).decode()


def column_blocks(table: pd.DataFrame, width: int) -> list[pd.DataFrame]:
    """Split a table of text into as few even blocks of columns as fit this many characters.

    Each block repeats the row labels. A column that is too wide by itself is a block of its own.
    """
    # A space parts each column from the next.
    spaced_widths = [column_width + 1 for column_width in column_widths(text_rows(table))]
    label_width, *cell_widths = spaced_widths
    n_columns = len(cell_widths)

    for n_blocks in range(1, n_columns + 1):
        block_size = math.ceil(n_columns / n_blocks)
        blocks = [slice(start, start + block_size) for start in range(0, n_columns, block_size)]
        widest = label_width + max(sum(cell_widths[block]) for block in blocks)
        if widest <= width or n_blocks == n_columns:
            return [table.iloc[:, block] for block in blocks]
    return [table]


def text_rows(table: pd.DataFrame) -> list[list[str]]:
    """Return the header and then each row, as text, with the row's label first."""
    rows = [("", *table.columns), *table.itertuples(name=None)]
    return [[str(cell) for cell in row] for row in rows]


def column_widths(rows: list[list[str]]) -> list[int]:
    """Return the length of the longest text in each column."""
    return [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
