"""Tables as files, in the format that the file's ending names."""

import re
from pathlib import Path
from typing import IO

import pandas as pd

from ddms_bayes.errors import SpecError, StorageError
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.formatting import (
    column_widths,
    describe_label,
    format_table,
    printable,
    text_rows,
)
from ddms_bayes.support.latex import latex_document
from ddms_bayes.support.table_formats import table_format
from ddms_bayes.support.tabular import SMALL_TYPE, latex_pages, latex_table

_MARKDOWN_MARKUP = re.compile(
    r"[\\`*_|$~]"  # Emphasis, code, tables and mathematics.
    r"|<(?=\S)"  # An HTML tag.
    r"|\](?=\()"  # A link.
    r"|&(?=#?\w+;)"  # An HTML entity.
)
# A spreadsheet may run a cell that starts in one of these ways, unless it is just a signed number.
_FORMULA_START = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?%?")


def save_table(table: pd.DataFrame | pd.Series, path: FilePath, *, bare: bool = False) -> None:
    r"""Write a table, with its row labels, in the format of the file's ending.

    Unlike in pandas' own files, text such as ``=A1`` stays text: a spreadsheet does not run it.

    Parameters
    ----------
    table : DataFrame or Series
    path : str or Path
        ``.csv`` and ``.tsv`` keep every digit, and ``.xlsx`` keeps 16 significant digits. ``.tex``,
        which is a whole document for pdflatex, ``.md`` and ``.html`` are rounded for reading.
    bare : bool
        Write a ``.tex`` file as one ``tabular`` that fits the page, for a paper to ``\input``.

    Examples
    --------
    >>> dd.save_table(dd.datasets.gdp().tail(4), "growth.xlsx")
    >>> pd.read_excel("growth.xlsx").shape
    (4, 2)
    """
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise SpecError(
            f"table must be a DataFrame or a Series; got {type(table).__name__}. "
            "A summary has its own save(path)."
        )
    frame = pd.DataFrame(table)
    if bare and table_format(path) != ".tex":
        raise SpecError(f"bare=True is for a .tex file; got {path}.")

    match table_format(path):
        case ".xlsx":
            from ddms_bayes.support.workbook import workbook_bytes

            write_file(path, workbook_bytes({Path(path).stem: table_rows(frame)}))
        case ".tex" if bare:
            write_file(path, latex_table(_as_text(frame)) + "\n")
        case ".tex":
            pages = latex_pages(_as_text(frame))
            write_file(path, latex_document(f"{SMALL_TYPE}\\noindent\n{pages}"))
        case ".md":
            write_file(path, markdown_table(_as_text(frame)) + "\n")
        case ".html" | ".htm":
            write_file(path, html_document(_as_text(frame).to_html(border=0)))
        case ".tsv":
            to_csv(frame, path, sep="\t")
        case _:  # An ending that names no format, such as .dat, is CSV too.
            to_csv(frame, path)


def table_rows(table: pd.DataFrame) -> list[list[object]]:
    """Return a table's header and then its rows, each with its labels first."""
    rows: list[list[object]] = [[*table.index.names, *map(_flat_label, table.columns)]]
    for label, *cells in table.itertuples(name=None):
        labels = label if table.index.nlevels > 1 else [label]
        rows.append([*labels, *cells])
    return rows


def markdown_text(text: object) -> str:
    """Return text in which Markdown finds no markup."""
    return _MARKDOWN_MARKUP.sub(r"\\\g<0>", printable(text))


def markdown_table(table: pd.DataFrame) -> str:
    """Return a pipe table, padded so that it also reads as plain text."""
    rows = [[markdown_text(cell) for cell in row] for row in text_rows(table)]
    # The rule under the header needs room for a colon and some dashes.
    label_width, *cell_widths = [max(width, 3) for width in column_widths(rows)]

    # The colons align the labels to the left, and the cells to the right.
    rule = [":".ljust(label_width, "-")]
    rule += [":".rjust(width, "-") for width in cell_widths]
    rows.insert(1, rule)

    lines = []
    for label, *cells in rows:
        padded = [label.ljust(label_width)]
        padded += [cell.rjust(width) for cell, width in zip(cells, cell_widths, strict=True)]
        lines.append(f"| {' | '.join(padded)} |")
    return "\n".join(lines)


def html_document(body: str) -> str:
    """Return a page that tells a browser how its Greek letters are encoded."""
    return f'<!DOCTYPE html>\n<meta charset="utf-8">\n{body}\n'


def write_file(path: FilePath, content: str | bytes) -> None:
    """Write bytes, or text in UTF-8, or raise a StorageError that says why not."""
    if isinstance(content, str):
        content = content.encode()
    try:
        Path(path).expanduser().write_bytes(content)
    except OSError as error:
        raise StorageError(f"Cannot write {path}: {error.strerror or error}.") from error


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with its numbers rounded, and with one level of labels, all as text."""
    cells = format_table(table).map(describe_label)
    row_labels = [describe_label(_flat_label(label)) for label in table.index]
    column_labels = [describe_label(_flat_label(label)) for label in table.columns]
    return pd.DataFrame(cells.to_numpy(), row_labels, column_labels)


def _flat_label(label: object) -> object:
    if isinstance(label, tuple):
        return ", ".join(describe_label(part) for part in label)
    return label


def to_csv(
    frame: pd.DataFrame | pd.Series, path_or_buffer: FilePath | IO[str], **options: object
) -> None:
    """Write a CSV file in which a spreadsheet finds no formula.

    Text that would start a formula gains a leading apostrophe, in cells and labels alike.
    Numbers are left alone. ``options`` go to `pandas.DataFrame.to_csv`.
    """
    escaped = pd.DataFrame(frame).copy()
    for position, dtype in enumerate(escaped.dtypes):
        if dtype.kind == "O":
            cells = escaped.iloc[:, position].astype(object)
            escaped.isetitem(position, cells.map(_escape_cell))
    escaped.index = _escape_labels(escaped.index)
    escaped.columns = _escape_labels(escaped.columns)

    try:
        escaped.to_csv(path_or_buffer, **options)
    except BrokenPipeError:
        # The reader of a pipe has stopped, as `head` does. That is no fault of storage.
        raise
    except OSError as error:
        raise StorageError(f"Cannot write {path_or_buffer}: {error}.") from error


def _escape_cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    # The CSV writer may leave a lone carriage return unquoted, and it would start a new row.
    text = value.replace("\r", " ")
    if _FORMULA_START.match(value) and not _NUMBER.fullmatch(value):
        return "'" + text
    return text


def _escape_labels(labels: pd.Index) -> pd.Index:
    if isinstance(labels, pd.MultiIndex):
        levels = [labels.get_level_values(level) for level in range(labels.nlevels)]
        return pd.MultiIndex.from_arrays([_escape_labels(level) for level in levels])
    if labels.dtype.kind == "O":
        labels = labels.map(_escape_cell)
    return labels.rename(_escape_cell(labels.name))
