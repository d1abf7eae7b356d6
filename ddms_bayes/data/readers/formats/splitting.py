"""Split text into cells, once its delimiter is known."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from statistics import mode

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ddms_bayes.data.readers.formats.grid import NumberedRow, check_shape, collect_rows
from ddms_bayes.errors import DataError

# Enough lines to reach past a preamble, and show what the data are like. A tuning choice.
SAMPLE_LINES = 500

# One line, with its line break: "a,b\n".
_LINE = re.compile(r".+\n?|\n")
# One cell, when spaces are the delimiter. A few cells have a space within them.
_SPACED_CELL = re.compile(
    r'"([^"]*)"'  # "S&P 500", in quotes
    r"|((?i:adj\S* close"  # Adj Close
    r"|\d\S* \d\d?:[\d:.]+(?: ?[ap]m)?(?: ?[+-]\d\d:\d\d)?(?!\S))"  # 2021-03-08 9:30 am
    r"|\S+)"
)
# "   Lo 30", but not "192607".
_STARTS_WITH_LETTER = re.compile(r"\s*[^\W\d]")
# What parts the names in "Lo 30   Med 40".
_SEVERAL_SPACES = re.compile(r"\s{2,}")


def split_cells(text: str, delimiter: str) -> pd.DataFrame:
    """Return the cells, indexed by line from 1. Those past the end of a short line are NaN."""
    if delimiter == " ":
        return collect_rows(split_on_spaces(text))
    if '"' in text:
        return collect_rows(_split_quoted(text, delimiter))
    return _split_unquoted(text, delimiter)


def first_lines(text: str, count: int) -> list[str]:
    """Return those of the first ``count`` lines that are not blank, with their line breaks."""
    return [line for line in islice(_lines(text), count) if line.strip()]


def _lines(text: str) -> Iterator[str]:
    """Yield the lines one by one, without holding a second copy of the whole text."""
    return (match[0] for match in _LINE.finditer(text))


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
            spans_lines = reader.line_num > line
            if spans_lines and swallowed_row.search("".join(cells)):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"line {line} opens a quotation mark that it does not close, or is too long to be a "
            "row. Mend the line."
        ) from None


def split_on_spaces(text: str) -> Iterator[NumberedRow]:
    """Yield the rows of text whose cells are parted by one space or several."""
    widths = [len(_spaced_cells(line)) for line in first_lines(text, SAMPLE_LINES)]
    usual_width = mode(widths) if widths else 0

    for number, line in enumerate(_lines(text), start=1):
        cells = _spaced_cells(line)
        if len(cells) >= usual_width:
            cells = _aligned_names(line, usual_width) or cells
        yield number, cells


def _spaced_cells(line: str) -> list[str]:
    # The mark of a comment is no cell of its own.
    line = line.replace("# ", "#", 1)
    return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]


def _aligned_names(line: str, width: int) -> list[str] | None:
    """Split a header that is set out in columns, where one space may lie within a name."""
    if not _STARTS_WITH_LETTER.match(line) or '"' in line:
        return None
    names = _SEVERAL_SPACES.split(line.strip())
    leaves_dates_unnamed = line.startswith("   ") and len(names) == width - 1
    if len(names) == width or leaves_dates_unnamed:
        return names
    return None
