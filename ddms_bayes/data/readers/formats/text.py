"""Delimited text, as a grid of cells."""

import re

from ddms_bayes.data.readers.formats.delimiter import ONE_COLUMN, choose_delimiter, is_value
from ddms_bayes.data.readers.formats.encoding import decode
from ddms_bayes.data.readers.formats.grid import Grid, check_shape
from ddms_bayes.data.readers.formats.splitting import first_lines, split_cells
from ddms_bayes.data.readers.options import ReaderOptions
from ddms_bayes.data.readers.wording import spell_option
from ddms_bayes.errors import DataError, LimitError
from ddms_bayes.support.limits import MAX_OBSERVATIONS

# A character that no text has, such as "\x00".
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
# The start of another kind of document: "<html", '{"', "[[" or "%PDF".
_OTHER_DOCUMENT = re.compile(r'(?i)\s*(<(!doctype|html|\?xml|table|head)|\{\s*"|\[\s*[\[{]|%PDF)')
# "\r\n", "\r", or "\r\r\n" from a file that was converted twice.
_OTHER_LINE_BREAK = re.compile(r"\r{1,3}\n|\r")
# A line that is one quoted cell: '"2021-03-08,""1,012.25"""'.
_QUOTED_LINE = re.compile(r'"(?:[^"]|"")*"')
# The first and the last quotation mark of such a line.
_OUTER_QUOTE = re.compile(r'(?m)^"|"$')
# A line that is only '""'.
_QUOTED_EMPTY_LINE = re.compile(r'(?m)^""$')

# The start of a file shows what kind it is, and checking no more keeps the cost fixed.
_HEAD_CHARACTERS = 2**16
# If this many lines are all wrapped in quotes, the rest are taken to be. A tuning choice.
_HEAD_LINES = 20
# Room for titles, headers and footers, when lines are counted before they are read.
_SPARE_LINES = 1000


def read_text(content: bytes | str, options: ReaderOptions, one_series: bool) -> Grid:
    """Decode text and split it into cells.

    With ``one_series`` each row is an observation, so too many are refused before any is split.
    """
    notes: list[str] = []
    text = content if isinstance(content, str) else decode(content, options.encoding, notes)
    # A byte order mark may come first, and DOS's end-of-file mark or padding last.
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    _refuse_other_formats(text)

    if "\r" in text:
        text = _OTHER_LINE_BREAK.sub("\n", text)
    _check_length(text, one_series)
    text = _unwrap_quoted_rows(text)

    delimiter = choose_delimiter(text, options.delimiter)
    if delimiter == ONE_COLUMN:
        # A quoted nothing is how a lone column tells a missing value from an empty line.
        text = _QUOTED_EMPTY_LINE.sub("NA", text)
    return Grid(split_cells(text, delimiter), delimiter, notes=notes)


def _refuse_other_formats(text: str) -> None:
    if _CONTROL_CHARACTER.search(text[:_HEAD_CHARACTERS]):
        raise DataError(
            "this is a binary file, not CSV, Excel, Parquet or Stata. Export it as CSV or, if it "
            f"is text, give its encoding, as in {spell_option('encoding', 'utf-16')}."
        )
    if _OTHER_DOCUMENT.match(text):
        raise DataError("this is HTML, XML, JSON or PDF, not a table. Save the data as CSV.")


def _check_length(text: str, one_series: bool) -> None:
    n_lines = text.count("\n")
    check_shape(n_lines)
    if not one_series:
        return
    n_rows = n_lines - text.count("\n\n")
    if n_rows > MAX_OBSERVATIONS + _SPARE_LINES:
        raise LimitError(
            f"{n_rows:,} rows is past the limit of {MAX_OBSERVATIONS:,} observations. Use a "
            "shorter span or, if the file holds several series, choose one with ticker= (--ticker)."
        )


def _unwrap_quoted_rows(text: str) -> str:
    """Undo the quotes that a spreadsheet puts round whole rows that it took for one column."""
    head = first_lines(text[:_HEAD_CHARACTERS], _HEAD_LINES)
    if not all(_is_wrapped_row(line.strip()) for line in head):
        return text
    return _OUTER_QUOTE.sub("", text).replace('""', '"')


def _is_wrapped_row(line: str) -> bool:
    """Whether a line is several cells in one pair of quotes, not one value such as "1,234"."""
    if not _QUOTED_LINE.fullmatch(line) or "," not in line:
        return False
    return not is_value(line[1:-1])
