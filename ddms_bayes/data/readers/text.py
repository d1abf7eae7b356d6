"""Delimited text as a grid: decode it, choose its delimiter, and split it into cells."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from statistics import mode

import charset_normalizer
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ddms_bayes.data.readers.grid import Grid, NumberedRow, check_shape, collect_rows
from ddms_bayes.data.readers.numbers import NUMBER_LIKE
from ddms_bayes.data.readers.options import ReaderOptions, spell_option
from ddms_bayes.data.spelling.stamps import DATE_LIKE
from ddms_bayes.errors import DataError, LimitError, SpecError
from ddms_bayes.support.limits import MAX_OBSERVATIONS

# The encodings that a file may have, and their ranks where several fit. Digits and delimiters are
# the same in every code page, so a wrong one garbles only names. Windows-1256 is for the five
# bytes that 1252 lacks: it has all 256, and the same currencies, dashes and spaces.
_ENCODING_RANKS = {
    **dict.fromkeys(["ascii", "utf_8", "utf_16", "utf_32"], 0),
    "cp1252": 1,
    "cp1256": 2,
    **dict.fromkeys(["utf_16_le", "utf_16_be"], 3),
}
_IS_BINARY = (
    "this is a binary file, not CSV, Excel, Parquet or Stata. Export it as CSV or, if it "
    f"is text, give its encoding, as in {spell_option('encoding', 'utf-16')}."
)
# The delimiter of a file with one column: a control character, which splits no ordinary line.
_ONE_COLUMN = "\x1f"
# One cell, when spaces are the delimiter. A few cells have a space within them.
_SPACED_CELL = re.compile(
    r'"([^"]*)"'  # "S&P 500", in quotes
    r"|((?i:adj\S* close"  # Adj Close
    r"|\d\S* \d\d?:[\d:.]+(?: ?[ap]m)?(?: ?[+-]\d\d:\d\d)?(?!\S))"  # 2021-03-08 9:30 am
    r"|\S+)"
)


def read_text(content: bytes | str, options: ReaderOptions, one_series: bool) -> Grid:
    """Decode text and split it into cells.

    With ``one_series`` each row is an observation, so too many are refused before any is split.
    """
    code_page = None
    if isinstance(content, bytes):
        content, code_page = _decode(content, options.encoding)
    # A byte order mark may come first, and DOS's end-of-file mark or padding last.
    text = content.lstrip("\ufeff").rstrip("\x1a\x00")
    if re.search(r"[\x00-\x08\x0e-\x19]", text[: 2**16]):
        raise DataError(_IS_BINARY)
    if re.match(r'(?i)\s*(<(!doctype|html|\?xml|table|head)|\{\s*"|\[\s*[\[{]|%PDF)', text):
        raise DataError("this is HTML, XML, JSON or PDF, not a table. Save the data as CSV.")

    if "\r" in text:
        # A file that was converted twice has "\r\r\n".
        text = re.sub(r"\r{1,3}\n|\r", "\n", text)
    n_lines = text.count("\n")
    check_shape(n_lines)
    n_rows = n_lines - text.count("\n\n")
    # The margin is for titles, headers and footers.
    if one_series and n_rows > MAX_OBSERVATIONS + 1000:
        raise LimitError(
            f"{n_rows:,} rows is past the limit of {MAX_OBSERVATIONS:,} observations. Use a "
            "shorter span or, if the file holds several series, choose one with ticker= (--ticker)."
        )

    # A spreadsheet puts quotes round whole rows that it took for one column.
    if all(_is_wrapped_row(line.strip()) for line in _first_lines(text[: 2**16], count=20)):
        text = re.sub(r'(?m)^"|"$', "", text).replace('""', '"')

    delimiter = _choose_delimiter(text, options.delimiter)
    if delimiter == _ONE_COLUMN:
        # A quoted nothing is how a lone column tells a missing value from an empty line.
        text = re.sub(r'(?m)^""$', "NA", text)
    if delimiter == " ":
        cells = collect_rows(_split_on_spaces(text))
    elif '"' in text:
        cells = collect_rows(_split_quoted(text, delimiter))
    else:
        cells = _split_unquoted(text, delimiter)
    return Grid(cells, delimiter, code_page=code_page)


def _decode(content: bytes, encoding: str | None) -> tuple[str, int | None]:
    """Return the text, and the number of its code page if one had to be guessed."""
    if encoding:
        try:
            return content.decode(encoding), None
        except LookupError:
            raise SpecError(
                f"{encoding!r} is not an encoding. Try {spell_option('encoding', 'cp1252')}."
            ) from None
        except UnicodeError as error:
            raise DataError(
                f"the text is not valid {encoding} ({error}). Give its encoding, as in "
                f"{spell_option('encoding', 'cp1252')}."
            ) from None

    # The library's scores are made for prose, and would take a column of "1,50 €" in UTF-8 for
    # Windows-1252. So it may reject only what is far from any text, and the ranks do the rest.
    # Several short samples keep a title in another script from deciding.
    fitting = charset_normalizer.from_bytes(
        content.removeprefix(codecs.BOM_UTF8),
        cp_isolation=list(_ENCODING_RANKS),
        threshold=2.5,
        steps=4,
        chunk_size=32,
        preemptive_behaviour=False,
    )
    if not fitting:
        raise DataError(_IS_BINARY)
    best = min(fitting, key=lambda match: _ENCODING_RANKS[match.encoding])
    return str(best), {"cp1252": 1252, "cp1256": 1256}.get(best.encoding)


def _lines(text: str) -> Iterator[str]:
    """Yield the lines with their breaks, without holding a second copy of the whole text."""
    return (match[0] for match in re.finditer(r".+\n?|\n", text))


def _first_lines(text: str, count: int = 500) -> list[str]:
    """Return those of the first lines that are not blank: by default, well past any preamble."""
    return [line for line in islice(_lines(text), count) if line.strip()]


def _is_value(cell: str) -> bool:
    cell = cell.strip()
    return bool(re.fullmatch(NUMBER_LIKE, cell) or re.fullmatch(DATE_LIKE, cell))


def _is_wrapped_row(line: str) -> bool:
    """Whether a line is several cells in one pair of quotes, not one value such as "1,234"."""
    is_quoted = re.fullmatch(r'"(?:[^"]|"")*"', line)
    return bool(is_quoted) and "," in line and not _is_value(line[1:-1])


def _choose_delimiter(text: str, given: str | None) -> str:
    """Return the delimiter that the user gave, else the one declared, else the one that fits."""
    if given is not None:
        by_name = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
        given = by_name.get(str(given).lower(), given)
        if not isinstance(given, str) or len(given) != 1 or given in '"\r\n':
            raise SpecError(f'delimiter must be one character, "tab" or "space", not {given!r}.')
        return given
    # Excel's first line may be "sep=;".
    if declaration := re.match(r'(?i)"?sep=([^"\n])', text):
        return declaration[1]

    lines = [line.rstrip("\n") for line in _first_lines(text[: 2**21]) if not line.startswith("#")]
    # These come first because, unlike commas and spaces, they never lie within a number.
    for delimiter in ("\t", ";", "|"):
        rows = _split_each(lines, delimiter)
        n_split = sum(len(cells) > 1 for cells in rows)
        # The other lines may be prose.
        if n_split >= len(rows) / 3 and _values_have_neighbours(rows):
            return delimiter
    if _is_one_column(lines):
        return _ONE_COLUMN

    # In "2020-01-02 100,5" the comma is a decimal mark.
    spaced_row = re.compile(r"\s*[\d./-]{6,}(?: +-?[\d.]+(?:,\d+)?)+\s*")
    n_spaced = sum(bool(spaced_row.fullmatch(line)) for line in lines)
    if n_spaced < len(lines) / 2:
        if _values_have_neighbours(_split_each(lines, ",")):
            return ","
        # No value is in a known form. Spaces would cut them up, and hide that from the message.
        for delimiter in ("\t", ";", "|", ","):
            if all(len(cells) > 1 for cells in _split_each(lines, delimiter)):
                return delimiter
    spaced_rows = [cells for _, cells in _split_on_spaces("\n".join(lines))]
    return " " if _values_have_neighbours(spaced_rows) else ","


def _split_each(lines: list[str], delimiter: str) -> list[list[str]]:
    """Split each line by itself, so that a stray quotation mark spoils no other."""
    # The csv module refuses a cell of more than 131,072 characters.
    return [next(csv.reader([line[:100_000]], delimiter=delimiter), []) for line in lines]


def _values_have_neighbours(rows: Sequence[Sequence[str]]) -> bool:
    """Whether a quarter or more of the rows that hold a number or a date have several cells."""
    widths = [sum(cell != "" for cell in cells) for cells in rows if any(map(_is_value, cells))]
    return bool(widths) and sum(width > 1 for width in widths) >= len(widths) / 4


def _is_one_column(lines: list[str]) -> bool:
    """Whether the commas or spaces in these lines lie inside numbers, as in ``1 234,5``."""
    unquoted = [line.strip().strip('"') for line in lines]
    # Four letters are more than a currency's code has.
    without_words = [line for line in unquoted if not re.search(r"[^\W\d_]{4}", line)]
    body = [line for line in without_words if re.search(r"\d", line)]
    numbers = [line for line in body if re.fullmatch(NUMBER_LIKE, line)]
    if not numbers or len(numbers) < 0.8 * len(body):
        return False

    first_number = unquoted.index(numbers[0])
    if first_number > 0:
        header = re.sub(r'"[^"]*"', "x", lines[first_number - 1])
        # "t,y" is two names, and "Close, adjusted" one.
        if re.search(r",\S", header):
            return False

    # "1,100" and "20200102,100" are two cells if the lines start with a count, or with dates.
    leads = [int(match[1]) for number in numbers if (match := re.match(r"(\d+)[, ]", number))]
    if len(leads) < max(2, len(numbers)):
        return True
    steps = {after - before for before, after in pairwise(leads)}
    return min(leads) <= 10**7 and steps not in ({1}, {-1})


def _split_unquoted(text: str, delimiter: str) -> pd.DataFrame:
    """Split text that has no quotation marks, without making a Python string of any cell."""
    whole = pa.array([text.rstrip("\n")], pa.large_string())
    lines = pc.split_pattern(whole, "\n").flatten()
    widths = pc.count_substring(lines, delimiter).to_numpy() + 1
    check_shape(len(lines), int(widths.max()))

    all_cells = pc.split_pattern(lines, delimiter).flatten()
    line_starts = np.cumsum(widths) - widths
    columns = {}
    for position in range(widths.max()):
        indices = pa.array(line_starts + position, mask=widths <= position)
        columns[position] = pd.array(all_cells.take(indices), dtype="str")
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(lines) + 1))


def _split_quoted(text: str, delimiter: str) -> Iterator[NumberedRow]:
    # The start of a row of data, within a cell: "\n2021-03-08," or "\n1012.2".
    swallowed_row = re.compile(rf"\n\W?\d[^\n]*({re.escape(delimiter)}|\.\d)")
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A cell may span lines, but one that has swallowed rows of data is a stray quote.
            if reader.line_num > line and swallowed_row.search("".join(cells)):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"line {line} opens a quotation mark that it does not close, or is too long to be a "
            "row. Mend the line."
        ) from None


def _split_on_spaces(text: str) -> Iterator[NumberedRow]:
    widths = [len(_spaced_cells(line)) for line in _first_lines(text)]
    usual_width = mode(widths) if widths else 0
    starts_with_letter = re.compile(r"\s*[^\W\d]")

    for number, line in enumerate(_lines(text), start=1):
        cells = _spaced_cells(line)
        # In a header that is set out in columns, "Lo 30   Med 40", one space lies within a name.
        if len(cells) >= usual_width and starts_with_letter.match(line) and '"' not in line:
            names = re.split(r"\s{2,}", line.strip())
            leaves_dates_unnamed = line.startswith("   ") and len(names) == usual_width - 1
            if len(names) == usual_width or leaves_dates_unnamed:
                cells = names
        yield number, cells


def _spaced_cells(line: str) -> list[str]:
    # The mark of a comment is no cell of its own.
    line = line.replace("# ", "#", 1)
    return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
