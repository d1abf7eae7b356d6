"""Tables as files, in the format that the file's ending names."""

from pathlib import Path

import pandas as pd

from ddms_bayes.errors import SpecError, StorageError
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.formatting import describe_label, format_table
from ddms_bayes.support.markup import latex_document, latex_pages, markdown_table
from ddms_bayes.support.table_formats import table_format
from ddms_bayes.support.text import to_csv

# The small type and narrow gaps in which `latex_pages` expects its pieces to be set.
_LATEX_STYLE = r"\small\setlength{\tabcolsep}{4pt}\noindent" + "\n"


def save_table(table: pd.DataFrame | pd.Series, path: FilePath) -> None:
    """Write a table, with its row labels, in the format of the file's ending.

    Unlike in pandas' own files, text such as ``=A1`` stays text: a spreadsheet does not run it.

    Parameters
    ----------
    table : DataFrame or Series
    path : str or Path
        ``.csv``, ``.tsv`` and ``.xlsx`` keep every digit. ``.tex``, which is a whole document for
        pdflatex, ``.md`` and ``.html`` are rounded for reading.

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

    match table_format(path):
        case "csv":
            to_csv(frame, path)
        case "tsv":
            to_csv(frame, path, sep="\t")
        case "excel":
            from ddms_bayes.support.workbook import check_sheet_size, workbook_bytes

            check_sheet_size(len(frame) + 1, frame.index.nlevels + frame.shape[1])
            write_file(path, workbook_bytes({Path(path).stem: table_rows(frame)}))
        case "latex":
            write_file(path, latex_document(_LATEX_STYLE + latex_pages(_as_text(frame))))
        case "markdown":
            write_file(path, markdown_table(_as_text(frame)) + "\n")
        case "html":
            write_file(path, html_document(_as_text(frame).to_html(border=0)))


def table_rows(table: pd.DataFrame) -> list[list[object]]:
    """Return a table's header and then its rows, each with its labels first."""
    rows: list[list[object]] = [[*table.index.names, *map(_flat_label, table.columns)]]
    for label, *cells in table.itertuples(name=None):
        labels = label if table.index.nlevels > 1 else [label]
        rows.append([*labels, *cells])
    return rows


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
