"""Delimited text: its encoding, its delimiter and its cells."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from statistics import mode

from ddms_bayes.data.readers.cells.numbers import NUMBER_LIKE
from ddms_bayes.data.readers.formats.grid import Grid, check_shape, collect, split_unquoted
from ddms_bayes.data.readers.options import Options, spell
from ddms_bayes.data.spelling.stamps import DATE_LIKE
from ddms_bayes.errors import DataError, LimitError, SpecError
from ddms_bayes.support.limits import MAX_OBSERVATIONS

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# Room for titles, headers and footers, when lines are counted before they are read.
_OTHER_LINES = 1000
GUESSED_ENCODING = "not UTF-8, so decoded as Windows-1252"
_ONE_COLUMN = "\x1f"
# With spaces for a delimiter, these still make one cell.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|((?i:adj\S* close|\d\S* \d\d?:[\d:.]+(?: ?[ap]m)?(?: ?[+-]\d\d:\d\d)?(?!\S))|\S+)'
)
_SPACED_ROW = re.compile(r"\s*[\d./-]{6,}(?: +-?[\d.]+(?:,\d+)?)+\s*")


def read_text(content: bytes | str, options: Options, one_series: bool) -> Grid:
    """Decode text and split it into cells. ``one_series`` makes each row an observation."""
    notes: list[str] = []
    text = content if isinstance(content, str) else _decode(content, options.encoding, notes)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if re.search(r"[\x00-\x08\x0e-\x19]", text[:65536]):
        raise DataError(
            "this is a binary file, not CSV, Excel, Parquet or Stata. Export it as CSV or, if it "
            f"is text, give its encoding, as in {spell('encoding', 'utf-16')}."
        )
    if re.match(r'(?i)\s*(<(!doctype|html|\?xml|table|head)|\{\s*"|\[\s*[\[{]|%PDF)', text):
        raise DataError("this is HTML, XML, JSON or PDF, not a table. Save the data as CSV.")
    text = re.sub(r"\r{1,3}\n|\r", "\n", text) if "\r" in text else text
    check_shape(lines := text.count("\n"))
    if one_series and (rows := lines - text.count("\n\n")) > MAX_OBSERVATIONS + _OTHER_LINES:
        raise LimitError(
            f"{rows:,} rows is past the limit of {MAX_OBSERVATIONS:,} observations. Use a shorter "
            "span or, if the file holds several series, choose one with ticker= (--ticker)."
        )
    text = _unwrap(text)
    delimiter = _given(options.delimiter) or _detect(text)
    if delimiter == _ONE_COLUMN:
        # A quoted nothing is how a lone column tells a missing value from an empty line.
        text = re.sub(r'(?m)^""$', "NA", text)
    if delimiter == " ":
        cells = collect(_split_on_spaces(text))
    elif '"' in text:
        cells = collect(_split(text, delimiter))
    else:
        cells = split_unquoted(text, delimiter)
    return Grid(cells, delimiter, notes=notes)


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r".+\n?|\n", text))


def _unwrap(text: str) -> str:
    """Undo the quotes that a spreadsheet puts round whole rows that it took for one column."""
    head = [line.strip() for line in islice(_lines(text[: 2**16]), 20) if line.strip()]
    whole = all(re.fullmatch(r'"(?:[^"]|"")*"', line) and "," in line for line in head)
    if not whole or any(_is_value(line[1:-1]) for line in head):
        return text
    return re.sub(r'(?m)^"|"$', "", text).replace('""', '"')


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    even, odd = content[:2000:2], content[1:2000:2]
    if not marked and odd.count(0) > len(odd) / 2 > even.count(0):
        marked = "utf-16-le"
    elif not marked and even.count(0) > len(even) / 2 > odd.count(0):
        marked = "utf-16-be"
    try:
        return content.decode(encoding or marked or "utf-8")
    except LookupError:
        raise SpecError(
            f"{encoding!r} is not an encoding. Try {spell('encoding', 'cp1252')}."
        ) from None
    except UnicodeError as error:
        if encoding or marked:
            raise DataError(
                f"the text is not valid {encoding or marked} ({error}). Give its encoding, as in "
                f"{spell('encoding', 'cp1252')}."
            ) from None
    # Digits and delimiters are the same in every code page, so a wrong guess garbles only names.
    notes.append(GUESSED_ENCODING)
    return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _given(delimiter: str | None) -> str | None:
    if delimiter is None:
        return None
    delimiter = _DELIMITER_NAMES.get(str(delimiter).lower(), delimiter)
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise SpecError(f'delimiter must be one character, "tab" or "space", not {delimiter!r}.')
    return delimiter


def _detect(text: str) -> str:
    if declared := re.match(r'(?i)"?sep=([^"\n])', text):
        return declared[1]
    lines = [line for line in islice(_lines(text[: 2**21]), 500) if line.strip()]
    lines = [line.rstrip("\n") for line in lines if not line.startswith("#")]
    for delimiter in "\t;|":
        if _splits(lines, delimiter):
            return delimiter
    if _is_one_column(lines):
        return _ONE_COLUMN
    if _splits(lines, ","):
        return ","
    spaced = [cells for _, cells in _split_on_spaces("\n".join(lines))]
    return " " if _mostly_values(spaced) else ","


def _is_value(cell: str) -> bool:
    return bool(re.fullmatch(NUMBER_LIKE, cell.strip()) or re.fullmatch(DATE_LIKE, cell.strip()))


def _mostly_values(rows: Iterable[list[str]]) -> bool:
    """Whether most rows that hold a number or a date have several cells."""
    sizes = [sum(map(bool, row)) for row in rows if any(map(_is_value, row))]
    return bool(sizes) and sum(size > 1 for size in sizes) >= len(sizes) / 4


def _splits(lines: list[str], delimiter: str) -> bool:
    rows = [next(csv.reader([line[:100_000]], delimiter=delimiter), []) for line in lines]
    if delimiter == ",":
        # "2020-01-02 100,5" has a comma too, but no value comes before it.
        spaced = sum(bool(_SPACED_ROW.fullmatch(line)) for line in lines)
        return spaced < len(lines) / 2 and _mostly_values(rows)
    return sum(len(row) > 1 for row in rows) >= len(rows) / 3 and _mostly_values(rows)


def _is_one_column(lines: list[str]) -> bool:
    """Whether the commas or spaces in these lines lie inside numbers, as in ``1 234,5``."""
    body = [line.strip().strip('"') for line in lines if not re.search(r"[^\W\d_]{4}", line)]
    body = [line for line in body if re.search(r"\d", line)]
    numbers = [line for line in body if re.fullmatch(NUMBER_LIKE, line)]
    if not numbers or len(numbers) < 0.8 * len(body):
        return False
    first = next(i for i, line in enumerate(lines) if line.strip().strip('"') == numbers[0])
    if first and re.search(r",\S", re.sub(r'"[^"]*"', "x", lines[first - 1])):
        return False
    # "1,0.5" is no number, but "1,100" and "20200102,100" could be: see if the first part counts.
    leads = [int(m[1]) for line in numbers if (m := re.match(r"(\d+)[, ]", line))]
    if len(leads) < max(len(numbers), 2):
        return True
    steps = [after - before for before, after in pairwise(leads)]
    return not (min(leads) > 10**7 or (abs(mode(steps)) == 1 and len(set(steps)) == 1))


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            # A cell may span lines, but one that has swallowed rows of data is a stray quote.
            if reader.line_num > line and re.search(
                rf"\n\W?\d[^\n]*({re.escape(delimiter)}|\.\d)", "".join(row)
            ):
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"line {line} opens a quotation mark that it does not close, or is too long to be a "
            "row. Mend the line."
        ) from None


def _split_on_spaces(text: str) -> Iterator[tuple[int, list[str]]]:
    def split(line: str) -> list[str]:
        return [a or b for a, b in _SPACED_CELL.findall(line.replace("# ", "#", 1))]

    width = mode([len(split(line)) for line in islice(_lines(text), 500) if line.strip()] or [0])
    for number, line in enumerate(_lines(text), start=1):
        cells = split(line)
        # In a header that is set out in columns, one space may lie within a name: "Lo 30".
        if len(cells) >= width and re.match(r"\s*[^\W\d]", line) and '"' not in line:
            names = re.split(r"\s{2,}", line.strip())
            nameless_dates = line.startswith("   ") and len(names) == width - 1
            if len(names) == width or nameless_dates:
                cells = names
        yield number, cells
