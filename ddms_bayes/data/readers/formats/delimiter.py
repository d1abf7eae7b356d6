"""Choose the character that parts the cells of a text file."""

import csv
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from ddms_bayes.data.readers.cells.numbers import NUMBER_LIKE
from ddms_bayes.data.readers.formats.splitting import SAMPLE_LINES, first_lines, split_on_spaces
from ddms_bayes.data.spelling.stamps import DATE_LIKE
from ddms_bayes.errors import SpecError

# The delimiter of a file with one column: a control character, which splits no ordinary line.
ONE_COLUMN = "\x1f"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}

# Excel's first line: "sep=;".
_DECLARATION = re.compile(r'(?i)"?sep=([^"\n])')
# A date and numbers with spaces between, whose commas are decimal: "2020-01-02 100,5".
_SPACED_ROW = re.compile(r"\s*[\d./-]{6,}(?: +-?[\d.]+(?:,\d+)?)+\s*")
# More letters than a currency's code has: "Clos" in "Close".
_LONG_WORD = re.compile(r"[^\W\d_]{4}")
# "7".
_DIGIT = re.compile(r"\d")
# '"Close, adjusted"'.
_QUOTED_TEXT = re.compile(r'"[^"]*"')
# A comma between names, as in "t,y", and not within prose, as in "Close, adjusted".
_TIGHT_COMMA = re.compile(r",\S")
# "1" in "1,100".
_LEADING_DIGITS = re.compile(r"(\d+)[, ]")

# Only the start of a file is examined, so that the cost does not grow with its size.
_SAMPLE_CHARACTERS = 2**21
# The csv module refuses a cell of more than 131,072 characters.
_MAX_LINE_LENGTH = 100_000
# A delimiter must split this share of all lines. A tuning choice, which leaves room for prose.
_MIN_SHARE_SPLIT = 1 / 3
# It must also split this share of the lines that hold values. A tuning choice.
_MIN_SHARE_VALUES_SPLIT = 1 / 4
# In a file of one column, this share of the lines with digits are one number. A tuning choice.
_MIN_SHARE_LONE_NUMBERS = 0.8
# A number above this has eight digits, as a date like 20200102 does.
_SMALLEST_COMPACT_DATE = 10**7


def choose_delimiter(text: str, given: str | None) -> str:
    """Return the delimiter that the user gave, else the one declared, else the one that fits."""
    if given is not None:
        return _check_delimiter(given)
    declaration = _DECLARATION.match(text)
    if declaration:
        return declaration[1]

    sample = first_lines(text[:_SAMPLE_CHARACTERS], SAMPLE_LINES)
    lines = [line.rstrip("\n") for line in sample if not line.startswith("#")]
    return _detect_delimiter(lines)


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date."""
    cell = cell.strip()
    return bool(re.fullmatch(NUMBER_LIKE, cell) or re.fullmatch(DATE_LIKE, cell))


def _check_delimiter(given: str) -> str:
    delimiter = _DELIMITER_NAMES.get(str(given).lower(), given)
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise SpecError(f'delimiter must be one character, "tab" or "space", not {delimiter!r}.')
    return delimiter


def _detect_delimiter(lines: list[str]) -> str:
    # These come first because, unlike commas and spaces, they never lie within a number.
    for delimiter in ("\t", ";", "|"):
        rows = _split_lines(lines, delimiter)
        n_split = sum(len(cells) > 1 for cells in rows)
        if n_split >= _MIN_SHARE_SPLIT * len(rows) and _values_have_neighbours(rows):
            return delimiter

    if _is_one_column(lines):
        return ONE_COLUMN

    n_spaced = sum(bool(_SPACED_ROW.fullmatch(line)) for line in lines)
    if n_spaced < len(lines) / 2 and _values_have_neighbours(_split_lines(lines, ",")):
        return ","

    spaced_rows = [cells for _, cells in split_on_spaces("\n".join(lines))]
    return " " if _values_have_neighbours(spaced_rows) else ","


def _split_lines(lines: list[str], delimiter: str) -> list[list[str]]:
    """Split each line by itself, so that a stray quotation mark spoils no other."""
    rows = []
    for line in lines:
        reader = csv.reader([line[:_MAX_LINE_LENGTH]], delimiter=delimiter)
        rows.append(next(reader, []))
    return rows


def _values_have_neighbours(rows: Iterable[Sequence[str]]) -> bool:
    """Whether enough of the rows that hold a number or a date have several cells."""
    value_rows = [cells for cells in rows if any(map(is_value, cells))]
    if not value_rows:
        return False
    widths = [sum(cell != "" for cell in cells) for cells in value_rows]
    n_split = sum(width > 1 for width in widths)
    return n_split >= _MIN_SHARE_VALUES_SPLIT * len(value_rows)


def _is_one_column(lines: list[str]) -> bool:
    """Whether the commas or spaces in these lines lie inside numbers, as in ``1 234,5``."""
    unquoted = [line.strip().strip('"') for line in lines]
    body = [line for line in unquoted if _DIGIT.search(line) and not _LONG_WORD.search(line)]
    numbers = [line for line in body if re.fullmatch(NUMBER_LIKE, line)]
    if not numbers or len(numbers) < _MIN_SHARE_LONE_NUMBERS * len(body):
        return False

    first_number = unquoted.index(numbers[0])
    if first_number > 0 and _has_several_names(lines[first_number - 1]):
        return False
    return not _start_with_dates_or_counts(numbers)


def _has_several_names(header: str) -> bool:
    outside_quotes = _QUOTED_TEXT.sub("x", header)
    return bool(_TIGHT_COMMA.search(outside_quotes))


def _start_with_dates_or_counts(numbers: list[str]) -> bool:
    """Whether lines such as "1,100" or "20200102,100" are two cells, by what they start with."""
    leads = []
    for number in numbers:
        match = _LEADING_DIGITS.match(number)
        if match is None:
            return False
        leads.append(int(match[1]))
    if len(leads) < 2:
        return False

    steps = {after - before for before, after in pairwise(leads)}
    return min(leads) > _SMALLEST_COMPACT_DATE or steps in ({1}, {-1})
