"""Escaping users' text, so that Matplotlib and spreadsheets do not interpret it."""

import re
from typing import IO

import pandas as pd

from ddms_bayes.errors import StorageError
from ddms_bayes.support.aliases import FilePath

_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f]")
# A spreadsheet may run a cell that starts in one of these ways, unless it is just a signed number.
_FORMULA_START = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?%?")


def plain_label(text: object) -> str:
    """Return a label that Matplotlib draws as it is written."""
    label = _CONTROL_CHARACTER.sub(" ", str(text))
    label = label.replace("$", r"\$")
    # Legends leave out labels that begin with an underscore.
    return f" {label}" if label.startswith("_") else label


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
